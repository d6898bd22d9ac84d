"""The options and checks of `CIPSTest`."""

from typing import Any, Literal

import numpy as np

from panelbreaks.cips.law import CIPSLaw
from panelbreaks.cips.results import CIPSResults
from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core import options
from panelbreaks.core.algebra.correction import Levels, usable_rows
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.base.longrun import LongRunModel, NullModel, Trend, has_trend
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.walks import mean_level, walk_bootstrap, walk_nulls
from panelbreaks.core.options import Progress
from panelbreaks.core.records.notes import Note, caution, note
from panelbreaks.core.results.longrun import TRENDS


class CIPSTest(LongRunModel):
    """Test for a unit root in a long panel with a common factor (Pesaran 2007).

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

    Notes
    -----
    Each entity's Dickey-Fuller regression also holds the cross-section mean of the series and
    its differences. CIPS is the mean of their t ratios, and small values reject. The mean is
    taken out, so a unit root that all entities share through it is not seen.

    References
    ----------
    Pesaran, M. H. (2007). A simple panel unit root test in the presence of cross-section
    dependence. Journal of Applied Econometrics 22, 265-312.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.CIPSTest.from_formula(
    ...     "log_rgdpo", pb.datasets.load_solow(), entity="isocode", time="year", trend="ct"
    ... ).fit(lags=1, rng=0)
    >>> round(res.statistic, 4), res.pvalue > 0.05
    (-2.1244, True)
    """

    _n_averages = 1

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        trend: Trend = "c",
    ) -> None:
        self.trend = options.choice("trend", trend, list(TRENDS))
        self._attach_series(self._read(endog, exog, entity, time, missing))

    def _regressors(self, panel: Panel, y: FloatArray, mask: BoolArray) -> FloatArray:
        return mean_level(y, mask, panel.rounding_of([panel.outcome])[0].mean())[None, None]

    def fit(
        self,
        lags: int | Literal["auto"] = "auto",
        *,
        max_lags: int | None = None,
        truncate: bool = False,
        bootstrap: NullModel = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> CIPSResults:
        """Run the test.

        Parameters
        ----------
        lags : int or "auto"
            Lagged differences in each regression. "auto" chooses them for each entity by BIC.
        max_lags : int, optional
            The most that "auto" tries; by default ``4 (T / 100)^(2/9)``, and at most 4.
        truncate : bool
            Clip each t ratio at Pesaran's bounds, which gives his CIPS*.
        bootstrap : {"auto", "cycle", "sieve", None}
            "auto" is "cycle", whose null is a random walk plus a slow cycle and outliers. "sieve"
            allows for short serial correlation only: it has more power, and rejects too often if
            there is a cycle. Either gives the verdict, and the result has the p-values of both.
            With None the p-value is that of Gaussian random walks on the sample's own cells.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        CIPSResults
        """
        truncate, scheme = options.flag("truncate", truncate), self._scheme(bootstrap)
        engine = Engine(reps, rng, n_jobs, progress)
        model, levels, orders, fit = self._estimate(self._series_orders(lags, max_lags))
        statistic = MeanRatio(orders, truncate)
        law = CIPSLaw(statistic, levels.mask)
        drawn = None
        if scheme is not None:
            drawn = walk_bootstrap(scheme, walk_nulls(levels, orders), statistic, engine)
        return CIPSResults(model, statistic, fit, law, drawn, self._notes(levels))

    def _notes(self, levels: Levels) -> list[Note]:
        steps = np.diff(levels.x[0, 0])[usable_rows(levels.mask, 0, 0)[:, 1:].any(axis=0)]
        if not steps.any():
            text = (
                "The series has the same mean in every period, as after removing time effects, "
                "so the regressions hold no means. Only the bootstrap p-value allows for that."
            )
            return [note("constant-cross-section-mean", text)]
        if self.trend != "ct" and has_trend(steps):
            text = (
                "The series trends. Without a trend in the regressions, a rejection says only that "
                "entities follow their mean, and the asymptotic p-value is too small: pass "
                "trend='ct'."
            )
            return [caution("trend-left-out", text)]
        return []
