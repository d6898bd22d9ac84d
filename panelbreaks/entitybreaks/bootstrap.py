"""Draws of every entity's sup-F under the null, with one sign per period for all of them.

A mean over entities magnifies any misspecification of the error model, and real series have trends
and outliers that no autoregression makes. So the real residuals and the drawn ones are both tested
on decoys: regressors that are as persistent as the entity's own, but unrelated to them. The ratio
of the two corrects the draws. So does the ratio of draws with lagged outcomes regenerated and
without.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from panelbreaks.core.algebra.spells import SpellBlock, in_order, spell_blocks
from panelbreaks.core.arrays import FloatArray, chunks, divide, einsum
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.entitywise import EntityErrors, EntityLags, error_model
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.regression.regression import Regression
from panelbreaks.entitybreaks.fits import OwnFits
from panelbreaks.entitybreaks.statistic import Splits

SCHEMES = ["auto", "panel-sieve", None]
#: Seeds are by chunk of replications, so changing this changes every seeded p-value.
_REPS_AT_ONCE = 250
_CELLS_AT_ONCE, _FEWEST_AT_ONCE = 2**20, 4
#: Larger panels are drawn in single precision, which is ample for a p-value and twice as quick.
_MOST_CELLS_IN_DOUBLE = 100_000
#: The decoys, and the draws of errors that are tested on each.
_DECOYS, _DRAWS_PER_DECOY = 12, 4
#: The weight of an entity's own correction, against the panel's. Calibrated on placebos and on
#: random designs: a half rejects too often on real outcomes, and one too seldom on the designs.
_OWN_SHARE = 0.75
#: The keys of the seed's streams.
_MAIN, _PILOT = 0, 1


@dataclass(frozen=True)
class _Draws:
    """The work on some entities. ``lags`` are given if one is among the ``varying`` columns."""

    engine: Engine
    splits: Splits
    resid: FloatArray
    errors: EntityErrors
    lags: EntityLags | None
    varying: list[int]

    def statistics(self, block: SpellBlock) -> FloatArray:
        """Sup-F (n, reps), on the regressors as they are."""
        (rows, span), splits, out = block, self.splits.of(*block), []
        for j, part in enumerate(chunks(self.engine.reps, 1, _REPS_AT_ONCE)):
            rng, count = self.engine.stream(_MAIN, j), part.stop - part.start
            out.append(splits.largest(self.errors(rows, rng, count, span)))
        return np.hstack(out)

    def pilot(self, rows: slice) -> FloatArray:
        """Mean cube roots of sup-F (2, comparisons, n): as it should be, and as it is drawn."""
        splits, rng = self.splits.of(rows), self.engine.stream(_PILOT)
        errors = self.errors(rows, rng, _DECOYS * _DRAWS_PER_DECOY)
        flips = signs(rng, _DECOYS, errors.shape[1])
        if self.lags is None:
            return self._on_decoys(splits, rows, splits.residuals(errors), flips)[:, None]
        # Each draw of each entity is a regression of its own.
        many = splits.of(np.arange(len(errors)).repeat(errors.shape[2]))
        many = many.on(many.x + self.lags.changes(rows, errors, self.varying).reshape(many.x.shape))
        stacked = errors.swapaxes(1, 2).reshape(-1, errors.shape[1], 1)
        drawn = many.residuals(stacked).reshape(len(errors), -1, errors.shape[1]).swapaxes(1, 2)
        regenerated = many.paths(stacked)[0].max(axis=0).reshape(len(errors), -1)
        by_lags = np.cbrt([regenerated, splits.largest(errors)]).mean(axis=2)
        return np.stack([self._on_decoys(splits, rows, drawn, flips), by_lags], axis=1)

    def _on_decoys(
        self, splits: Splits, rows: slice, drawn: FloatArray, flips: FloatArray
    ) -> FloatArray:
        """The mean cube roots (2, n) of the real residuals, and of the ``drawn`` ones.

        A decoy is the entity's regressors with a random sign on each of their cosine waves.
        """
        waves, present = fft.dct(splits.x, norm="ortho"), self.errors.mask[rows, None]
        total = np.zeros((1 + _DRAWS_PER_DECOY, len(drawn)))
        for j, flip in enumerate(flips):
            decoy = splits.on(fft.idct(waves * flip, norm="ortho") * present)
            tested = np.concatenate([self.resid[rows, :, None], drawn[..., j::_DECOYS]], axis=2)
            total += np.cbrt(decoy.paths(tested).max(axis=1))
        return np.array([total[0], total[1:].mean(axis=0)]) / _DECOYS


class EntityResampler(Resampler):
    """Draws the statistics of the entities in ``fits``, whose slopes differ under the null."""

    def __init__(self, plan: Plan, engine: Engine, regression: Regression, fits: OwnFits) -> None:
        super().__init__(plan, engine)
        self.fits, self.lags = fits, None
        if set(regression.lags) & set(fits.varying):
            self.lags = EntityLags(plan.panel, regression.lags, fits.slopes, fits.resid)
        if not plan.modelled:
            some = plan.entities()
            self.serial = plan.fit(
                fits.resid[some], fits.null.mask[some], fits.null.effects.basis[some]
            )
            return
        self.model = error_model(fits.null, fits.null.y, dynamic=self.lags is not None)
        self.serial = self.model.fit

    def by_entity(self) -> tuple[FloatArray, FloatArray]:
        """The draws of the panel's statistic (reps,), and of the tested entities' (n, reps)."""
        engine, fits, tested = self.engine, self.fits, self.fits.tested
        errors = EntityErrors(self.model)
        work = _Draws(engine, fits.splits, fits.resid, errors, self.lags, fits.varying)
        at_once = 2 * _DRAWS_PER_DECOY * (4 if self.lags is None else _DECOYS)
        parts = list(fits.splits.parts(_CELLS_AT_ONCE // at_once))
        pilots = engine.map(work.pilot, parts, [1] * len(parts), "Pilot")
        pilot = np.concatenate(pilots, axis=2)[..., tested]
        if fits.resid.size > _MOST_CELLS_IN_DOUBLE:
            work = replace(work, errors=errors.in_single_precision())
        cells = _CELLS_AT_ONCE // min(engine.reps, _REPS_AT_ONCE)
        blocks = spell_blocks(errors.mask, cells, _FEWEST_AT_ONCE)
        found = engine.map(work.statistics, blocks, [1] * len(blocks), "Bootstrap")
        draws = in_order(blocks, found, 0)
        del found
        draws = draws if tested.all() else draws[tested]
        own, overall = _ratio(*pilot), _ratio(*pilot.sum(axis=2))
        # An entity's own ratio is noisy. In the mean that noise cancels; for the entity alone it
        # must not make a break easier to find.
        panel = einsum("n,nb->b", (overall + _OWN_SHARE * (own - overall)) ** 3, draws) / len(draws)
        draws *= np.maximum(own, overall)[:, None] ** 3
        return panel, draws


def _ratio(wanted: FloatArray, drawn: FloatArray) -> FloatArray:
    """The product of the comparisons' ratios; one that could not be made counts as one."""
    return np.where(drawn > 0, divide(wanted, drawn), 1.0).prod(axis=0)
