"""The half-panel jackknife and the mean group of a regression."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelbreaks.core.algebra import estimators
from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import Linear, MeanGroup, over_fits
from panelbreaks.core.algebra.linalg import pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.regression import Estimate, Regression

#: Calibrated on random designs with a lagged outcome, for pooled and mean-group fits alike.
_LEFTOVER = 1.5


def _halves(regression: Regression) -> list[Regression]:
    edges = [0, *regression.terms.cuts, regression.panel.shape[1]]
    return [replace(regression, part=m) for m in estimators.half_masks(regression.mask, edges)]


def _leftover(panel: Panel, ranks: IntArray, correction: FloatArray) -> FloatArray:
    """The bias of order 1/T^2 that the jackknife may leave: a share of its own correction.

    Each coefficient that an entity has to itself uses up a period, and half samples feel that
    twice as much, so the share goes with their number over T.
    """
    return correction * min(1.0, _LEFTOVER * ranks.sum() / panel.nobs)


def fit_pooled(regression: Regression, names: Sequence[str], jackknife: bool) -> Estimate:
    """`Regression.fit`, or its half-panel jackknife."""
    if not jackknife:
        return regression.fit(names)
    net, notes = regression.projected_x, list[str]()
    regression.check_regressors(list(names))
    if regression.endogenous.any():
        weights, known, shared = *_instrumented_jackknife(regression), False
    else:
        halves = [half.effects for half in _halves(regression)]
        weights, known, shared = estimators.pooled_jackknife(net, regression.x, halves)
    if not known.all():
        raise DataError(
            f"The jackknife needs variation within the halves of the sample, and "
            f"{listing(np.array(names)[~known])} has none. Use jackknife=False."
        )
    if shared:
        text = (
            "A term varies in only one half of the sample, so the jackknife fits the halves "
            "with their own effects but common slopes."
        )
        notes.append(note("halves-share-slopes", text))
    found = regression.solve(weights)
    correction = np.tensordot(estimators.pooled_weights(net), found.resid, 2)
    bias = _leftover(regression.panel, regression.effects.entity_rank, correction)

    def linear() -> Linear:
        return replace(found.linear(), bias=bias, feedback=True)

    return replace(found, linear=linear, notes=notes)


def _instrumented_jackknife(regression: Regression) -> tuple[FloatArray, BoolArray]:
    """The jackknife of 2SLS, each half with its own first stage; and the slopes it identifies."""
    weights, known = [], np.ones(len(regression.x), dtype=bool)
    for sample in [regression, *_halves(regression)]:
        net = sample.projected_x
        known &= ~absorbed(sample.x, net) & ~redundant(pooled_gram(net))
        weights.append(estimators.pooled_weights(net))
    return over_fits(weights), known


def with_controls(regression: Regression, fixed: Collection[str]) -> Regression:
    """The regression in which the ``fixed`` regressors are removed with the effects."""
    names = regression.panel.names
    names = ["Intercept", *names] if regression.terms.constant else names
    return regression.changed(controls=[j for j, name in enumerate(names) if name in fixed])


def fit_mean_group(
    regression: Regression,
    names: Sequence[str],
    jackknife: bool = False,
    fixed: Collection[str] = (),
) -> Estimate:
    """The mean of the entities' own slopes; with averages, CCE-MG.

    The regressors in ``fixed`` have one slope for all entities, estimated jointly with the others.
    """
    is_fixed = np.array([name in fixed for name in regression.names])
    joint = with_controls(regression, fixed) if is_fixed.any() else regression
    group = checked_mean_group(
        joint, np.array(names)[~is_fixed], np.array(names)[is_fixed], jackknife
    )
    # The group lists the fixed terms last.
    are_last = (np.sort(is_fixed) == is_fixed).all()
    order = slice(None) if are_last else np.argsort(np.argsort(is_fixed, kind="stable"))
    resid, means = group.resid, group.means_by_fit
    regression.check_residuals(resid)
    params, notes = over_fits(means), list[str]()
    if len(plain := np.array(names)[is_fixed][~group.controls_in_every_fit]):
        text = (
            f"{listing(plain)} does not vary within each half of the sample, so the jackknife "
            "leaves that slope uncorrected."
        )
        notes.append(caution("slope-uncorrected", text, terms=plain.tolist()))

    def linear() -> Linear:
        weights, net, at_mean = group.linear(params)
        found, whole = regression.linear(weights[order], net[order], at_mean), group.fits[0]
        bias = _leftover(regression.panel, whole.ranks, params - means[0])[order]
        return replace(
            found,
            omitted=found.omitted and whole.joint.with_time(),
            own_resid=resid,
            bias=bias if jackknife else None,
            feedback=found.feedback or jackknife,
            controls=np.flatnonzero(is_fixed).tolist(),
        )

    within, slopes = regression.effects.remove(regression.y), group.slopes_by_fit[..., order]
    return Estimate(
        params[order], resid, within, group_df(regression, group), linear, slopes, notes
    )


def group_df(regression: Regression, group: MeanGroup) -> int:
    """One less than the entities, or their clusters, in the mean that has the most."""
    counted = regression.panel.units.sums(1.0 * group.counted) > 0
    return max(int(counted.sum(axis=0).max()) - 1, 1)


def checked_mean_group(
    regression: Regression, names: NDArray[np.str_], fixed: Any = (), jackknife: bool = False
) -> MeanGroup:
    """The entities' regressions; raises unless each of ``names`` and ``fixed`` has a slope."""
    samples = [regression, *_halves(regression)] if jackknife else [regression]
    fits = [sample.entity_fits() for sample in samples]
    group = MeanGroup(fits, regression.y, regression.entity_sizes)
    if (rare := group.counted.sum(axis=0) < 2).any():
        where = " in both halves" if jackknife else ""
        remedy = "use jackknife=False" if jackknife else "list it in fixed, or use pooled slopes"
        raise DataError(
            f"There is no mean-group estimate: {listing(names[rare])} is constant, or collinear "
            f"with other terms, within nearly every entity{where}. Drop the term, or {remedy}."
        )
    if not (known := fits[0].identified_controls).all():
        raise DataError(
            f"The effects, the entities' own slopes and the other fixed terms absorb "
            f"{listing(fixed[~known])}: no variation is left for its slope. Drop the term."
        )
    if group.confounded.any():
        group = group.without_mimicked()
        if (lost := group.confounded | (group.counted.sum(axis=0) < 2)).any():
            raise DataError(
                f"The effects that entities share absorb the mean slope of {listing(names[lost])}: "
                "the entities that share an effect have the same path of it, up to scale. Drop "
                "the term or those effects, or list the term in fixed."
            )
    return group
