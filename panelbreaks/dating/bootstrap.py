"""Bootstrap F statistics under a null of given breaks."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from panelbreaks.core.algebra.linalg import orthonormal_rows
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.algebra.shifts import SlopeShifts
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference.autoregression import Autoregression
from panelbreaks.core.inference.bootstrap import Bootstrap, Draw, Engine
from panelbreaks.core.inference.common import MeanChange
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampling import Sieve
from panelbreaks.core.inference.serial import Plan, cautious_draws
from panelbreaks.core.inference.world import Function, World
from panelbreaks.dating.covariance import RobustBatch
from panelbreaks.dating.regimes import RegimeBatch
from panelbreaks.dating.regression import NO_CUTS, RegimeFit
from panelbreaks.dating.statistic import BreakStatistics, Outcome, f_ratio

SCHEMES = ["auto", "panel-sieve", "entity", "wild", "sieve", None]
#: Known cuts; or the numbers of breaks over which to maximise supF; or None, for one more break.
Tested = IntArray | range | None


def clean_fit(outcome: Outcome, partitions: list[IntArray]) -> tuple[FloatArray, FloatArray]:
    """Residuals and entity terms of the partition that leaves neither breaks nor too many terms.

    A missed break looks like autocorrelation, and a spurious one hides it; so the choice is by
    a BIC whose fit is measured after an AR(1) filter.
    """
    design, nobs = outcome.design, outcome.design.mask.sum()

    def criterion(fit: RegimeFit) -> float:
        ssr = max(fit.ssr, 1e-300)
        first = einsum("nt,nt->", fit.resid[:, 1:], fit.resid[:, :-1]) / ssr
        return nobs * np.log(ssr * (1 - first**2)) + (len(fit.cuts) - fit.df) * np.log(nobs)

    fit = min((design.fit(outcome.y, cuts) for cuts in partitions), key=criterion)
    basis = fit.shifts.effects.basis
    if len(basis) == 1 and not design.time:  # one series also pays for every slope
        columns = np.r_[fit.shifts.base, fit.shifts.columns(fit.which)].swapaxes(0, 1)
        basis = orthonormal_rows(np.concatenate([basis, columns], axis=1))
    return fit.resid, basis


class Replicator:
    """Runs a plan for each test that a decision needs.

    ``lags`` gives the lag of each lagged outcome among the breaking columns and then the fixed.
    """

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        statistics: BreakStatistics,
        outcome: Outcome,
        partitions: list[IntArray],
        lags: dict[int, Lag],
    ) -> None:
        self.plan, self.engine, self.statistics = plan, engine, statistics
        self.outcome, self.design, self.lags = outcome, statistics.design, lags
        # N more constants, at the date where they fit best, would hide real autocorrelation.
        optional = plan.modelled and self.design.own_breaks
        self._clean = clean_fit(outcome, partitions if optional else partitions[1:])
        self.errors: ErrorModel | Autoregression
        if plan.modelled:
            self.errors = self._error_model(NO_CUTS)
        else:
            self.errors = plan.fit(self._clean[0], self.design.mask, self._clean[1])

    def _error_model(self, null: IntArray) -> ErrorModel:
        design, panel = self.design, self.plan.panel
        shifted = [design.x * (np.arange(panel.shape[1]) < cut) for cut in null]
        more = [design.fixed] * bool(len(design.fixed)) + shifted
        x = np.concatenate([design.x, *more]) if more else design.x
        effects = design.effects_at(null) if design.own_breaks and len(null) else design.effects
        mean: MeanChange = "steps" if design.own_breaks and self.plan.scheme != "entity" else None
        return ErrorModel(panel.y, x, effects, panel.positions, self.lags, mean, self._clean)

    def __call__(self, null: IntArray, tested: Tested) -> FloatArray:
        """Draws of the statistic for breaks ``tested``, in a world with the breaks in ``null``."""
        design, errors = self.design, self.errors
        if isinstance(errors, Autoregression):
            partials = errors.partial if self.plan.scheme == "sieve" else None
            world = World(Sieve(design.fit(self.outcome.y, null).resid, design.mask, partials))
            one_by_one = design.own_breaks or self.statistics.covariance.robust
            cells = max(design.mask.size, 2**15 * one_by_one)
            return self.engine.run(world.each(self._literal(None, null, tested)), cells)
        if len(null):
            errors, errors.fit = self._error_model(null), errors.fit
        worlds = self.plan.worlds(errors)
        if design.own_breaks or self.statistics.covariance.robust:
            literal = self._literal(errors.lags, null, tested)
            draws = [world.each(literal) for world in worlds]
            return cautious_draws(self.engine, draws, max(design.mask.size, 2**12))
        draws = [self._by_scores(world, errors.lags, null, tested) for world in worlds]
        return cautious_draws(self.engine, draws, errors.cells(design.x[:, 0].size))

    def _literal(self, lags: Lags | None, null: IntArray, tested: Tested) -> Function:
        """The statistics as a function of whole panels of errors."""
        design, statistics = self.design, self.statistics
        # With fixed terms the batch's search stops early, and the named schemes keep the full one.
        plain = len(design.own) == 1 and (self.plan.modelled or not len(design.fixed))
        if design.own_breaks and plain and not statistics.covariance.robust:
            batch = RegimeBatch(design, statistics.least, [*lags.columns] if lags else [])
            return partial(_regimes, batch, lags, null, tested)
        if design.own_breaks and lags is not None:
            return partial(_one_design_each, statistics, lags, null, tested)
        return partial(statistics.replicate, null=null, tested=tested, batch=self._robust_batch)

    @cached_property
    def _robust_batch(self) -> RobustBatch | None:
        covariance = self.statistics.covariance
        if self.plan.modelled and covariance.robust and not self.design.own_breaks:
            return RobustBatch.of(self.design.shifts, covariance)
        return None

    def _by_scores(self, world: World, lags: Lags | None, null: IntArray, tested: Tested) -> Draw:
        """Signs hardly move the null's sum of squares, so a draw takes the sample's."""
        design, statistics = self.design, self.statistics
        if lags is None:
            scores = world.linear(self._shift_scores, self.engine)
        else:
            x = design.effects.remove_each(np.r_[design.x, design.fixed])
            scores = world.each(partial(_regenerated_scores, statistics, lags, x))
        total = float(self.outcome.ssr(null)[0])
        return partial(
            _then, scores, partial(statistics.from_scores, total=total, null=null, tested=tested)
        )

    @cached_property
    def _shift_scores(self) -> "ShiftScores":
        return ShiftScores(self.design.shifts)

    def record(self, draws: FloatArray | None) -> Bootstrap | None:
        """What a result keeps of the headline test's ``draws``."""
        if draws is None or self.plan.scheme is None:
            return None
        return Bootstrap(self.plan.scheme, self.plan.reason(self.errors), draws, self.engine.seed)


