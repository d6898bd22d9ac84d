"""The options and checks of `UnitRootTest`."""

from typing import Any, Literal

import numpy as np

from panelbreaks.adf.fisher import Fisher
from panelbreaks.adf.ips import ImPesaranShin
from panelbreaks.adf.llc import LevinLinChu
from panelbreaks.adf.results import FisherResults, IPSResults, LLCResults, UnitRootResults
from panelbreaks.core import options
from panelbreaks.core.algebra.correction import Levels, usable_rows
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.base.longrun import LongRunModel, NullModel, Trend, has_trend
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.walks import mean_level
from panelbreaks.core.options import Progress
from panelbreaks.core.records.notes import Note, caution
from panelbreaks.core.results.longrun import TRENDS

_METHODS: dict[str, tuple[Any, type[UnitRootResults]]] = {
    "ips": (ImPesaranShin, IPSResults),
    "llc": (LevinLinChu, LLCResults),
    "fisher": (Fisher, FisherResults),
}


class UnitRootTest(LongRunModel):
    """The IPS, LLC and Fisher tests for a unit root in a long panel.

    Parameters
    ----------
    endog : Series or array
        The series, in long form. With `from_formula`, write ``"y"``.
    exog : None
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    trend : {"c", "ct", "n"}
        Each entity's constant, its constant and linear trend, or neither.
    demean : bool
        Test the deviations from each period's cross-section mean.
    effects : {"entity", "twoway"}
        "twoway" is another spelling of ``demean=True``.

    Notes
    -----
    The statistics are the published ones. Their published p-values, ``pvalue_asymptotic``, take
    the entities to be independent. ``pvalue`` comes from a bootstrap that does not.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.UnitRootTest.from_formula(
    ...     "log_rgdpo", pb.datasets.load_solow(), entity="isocode", time="year", trend="ct"
    ... ).fit("fisher", lags=1, rng=0)
    >>> round(res.statistic, 2), res.pvalue > 0.05
    (162.74, True)
    """

    allowed_effects = ("entity", "twoway")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        trend: Trend = "c",
        demean: bool = False,
        effects: Literal["entity", "twoway"] = "entity",
    ) -> None:
        self.trend = options.choice("trend", trend, list(TRENDS))
        twoway = options.choice("effects", effects, self.allowed_effects) == "twoway"
        self.demean = options.flag("demean", demean) or twoway
        self._attach_series(self._read(endog, exog, entity, time, missing))

    def _regressors(self, panel: Panel, y: FloatArray, mask: BoolArray) -> FloatArray:
        return np.empty((0, 1, mask.shape[1]))

    def _levels(self, panel: Panel) -> Levels:
        levels = super()._levels(panel)
        if not self.demean:
            return levels
        y = (levels.y - mean_level(levels.y, levels.mask)) * levels.mask
        # Entities that all move alike leave rounding error, which is no series to test.
        y[np.abs(y).max(axis=1) <= 1e-12 * np.abs(panel.y).max(axis=1)] = 0.0
        return Levels(self._centred(y, levels.mask), levels.x, levels.mask)

    def fit(
        self,
        method: Literal["ips", "llc", "fisher"] = "ips",
        lags: int | Literal["auto"] = "auto",
        *,
        max_lags: int | None = None,
        bootstrap: NullModel = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> UnitRootResults:
        """Run one of the tests.

        Parameters
        ----------
        method : {"ips", "llc", "fisher"}
            The mean t ratio of Im, Pesaran and Shin (2003), the pooled one of Levin, Lin and Chu
            (2002), or the combined p-values of Maddala and Wu (1999) and Choi (2001).
        lags, max_lags, bootstrap, reps, rng, n_jobs, progress
            As in `CIPSTest.fit`. With ``bootstrap=None`` the p-value is the published one.

        Returns
        -------
        UnitRootResults
        """
        test, results = _METHODS[options.choice("method", method, list(_METHODS))]
        scheme, engine = self._scheme(bootstrap), Engine(reps, rng, n_jobs, progress)
        model, levels, orders, fit = self._estimate(self._series_orders(lags, max_lags))
        statistic = test(orders, levels.mask)
        measured = self._measure(statistic, levels, orders, scheme, engine)
        return results(model, statistic, measured, fit, self._notes(levels))

    def _notes(self, levels: Levels) -> list[Note]:
        known = usable_rows(levels.mask, 0, 0)[:, 1:].any(axis=0)
        steps = np.diff(mean_level(levels.y, levels.mask))[known]
        if self.trend == "ct" or self.demean or not has_trend(steps):
            return []
        text = (
            "The series trends. Without a trend in the regressions, the test cannot find that it "
            "is stationary about one: pass trend='ct'."
        )
        return [caution("trend-left-out", text)]
