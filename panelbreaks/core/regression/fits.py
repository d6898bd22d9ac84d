"""The pooled and mean-group fits of a regression, checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from panelbreaks.core.algebra import estimators
from panelbreaks.core.algebra.estimators import Linear, MeanGroup, over_fits
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.regression.regression import Regression

#: Calibrated on random designs with a lagged outcome, for pooled and mean-group fits alike.
_LEFTOVER = 1.5


@dataclass(frozen=True)
class Estimate:
    """A fit.

    Attributes
    ----------
    resid, within : (N, T)
        The residuals, and the outcome net of the effects.
    by_entity : (fits, N, p) or None
        A mean group's `MeanGroup.slopes_by_fit`.
    """

    params: FloatArray
    resid: FloatArray
    within: FloatArray
    df: int
    linear: Callable[[], Linear]
    by_entity: FloatArray | None = None
    notes: list[str] = field(default_factory=list)


def _halves(regression: Regression) -> list[Regression]:
    edges = [0, *regression.terms.cuts, regression.panel.shape[1]]
    return [replace(regression, part=m) for m in estimators.half_masks(regression.mask, edges)]


def _leftover(panel: Panel, ranks: IntArray, correction: FloatArray) -> FloatArray:
    """The bias of order 1/T^2 that the jackknife may leave: a share of its own correction.

    Each coefficient that an entity has to itself uses up a period, and half samples feel that
    twice as much, so the share goes with their number over T.
    """
    return correction * min(1.0, _LEFTOVER * ranks.sum() / panel.nobs)


def fit_pooled(regression: Regression, names: Sequence[str], jackknife: bool = False) -> Estimate:
    """Least squares once the effects are removed; with averages, pooled CCE."""
    effects, net = regression.effects, regression.net_x
    regression.check_regressors(list(names))
    y = effects.remove(regression.y)
    notes = []
    if jackknife:
        halves = [half.effects for half in _halves(regression)]
        weights, known, shared = estimators.pooled_jackknife(net, regression.x, halves)
        if not known.all():
            raise DataError(
                f"The jackknife needs variation within the halves of the sample, and "
                f"{listing(np.array(names)[~known])} has none. Use jackknife=False."
            )
        if shared:
            notes.append(
                "A term varies in only one half of the sample, so the jackknife fits the halves "
                "with their own effects but common slopes."
            )
    else:
        weights = estimators.pooled_weights(net)
    params, resid = np.zeros(len(net)), y
    for _ in range(2):  # the second pass restores the digits that the normal equations lose
        params = params + np.tensordot(weights, resid, 2)
        resid = y - np.tensordot(params, net, 1)
    regression.check_residuals(resid)
    bias = None
    if jackknife:
        plain = estimators.pooled_weights(net)
        bias = _leftover(regression.panel, effects.entity_rank, np.tensordot(plain, resid, 2))

    def linear() -> Linear:
        return replace(regression.linear(weights, net, resid), bias=bias)

    return Estimate(params, resid, y, regression.df_resid, linear, None, notes)


def fit_mean_group(
    regression: Regression, names: Sequence[str], jackknife: bool = False
) -> Estimate:
    """The mean of the entities' own slopes; with averages, CCE-MG."""
    samples = [regression, *_halves(regression)] if jackknife else [regression]
    group = MeanGroup(
        [sample.entity_fits() for sample in samples], regression.y, regression.entity_sizes
    )
    counts = group.counted.sum(axis=0)
    if (counts < 2).any():
        where, remedy = (
            (" in both halves", "jackknife=False") if jackknife else ("", "pooled slopes")
        )
        raise DataError(
            f"There is no mean-group estimate: {listing(np.array(names)[counts < 2])} is constant, "
            f"or collinear with other terms, within nearly every entity{where}. Drop the term, or "
            f"use {remedy}."
        )
    if (lost := group.confounded).any():
        raise DataError(
            f"The time effects absorb the mean slope of {listing(np.array(names)[lost])}: the "
            "entities that share an effect have the same path of it, up to scale. Drop the term, "
            "or those effects."
        )
    slopes, resid = group.slopes_by_fit, group.resid
    regression.check_residuals(resid)
    params = np.nansum(over_fits(slopes) * group.shares, axis=0)
    df = int(counts.max()) - 1

    def linear() -> Linear:
        found = regression.linear(*group.linear(params))
        whole, correction = group.fits[0], params - np.nansum(slopes[0] * group.shares, axis=0)
        bias = _leftover(regression.panel, whole.ranks, correction) if jackknife else None
        omitted = found.omitted and whole.joint.with_time()
        return replace(found, omitted=omitted, own_resid=resid, bias=bias)

    return Estimate(params, resid, regression.effects.remove(regression.y), df, linear, slopes)