def _then(
    draw: Draw, function: Callable[[FloatArray], FloatArray], rng: np.random.Generator, count: int
) -> FloatArray:
    return function(draw(rng, count))


class ShiftScores(PeriodScores):
    """The shift columns times the residuals of the model without breaks: (reps, cuts, k)."""

    def __init__(self, shifts: SlopeShifts) -> None:
        super().__init__(np.r_[shifts.x, shifts.base], shifts.effects)
        self._cuts, self._with_base = shifts.cuts, shifts.with_base

    def finish(self, sums: FloatArray) -> FloatArray:
        """The scores, from the sum of every entity's share."""
        running, k = super().finish(sums).cumsum(axis=1), self._with_base.shape[1]
        explained = np.tensordot(running[:, -1, k:], self._with_base, (1, 2))
        return running[:, self._cuts - 1, :k] - explained


def _regenerated_scores(
    statistics: BreakStatistics, lags: Lags, x: FloatArray, errors: FloatArray
) -> FloatArray:
    """The lags move the scores, and their bias with them; the Gram matrices stay the sample's."""
    design, shifts = statistics.design, statistics.design.shifts
    resid, changes, _ = lags.refit(errors, design.effects, x)
    mix = np.pad(shifts.mix, ((0, 0), (0, len(design.fixed))))
    return lags.period_scores(shifts.x, mix, changes, resid).cumsum(axis=1)[:, design.cuts - 1]


def _regimes(
    batch: RegimeBatch, lags: Lags | None, null: IntArray, tested: Tested, errors: FloatArray
) -> FloatArray:
    changes = () if lags is None else lags.changes(errors)
    (before, df_before), *others = batch.fits(errors, changes, null, tested)
    return np.max([f_ratio(before, ssr, df_before, df) for ssr, df in others], axis=0)


def _one_design_each(
    statistics: BreakStatistics, lags: Lags, null: IntArray, tested: Tested, errors: FloatArray
) -> FloatArray:
    design, k, values = statistics.design, len(statistics.design.x), []
    for y, changes in zip(
        np.moveaxis(errors, 2, 0), np.moveaxis(lags.changes(errors), 3, 0), strict=True
    ):
        x = np.r_[design.x, design.fixed]
        x[list(lags.columns)] += changes
        redrawn = replace(design, x=x[:k], fixed=x[k:])
        own = BreakStatistics(redrawn, statistics.least, statistics.covariance)
        values.append(own.on(y).statistic(null, tested))
    return np.array(values)
