"""Draws for a large panel with a lagged outcome, without regenerating it in each of them.

Regenerating the lags does two things to a statistic's ingredients. It adds a bias that grows with
N and is nearly the same in every replication, and it leaves fluctuations much like those on the
sample's own regressors. So a few full replications estimate the bias, and a table gives the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.inference.world import Function, LinearFunction, World

#: The bias is then known to a fifth of a standard deviation or better.
FULL_REPLICATIONS = 48
#: Up to here 999 full replications cost no more than some dozens of least-squares fits.
_MOST_CELLS_REGENERATED = 4000


@dataclass(frozen=True)
class Ingredients:
    """A statistic that is never negative, as a function of values that are linear in the errors.

    Attributes
    ----------
    linear
        The values on the sample's regressors.
    regenerated
        The same, given the `Lags` and then the errors, when the lags are regenerated.
    statistic
        From values (reps, ...) to (reps,).
    """

    linear: LinearFunction
    regenerated: Callable[[Lags, FloatArray], FloatArray]
    statistic: Function

    def draws(self, world: World, lags: Lags | None, engine: Engine) -> Draw:
        """Draws of the values in one world, with any lags regenerated in each."""
        if lags is None:
            return world.linear(self.linear, engine)
        return world.each(partial(self.regenerated, lags))


def is_costly(cells: int, reps: int) -> bool:
    """Whether to regenerate the lags in only a few of the replications."""
    return cells > _MOST_CELLS_REGENERATED and reps > FULL_REPLICATIONS


def shifted_draws(
    parts: Ingredients, regenerated: Draw, worlds: Sequence[World], engine: Engine
) -> list[Draw]:
    """Draws of the statistic in each of ``worlds``, whose regressors stay the sample's.

    ``regenerated`` makes the full replications. The first world's statistics are also scaled to
    the mean of theirs, which mends what a short sample does to the fluctuations. In a second
    world, with signs by entity, the data show that themselves.
    """
    tabulated = [world.linear(parts.linear, engine) for world in worlds]
    with engine.bar(FULL_REPLICATIONS, "Full replications") as bar:
        exact = regenerated(engine.stream(2, 1), FULL_REPLICATIONS)
        bar.update(FULL_REPLICATIONS)
    # One seed gives both the same signs, so that most of their noise cancels.
    fixed = tabulated[0](engine.stream(2, 1), FULL_REPLICATIONS)
    bias = (exact - fixed).mean(axis=0)
    ratio = parts.statistic(exact).mean() / max(parts.statistic(fixed + bias).mean(), 1e-300)
    return [
        partial(statistics, draw, parts.statistic, bias=bias, ratio=ratio if j == 0 else 1.0)
        for j, draw in enumerate(tabulated)
    ]


def statistics(
    draw: Draw,
    statistic: Function,
    rng: np.random.Generator,
    count: int,
    *,
    bias: FloatArray | None = None,
    ratio: float = 1.0,
) -> FloatArray:
    """The ``statistic`` of drawn values, shifted by a ``bias`` and scaled by a ``ratio``."""
    values = draw(rng, count)
    return ratio * statistic(values if bias is None else values + bias)
