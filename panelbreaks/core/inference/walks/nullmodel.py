"""The null model of the long-run tests: outcomes that never return to any level.

Each entity's differences are its response to the differences of x, a drift, and errors from the
`Sieve`. The regressors stay as observed. One sign per period keeps the dependence between
entities and the variance of every period, and each entity keeps its own cells.
"""

from typing import Any

import numpy as np

from panelbreaks.core.algebra.correction import Levels, Orders, lagged
from panelbreaks.core.arrays import (
    BoolArray,
    FloatArray,
    data_order,
    divide,
    einsum,
    spread_sample,
)
from panelbreaks.core.inference.autoregression import fit_autoregression
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import Sieve, signs
from panelbreaks.core.inference.walks.cycle import fit_cycle
from panelbreaks.core.inference.walks.draws import Block, Statistic, entity_blocks, statistics_of
from panelbreaks.core.inference.walks.responses import Responses, keep
from panelbreaks.core.inference.walks.steps import find_outliers, spread_steps

#: Up to this many cells times replications (a third of a second), every draw uses every entity.
_ALL_CELLS = 3_000_000
#: Beyond that, at least this many draws do. They fix the mean of the draws to a sixth of their
#: standard deviation, and the standard deviation to an eighth of itself.
_LEAST_FULL_DRAWS = 32
#: The simulation that measures the noise in the estimated responses: entities and draws.
_NOISE_ENTITIES, _NOISE_DRAWS = 200, 32
#: The autoregression has the test's longest lag, or this many. A longer one would imitate the
#: mean reversion that the tests look for.
_LEAST_AR_ORDER = 4
#: The error in the null model's mean t ratio, per share of the errors' variance that fitting each
#: entity's dynamics took. It is calibrated on the designs of benchmarks.longrun at N = T = 50.
_ALLOWANCE = 0.7
#: Outliers with less of the mean entity's variance are not worth another search or autoregression.
_NEGLIGIBLE, _MOST_SEARCHES = 0.01, 10
#: Two null models are compared on this many cells times draws, and on at least this many entities.
_PAIRED_CELLS, _PAIRED_ENTITIES = 500_000, 200


def walk_nulls(levels: Levels, orders: Orders) -> tuple["Walks", "Walks"]:
    """The null model that allows for a slow cycle and outliers, and that of the sieve alone.

    They are one object if the data show neither.
    """
    responses, steps = Responses(levels, orders), spread_steps(levels.y, levels.mask)
    rows, basis = responses.rows, responses.basis
    order = max(orders.lags[-1], _LEAST_AR_ORDER)
    resid = responses.regress(steps)[1]
    partial = fit_autoregression(resid, rows, basis).partial[:, :order]
    sieve = Walks(responses, steps, partial)
    outliers, jumps = _outliers(responses, steps)
    if not _is_negligible(jumps, resid):
        resid = responses.regress(steps - jumps)[1]
        partial = fit_autoregression(resid, rows, basis).partial[:, :order]
    slow = fit_cycle(responses, steps - jumps, partial)
    if slow is None and not outliers.any():
        return sieve, sieve
    null_model = Walks(responses, steps - jumps, partial if slow is None else slow.partial)
    null_model.systematic += jumps
    null_model.outliers = int(np.count_nonzero(outliers))
    null_model.walk_share = None if slow is None else slow.walk_share
    return null_model, sieve


