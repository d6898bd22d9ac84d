"""Draws of every entity's sup-F under the null, with one sign per period for all of them.

A mean over entities magnifies any fault of the error model, and real series have trends and
outliers that no autoregression makes. So the real residuals and the drawn ones are both tested on
decoys: regressors that are as persistent as the entity's own, but unrelated to them. The ratio of
the two corrects the draws. So does the ratio of draws with lagged outcomes regenerated and without.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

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
        lags, panel, tested = regression.lags, regression.panel, fits.varying
        columns = {tested.index(j): place for place, j in enumerate(lags) if j in tested}
        if not columns:
            return None
        recursion = Recursion(
            list(lags.values()),
            fits.slopes[:, list(lags)],
            panel.on_calendar(fits.resid),
            panel.on_calendar(panel.mask),
            None if panel.scale is None else panel.on_calendar(panel.scale),
        )
        return cls(recursion, columns, panel.positions)

    def splits(self, splits: Splits, rows: slice, errors: FloatArray) -> Splits:
        """A regression for each of the entities in ``rows`` and each of their ``errors``."""
        whole = vars(self.recursion)
        some: dict[str, Any] = {k: v[rows] for k, v in whole.items() if isinstance(v, np.ndarray)}
        shocks = on_calendar(errors.swapaxes(1, 2), self.positions).swapaxes(1, 2)
        changes = replace(self.recursion, **some).changes(np.ascontiguousarray(shocks))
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
        """Sup-F (n, reps), on the regressors as they are."""
        splits, out = self.splits.of(rows), []
        for j, part in enumerate(chunks(self.engine.reps, 1, _REPS_AT_ONCE)):
            errors = self._errors(rows, self.engine.stream(_MAIN, j), part.stop - part.start)
            out.append(splits.largest(errors))
        return np.hstack(out)

    def pilot(self, rows: slice) -> FloatArray:
        """Mean cube roots of sup-F (2, comparisons, n): as it should be, and as it is drawn."""
        splits, rng = self.splits.of(rows), self.engine.stream(_PILOT)
        errors = self._errors(rows, rng, _DECOYS * _DRAWS_PER_DECOY)
        flips = signs(rng, _DECOYS, errors.shape[1])
        if self.lags is None:
            return self._on_decoys(splits, rows, splits.residuals(errors), flips)[:, None]
        many, stacked = self.lags.splits(splits, rows, errors), _in_rows(errors)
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
        waves, present = fft.dct(splits.x, norm="ortho"), self.sieve.mask[rows, None]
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
        model, engine, tested = self.model, self.engine, self.fits.tested
        sieve = UncertainSieve(model.restored, model.mask, model.fit, model.spread)
        held = None if model.path is None else model.path * model.effects.scale
        work = _Draws(engine, self.fits.splits, self.fits.resid, sieve, held, self.lags)
        at_once = _DRAWS_PER_DECOY * (4 if self.lags is None else _DECOYS)
        pilot = np.concatenate(self._by_parts(work.pilot, at_once, "Pilot"), axis=2)[..., tested]
        at_once = min(engine.reps, _REPS_AT_ONCE)
        draws = np.vstack(self._by_parts(work.statistics, at_once, "Bootstrap"))[tested]
        own, overall = _ratio(*pilot), _ratio(*pilot.sum(axis=2))
        # An entity's own ratio is noisy. In the mean that noise cancels; for the entity alone it
        # must not make a break easier to find.
        panel = einsum("n,nb->b", ((own + overall) / 2) ** 3, draws) / len(draws)
        draws *= np.maximum(own, overall)[:, None] ** 3
        return panel, draws

    def _by_parts(
        self, work: Callable[[slice], FloatArray], panels: int, title: str
    ) -> list[FloatArray]:
        """``work`` on all entities, of which it holds this many ``panels`` at once."""
        parts = list(self.fits.splits.parts(_CELLS_AT_ONCE // panels))
        return self.engine.map(work, parts, [part.stop - part.start for part in parts], title)


def _ratio(wanted: FloatArray, drawn: FloatArray) -> FloatArray:
    """The product of the comparisons' ratios; one that could not be made counts as one."""
    return np.where(drawn > 0, divide(wanted, drawn), 1.0).prod(axis=0)
