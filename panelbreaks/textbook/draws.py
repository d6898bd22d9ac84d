"""Random signs for statistics that sum products of residuals from different periods.

One sign for each period keeps any dependence between entities. A short panel has too few
periods for that, so there each entity or cluster gets a sign, once the period means are removed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from panelbreaks.core.arrays import FloatArray, einsum, sums_by
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.inference.bootstrap import Bootstrap, Draw, Engine
from panelbreaks.core.inference.dependence import dependence_note
from panelbreaks.core.inference.resampler import FEWEST_PERIODS, is_short
from panelbreaks.core.inference.resampling import sign_groups, signs
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.regression.random_effects import WithinFit
from panelbreaks.core.regression.regression import Regression


def signed_sums(scores: FloatArray, rng: np.random.Generator, count: int) -> FloatArray:
    """Sums (count, ...) of ``scores`` (units, ...), each unit's with a random sign."""
    return signs(rng, count, len(scores)) @ scores


def by_unit(panel: Panel, scores: FloatArray, resid: FloatArray) -> Draw:
    """Draws of the sum of the entities' ``scores`` (N, ...), with a sign for each unit.

    The units are taken in an order that their residuals set, and not their labels.
    """
    return partial(signed_sums, sums_by(sign_groups(resid, panel.units.cluster_codes), scores))


def pair_products(values: FloatArray) -> FloatArray:
    """Each entity's sum (N,) of the products of its ``values`` in two different periods."""
    return np.square(values.sum(axis=1)) - einsum("nt,nt->n", values, values)


def pairs_by_period(values: FloatArray) -> Draw:
    """Draws of the sum of the `pair_products`, with a sign for each period."""
    total = float(np.vdot(values, values))
    if len(values) > values.shape[1]:  # fewer rows with the same products
        values = np.asarray(np.linalg.qr(values, mode="r"))

    def draw(rng: np.random.Generator, count: int) -> FloatArray:
        return np.square(signed_sums(values.T, rng, count)).sum(axis=1) - total

    return draw


def run(
    panel: Panel,
    engine: Engine,
    draw: Draw,
    on_scale: Callable[[FloatArray], FloatArray],
    errors: str = "",
) -> Bootstrap:
    """The draws, put ``on_scale`` of the published statistic; ``errors`` describes their model."""
    scheme, reason = "wild", "one sign for each period, which allows for common shocks"
    if is_short(panel):
        scheme = "entity"
        reason = f"chosen as there are fewer than {FEWEST_PERIODS} periods; period means removed"
    info = BootstrapInfo("; ".join(filter(None, [reason, errors])))
    return Bootstrap(scheme, info, on_scale(engine.run(draw, panel.shape[1])), engine.seed)


def shared_shock_cautions(pooled: Regression) -> list[str]:
    """A caution if a short panel's entities share shocks, of which only the means are removed."""
    if not is_short(pooled.panel):
        return []
    consequence = (
        f"With fewer than {FEWEST_PERIODS} periods, the p-value allows for that only if all "
        "entities respond alike to the shocks that they share."
    )
    resid = WithinFit(pooled.changed(time=False, absorbed=())).resid
    return dependence_note(resid, pooled.mask, "Without time effects, the residuals", consequence)