def _outliers(responses: Responses, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The outliers (N, T) in the levels, and their jumps.

    A large one moves the cross-section mean, so its entity's response to that mean hides part of
    it. The search is therefore repeated, with the responses fitted without what it has found.
    """
    mask, jumps = responses.levels.mask, np.zeros_like(steps)
    for _ in range(_MOST_SEARCHES):
        estimates, resid = responses.regress(steps - jumps)
        outliers = find_outliers(steps - responses.fitted(estimates), mask)
        jumps, before = spread_steps(outliers, mask), jumps
        if _is_negligible(jumps - before, resid):
            break
    return outliers, jumps


def _is_negligible(jumps: FloatArray, resid: FloatArray) -> bool:
    shares = divide(einsum("nt,nt->n", jumps, jumps), einsum("nt,nt->n", resid, resid))
    return bool(shares.mean() <= _NEGLIGIBLE)


class Walks:
    """Draws outcomes with a unit root, and no error correction, that otherwise resemble y.

    Attributes
    ----------
    span : (N, T)
        The differences from each entity's entry to its exit, gaps included.
    systematic, errors : (N, T)
        The part of the differences that every draw keeps, and the part that is drawn again.
    partial : (N, order)
        The errors' partial autocorrelations.
    boost : (N, T)
        Factors that give the innovations back the variance that fitting took.
    allowance : float
        How far the mean t ratio may lie below this null model's, as the null model is only
        estimated.
    outliers : int
        The values that every draw keeps as outliers.
    walk_share : float or None
        With a cycle, the variance of the walk's changes over that of all changes.
    """

    def __init__(self, responses: Responses, steps: FloatArray, partial: FloatArray) -> None:
        mask, rows, basis = responses.levels.mask, responses.rows, responses.basis
        self.levels, self.span, self.partial = responses.levels, responses.span, partial
        self.outliers = 0
        self.walk_share: float | None = None
        estimates, resid = responses.regress(steps)
        scale = np.sqrt(divide(np.square(resid).sum(axis=1), rows.sum(axis=1)))[:, None]
        noise = self._noise(divide(resid, scale), rows, basis)
        kept, own = keep(divide(estimates, scale), noise, basis.sum(axis=2))
        self.systematic = responses.fitted(scale * kept)
        self.errors = steps - self.systematic
        if (self.span & ~rows).any():  # a Brownian bridge gives the unseen steps their variance
            shocks = np.empty(mask.shape)
            shocks[data_order(resid)] = np.random.default_rng(0).standard_normal(mask.shape)
            self.errors += scale * (shocks - spread_steps(shocks.cumsum(axis=1), mask)) * self.span
        self.boost, self.allowance = self._overfit(resid, basis, 1 - (1 - own) ** 2)

    def _overfit(
        self, resid: FloatArray, basis: FloatArray, fitted: FloatArray
    ) -> tuple[FloatArray, float]:
        """``boost`` and ``allowance``, if each column is ``fitted`` (m,) to this degree by entity.

        A fit takes most from the periods of high variance, on which the tests' laws depend. The
        allowance is for the dynamics alone, since a response to dx itself changes no t ratio.
        Serial correlation brings lagged responses with it, so then they count, found or not.
        """
        k, share = len(self.levels.x), np.square(resid)
        share = divide(share, share.sum(axis=1, keepdims=True))
        leverage = einsum("m,nmt,nmt->nt", fitted, basis, basis)
        counted = np.r_[np.maximum(fitted[:-1], self.partial.any()), fitted[-1]]
        taken = einsum("nmt,nmt,nt->m", basis, basis, share)[k:] @ counted[k:]
        if (self.partial != self.partial[0]).any():
            leverage += lagged(share, 1)
            taken += np.vdot(lagged(share, 1), share)
        return _undo(leverage), _ALLOWANCE * float(taken) / len(resid)

    def _noise(self, resid: FloatArray, rows: BoolArray, basis: FloatArray) -> FloatArray:
        """The estimates (entities, m, draws) that errors like these give on their own."""
        some = spread_sample(self.levels.y, _NOISE_ENTITIES)
        own = basis[some]
        sieve = Sieve(resid[some], rows[some], self.partial[some])
        sieve.innovations = sieve.innovations * _undo(np.square(own).sum(axis=1))
        return own @ sieve(np.random.default_rng(0), _NOISE_DRAWS)

    def describe(self) -> str:
        """What this null model holds beyond the sieve's, in a few words."""
        cycle = "no cycle beyond that"
        if self.walk_share is not None and self.walk_share < 1:
            cycle = f"a cycle leaves the walk {self.walk_share:.0%} of the variance of changes"
        elif self.walk_share is not None:
            cycle = "that is fitted as a walk plus a cycle"
        return cycle

    def block(self, entities: Any, periods: slice = slice(None)) -> Block:
        """The null model of some entities, over ``periods`` that hold all of their cells."""
        cells, levels = (entities, periods), self.levels.during(periods)[entities]
        parts = self.span[cells], self.systematic[cells], self.errors[cells]
        return Block(levels, *parts, self.partial[entities], self.boost[cells], periods)

    def blocks(self, draws: int, entities: Any = None) -> list[Block]:
        """The null model, or part of it, in pieces that suit this many draws."""
        mask = self.levels.mask if entities is None else self.levels.mask[entities]
        return [
            self.block(rows if entities is None else entities[rows], periods)
            for rows, periods in entity_blocks(mask, draws)
        ]

    def bootstrap(self, statistic: Statistic, engine: Engine) -> FloatArray:
        """`replicate`, less the allowance."""
        draws = self.replicate(statistic, engine)
        return draws - self.allowances(draws.std(axis=1))[:, None]

    def allowances(self, deviations: FloatArray) -> FloatArray:
        """As many of its own standard deviations for each statistic as for the first."""
        return self.allowance * divide(deviations, deviations[:1])

    def replicate(self, statistic: Statistic, engine: Engine) -> FloatArray:
        """The statistics (statistics, reps) of outcomes drawn from this null model.

        A large panel gets its mean and spread from fewer replications on every entity, and only
        the shape of the distribution from all replications on some entities.
        """
        weights = signs(engine.stream(0), engine.reps, self.span.shape[1])
        full = self.full_draws(engine.reps)
        draws = statistics_of(self.blocks(full), statistic, weights[:full], engine)
        if full == engine.reps:
            return draws
        some = spread_sample(self.errors, self._shape_entities)
        shape = statistics_of(self.blocks(engine.reps, some), statistic, weights, engine)
        # The variance of a new draw about the estimated mean, in units of the estimated variance.
        predictive = (1 + 1 / full) * (full - 1) / (full - 3)
        spread = np.sqrt(predictive) * draws.std(axis=1, ddof=1, keepdims=True)
        shape -= shape.mean(axis=1, keepdims=True)
        shape = divide(shape, shape.std(axis=1, keepdims=True))
        return draws.mean(axis=1, keepdims=True) + spread * shape

    def restate(
        self, draws: FloatArray, other: "Walks", statistic: Statistic, engine: Engine
    ) -> FloatArray:
        """About what ``other.bootstrap`` gives, from this null model's ``draws``, at little cost.

        A few draws from both null models, with the same signs, show how the mean and spread differ.
        """
        (n, periods), count = (
            self.span.shape,
            max(_PAIRED_CELLS // self.span.size, _LEAST_FULL_DRAWS),
        )
        weights = signs(engine.stream(0), count, periods)
        some = spread_sample(self.errors, max(_PAIRED_ENTITIES, n // 16))
        ours, theirs = (
            statistics_of(null_model.blocks(count, some), statistic, weights, engine)
            for null_model in (self, other)
        )
        centre, spread = draws.mean(axis=1), draws.std(axis=1)
        stretch = divide(theirs.std(axis=1), ours.std(axis=1))
        moved = centre + (theirs - ours).mean(axis=1)
        moved += self.allowances(spread) - other.allowances(spread * stretch)
        return moved[:, None] + stretch[:, None] * (draws - centre[:, None])

    @property
    def _shape_entities(self) -> int:
        """25 entities, fewer if they are long, and up to 60 where that is a small share."""
        n, periods = self.span.shape
        return max(min(25, 5000 // periods), min(n // 40, 60), 10)

    def full_draws(self, reps: int) -> int:
        """How many of ``reps`` replications use every entity; all, unless that saves work."""
        share = self._shape_entities / len(self.span)
        if self.span.size * reps <= _ALL_CELLS or share >= 0.5:
            return reps
        return min(reps, max(_LEAST_FULL_DRAWS, int(max(reps, 999) * share)))


def _undo(leverage: FloatArray) -> FloatArray:
    """The factor, at most two, that gives a residual the variance of its error."""
    return 1 / np.sqrt(1 - np.minimum(leverage, 0.75))
