"""A treatment's effects by periods since adoption, and the leads that test for pre-trends.

As in Borusyak, Jaravel and Spiess (2024), each effect is the mean gap between treated cells and
what the untreated ones predict for them. The leads come from a regression on the untreated cells
alone, so that they do not move the effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum, sums_by
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.imputation import imputation_weights, imputed_linear
from panelbreaks.core.regression.regression import Regression

#: The signs are always the same, so that a sample has one p-value.
WILD_REPS = 4999
#: Beyond this many units, some share a sign. Their sums are as independent as they are.
_MOST_SIGNS = 1000


def event_times(whole: Panel, sample: Panel, treatment: str) -> tuple[FloatArray, BoolArray]:
    """The periods since adoption (N, T) in a ``sample``, NaN for an entity that never adopts; and
    the entities (N,) whose first treated period follows a gap, and so may not be the first.

    Adoption is dated on the ``whole`` panel, which has the treated rows that cannot be imputed.
    """
    rows = whole.entities.get_indexer(sample.entities)
    treated, mask = whole.columns[treatment][rows] != 0, whole.mask[rows]
    adopts, first, positions = treated.any(axis=1), treated.argmax(axis=1), whole.positions
    since = positions[np.searchsorted(whole.times, sample.times)] - positions[first, None]
    follows = mask[np.arange(len(rows)), first - 1] & (positions[first - 1] == positions[first] - 1)
    return np.where(adopts[:, None] & sample.mask, since, np.nan), adopts & ~follows


@dataclass(frozen=True, eq=False)
class Events:
    """An imputation's ``regression``, the ``column`` of its treatment, and its `event_times`."""

    regression: Regression
    column: int
    since: FloatArray

    @property
    def treated(self) -> BoolArray:
        """The treated cells (N, T)."""
        return self.regression.x[self.column] != 0

    def cells(self, times: Sequence[int]) -> BoolArray:
        """The cells (times, N, T) behind each lead or effect."""
        at = np.reshape(times, (-1, 1, 1))
        return (self.since == at) & (self.treated | (at < 0))

    @cached_property
    def horizons(self) -> IntArray:
        """The periods since adoption at which some cell is treated."""
        return np.unique(self.since[self.treated]).astype(int)

    @cached_property
    def _untreated(self) -> Regression:
        """The regression on the untreated cells, with the other regressors among its effects."""
        regression = self.regression
        others = [j for j in range(len(regression.x)) if j != self.column]
        return replace(regression.changed(controls=others), part=regression.mask & ~self.treated)

    def _net_leads(self, count: int) -> tuple[FloatArray, FloatArray]:
        leads = self.regression.panel.scaled(1.0 * self.cells(range(-1, -count - 1, -1)))
        return leads, self._untreated.effects.remove_each(leads)

    def most_leads(self, wanted: int) -> int:
        """How many leads, up to ``wanted``, leave earlier periods to compare them with."""
        leads, net = self._net_leads(min(wanted, self.since.shape[1]))
        lost = absorbed(leads, net, 1e-12 * leads.sum(axis=(1, 2))) | redundant(pooled_gram(net))
        return int(np.append(lost, True).argmax())

    def wild_pvalue(self, leads: int) -> float:
        """The p-value of the leads' explained sum of squares, by the restricted wild bootstrap.

        The statistic is not studentised: a covariance of many leads from few adopters is nearly
        singular, and a test that inverts it hardly ever rejects.
        """
        untreated, units = self._untreated, self.regression.panel.units
        net, resid = self._net_leads(leads)[1], untreated.effects.remove(untreated.y)
        root = inverse_root(pooled_gram(net))
        observed = np.square(root @ np.tensordot(net, resid, 2)).sum()
        # Each residual gets back the variance that fitting the shared effects took from it.
        left = 1 - untreated.effects.own_share(units.cluster_codes).clip(max=0.5)
        scores = units.sums(einsum("pnt,nt->np", net, resid / np.sqrt(left))) @ root.T
        pooled = sums_by(np.arange(len(scores)) % _MOST_SIGNS, scores)
        signs = np.random.default_rng(0).integers(2, size=(WILD_REPS, len(pooled)), dtype=np.int8)
        drawn = np.square((2.0 * signs - 1) @ pooled).sum(axis=1)
        return float(1 + np.count_nonzero(drawn >= observed)) / (1 + WILD_REPS)

    def fit(self, leads: int, horizons: Sequence[int]) -> tuple[FloatArray, Linear]:
        """The estimates and their estimator: the leads from the earliest, the effects at
        ``horizons``, and then the other regressors' slopes."""
        regression, treated, count = self.regression, self.treated, len(horizons)
        effects, y, net, weights = imputation_weights(
            regression, regression.names, self.column, self.cells(horizons)
        )
        params = np.tensordot(weights, y, 2)
        resid: FloatArray = y - np.tensordot(params[count:], net[count:], 1)
        # The mean effect at each horizon is no error, be that horizon reported or not.
        dose, horizon = (
            regression.x[self.column],
            np.where(treated, self.since, 0).astype(int).ravel(),
        )
        ones = regression.panel.scaled(1.0 * treated)
        sums, doses = (np.bincount(horizon, (ones * each).ravel()) for each in (resid, dose))
        resid -= dose * divide(sums, doses)[horizon].reshape(dose.shape)
        raw = np.concatenate([net[:count], np.delete(regression.x, self.column, axis=0)])
        if leads:
            raw_leads, net_leads = (each[::-1] for each in self._net_leads(leads))
            of_leads = pooled_weights(net_leads)
            slopes = np.tensordot(of_leads, resid, 2)
            resid -= np.tensordot(slopes, net_leads, 1)
            params, weights = np.r_[slopes, params], np.concatenate([of_leads, weights])
            net, raw = np.concatenate([net_leads, net]), np.concatenate([raw_leads, raw])
        return params, replace(imputed_linear(regression, effects, weights, net, resid), raw_x=raw)
