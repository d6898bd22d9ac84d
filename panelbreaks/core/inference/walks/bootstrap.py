"""A statistic's draws under both null models, and the record of the one that gives the verdict."""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.walks.draws import Statistic
from panelbreaks.core.inference.walks.nullmodel import Walks
from panelbreaks.core.records.bootstrap import BootstrapInfo

#: Up to this many entities the other null model gets a whole bootstrap of its own.
_MOST_EXACT_ENTITIES = 200


@dataclass(frozen=True)
class WalkBootstrap:
    """The ``draws`` (statistics, reps) of "cycle" and "sieve", of which ``scheme`` was asked for.

    Unless ``both_exact``, the other one's draws are an approximation.
    """

    scheme: str
    info: BootstrapInfo
    seed: int | np.random.SeedSequence
    draws: dict[str, FloatArray]
    both_exact: bool


def walk_bootstrap(
    scheme: str, null_models: tuple[Walks, Walks], statistic: Statistic, engine: Engine
) -> WalkBootstrap:
    """The draws from the two `walk_nulls`, with the same signs."""
    chosen, other = null_models if scheme == "cycle" else null_models[::-1]
    reason = (
        "one sign per period keeps the dependence between entities, changing variances and "
        "each entity's serial correlation"
    )
    if scheme == "cycle":
        reason += f"; {chosen.describe()}"
    if (full := chosen.full_draws(engine.reps)) < engine.reps:
        reason += f"; mean and spread from {full} replications on every entity"
    draws, exact = chosen.bootstrap(statistic, engine), True
    if other is chosen:
        others = draws
    elif len(chosen.span) <= _MOST_EXACT_ENTITIES:
        others = other.bootstrap(statistic, engine)
    else:
        others, exact = chosen.restate(draws, other, statistic, engine), False
    both = {"cycle": others, "sieve": others} | {scheme: draws}
    info = BootstrapInfo(reason, outliers_kept=chosen.outliers)
    return WalkBootstrap(scheme, info, engine.seed, both, exact)
