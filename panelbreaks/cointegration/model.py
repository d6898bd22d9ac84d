"""The options and checks of `CointegrationTest`."""

from dataclasses import replace
from typing import Any, Literal

from panelbreaks.cointegration.law import normal_laws
from panelbreaks.cointegration.residual.kao import Kao
from panelbreaks.cointegration.residual.moments import MOST_REGRESSORS
from panelbreaks.cointegration.residual.pedroni import Pedroni
from panelbreaks.cointegration.residual.ratio import VarianceRatio
from panelbreaks.cointegration.residual.results import (
    KaoResults,
    PedroniResults,
    ResidualCointegrationResults,
    VarianceRatioResults,
)
from panelbreaks.cointegration.results import CointegrationResults
from panelbreaks.cointegration.statistic import NAMES, ErrorCorrection
from panelbreaks.core import options
from panelbreaks.core.algebra.correction import LEAST_DF, Levels, Orders
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.base.longrun import LongRunModel, NullModel, Trend
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.walks import (
    has_feedback,
    observed_terms,
    walk_bootstrap,
    walk_nulls,
)
from panelbreaks.core.options import Progress
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.results.longrun import TRENDS, Measured, NamedLaw

#: A lag costs k + 1 coefficients, so BIC seldom goes further; the bootstrap allows for the rest.
_MOST_DEFAULT_LAGS = 2
#: The methods, and the deterministic terms that each was published for.
_METHODS = {
    "westerlund": list(TRENDS),
    "pedroni": list(TRENDS),
    "kao": ["c"],
    "variance-ratio": ["c", "ct"],
}

Order = int | tuple[int, int]


