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
from panelbreaks.core.inference.nullmodel import Function, LinearFunction, NullModel

#: With this many the bias is known to a fifth of a standard deviation or better.
_FEWEST_FULL = 48
#: A smaller panel gets as many full replications as fit in this many cells.
_CHEAP_CELLS = 500_000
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

    def draws(self, null_model: NullModel, lags: Lags | None, engine: Engine) -> Draw:
        """Draws of the values in one null model, with any lags regenerated in each."""
        if lags is None:
            return null_model.linear(self.linear, engine)
        return null_model.each(partial(self.regenerated, lags))


def full_replications(cells: int, reps: int) -> int:
    """In how many of ``reps`` replications to regenerate the lags of a panel of this size."""
    if cells <= _MOST_CELLS_REGENERATED:
        return reps
    return min(reps, max(_FEWEST_FULL, _CHEAP_CELLS // cells))


def shifted_draws(
    parts: Ingredients, regenerated: Draw, null_models: Sequence[NullModel], engine: Engine
) -> list[Draw]:
    """Draws of the statistic in each of ``null_models``, whose regressors stay the sample's.

    ``regenerated`` makes the full replications. The first null model's statistics are also scaled
    to the mean of theirs, which corrects what a short sample does to the fluctuations. In a second
    null model, with signs by entity, the data show that themselves.
    """
    tabulated = [null_model.linear(parts.linear, engine) for null_model in null_models]
    count = full_replications(null_models[0].own.mask.size, engine.reps)
    with engine.bar(count, "Full replications") as bar:
        exact = regenerated(engine.stream(2, 1), count)
        bar.update(count)
    # One seed gives both the same signs, so that most of their noise cancels.
    fixed = tabulated[0](engine.stream(2, 1), count)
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


def predicted(
    exact: FloatArray, df: float, variance: float, rng: np.random.Generator, count: int
) -> FloatArray:
    """Draws of a sum over many entities, given a few ``exact`` ones.

    For independent entities it is a rescaled chi-squared on ``df`` degrees of freedom with this
    ``variance``; a larger variance lowers them in proportion (Satterthwaite 1946). The mean and
    the variance are drawn too, with the error that so few replications leave, as in a t test.
    """
    full, spread = len(exact), exact.std(ddof=1)
    df = max(df / max(spread**2 / variance, 1.0), 1.0)
    shape = (rng.chisquare(df, count) - df) / np.sqrt(2 * df)
    shape += rng.standard_normal(count) / np.sqrt(full)
    return exact.mean() + spread * shape * np.sqrt((full - 1) / rng.chisquare(full - 1, count))
