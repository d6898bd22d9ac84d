"""Bootstrap F statistics under a null of given breaks."""

import copy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from panelbreaks.core.algebra.linalg import orthonormal_rows
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.common import MeanChange
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.inference.nullmodel import Function, NullModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.resampling import Sieve
from panelbreaks.core.inference.shortcut import Ingredients
from panelbreaks.dating.covariance import RobustBatch
from panelbreaks.dating.design import NO_CUTS, BreakDesign, RegimeFit, Tested
from panelbreaks.dating.regimes import RegimeBatch
from panelbreaks.dating.separate import SeparateRegimes
from panelbreaks.dating.statistic import BreakFits, BreakStatistics, f_ratio

SCHEMES = ["auto", "panel-sieve", "entity", "wild", "sieve", None]
#: `SeparateRegimes` gains from batches this many times the usual size.
_LARGE_BATCH = 5


def clean_fit(outcome: BreakFits, partitions: list[IntArray]) -> tuple[FloatArray, FloatArray]:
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
    if len(basis) == 1 and not design.effects.time:  # one series also pays for every slope
        columns = np.r_[fit.shifts.base, fit.shifts.columns(fit.which)].swapaxes(0, 1)
        basis = orthonormal_rows(np.concatenate([basis, columns], axis=1))
    return fit.resid, basis


class BreakResampler(Resampler):
    """Draws the statistic for the breaks ``tested``, in a null model with the breaks in
    ``null``."""

    null: IntArray = NO_CUTS
    tested: Tested = None

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        statistics: BreakStatistics,
        outcome: BreakFits,
        partitions: list[IntArray],
    ) -> None:
        super().__init__(plan, engine)
        self.statistics, self.outcome, self.design = statistics, outcome, statistics.design
        self._one_by_one = self.design.own_breaks or statistics.covariance.robust
        # N more constants, at the date where they fit best, would hide real autocorrelation.
        optional = plan.modelled and self.design.own_breaks
        self._clean = clean_fit(outcome, partitions if optional else partitions[1:])
        self._mean: MeanChange = "steps" if optional and plan.scheme != "entity" else None
        if plan.modelled:
            self._model_errors(self.design.regression, self._clean, self._mean)
        else:
            self.serial = plan.fit(self._clean[0], self.design.mask, self._clean[1])
        #: The tables that the tests of one fit share.
        self._shift_scores = cache(partial(ShiftScores, self.design))
        moving = list(self.design.regression.lags) if plan.modelled else []
        self._regime_batch = cache(partial(RegimeBatch, self.design, statistics.least, moving))
        self._separate = None
        if self.design.own_breaks and statistics.covariance.robust and not moving:
            self._separate = SeparateRegimes.of(
                self.design, statistics.covariance, statistics.least
            )
        self._robust_batch = cache(partial(_robust_batch, statistics, plan))

    def under(self, null: IntArray, tested: Tested) -> "BreakResampler":
        """The resampler of one test. The errors keep the autoregression that was fitted once."""
        twin, design = copy.copy(self), self.design
        twin.null, twin.tested = null, tested
        if len(null) and self.plan.modelled:
            shifted = [design.x * (np.arange(design.mask.shape[1]) < cut) for cut in null]
            x = np.concatenate([design.regression.x, *shifted])
            effects = design.effects_at(null) if design.own_breaks else design.effects
            twin.model = replace(self.model, x=x, effects=effects, tests_mean=self._mean)
            twin.model.fit = self.serial
        return twin

    def _named(self) -> tuple[Draw, int]:
        design, partials = self.design, self.serial.partial if self.plan.scheme == "sieve" else None
        null_model = NullModel(
            Sieve(design.fit(self.outcome.y, self.null).resid, design.mask, partials)
        )
        return null_model.each(self._literal(None)), max(design.mask.size, 2**15 * self._one_by_one)

    def _cells(self) -> int:
        return self.design.x[:, 0].size

    def _literal_cells(self) -> int:
        if self._separate is not None and self.plan.chosen:
            return self.design.mask.size // _LARGE_BATCH
        return max(self.design.mask.size, 2**12) if self._one_by_one else super()._literal_cells()

    def _ingredients(self) -> Ingredients | None:
        if self._one_by_one:
            return None
        # Signs hardly move the null's sum of squares, so a draw takes the sample's.
        statistics, total = self.statistics, float(self.outcome.ssr(self.null)[0])
        finish = partial(statistics.from_scores, total=total, null=self.null, tested=self.tested)
        return Ingredients(self._shift_scores(), partial(_regenerated_scores, statistics), finish)

    def _under_null(self, null_model: NullModel) -> Draw:
        if self._one_by_one:
            panels = 1 if self._separate is None else 1 / (4 * _LARGE_BATCH)
            return null_model.each(self._literal(self.model.lags), panels)
        return super()._under_null(null_model)

    def _literal(self, lags: Lags | None) -> Function:
        """The statistics as a function of whole panels of errors."""
        design, statistics, null, tested = self.design, self.statistics, self.null, self.tested
        if design.own_breaks and not statistics.covariance.robust:
            # With fixed terms the batch's search stops early; named schemes keep the full one.
            quick = self.plan.chosen or (self.plan.modelled and design.own_columns == 1)
            if quick or not len(design.fixed):
                return partial(_regimes, self._regime_batch(), lags, null, tested)
        if self._separate is not None:
            return partial(_separate, self._regime_batch(), self._separate, null, tested)
        if design.own_breaks and lags is not None:
            return partial(_one_design_each, statistics, lags, null, tested)
        return partial(statistics.replicate, null=null, tested=tested, batch=self._robust_batch())


