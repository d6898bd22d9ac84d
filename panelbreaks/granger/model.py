"""The options and steps of `GrangerTest`."""

from copy import copy
from typing import Any, Literal

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import pooled_gram, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.averages import averaged_terms
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, listing
from panelbreaks.core.inference.bootstrap import Bootstrap, Engine, Seed
from panelbreaks.core.inference.walks import mean_level
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.granger import checks
from panelbreaks.granger.nullmodel import GrangerDraws, moves_in_steps
from panelbreaks.granger.regressions import (
    Histories,
    LagRegressions,
    complete_rows,
    schwarz_lags,
    untested_width,
)
from panelbreaks.granger.results import GrangerResults, LagChoice, PooledGrangerResults
from panelbreaks.granger.statistic import (
    LEAST_WALD_DF,
    GrangerStatistic,
    MeanWald,
    PooledWald,
)

_MOST_DEFAULT_LAGS = 4
#: Two halves of a constant, a lag and one row to spare. The default method needs one more.
_FEWEST_PERIODS = 8
#: The engine gets at least 64 replications at a time; `GrangerDraws` splits the entities instead.
_MOST_CELLS = 2**14


class GrangerTest(PanelModel):
    """Test whether x Granger-causes y (Dumitrescu and Hurlin 2012).

    Parameters
    ----------
    endog, exog : Series, DataFrame or array
        The outcome and the possible causes, in long form and without lags. With `from_formula`,
        write ``"y ~ x"``. Several regressors are tested together.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    csa : bool or list of str
        Add the present and lagged cross-section averages of all variables, or of those listed, to
        each entity's regression. They stand in for common factors.

    Notes
    -----
    Each entity's outcome is regressed on a constant, its own lags and the lags of x. The null is
    that the lags of x have zero slopes in every entity. The default p-value keeps the outcome as
    observed and draws x again, so it also holds for series in levels and under common shocks.

    References
    ----------
    Dumitrescu, E.-I. and Hurlin, C. (2012). Testing for Granger non-causality in heterogeneous
    panels. Economic Modelling 29, 1450-1460.

    Juodis, A., Karavias, Y. and Sarafidis, V. (2021). A homogeneous approach to testing for
    Granger non-causality in heterogeneous panels. Empirical Economics 60, 93-112.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.GrangerTest.from_formula(
    ...     "D(log_ck) ~ D(log_rgdpo)", pb.datasets.load_solow(), entity="isocode", time="year"
    ... ).fit(rng=0)
    >>> res.pvalue < 0.05
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        csa: Any = False,
    ) -> None:
        panel = self._read(endog, exog, entity, time, missing)
        self._require_regressors(panel)
        lags = outcome_lags(panel).items()
        if own := [panel.names[j] for j, lag in lags if np.isclose(sum(lag.weights), 1)]:
            raise DataError(
                f"GrangerTest adds the lags of {panel.outcome} itself. Leave {listing(own)} out of "
                "the formula, and set their number with fit's lags."
            )
        self.csa = averaged_terms(panel, csa, with_outcome=True)
        panel.require("GrangerTest", entities=2, periods=_FEWEST_PERIODS)
        static = Regression(panel, Terms())
        static.check_regressors()
        net_y = static.effects.remove(static.y)
        slopes = solve(pooled_gram(static.net_x), np.tensordot(static.net_x, net_y))
        static.check_residuals(net_y - np.tensordot(slopes, static.net_x, 1))
        self.attach(panel)

    def fit(
        self,
        method: Literal["dumitrescu-hurlin", "jks"] = "dumitrescu-hurlin",
        *,
        lags: int | Literal["auto"] = 1,
        max_lags: int | None = None,
        extra_lags: int = 0,
        bootstrap: Literal["auto", "sieve", "permutation"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> GrangerResults:
        """Run the test.

        Parameters
        ----------
        method : {"dumitrescu-hurlin", "jks"}
            The mean of the entities' Wald statistics, which finds effects of either sign; or the
            pooled test of Juodis, Karavias and Sarafidis (2021), which also gives slopes and has
            more power when the entities' effects agree.
        lags : int or "auto"
            The lags of every variable. "auto" chooses one number for all entities by BIC.
        max_lags : int, optional
            The most that "auto" tries; by default ``4 (T / 100)^(2/9)``, and at most 4.
        extra_lags : int
            Further lags that are fitted and not tested, after Toda and Yamamoto (1995).
        bootstrap : {"auto", "sieve", "permutation", None}
            How the regressors are drawn again. "sieve" gives the innovations of each few periods
            one random sign, and "permutation" deals the paths out to other entities. "auto"
            permutes a regressor that seldom changes, such as a law. None gives the published
            p-value.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        GrangerResults
        """
        pooled = options.choice("method", method, ["dumitrescu-hurlin", "jks"]) == "jks"
        options.choice("bootstrap", bootstrap, ["auto", "sieve", "permutation", None])
        engine = Engine(reps, rng, n_jobs, progress)
        choice = self._lags(lags, max_lags, options.whole_number("extra_lags", extra_lags))
        panel, series, whole, defined = self._sample(choice, pooled)
        model = copy(self)
        model.attach(panel)

        statistic = PooledWald(series, whole) if pooled else MeanWald(series, whole)
        sums = statistic.sums(slice(None), series.x[..., None])
        if pooled:
            checks.check_pooled(panel, sums, choice.lags)
        permuted, drawn = self._permuted(bootstrap, series), None
        if permuted:
            drawn = self._bootstrap(statistic, series, whole.depth, permuted, engine)

        value = statistic.combine(sums)[0]
        notes = checks.cautions(panel, series, permuted, pooled=pooled)
        if lags == "auto" and max_lags is not None and choice.most != max_lags:
            text = (
                f"max_lags={max_lags} would leave the typical entity too few degrees of freedom "
                f"for BIC, so lags up to {choice.most} were compared. To use more, pass lags."
            )
            notes.append(note("max-lags-lowered", text, most=choice.most))
        wald = np.where(defined, whole.moments(series.x[..., None]).wald(whole.df)[:, 0], np.nan)
        if not isinstance(statistic, PooledWald):
            return GrangerResults(model, value, wald, whole.df, choice, drawn, notes)
        res = PooledGrangerResults(model, value, wald, whole.df, choice, drawn, notes)
        (slopes,), (cov,) = statistic.estimates(sums)
        res._set_slopes(slopes, cov, whole.residuals(series.x, slopes), statistic.df)
        return res

    def _histories(self, panel: Panel) -> Histories:
        columns = panel.extra | dict(zip(panel.names, panel.x, strict=True))
        columns[panel.outcome] = panel.y
        mask = panel.on_calendar(panel.mask)
        y, x = (_centred(panel.on_calendar(each), mask) for each in (panel.y, panel.x))
        averages = np.zeros((len(self.csa), mask.shape[1]))
        for average, name in zip(averages, self.csa, strict=True):
            average += mean_level(_centred(panel.on_calendar(columns[name]), mask), mask)
        return Histories(y, x, mask, averages)

    def _lags(self, lags: int | str, max_lags: int | None, extra: int) -> LagChoice:
        if not (isinstance(lags, str) and lags == "auto"):
            if max_lags is not None:
                raise OptionError("max_lags limits the search of lags='auto'; give one of the two.")
            return LagChoice(options.whole_number("lags (or 'auto')", lags, 1), extra, None)
        series = self._histories(self.panel)
        length = float(np.median(series.mask.sum(axis=1)))
        if max_lags is None:
            max_lags = min(int(newey_west_lags(length)), _MOST_DEFAULT_LAGS)
        most = min(options.whole_number("max_lags", max_lags, 1), int(length))
        # BIC overfits as degrees of freedom run out, so the typical entity keeps half its rows.
        while most > 1:
            width = untested_width(series, most, extra) + len(series.x) * most
            if length - most - extra >= width + max(width, LEAST_WALD_DF):
                return LagChoice(schwarz_lags(series, most, extra), extra, most)
            most -= 1
        return LagChoice(1, extra, 1)

    def _sample(
        self, choice: LagChoice, pooled: bool
    ) -> tuple[Panel, Histories, LagRegressions, BoolArray]:
        """The entities that the test can use, their regressions, and who has a Wald statistic."""
        panel, lags, extra = self.panel, choice.lags, choice.extra
        while True:
            series = self._histories(panel)
            kept = checks.long_enough(panel, series, lags, extra, pooled=pooled)
            if kept is panel:
                rows = complete_rows(series.mask, lags + extra)
                whole = LagRegressions(series, rows, lags, extra)
                kept, defined = checks.identified(panel, series, whole, pooled=pooled)
                if kept is panel:
                    return panel, series, whole, defined
            panel = kept

    @staticmethod
    def _permuted(bootstrap: str | None, series: Histories) -> list[bool]:
        """For each regressor, whether the bootstrap permutes it; empty without a bootstrap."""
        if bootstrap is None:
            return []
        if bootstrap == "auto":
            return [moves_in_steps(x, series.mask) for x in series.x]
        return [bootstrap == "permutation"] * len(series.x)

    def _bootstrap(
        self,
        statistic: GrangerStatistic,
        series: Histories,
        depth: int,
        permuted: list[bool],
        engine: Engine,
    ) -> Bootstrap:
        names, moved = np.array(self.panel.names), np.array(permuted)
        reasons = {}
        if not moved.all():
            reasons["sieve"] = (
                f"the innovations of {listing(names[~moved])} get one sign per run of periods, "
                "which keeps persistence, feedback and common shocks"
            )
        if moved.any():
            reasons["permutation"] = (
                f"the paths of {listing(names[moved])} are dealt out to other entities, which "
                "suits a regressor that seldom changes"
            )
        reason = "; ".join(["the outcome stays as observed", *reasons.values()])
        draws = GrangerDraws(statistic, series, depth, permuted)
        return engine.bootstrap("+".join(reasons), reason, draws, min(series.y.size, _MOST_CELLS))


def _centred(values: FloatArray, mask: BoolArray) -> FloatArray:
    """Values less each entity's mean, which the constant absorbs; it saves digits."""
    return (values - divide(values.sum(axis=-1), mask.sum(axis=-1))[..., None]) * mask
