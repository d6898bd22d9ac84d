"""The default null distribution of delta: the error model, corrected by swapping real errors.

Delta sums N terms, so an error in the modelled mean of each counts sqrt(N) times. No
autoregression gets the slow cycles of a real outcome that nearly right. So delta is computed with
the entities' real residuals swapped among them, and the error model says only what a swap changes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from panelbreaks.core.algebra.linalg import orthonormal_rows, pooled_gram, solve
from panelbreaks.core.arrays import FloatArray, IntArray, spread_sample
from panelbreaks.core.inference.bootstrap import Draw, Engine, Finish
from panelbreaks.core.inference.resampling import PackedSieve, Sieve
from panelbreaks.core.inference.shortcut import predicted
from panelbreaks.core.records.notes import caution, note
from panelbreaks.slopes.design import DeltaFit
from panelbreaks.slopes.draws import DeltaDraw, Deltas, NullLags, null_errors
from panelbreaks.slopes.packed import PackedSwaps, is_worth_packing
from panelbreaks.slopes.swapping import Swaps, cluster_ties, transfer

#: A draw, and what turns it into statistics if it is not one.
Steps = tuple[Draw, Finish | None]
#: Six entities have 720 swaps, about the fewest from which a 1% tail can be read.
_FEWEST_ENTITIES = 6
#: The shape of delta's distribution is drawn on at most this many entities. It is close to
#: normal well before that, and a replication then costs the same at any N.
_MOST_ENTITIES = 500
#: Draws that fix a mean and a spread: at least this many, or a tenth of the replications. With 99
#: their error is about a quarter of the spread, which adds under a point to the size of a 5% test.
_FEWEST_DRAWS = 99
#: More are made, up to one for each replication, while they stay within this many cells.
_CHEAP_CELLS = 10**7
#: A HAC delta takes about as long as this many standard ones, for each regressor.
_HAC_COST = 8
#: Swapping keeps about sqrt(1 - likeness) of a signal, so it is given up where the entities'
#: regressors are too alike. The limit rises with the errors' first autocorrelation (first row),
#: and is lower for errors that are plainly white. All were calibrated on placebos on the outcomes
#: of benchmarks/outcomes.py, without plm's.
_MOST_LIKENESS = (0.6, 0.9), (0.85, 0.98)
_MOST_LIKENESS_IF_WHITE = 0.4
#: Coefficients that use up more than this share of a series can hide its autocorrelation.
_FEW_COEFFICIENTS = 0.1
#: Beyond this autocorrelation the error model alone rejected 8% to 23% of those placebos.
_PERSISTENT = 0.6
_NEAR_UNIT_ROOT = 0.9


class PanelSieve:
    """The errors behind a fit, and delta's distribution under them."""

    def __init__(
        self, fit: DeltaFit, lags: NullLags | None, clusters: IntArray | None = None
    ) -> None:
        self.clusters = clusters
        self.fit, design = fit, fit.design
        self.errors, self.deltas = null_errors(fit, lags)
        self.model = self.errors.model
        self.serial = self.model.fit
        self.dynamic = lags is not None
        self.persistence = float(self.serial.partial[:, :1].sum(axis=1).mean())
        self.swapping = False
        # A lagged outcome is made of its entity's own errors, so they cannot be swapped.
        if not self.dynamic and len(design.mask) >= _FEWEST_ENTITIES and self.model.shock is None:
            self.paths = self._paths()
            self._some = some = spread_sample(self.paths, _MOST_ENTITIES)
            spread = None if self.model.spread is None else self.model.spread[some]
            self._swaps = Swaps(self.paths[some], design.mask[some], spread)
            likeness = self._swaps.likeness(orthonormal_rows(design.x[some]))
            self.swapping = likeness <= self._most_likeness()

    def _paths(self) -> FloatArray:
        """The residuals (N, T) to swap, at slopes that are estimated as well as they can be.

        Delta ignores an error in them only while each path stays with its own regressors. Once
        swapped it is noise, which would hide how smooth a persistent outcome is.
        """
        design = self.fit.design
        if self.persistence <= 0:
            return self.errors.whole
        white = design.whitened(self.persistence)
        x = white.x.swapaxes(0, 1)
        if self.model.path is not None:
            x = white.effects.with_time().remove_each(x)
        miss = np.tensordot(x, white.resid(self.model.params), 2)
        return design.resid(self.model.params + solve(pooled_gram(x), miss))

    def _most_likeness(self) -> float:
        serial = self.serial
        if not serial.order and self.model.path is None and serial.used_up <= _FEW_COEFFICIENTS:
            return _MOST_LIKENESS_IF_WHITE
        return float(np.interp(self.persistence + serial.used_up, *_MOST_LIKENESS))

    def describe(self) -> str:
        """The scheme in a few words."""
        if not self.swapping:
            return self.model.describe()
        return f"residuals swapped among entities, and errors modelled as {self.serial.describe()}"

    def notes(self) -> list[str]:
        """Where persistent errors leave the test unreliable, or weak."""
        if self.dynamic or self.persistence < _PERSISTENT:
            return []
        kind = "close to a unit root" if self.persistence > _NEAR_UNIT_ROOT else "persistent"
        found = f"The errors are {kind} (first autocorrelation {self.persistence:.2f})"
        remedy = "Refit with whiten=True, or in differences."
        if not self.swapping:
            few = len(self.fit.df) < _FEWEST_ENTITIES
            cause = "there are few entities" if few else "the entities' regressors move together"
            return [
                caution(
                    "persistent-errors-oversized",
                    f"{found} and {cause}, so their own trends can pass for different slopes: "
                    f"this p-value may be much too small. {remedy}",
                )
            ]
        return [note("persistent-errors-weak", f"{found}, which costs this test power. {remedy}")]

    def draws(self, engine: Engine) -> FloatArray:
        """``engine.reps`` values of delta under the null."""
        if self.swapping:
            return self._swapped_draws(engine)
        deltas, errors, count = self.deltas, self.errors.scheme(), self._affordable(engine.reps)
        if deltas.hac is None or count >= engine.reps:
            return _run(engine, 0, engine.reps, deltas, DeltaDraw(deltas, errors))
        standard = replace(deltas, hac=None)
        shape = _run(engine, 0, engine.reps, standard, DeltaDraw(standard, errors))
        exact = _run(engine, 1, count, deltas, DeltaDraw(deltas, errors))
        return _rescaled(shape, exact.mean(), exact.std())

    def predicted_draws(self, engine: Engine, full: int) -> FloatArray:
        """The same, from only ``full`` replications of a dynamic model."""
        draw = DeltaDraw(self.deltas, self.errors.scheme())
        exact = _run(engine, 1, full, self.deltas, draw, fewest=1)
        return predicted(exact, self.fit.slopes.size, 1.0, engine.stream(2, 0), engine.reps)

    def _swapped_draws(self, engine: Engine) -> FloatArray:
        deltas, fit, some = self.deltas, self.fit, self._some
        design = fit.design if len(some) == len(fit.df) else fit.design.among(some)
        swaps = Swaps(self.paths, fit.design.mask, self.model.spread)
        # The common part is redrawn with the rest, as it too can be tied to a regressor's scale.
        errors = self.paths
        if self.model.spread is not None:  # the entity terms took most from the heaviest cells
            errors = errors + (self.model.restored - self.model.own)
        sieve = Sieve(errors, fit.design.mask, self.serial.partial, self.model.spread)
        if design is fit.design:
            standard, few = replace(deltas, hac=None), swaps
        else:
            standard, few = Deltas(design, fit.df[some], None), self._swaps
        reps, count = max(engine.reps, _FEWEST_DRAWS), self._affordable(engine.reps)
        packed = _packed(deltas, swaps)
        of_few = packed if few is swaps and deltas.hac is None else _packed(standard, few)
        real = shape = _run(engine, 0, reps, standard, *_swapped(standard, few, of_few))
        if deltas.hac is not None or design is not fit.design:
            real = _run(engine, 1, count, deltas, *_swapped(deltas, swaps, packed))
        both: Steps = partial(_before_and_after, deltas, sieve, swaps), None
        if packed is not None:
            both = packed.signs_and_donors, partial(packed.before_and_after, PackedSieve(sieve))
        modelled, swapped = _run(engine, 2, count, deltas, *both).T
        spread = (shape if deltas.hac is None else real).std()
        centre, stretched = transfer(real.mean(), spread, modelled, swapped)
        if self.clusters is not None:
            ties = cluster_ties(orthonormal_rows(fit.design.x), self.paths, self.clusters)
            stretched = max(stretched, spread * ties)
        return _rescaled(shape, centre, stretched)[: engine.reps]

    def _affordable(self, reps: int) -> int:
        """How many draws fix the mean and the spread."""
        design = self.fit.design
        cost = design.y.size if self.fit.hac is None else _HAC_COST * design.x.size
        return max(_FEWEST_DRAWS, reps // 10, min(reps, _CHEAP_CELLS // cost))


def _run(
    engine: Engine,
    stream: int,
    reps: int,
    deltas: Deltas,
    draw: Draw,
    finish: Finish | None = None,
    *,
    fewest: int = 2,
) -> FloatArray:
    """``reps`` draws, on a stream of their own."""
    own = Engine(reps, engine.stream(stream, 0), engine.n_jobs, engine.progress)
    cells = deltas.columns * deltas.design.y.size
    # Eight replications at a time keep the inner loops fast; where memory is short, the fewest.
    return own.run(draw, min(cells, max(2**17, cells // 8), 2**20 // fewest), finish)


def _packed(deltas: Deltas, swaps: Swaps) -> PackedSwaps | None:
    return PackedSwaps(deltas, swaps) if is_worth_packing(deltas) else None


def _swapped(deltas: Deltas, swaps: Swaps, packed: PackedSwaps | None) -> Steps:
    """Draws of delta on swapped residuals, in one of two equal ways."""
    return (DeltaDraw(deltas, swaps), None) if packed is None else (packed.donors, packed.deltas)


def _rescaled(shape: FloatArray, centre: float, spread: float) -> FloatArray:
    return centre + (shape - shape.mean()) * spread / (shape.std() or 1.0)


def _before_and_after(
    deltas: Deltas, sieve: Sieve, swaps: Swaps, rng: np.random.Generator, count: int
) -> FloatArray:
    """Delta (count, 2) on the model's errors, and on a swap of their residuals."""
    resid = deltas.design.effects.remove(sieve(rng, count))
    return np.c_[deltas(resid, net=True), deltas(swaps.of(resid, rng))]
