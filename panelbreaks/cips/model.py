"""The options and checks of `CIPSTest`."""

from typing import Any

import numpy as np

from panelbreaks.cips.law import CIPSLaw
from panelbreaks.cips.results import CIPSResults
from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core import options
from panelbreaks.core.algebra.correction import Levels, Orders, usable_rows
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.base.longrun import TRENDS, LongRunModel
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.walks import mean_level, walk_nulls

#: The cost of a search grows with the square of its lags; the bootstrap allows for what is left.
_MOST_DEFAULT_LAGS = 4
#: The t ratio of the mean difference beyond which the series is said to trend.
_TRENDING = 4.0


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

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: str = "drop",
        trend: str = "c",
    ) -> None:
        self.trend = options.choice("trend", trend, list(TRENDS))
        panel = self._read(endog, exog, entity, time, missing)
        if panel.names:
            raise OptionError(
                f"CIPSTest takes no regressors, but got {listing(panel.names)}. Name one series, "
                "as in 'y', and choose the deterministic terms with trend."
            )
        self.attach(self._long_enough(panel))

    def _regressors(self, panel: Panel, y: FloatArray, mask: BoolArray) -> FloatArray:
        return mean_level(y, mask, panel.rounding_of([panel.outcome])[0].mean())[None, None]

    def fit(
        self,
        lags: int | str = "auto",
        *,
        max_lags: int | None = None,
        truncate: bool = False,
        bootstrap: str | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | str = "auto",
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
            there is a cycle. With None the p-value is that of Gaussian random walks on the
            sample's own cells.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        CIPSResults
        """
        truncate, scheme = options.flag("truncate", truncate), self._scheme(bootstrap)
        engine = Engine(reps, rng, n_jobs, progress)
        model, levels, orders, fit = self._estimate(self._orders(lags, max_lags))
        statistic = MeanRatio(orders, truncate)
        law = CIPSLaw(statistic, levels.mask)
        drawn = None
        if scheme is not None:
            null_models = walk_nulls(levels, orders, cycle=scheme == "cycle")
            drawn = self._bootstrap(scheme, null_models, statistic, engine)
        return CIPSResults(model, statistic, fit, law, drawn, self._cautions(levels))

    def _orders(self, lags: int | str, max_lags: int | None) -> Orders:
        if isinstance(lags, str) and lags == "auto":
            if max_lags is None:
                length = self.panel.nobs / self.panel.shape[0]
                max_lags = min(int(newey_west_lags(length)), _MOST_DEFAULT_LAGS)
            most = options.whole_number("max_lags", max_lags)
            return Orders(self._deterministic, range(most + 1), automatic=True)
        given = options.whole_number("lags (or 'auto')", lags)
        if max_lags is not None:
            raise OptionError("max_lags limits the search of lags='auto'; give one of the two.")
        return Orders(self._deterministic, range(given, given + 1))

    def _cautions(self, levels: Levels) -> list[str]:
        steps = np.diff(levels.x[0, 0])[usable_rows(levels.mask, 0, 0)[:, 1:].any(axis=0)]
        if not steps.any():
            return [
                "The series has the same mean in every period, as after removing time effects, "
                "so the regressions hold no means. Only the bootstrap p-value allows for that."
            ]
        if self.trend != "ct" and abs(steps.mean()) * len(steps) ** 0.5 > _TRENDING * steps.std():
            return [
                "The series trends. Without a trend in the regressions, a rejection says only that "
                "entities follow their mean, and the asymptotic p-value is too small: pass "
                "trend='ct'."
            ]
        return []
