"""The options and checks of `CointegrationTest`."""

from typing import Any, Literal

from panelbreaks.cointegration.law import normal_laws
from panelbreaks.cointegration.results import CointegrationResults
from panelbreaks.cointegration.statistic import NAMES, ErrorCorrection
from panelbreaks.core import options
from panelbreaks.core.algebra.correction import Orders
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.base.longrun import LongRunModel, NullModel, Trend
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.walks import observed_terms, walk_bootstrap, walk_nulls
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.results.longrun import TRENDS, Measured, NamedLaw

#: A lag costs k + 1 coefficients, so BIC seldom goes further; the bootstrap allows for the rest.
_MOST_DEFAULT_LAGS = 2

Order = int | tuple[int, int]


class CointegrationTest(LongRunModel):
    """Test for cointegration through error correction (Westerlund 2007).

    Parameters
    ----------
    endog, exog : Series, DataFrame or array
        The outcome and the regressors, in levels and in long form. All should have a unit root.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    trend : {"c", "ct", "n"}
        Each entity's constant, its constant and linear trend, or neither.

    Notes
    -----
    Each entity's change in the outcome is regressed on the lagged levels and on changes of all
    variables. Without cointegration the coefficient on the outcome's lagged level is zero, and
    small statistics reject. ``statistic`` is Gt, the mean t ratio: alone of the four, it needs
    no bandwidth and gives every entity the same weight whatever its units.

    References
    ----------
    Westerlund, J. (2007). Testing for error correction in panel data. Oxford Bulletin of
    Economics and Statistics 69, 709-748.

    Persyn, D. and Westerlund, J. (2008). Error-correction-based cointegration tests for panel
    data. Stata Journal 8, 232-241.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.datasets.load_solow()
    >>> res = pb.CointegrationTest.from_formula(
    ...     "log_rgdpo ~ log_ck", data, entity="isocode", time="year", trend="ct"
    ... ).fit(lags=1, leads=1, bandwidth=3, rng=0)
    >>> res.tests["statistic"].round(3).to_dict()
    {'Gt': -2.303, 'Ga': -7.092, 'Pt': -21.098, 'Pa': -7.343}
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        trend: Trend = "c",
    ) -> None:
        self.trend = options.choice("trend", trend, list(TRENDS))
        panel = self._read(endog, exog, entity, time, missing)
        if not panel.names:
            raise DataError(
                "CointegrationTest needs at least one regressor besides the intercept, as in "
                "'y ~ x'. For a unit root in one series, use CIPSTest."
            )
        panel = self._long_enough(panel)
        span = int(panel.times[0]), int(panel.times[-1])
        terms = Terms(entity=trend != "n", trend=int(trend == "ct"), span=span)
        Regression(panel, terms).check_regressors()
        self.attach(panel)

    def _regressors(self, panel: Panel, y: FloatArray, mask: BoolArray) -> FloatArray:
        return self._centred(panel.on_calendar(panel.x), mask)

    def fit(
        self,
        lags: Order | Literal["auto"] = "auto",
        *,
        leads: Order = 0,
        bandwidth: int | None = None,
        bootstrap: NullModel = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | str = "auto",
    ) -> CointegrationResults:
        """Run the four tests.

        Parameters
        ----------
        lags : int, (int, int) or "auto"
            Lagged differences of all variables. "auto" chooses 0 to 2 for each entity by BIC. A
            (least, most) pair chooses by AIC as Stata's xtwest does, which depends on the units
            of the outcome.
        leads : int or (int, int)
            Leads of the regressors' differences, for regressors that respond to the outcome. A
            pair is searched together with the lags.
        bandwidth : int, optional
            Lags in the Bartlett long-run variances of Ga, Pt and Pa: Stata's ``lrwindow``. By
            default ``4 (T / 100)^(2/9)``.
        bootstrap : {"auto", "cycle", "sieve", None}
            The null model, as in `CIPSTest.fit`; the asymptotic p-values take their moments from
            it too. With None it is "cycle", and the p-values take the entities to be independent.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        CointegrationResults
        """
        scheme, engine = self._scheme(bootstrap), Engine(reps, rng, n_jobs, progress)
        if bandwidth is None:
            bandwidth = int(newey_west_lags(self.panel.nobs / self.panel.shape[0]))
        bandwidth = options.whole_number("bandwidth", bandwidth)
        model, levels, orders, fit = self._estimate(self._orders(lags, leads))
        pooled = int(fit.lags.mean()), int(fit.leads.mean())
        statistic = ErrorCorrection(orders, pooled, bandwidth, len(levels.y))
        null_models = walk_nulls(levels, orders)
        laws = normal_laws(null_models[scheme == "sieve"], statistic)
        drawn = None if scheme is None else walk_bootstrap(scheme, null_models, statistic, engine)
        values = statistic.combine(observed_terms(statistic, levels).mean(axis=1))[:, 0]
        measured = Measured(list(map(NamedLaw, NAMES, laws)), values, fit.tvalues, drawn)
        return CointegrationResults(model, statistic, measured, fit)

    def _orders(self, lags: Order | str, leads: Order) -> Orders:
        automatic = isinstance(lags, str) and lags == "auto"
        tried = range(_MOST_DEFAULT_LAGS + 1) if automatic else _span("lags (or 'auto')", lags)
        return Orders(self._deterministic, tried, _span("leads", leads), automatic)


def _span(name: str, given: Any) -> range:
    """The orders that a number, or a (least, most) pair, allows."""
    ends = [options.whole_number(name, end) for end in options.as_list(given)]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise OptionError(f"{name} must be a number or a (least, most) pair; got {given!r}.")
    return range(ends[0], ends[-1] + 1)
