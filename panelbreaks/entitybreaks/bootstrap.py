"""Draws of every entity's sup-F under the null, with one sign per period for all of them.

A mean over entities magnifies any fault of the error model, and real series have trends and
outliers that no autoregression makes. So the real residuals and the drawn ones are both tested on
decoys: regressors that are as persistent as the entity's own, but unrelated to them. The ratio of
the two corrects the draws.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.core.data.timeaxis import on_calendar
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.dynamics import Recursion
from panelbreaks.core.inference.resampling import UncertainSieve, signs
from panelbreaks.core.inference.serial import Plan, Resampler
from panelbreaks.core.regression.regression import Regression
from panelbreaks.entitybreaks.fits import OwnFits
from panelbreaks.entitybreaks.statistic import Splits

SCHEMES = ["auto", "panel-sieve", None]
#: Seeds are by chunk of replications, so changing this changes every seeded p-value.
_REPS_AT_ONCE = 250
_CELLS_AT_ONCE = 2**18
#: The decoys, and the draws of errors that are tested on each.
_DECOYS, _DRAWS_PER_DECOY = 12, 4
#: The keys of the seed's streams.
_MAIN, _PILOT = 0, 1


@dataclass(frozen=True)
class _OwnLags:
    """Regenerates each entity's lagged outcomes with its own slopes.

    ``columns`` says which of the ``recursion``'s lags each tested column is.
    """

    recursion: Recursion
    columns: dict[int, int]
    positions: IntArray

    @classmethod
    def of(cls, regression: Regression, fits: OwnFits) -> Self | None:
        """None if no tested slope is that of a lagged outcome."""
        lags, panel = regression.lags, regression.panel
        columns = {
            fits.varying.index(j): place for place, j in enumerate(lags) if j in fits.varying
        }
        if not columns:
            return None
        grids = fits.resid, panel.mask, panel.scale
        resid, mask, scale = (g if g is None else on_calendar(g, panel.positions) for g in grids)
        recursion = Recursion(list(lags.values()), fits.slopes[:, list(lags)], resid, mask, scale)
        return cls(recursion, columns, panel.positions)

    def splits(self, splits: Splits, rows: slice, errors: FloatArray) -> Splits:
        """A regression for each of the entities in ``rows`` and each of their ``errors``."""
        whole = self.recursion
        arrays = {name: v[rows] for name, v in vars(whole).items() if isinstance(v, np.ndarray)}
        shocks = on_calendar(errors.swapaxes(1, 2), self.positions).swapaxes(1, 2)
        changes = replace(whole, **arrays).changes(np.ascontiguousarray(shocks))
        many = splits.of(np.repeat(np.arange(len(errors)), errors.shape[2]))
        for column, place in self.columns.items():
            many.x[:, column] += _in_rows(changes[place][:, self.positions])[..., 0]
        return many.on(many.x)


def _in_rows(values: FloatArray) -> FloatArray:
    """Panels (n, T, reps) as one panel (n reps, T, 1)."""
    return values.swapaxes(1, 2).reshape(-1, values.shape[1], 1)


@dataclass(frozen=True)
class _Draws:
    """The work on some entities. All of them read the same streams, and so get the same signs.

    ``held`` (N, T) is a common part of the errors that every draw keeps.
    """

    engine: Engine
    splits: Splits
    resid: FloatArray
    sieve: UncertainSieve
    held: FloatArray | None
    lags: _OwnLags | None

    def _errors(self, rows: slice, rng: np.random.Generator, count: int) -> FloatArray:
        errors = self.sieve.of(rows)(rng, count)
        if self.held is not None:
            errors += self.held[rows, :, None]
        return errors

    def statistics(self, rows: slice) -> FloatArray:
        """Sup-F (n, reps)."""
        splits, out = self.splits.of(rows), []
        for j, part in enumerate(chunks(self.engine.reps, 1, _REPS_AT_ONCE)):
            errors = self._errors(rows, self.engine.stream(_MAIN, j), part.stop - part.start)
            if self.lags is None:
                out.append(splits.largest(errors))
            else:
                paths = self.lags.splits(splits, rows, errors).paths(_in_rows(errors))
                out.append(paths[0].max(axis=0).reshape(len(errors), -1))
        return np.hstack(out)

    def on_decoys(self, rows: slice) -> FloatArray:
        """The mean cube root of sup-F (2, n): of the real residuals, and of drawn ones.

        A decoy is the entity's regressors with a random sign on each of their cosine waves.
        """
        splits, rng = self.splits.of(rows), self.engine.stream(_PILOT)
        errors = self._errors(rows, rng, _DECOYS * _DRAWS_PER_DECOY)
        if self.lags is None:
            drawn = splits.residuals(errors)
        else:
            drawn = self.lags.splits(splits, rows, errors).residuals(_in_rows(errors))
            drawn = drawn.reshape(len(errors), -1, errors.shape[1]).swapaxes(1, 2)
        waves, present = fft.dct(splits.x, norm="ortho"), self.sieve.mask[rows, None]
        total = np.zeros((1 + _DRAWS_PER_DECOY, len(errors)))
        for j, flips in enumerate(signs(rng, _DECOYS, errors.shape[1])):
            decoy = splits.on(fft.idct(waves * flips, norm="ortho") * present)
            tested = np.concatenate([self.resid[rows, :, None], drawn[..., j::_DECOYS]], axis=2)
            total += np.cbrt(decoy.paths(tested).max(axis=1))
        return np.array([total[0], total[1:].mean(axis=0)]) / _DECOYS


class EntityResampler(Resampler):
    """Draws the statistics of the entities in ``fits``, whose slopes differ under the null."""

    def __init__(self, plan: Plan, engine: Engine, regression: Regression, fits: OwnFits) -> None:
        super().__init__(plan, engine)
        self.fits, self.lags = fits, _OwnLags.of(regression, fits)
        if not plan.modelled:
            some = plan.entities()
            self.serial = plan.fit(
                fits.resid[some], fits.null.mask[some], fits.null.effects.basis[some]
            )
            return
        self._model_errors(fits.null, None)  # type: ignore[arg-type]
        length = plan.panel.nobs / plan.panel.shape[0]
        if self.lags is not None and not self.serial.is_clear(dynamic=True, length=length):
            self.model.fit = self.serial = replace(self.serial, partial=self.serial.partial[:, :0])

    def by_entity(self) -> tuple[FloatArray, FloatArray]:
        """The draws of the panel's statistic (reps,), and of the tested entities' (n, reps)."""
        model, engine, splits, tested = self.model, self.engine, self.fits.splits, self.fits.tested
        sieve = UncertainSieve(model.restored, model.mask, model.fit, model.spread)
        held = None if model.path is None else model.path * model.effects.scale
        work = _Draws(engine, splits, self.fits.resid, sieve, held, self.lags)
        cells = _CELLS_AT_ONCE // (1 if self.lags is None else 8)

        def on_all(task: object, parts: list[slice], title: str) -> list[FloatArray]:
            return engine.map(task, parts, [p.stop - p.start for p in parts], title)  # type: ignore[arg-type]

        parts = list(splits.parts(cells // (_DECOYS * _DRAWS_PER_DECOY) * 2))
        real, drawn = np.hstack(on_all(work.on_decoys, parts, "Decoys"))[:, tested]
        parts = list(splits.parts(cells // min(engine.reps, _REPS_AT_ONCE)))
        draws = np.vstack(on_all(work.statistics, parts, "Bootstrap"))[tested]
        own, overall = divide(real, drawn), divide(real.sum(), drawn.sum())
        # An entity's own ratio is noisy. In the mean that noise cancels; for the entity alone it
        # must not make a break easier to find.
        panel = einsum("n,nb->b", ((own + overall) / 2) ** 3, draws) / len(draws)
        draws *= np.maximum(own, overall)[:, None] ** 3
        return panel, draws