def _robust_batch(statistics: BreakStatistics, plan: Plan) -> RobustBatch | None:
    if plan.modelled and statistics.covariance.robust and not statistics.design.own_breaks:
        return RobustBatch.of(statistics.design.shifts, statistics.covariance)
    return None


class ShiftScores(PeriodScores):
    """The shift columns times the residuals of the model without breaks: (reps, cuts, k)."""

    def __init__(self, design: BreakDesign) -> None:
        shifts = design.shifts
        super().__init__(np.r_[shifts.x, shifts.base], shifts.effects)
        self._cuts, self._with_base = shifts.cuts, shifts.with_base

    def finish(self, sums: FloatArray) -> FloatArray:
        """The scores, from the sum of every entity's share."""
        running, k = super().finish(sums).cumsum(axis=1), self._with_base.shape[1]
        explained = np.tensordot(running[:, -1, k:], self._with_base, (1, 2))
        return running[:, self._cuts - 1, :k] - explained


def _regenerated_scores(statistics: BreakStatistics, lags: Lags, errors: FloatArray) -> FloatArray:
    """The lags move the scores, and their bias with them; the Gram matrices stay the sample's."""
    design, shifts = statistics.design, statistics.design.shifts
    resid, changes, _ = lags.refit(errors, design.effects, design.regression.net_x)
    mix = np.pad(shifts.mix, ((0, 0), (0, len(design.fixed))))
    return lags.period_scores(shifts.x, mix, changes, resid).cumsum(axis=1)[:, design.cuts - 1]


def _regimes(
    batch: RegimeBatch, lags: Lags | None, null: IntArray, tested: Tested, errors: FloatArray
) -> FloatArray:
    changes = () if lags is None else lags.changes(errors)
    (before, df_before), *others = batch.fits(errors, changes, null, tested)
    return np.max([f_ratio(before, ssr, df_before, df) for ssr, df in others], axis=0)


def _separate(
    batch: RegimeBatch,
    separate: SeparateRegimes,
    null: IntArray,
    tested: Tested,
    errors: FloatArray,
) -> FloatArray:
    parts = [errors[..., part] for part in chunks(errors.shape[2], errors[..., 0].size, 2**18)]
    found = [batch.cuts(part, null, tested) for part in parts]
    sets = [np.concatenate(each) for each in zip(*found, strict=True)]
    return np.max(separate(errors, sets, [~np.isin(cuts, null) for cuts in sets]), axis=0)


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
