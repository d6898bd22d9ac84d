"""A regression as a problem of grouping, and its solutions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from panelbreaks.core.algebra.linalg import inverse, inverse_root, pooled_gram
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, data_order, einsum
from panelbreaks.core.regression.fits import with_controls
from panelbreaks.core.regression.regression import Regression
from panelbreaks.grouping import search
from panelbreaks.grouping.classo import ClassifierLasso
from panelbreaks.grouping.kmeans import Assignment, PeriodProducts, Problem

#: The groups and the effects that entities share are fitted in turn, until the sum of squares
#: falls by less than this share.
_SETTLED, _MOST_TURNS = 1e-10, 100
#: A search is repeated, with the shared effects that it led to, while it gains.
_MOST_SEARCHES = 3


@dataclass(frozen=True)
class Solution:
    """A grouping of the sample, the largest group first.

    Attributes
    ----------
    problem : Problem
        Its outcome is net of the shared effects as they are estimated with these groups.
    found : Assignment
        The one grouping of that one outcome.
    resid : (N, T)
    """

    problem: Problem
    found: Assignment
    resid: FloatArray

    @property
    def labels(self) -> IntArray:
        """Each entity's group (N,), from zero."""
        return self.found.labels[0, 0]

    @property
    def count(self) -> int:
        """The number of groups."""
        return self.found.costs.shape[2]

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float(np.vdot(self.resid, self.resid))


