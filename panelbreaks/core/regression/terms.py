"""The terms of a regression, on the grid of its sample."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from panelbreaks.core.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a linear panel regression.

    Attributes
    ----------
    entity, time : bool
        Whether each entity, and each period, has its own constant.
    averages : sequence of (T,)
        Series on which each entity has its own loading.
    constant : bool
        Whether a column of ones comes before the regressors. The next two count it.
    own : columns
        Regressors on which each entity has its own slope.
    varying : columns
        Regressors with a slope in each regime or group. ``params`` lists those of each in turn,
        and then the others.
    cuts : grid columns that start a regime
    groups : (N, T) codes, or None
    effects_break : bool
        Whether the entities' constants and loadings change at the cuts too.
    trend : int
        The degree of each entity's own trend.
    span : (first, last)
        The sample's calendar times, between which the trend's polynomials are orthogonal.
    absorbed : names
        The further effects, among the panel's.
    controls : columns
        Regressors with one slope, which is not among ``params`` but is removed with the effects.
    """

    entity: bool = True
    time: bool = False
    averages: Sequence[FloatArray] = ()
    constant: bool = False
    own: Sequence[int] = ()
    varying: Sequence[int] = ()
    cuts: Sequence[int] = ()
    groups: IntArray | None = None
    n_groups: int = 0
    effects_break: bool = False
    trend: int = 0
    span: tuple[int, int] = (0, 1)
    absorbed: Sequence[str] = ()
    controls: Sequence[int] = ()

    @property
    def n_parts(self) -> int:
        """The number of regimes or groups."""
        return self.n_groups or len(self.cuts) + 1

    @property
    def key_effects(self) -> tuple[str, ...]:
        """The effects of the entities and of the periods, where present."""
        entity = "entity by regime" if self.effects_break else "entity"
        return tuple(word for word, there in [(entity, self.entity), ("time", self.time)] if there)

    @property
    def effects_key(self) -> Hashable:
        """All that decides the effects of a sample, but for ``own`` and ``controls``."""
        cuts = tuple(self.cuts) if self.effects_break else ()
        series = self.trend, self.span, np.asarray(self.averages).tobytes(), cuts
        return self.entity, self.time, tuple(self.absorbed), series

    def describe(self) -> str:
        """The effects in words."""
        words = [*self.key_effects, *self.absorbed]
        return (
            " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 2 else words) or "none"
        )

    def regime(self, period: IntArray) -> IntArray:
        """The regime, from 0, of grid columns."""
        return np.searchsorted(np.array(self.cuts, dtype=np.intp), period, side="right")

    def shared(self, count: int) -> list[int]:
        """Which of ``count`` regressors have one slope for all regimes, groups and entities."""
        return [j for j in range(count) if j not in {*self.varying, *self.own, *self.controls}]

    def sources(self, count: int) -> list[int]:
        """Which of ``count`` regressors each of ``params`` belongs to."""
        return [*(j for _ in range(self.n_parts) for j in self.varying), *self.shared(count)]

    def split(self, x: FloatArray, part: IntArray) -> FloatArray:
        """The columns of ``x`` (k, ...) that have ``params``, in the order of ``params``."""
        if self.sources(len(x)) == list(range(len(x))) and self.n_parts == 1:
            return x
        parts = [x[j] * (part == r) for r in range(self.n_parts) for j in self.varying]
        return np.array([*parts, *x[self.shared(len(x))]]).reshape(-1, *x.shape[1:])

    def entity_columns(self, x: FloatArray, period: IntArray, times: Any) -> list[FloatArray]:
        """The columns on which each entity has its own coefficient, the constant first.

        ``period`` holds grid columns, and ``times`` their calendar times.
        """
        series: list[FloatArray] = [np.ones(len(period))] if self.entity else []
        if self.trend:
            first, last = self.span
            series += list(
                legendre.legvander(2 * (times - first) / (last - first) - 1, self.trend).T[1:]
            )
        series += [average[period] for average in self.averages]
        if self.effects_break:
            regime = self.regime(period)
            series += [c * (regime == r) for r in range(1, self.n_parts) for c in series]
        return [*series, *(x[j] for j in self.own)]
