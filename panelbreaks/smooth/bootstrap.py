"""Bootstrap draws of H and H1."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, data_order, transposed
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.common import MeanChange
from panelbreaks.core.inference.dynamics import Lags, Recursion
from panelbreaks.core.inference.nullmodel import NullModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.resampling import PeriodBlocks, Scheme, Sieve
from panelbreaks.core.inference.shortcut import Ingredients
from panelbreaks.core.regression.regression import Regression
from panelbreaks.smooth.distance import FixedDesign, RegeneratedDesign
from panelbreaks.smooth.inference import PathEstimates
from panelbreaks.smooth.statistic import BandwidthSearch, SmoothFit

SCHEMES = ["auto", "panel-sieve", "entity", "iid", "period", "wild", "sieve", None]


class Cells:
    """The paper's scheme: draw single residuals with replacement, from any entity and period."""

    def __init__(self, resid: FloatArray, mask: BoolArray) -> None:
        order = data_order(resid)
        self.mask, self.rank = mask, np.argsort(order)
        self.pool = resid[order][mask[order]]

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        picks = rng.integers(0, len(self.pool), (*self.mask.shape, count))
        return self.pool[picks[self.rank]] * self.mask[..., None]


@dataclass(frozen=True)
class SmoothDraw:
    """Draws of the statistic. It ignores constant slopes and effects, so they are left out.

    Attributes
    ----------
    errors
        Draws on the calendar grid, of which ``positions`` are the sample's periods.
    trend : (N, T)
        The null model's common trend; zero for H.
    recursion, moving
        In a dynamic model: how the lag columns are regenerated, and where they stand.
    """

    search: BandwidthSearch
    errors: Scheme
    positions: IntArray
    trend: FloatArray
    recursion: Recursion | Lags | None
    moving: list[int]

    @property
    def cells(self) -> int:
        """Array elements that one replication needs."""
        _, k, n, periods = self.search.data.net.shape
        span = min(periods, 64 + 3 * int(self.search.tests[-1].windows.reach))
        panels = 2 if self.recursion is None else (2 * k + 2) * len(self.search.tests)
        return max(panels * n * periods, k * span**2)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.statistics(self.errors(rng, count))

    def statistics(self, errors: FloatArray) -> FloatArray:
        """The statistic for each panel of errors (N, calendar, reps)."""
        y, search = errors[:, self.positions] + self.trend[..., None], self.search
        if self.recursion is not None:
            changes = self.recursion.changes(errors)[:, :, self.positions]
            search = search.on(search.data.moved(dict(zip(self.moving, changes, strict=True))))
        return search(y)


class DistanceResampler(Resampler):
    """Runs a plan on the sample's test: its ``fit``, and the estimates ``found`` with it."""

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        regression: Regression,
        search: BandwidthSearch,
        fit: SmoothFit,
        found: PathEstimates,
    ) -> None:
        super().__init__(plan, engine)
        self.regression, self.search, self.found = regression, search, found
        self._own_scale = fit.centre.item(), fit.scale.item()
        basis = regression.effects.basis
        #: The lags to regenerate. The estimator for feedback takes out their bias itself.
        self.lags = regression.lags if search.data.bias is None else {}
        self._draw = partial(SmoothDraw, search, moving=[*self.lags])
        # True drift does not contaminate the local residuals.
        clean = transposed(fit.resid[0, ..., 0])
        if plan.modelled:
            mean: MeanChange = "drift" if search.intercept == "constant" else None
            self._model_errors(regression, (clean, basis), mean)
            if regression.lags and not self.lags:
                self.model = replace(self.model, lag_columns={}, clean=(clean, basis))
        else:
            self.local_resid = clean
            arrays = clean, regression.mask, basis
            self.serial = plan.fit(*(plan.panel.on_calendar(a[plan.entities()]) for a in arrays))

    def _cells(self) -> int:
        return self.search.data.x[..., 0].size * 4 * len(self.search.tests)

    def _ingredients(self) -> Ingredients:
        distance = partial(_distance, self._fixed, self._scales, *self._own_scale)
        return Ingredients(self._fixed, self._regenerated.paths, distance)

    def _modelled_draws(self) -> FloatArray:
        """Draws of the distance, on the scale that the sample gives it."""
        centre, scale = self._own_scale
        return (super()._modelled_draws() - centre) / scale

    def _under_null(self, null_model: NullModel) -> Draw:
        lags, panel = self.model.lags, self.plan.panel
        if lags is None:
            return super()._under_null(null_model)
        if not self.search.predictors:
            return null_model.each(partial(self._regenerated.distances, lags))
        draw = self._draw(null_model, np.arange(panel.shape[1]), np.zeros((1, 1)), lags)
        return null_model.each(
            partial(_refitted, draw, *self._own_scale), draw.cells // panel.y.size
        )

    @cached_property
    def _fixed(self) -> FixedDesign:
        return FixedDesign(self.search)

    @cached_property
    def _regenerated(self) -> RegeneratedDesign:
        return RegeneratedDesign(self.search)

    @cached_property
    def _scales(self) -> FloatArray:
        """The sample's centre and scale (bandwidths, 2) of the distance."""
        if not self.search.predictors:
            return np.array([self._own_scale])
        null_resid = self.search.data.null_fit(self.regression.y[..., None])[1]
        fits = (test(null_resid) for test in self.search.tests)
        return np.array([[fit.centre.item(), fit.scale.item()] for fit in fits])

    def _named(self) -> tuple[Draw, int]:
        """The paper's scheme, its variant by period, the wild bootstrap or the plain sieve."""
        panel, scheme, found = self.plan.panel, self.plan.scheme, self.found
        mask, null_resid = panel.on_calendar(panel.mask), panel.on_calendar(found.resid)
        errors: Scheme
        if scheme == "iid":
            errors = Cells(panel.on_calendar(self.local_resid), mask)
        elif scheme == "period":
            errors = PeriodBlocks(panel.on_calendar(self.local_resid), mask, 1)
        else:  # signs need the null residuals: the local ones have no drift left to flip
            errors = Sieve(null_resid, mask, self.serial.partial if scheme == "sieve" else None)
        recursion = None
        if self.lags:
            slopes = found.params[None, -len(panel.x) :][:, list(self.lags)]
            scale = panel.on_calendar(self.regression.effects.scale)
            recursion = Recursion([*self.lags.values()], slopes, null_resid, mask, 1.0 * scale)
        draw = self._draw(errors, panel.positions, found.trend, recursion)
        return draw, draw.cells


def _distance(
    design: FixedDesign, scales: FloatArray, centre: float, scale: float, paths: FloatArray
) -> FloatArray:
    """The distances of ``paths``, each carried from its own bandwidth to the sample's."""
    distances, chosen = design.distances(paths)
    return centre + scale * (distances - scales[chosen, 0]) / scales[chosen, 1]


def _refitted(draw: SmoothDraw, centre: float, scale: float, errors: FloatArray) -> FloatArray:
    """The statistics of whole refits, as distances at the sample's bandwidth."""
    return centre + scale * draw.statistics(errors)