class GroupDesign:
    """The ``pooled`` regression, whose columns ``varying`` may differ by group, as may its time
    effects if ``timed``.

    Attributes
    ----------
    x : (N, P, T)
        The varying columns and then the others, net of the entities' own terms. They are
        recombined by ``root`` (P, P), so that within each kind they are orthonormal on average.
    params : (P,)
        The pooled slopes, in the regression's order. The problems are about departures from them.
    order : (N,)
        The entities, ranked by their data.
    """

    def __init__(self, pooled: Regression, varying: list[int], timed: bool) -> None:
        self.pooled, self.varying, self.timed = pooled, varying, timed
        pooled.check_regressors()
        self.own = pooled.effects.entity_terms()
        self.columns = [*varying, *(j for j in range(len(pooled.x)) if j not in varying)]
        x, p = self.own.remove_each(pooled.x[self.columns]), len(varying)
        gram = pooled_gram(x) / x.shape[1]
        self.root = linalg.block_diag(inverse_root(gram[:p, :p]), inverse_root(gram[p:, p:]))
        self.x = self.root @ x.swapaxes(0, 1)
        self.gram = self.x @ self.x.swapaxes(1, 2)
        self._bread = inverse(pooled_gram(pooled.net_x))
        self._resid, self.params = self._pooled_fit(pooled.y)
        pooled.check_residuals(self._resid)
        self.order = data_order(self._resid)

    def _pooled_fit(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        resid, net = self.pooled.effects.remove(values), self.pooled.net_x
        params = np.zeros(len(net))
        for _ in range(2):  # the second pass restores the digits that the normal equations lose
            step = self._bread @ np.tensordot(net, resid, 2)
            resid, params = resid - np.tensordot(step, net, 1), params + step
        return resid, params

    @cached_property
    def _periods(self) -> PeriodProducts:
        scale = 1.0 * self.own.scale
        terms = self.own.basis.swapaxes(0, 1) * scale
        return PeriodProducts(np.square(scale), terms, self.x * scale[:, None], np.empty(0))

    @cached_property
    def informative(self) -> BoolArray:
        """Which entities (N,) fit some groups better than others."""
        p = len(self.varying)
        return self.timed | (einsum("npp->n", self.gram[:, :p, :p]) > 1e-12)

    def problem(self, outcomes: FloatArray) -> Problem:
        """The problem of ``outcomes`` (N, T, B), which are net of the entities' own terms."""
        moments, periods = np.ascontiguousarray((self.x @ outcomes).transpose(2, 0, 1)), None
        if self.timed:
            by_period = np.multiply(outcomes.transpose(2, 0, 1), self.own.scale, order="C")
            periods = replace(self._periods, y=by_period)
        return Problem(self.gram, moments, len(self.varying), periods)

    def explained(self, found: Assignment) -> FloatArray:
        """What the centres of one grouping give each cell (N, T)."""
        labels, (slopes, effects) = found.labels[0, 0], found.centres
        fitted = einsum("npt,np->nt", self.x, slopes[0, 0, labels])
        if effects is None:
            return fitted
        return fitted + self.own.remove(effects[0, 0, labels] * self.own.scale)

    def slopes(self, found: Assignment) -> FloatArray:
        """The groups' slopes (B, S, G, P) less the pooled ones, in the regression's order."""
        return (found.centres.slopes @ self.root)[..., np.argsort(self.columns)]

    def df_resid(self, count: int) -> int:
        """The residual degrees of freedom with ``count`` groups, if each has every period."""
        return self.pooled.df_resid - (count - 1) * self.per_group

    @property
    def per_group(self) -> int:
        """The parameters that a further group adds."""
        periods = self.pooled.panel.shape[1] - int(self.own.entity_rank.max())
        return len(self.varying) + (periods if self.timed else 0)

    def solution(self, labels: IntArray, *, move: bool) -> Solution:
        """The least-squares fit of these groups, after any entities have been ``move``d."""
        outcome, lowest, count = self._resid, np.inf, int(labels.max()) + 1
        for _ in range(_MOST_TURNS):
            problem = self.problem(outcome[..., None])
            found = problem.settle(labels[None, None], count, search.ALL_STEPS, move=move)
            if move and not problem.identified(found.labels, count).all():
                return self.solution(labels, move=False)
            labels, fitted = found.labels[0, 0], self.explained(found)
            resid = self._pooled_fit(self._resid - fitted)[0]
            ssr, given = float(np.vdot(resid, resid)), np.square(outcome - fitted).sum()
            if min(lowest, given) - ssr <= _SETTLED * ssr:
                break
            outcome, lowest = fitted + resid, ssr
        found = problem.settle(self._ranked(found)[None, None], count, search.ALL_STEPS, move=False)
        return Solution(problem, found, resid)

    def _ranked(self, found: Assignment) -> IntArray:
        """The labels by the size of the groups; an entity that fits all alike joins the largest."""
        labels, count = found.labels[0, 0], found.costs.shape[2]
        first = np.full(count, len(labels))
        np.minimum.at(first, labels[self.informative], np.argsort(self.order)[self.informative])
        ranking = np.lexsort([first, -np.bincount(labels[self.informative], minlength=count)])
        return np.argsort(ranking)[labels] * self.informative

    def one_group(self) -> Solution:
        """The pooled fit."""
        return self.solution(np.zeros(len(self.x), dtype=np.intp), move=False)

    def one_more(self, fewer: Solution) -> Solution | None:
        """The k-means solution with one more group; None if none identifies its slopes."""
        problem, count, best = fewer.problem, fewer.count + 1, None
        starts = search.split(problem, fewer.found).labels[0]
        for _ in range(_MOST_SEARCHES):
            labels = search.thorough(problem, starts, count, self.order)
            if labels is None:
                break
            latest = self.solution(labels, move=True)
            if best is not None and latest.ssr >= best.ssr * (1 - 1e-8):
                break
            best = latest
            if np.array_equal(best.problem.moments, problem.moments):
                break
            problem, starts = best.problem, best.labels[None]
        return best

    @cached_property
    def own_fits(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The entities' Gram matrices, and their own slopes (N, p) on the varying columns, jointly
        with all that they share; and which of those slopes they identify."""
        fixed = [name for j, name in enumerate(self.pooled.names) if j not in self.varying]
        fits = with_controls(self.pooled, fixed).entity_fits()
        return fits.gram, fits.slopes(fits.outcome(self.pooled.y)), fits.identified

    def by_classo(self, count: int, classo: ClassifierLasso) -> Solution | None:
        """The C-Lasso's groups, less any empty ones; None if one does not identify its slopes."""
        (gram, own, _), some, panel = self.own_fits, self.informative, self.pooled.panel
        periods = panel.mask[some].sum(axis=1).mean()
        found = classo.labels(gram[some], own[some], periods, count)
        labels = np.zeros(len(own), dtype=np.intp)
        filled, labels[some] = np.unique(found, return_inverse=True)
        problem = self.problem(self._resid[..., None])
        if not problem.identified(labels[None, None], len(filled)).all():
            return None
        return self.solution(labels, move=False)
