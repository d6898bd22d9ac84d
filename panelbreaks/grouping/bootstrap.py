"""The test of G groups against more. Every draw is grouped again, as the sample was."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft

from panelbreaks.core.algebra.linalg import solve
from panelbreaks.core.arrays import FloatArray, chunks, divide, einsum, sums_by
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.entitywise import EntityErrors, EntityLags, error_model
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.regression.regression import Regression
from panelbreaks.grouping import search
from panelbreaks.grouping.design import GroupDesign, Solution
from panelbreaks.grouping.kmeans import Problem

SCHEMES = ["auto", "panel-sieve", "entity", None]
_PILOT_DRAWS = 32
#: The entities' own residuals are redrawn if they have this many degrees of freedom on average.
_FEWEST_SPARE = 4
_CELLS_AT_ONCE = 2**20
#: Removing the time effects and restoring the lengths disturb each other, so they take turns.
_TURNS = 3


def gain(problem: Problem, null: Solution) -> FloatArray:
    """What one more group than in ``null`` takes off the sum of squares, for each outcome (B,)."""
    labels = np.tile(null.labels, (len(problem.moments), 1, 1))
    fewer = problem.settle(labels, null.count, search.QUICK_STEPS)
    return (fewer.total[:, 0] - search.split(problem, fewer).total.min(axis=1)).clip(0)


class SieveNull:
    """Samples in which the groups of ``null`` are true, and the errors are those of ``model``."""

    def __init__(
        self, design: GroupDesign, null: Solution, model: ErrorModel, independent: bool
    ) -> None:
        self.design, self.null = design, null
        self._errors = EntityErrors(model, independent)
        self.signal = design.problem(design.explained(null.found)[..., None])
        self._sizes = np.linalg.norm(null.resid, axis=1) if design.timed else self._corrections()

    def _parts(self, panels: int) -> list[slice]:
        n, periods = self.null.resid.shape
        return list(chunks(n, periods * panels, _CELLS_AT_ONCE))

    def _like_residuals(self, errors: FloatArray) -> FloatArray:
        """``errors`` (N, T, reps) made as the real residuals are: net of their groups' time
        effects, and of each entity's length. One noisy entity can make a group of its own."""
        labels, scale = self.null.labels, 1.0 * self.design.own.scale[..., None]
        shares = divide(scale, sums_by(labels, np.square(scale))[labels])
        for _ in range(_TURNS):
            errors = self.design.own.remove(
                errors - shares * sums_by(labels, scale * errors)[labels]
            )
            lengths = np.sqrt(einsum("ntb,ntb->nb", errors, errors))
            errors *= divide(self._sizes[:, None], lengths)[:, None]
        return errors

    def _corrections(self) -> FloatArray:
        """A factor (N,) on each entity's errors, for what the model's draws get wrong.

        Under the null a score's variance is the product of two spectra: the regressor's and the
        errors'. The real residuals give it without a model, but noisily, so each entity gets the
        larger of its own ratio and the panel's. A lagged outcome is regenerated instead.
        """
        design, p = self.design, len(self.design.varying)
        kept = [j for j, column in enumerate(design.varying) if column not in design.pooled.lags]
        # Orthonormal combinations of the design's columns, which span those that are no lags.
        exogenous = np.linalg.qr(np.linalg.inv(design.root[:p, :p])[kept].T)[0].T
        spectra = np.zeros((2, len(design.x)))
        for rows in self._parts(_PILOT_DRAWS):
            drawn = design.own.among(rows).remove(self._pilot(rows))
            power = np.square(fft.dct(exogenous @ design.x[rows, :p], norm="ortho")).sum(axis=1)
            for total, errors in zip(spectra, (self.null.resid[rows, :, None], drawn), strict=True):
                waves = fft.dct(errors, norm="ortho", axis=1)
                total[rows] = einsum("nw,nwb,nwb->n", power, waves, waves) / waves.shape[2]
        factor = np.maximum(*_ratios(*spectra))
        if len(exogenous) < p:
            factor *= np.mean(_ratios(*self._scores_with_lags()), axis=0)
        return np.sqrt(factor)

    def _pilot(self, rows: slice) -> FloatArray:
        return self._errors(rows, np.random.default_rng(0), _PILOT_DRAWS)

    def _scores_with_lags(self) -> FloatArray:
        """The mean squares (2, N) of the entities' scores, with lags regenerated and without."""
        design, null, p = self.design, self.null, len(self.design.varying)
        slopes = design.slopes(null.found)[0, 0, null.labels] + design.params
        lags = EntityLags(design.pooled.panel, design.pooled.lags, slopes, null.resid)
        products = np.empty((2, len(design.x), _PILOT_DRAWS, p, p + 1))
        for rows in self._parts(_PILOT_DRAWS * p):
            errors, basis = self._pilot(rows), design.own.basis[rows, None]
            moved = design.root[:p, :p] @ lags.changes(rows, errors, design.varying)
            moved -= (moved @ basis.swapaxes(2, 3)) @ basis
            fixed = design.x[rows, None, :p]
            for each, x in zip(products, (fixed + moved, fixed), strict=True):
                each[rows, ..., :p] = x @ x.swapaxes(2, 3)
                each[rows, ..., p] = (x @ errors.swapaxes(1, 2)[..., None])[..., 0]
        squares = []
        for each in products:
            sums = sums_by(null.labels, each)
            refitted = solve(sums[..., :p], sums[..., p])[null.labels]
            scores = each[..., p] - einsum("nbpq,nbq->nbp", each[..., :p], refitted)
            squares.append(np.square(scores).sum(axis=2).mean(axis=1))
        return np.array(squares)

    def noise(self, rng: np.random.Generator, count: int) -> Problem:
        """The problem of ``count`` panels of errors alone."""
        design, seed = self.design, rng.integers(2**63)
        if design.timed:
            return design.problem(self._like_residuals(self._errors(slice(None), rng, count)))
        moments = np.empty((count, *design.gram.shape[:2]))
        for rows in self._parts(count):
            scores = design.x[rows] @ self._errors(rows, np.random.default_rng(seed), count)
            moments[:, rows] = (scores * self._sizes[rows, None, None]).transpose(2, 0, 1)
        return replace(self.signal, moments=moments)

    def gains(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Draws of `gain`."""
        parts = self.noise(rng, count).in_parts(2 * self.null.count * (self.null.count + 1))
        return np.concatenate([gain(part.plus(self.signal), self.null) for part in parts])

    @property
    def cells(self) -> int:
        """The array elements that one draw of `noise` holds, for the engine's chunks."""
        n, columns, periods = self.design.x.shape
        return 2 * n * periods if self.design.timed else n * columns // 4 + n * periods // 64


def _ratios(wanted: FloatArray, drawn: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each entity, its own ratio and that of the sums; one if there is nothing drawn."""
    overall = wanted.sum() / drawn.sum() if drawn.sum() > 0 else 1.0
    own = np.where(drawn > 1e-12 * drawn.max(), divide(wanted, drawn), overall)
    return own, np.full(len(own), overall)


class GroupResampler(Resampler):
    """Tests the groups of ``null`` against one more.

    Attributes
    ----------
    statistic : float
        The `gain` in the sample, in units of the error variance.
    """

    def __init__(self, plan: Plan, engine: Engine, design: GroupDesign, null: Solution) -> None:
        super().__init__(plan, engine)
        self.design, self.null = design, null
        self._variance = null.ssr / max(design.df_resid(null.count), 1)
        self.statistic = float(gain(null.problem, null)[0]) / self._variance
        self.model = error_model(self._freed(), null.resid, dynamic=bool(design.pooled.lags))
        self.serial = self.model.fit

    def _freed(self) -> Regression:
        """The regression whose residuals are redrawn: with each entity's own slopes, if there are
        periods to spare. Otherwise one sign per period would put true groups into every draw."""
        design, panel = self.design, self.plan.panel
        used = design.own.basis.shape[1] + len(design.varying)
        if design.timed or panel.nobs / panel.shape[0] < used + _FEWEST_SPARE:
            return design.pooled
        return design.pooled.changed(own=design.varying)

    @cached_property
    def null_model(self) -> SieveNull:
        """What the draws come from."""
        return SieveNull(self.design, self.null, self.model, self.plan.scheme == "entity")

    def draws(self) -> FloatArray:
        """The bootstrap statistics."""
        return self.engine.run(self.null_model.gains, self.null_model.cells) / self._variance

    def _reason(self) -> str:
        if self.plan.scheme != "entity":
            return super()._reason()
        why = "chosen as a sign for all would keep any grouped pattern" if self.design.timed else ""
        why = (why or super()._reason()) if self.plan.chosen else ""
        return "; ".join(filter(None, [why, self.model.describe()]))