class CointegrationTest(LongRunModel):
    """Test for cointegration: by error correction, or by the tests of Pedroni and Kao.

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
    By default each entity's change in the outcome is regressed on the lagged levels and on changes
    of all variables. Without cointegration the coefficient on the outcome's lagged level is zero,
    and small statistics reject. ``statistic`` is Gt, the mean t ratio: alone of the four, it needs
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
        method: Literal["westerlund", "pedroni", "kao", "variance-ratio"] = "westerlund",
        leads: Order = 0,
        bandwidth: int | None = None,
        bootstrap: NullModel = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> CointegrationResults | ResidualCointegrationResults:
        """Run the tests of one method.

        Parameters
        ----------
        lags : int, (int, int) or "auto"
            Lagged differences of all variables. "auto" chooses 0 to 2 for each entity by BIC. A
            (least, most) pair chooses by AIC as Stata's xtwest does, which depends on the units
            of the outcome. For "pedroni" and "kao" it is the lags of the ADF statistics: a number,
            or "auto" for one, as in Stata.
        method : {"westerlund", "pedroni", "kao", "variance-ratio"}
            The error-correction tests of Westerlund (2007), or tests for a unit root in the
            residuals: those of Pedroni (1999, 2004) and Kao (1999), or the variance ratios of
            Westerlund (2005), which are Stata's ``xtcointtest westerlund``.
        leads : int or (int, int)
            Leads of the regressors' differences, for regressors that respond to the outcome. A
            pair is searched together with the lags. Only "westerlund" has them.
        bandwidth : int, optional
            Lags in the Bartlett long-run variances: Stata's ``lrwindow`` or ``kernel(bartlett #)``.
            By default ``4 (T / 100)^(2/9)``.
        bootstrap : {"auto", "cycle", "sieve", None}
            The null model, as in `CIPSTest.fit`. With None the p-values take the entities to be
            independent. Those of "westerlund" take their moments from the null model, which is
            then "cycle"; the others are the published ones.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        CointegrationResults or ResidualCointegrationResults
        """
        scheme, engine = self._scheme(bootstrap), Engine(reps, rng, n_jobs, progress)
        self._check_method(method, lags, leads, bandwidth)
        if method == "westerlund":
            orders = self._orders(lags, leads)
            return self._error_correction(orders, self._bandwidth(bandwidth), scheme, engine)
        order = 1 if _is_auto(lags) else options.whole_number("lags (or 'auto')", lags)
        return self._on_residuals(method, order, bandwidth, scheme, engine)

    def _check_method(self, method: str, lags: Any, leads: Any, bandwidth: int | None) -> None:
        """Refuse what a method does not have."""
        if isinstance(lags, str) and lags in _METHODS:
            raise OptionError(f"The first argument of fit is lags; pass method={lags!r}.")
        trends = _METHODS[options.choice("method", method, list(_METHODS))]
        if self.trend not in trends:
            raise OptionError(
                f"method={method!r} was published for trend={' or '.join(map(repr, trends))} "
                f"only. For trend={self.trend!r}, use method='pedroni'."
            )
        if method != "westerlund" and options.as_list(leads) != [0]:
            raise OptionError(f"method={method!r} has no leads. Use method='westerlund'.")
        if method == "variance-ratio" and not (_is_auto(lags) and bandwidth is None):
            raise OptionError("method='variance-ratio' has no lags and no bandwidth; drop them.")
        if method in ("pedroni", "variance-ratio") and len(self.panel.names) > MOST_REGRESSORS:
            raise OptionError(
                f"The moments of method={method!r} are published for up to {MOST_REGRESSORS} "
                f"regressors; got {len(self.panel.names)}. Use method='westerlund'."
            )

    def _on_residuals(
        self, method: str, lags: int, bandwidth: int | None, scheme: str | None, engine: Engine
    ) -> ResidualCointegrationResults:
        model = self
        if method != "variance-ratio":
            # Kao's regression leaves out the first period.
            purpose, reach = (
                f"method={method!r} with {counted(lags, 'lag')}",
                lags + (method == "kao"),
            )
            model = self._on(self._with_rows(self.panel, lags + 1 + LEAST_DF, reach, 0, purpose))
        model, levels, _, _ = model._estimate(Orders(self._deterministic, range(1)))
        bandwidth = model._bandwidth(bandwidth)
        sizes = self._deterministic, len(levels.x), len(levels.y)

        def measure(statistic: Any, levels: Levels) -> Measured:
            orders = Orders(self._deterministic, range(lags + 1))
            # The draws hold x fixed, so they need its lead if it responds to the outcome.
            if scheme is not None and has_feedback(levels, orders):
                orders = replace(orders, leads=range(1, 2))
            return self._measure(statistic, levels, orders, scheme, engine)

        if method == "variance-ratio":
            return VarianceRatioResults(model, measure(VarianceRatio(*sizes), levels), None, None)
        if method == "pedroni":
            measured = measure(Pedroni(*sizes, lags, bandwidth), levels)
            return PedroniResults(model, measured, lags, bandwidth)
        # Its autoregressions have no constant, so they need the levels before centring.
        panel = model.panel
        levels = Levels(panel.on_calendar(panel.y), panel.on_calendar(panel.x), levels.mask)
        return KaoResults(model, measure(Kao(levels, lags, bandwidth), levels), lags, bandwidth)

    def _error_correction(
        self, orders: Orders, bandwidth: int, scheme: str | None, engine: Engine
    ) -> CointegrationResults:
        model, levels, orders, fit = self._estimate(orders)
        pooled = int(fit.lags.mean()), int(fit.leads.mean())
        statistic = ErrorCorrection(orders, pooled, bandwidth, len(levels.y))
        null_models = walk_nulls(levels, orders)
        laws = normal_laws(null_models[scheme == "sieve"], statistic)
        drawn = None if scheme is None else walk_bootstrap(scheme, null_models, statistic, engine)
        values = statistic.combine(observed_terms(statistic, levels).mean(axis=1))[:, 0]
        measured = Measured(list(map(NamedLaw, NAMES, laws)), values, fit.tvalues, drawn)
        return CointegrationResults(model, statistic, measured, fit)

    def _bandwidth(self, given: int | None) -> int:
        if given is None:
            return int(newey_west_lags(self.panel.nobs / self.panel.shape[0]))
        return options.whole_number("bandwidth", given)

    def _orders(self, lags: Order | str, leads: Order) -> Orders:
        automatic = _is_auto(lags)
        tried = range(_MOST_DEFAULT_LAGS + 1) if automatic else _span("lags (or 'auto')", lags)
        return Orders(self._deterministic, tried, _span("leads", leads), automatic)


def _is_auto(lags: Any) -> bool:
    return isinstance(lags, str) and lags == "auto"


def _span(name: str, given: Any) -> range:
    """The orders that a number, or a (least, most) pair, allows."""
    ends = [options.whole_number(name, end) for end in options.as_list(given)]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise OptionError(f"{name} must be a number or a (least, most) pair; got {given!r}.")
    return range(ends[0], ends[-1] + 1)
