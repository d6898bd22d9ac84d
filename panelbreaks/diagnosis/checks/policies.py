"""Checks of a policy that entities adopt: bad controls, pre-trends and unequal exposure."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.errors import DataError, counted
from panelbreaks.core.regression import derived
from panelbreaks.diagnosis.candidate import FEWEST_TO_AVERAGE, Candidate, Change
from panelbreaks.diagnosis.checks.base import WEAK_EVIDENCE, Baseline, Check, Shift, Trial
from panelbreaks.diagnosis.estimates import shift_pvalue, slopes_of, spread
from panelbreaks.diagnosis.policy import Policy
from panelbreaks.diagnosis.rows import CHANGING_EFFECT

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: An adopter's loadings on up to this many factors are fitted, given this many untreated periods.
_MOST_FACTORS, _FEWEST_UNTREATED = 3, 7
#: A further factor must cut the error of prediction by this share, or it may only fit noise.
_LEAST_GAIN = 0.1


def _two_way(model: Candidate) -> tuple[Candidate, Policy]:
    """The model with entity and time effects, and its policy as the only focus."""
    base = model.within.with_time
    if base.policy is None:
        raise DataError("The effects absorb the policy.")
    return base, base.policy


def _imputed(model: Candidate) -> Candidate:
    """By imputation, with the policy as one regressor that is zero in untreated rows."""
    base, policy = _two_way(model)
    stages = [name for name in base.focus[policy.term] if name != policy.spelling]
    if stages:
        base = base.with_columns({policy.spelling: policy.dose})
    base = replace(base, focus={policy.term: {policy.spelling: policy.weight}})
    base = base.without([*stages, *base.leads])
    options = {"method": "imputation", "treatment": policy.spelling}
    return base.changed(Change("by", "imputation"), **options)  # type: ignore[arg-type]


class ImputationCheck(Check):
    """Earlier adopters are bad controls for later ones if the effect changes."""

    name = "imputation"
    method = "by the imputation estimator of Borusyak, Jaravel and Spiess (2024)"
    cause = (
        "adoption is staggered and the effect changes, so earlier adopters are bad controls for "
        "later ones"
    )
    meaning = (
        "Imputation compares each treated row with what the untreated rows predict for it, and "
        "gives the mean effect on the treated."
    )

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return model.is_plain and model.policy is not None and model.policy.is_staggered

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return _imputed(model).estimable()

    def bears(self, search: "ModelSearch") -> bool:
        return True

    def has_sign(self, search: "ModelSearch") -> bool:
        return search.signs.rejects(search.signs.growth)

    def is_expected(self, search: "ModelSearch") -> bool:
        return self.has_sign(search)

    def finding(self, search: "ModelSearch") -> str:
        return CHANGING_EFFECT


class LeadsCheck(Check):
    """The estimate less the gap that adopters had opened just before they adopted.

    That gap is fitted on untreated rows alone (Borusyak, Jaravel and Spiess 2024), in the last
    third of the periods that a typical adopter has before adoption.
    """

    name = "leads"
    method = "net of the adopters' pre-trend in untreated rows"
    no_model = "that check only measures the pre-trend"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return model.policy is not None and not model.is_divided

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        model, policy = _two_way(base.model)
        panel = model.panel
        untreated = panel.mask & (panel.positions < policy.dates[:, None])
        counts = untreated.sum(axis=1)
        span = max(1, int(np.median(counts[np.isfinite(policy.dates) & (counts > 0)])) // 3)
        name, soon = "before_adoption", panel.positions >= policy.dates[:, None] - span
        before = Candidate(
            derived.with_columns(panel, {name: 1.0 * soon}).keep_cells(untreated, "after adoption"),
            model.specification,
            {policy.term: {name: policy.weight / policy.dose.max()}},
        ).without([*model.focus[policy.term], *model.leads])
        if counts[np.isfinite(policy.dates)].max() < 2:
            raise DataError("No adopter has two periods before adoption.")
        (gap,) = slopes_of(before.estimable(), base.units)
        yours = gap.counterpart(search.baseline(model).slopes)
        net = yours.with_influences(
            yours.estimate - gap.estimate, yours.influences - gap.influences
        )
        noise = gap.widening * spread(gap.influences)
        pvalue = shift_pvalue(net, yours, noise, base.units.count - 1)
        return Trial(self, self.name, "net of the pre-trend", [Shift(net, yours, pvalue)])

    def bears(self, search: "ModelSearch") -> bool:
        return True

    def finding(self, search: "ModelSearch") -> str:
        return "trends before adoption"

    def distrust(self, search: "ModelSearch") -> str:
        if not search.matters(search.run(self, search.best_pooled)):
            return ""
        return (
            "The adopters were moving away from the others before they adopted. A better "
            "comparison group is needed."
        )


LEADS = LeadsCheck()


class TimingCheck(Check):
    """A check that also takes up a policy's effect if that builds over time (Wolfers 2006)."""

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        if search.best.model.policy is None:
            return ""
        if not self._diverges(search.best, search, search.alpha):
            return (
                "no pre-trend is seen, and that model also takes up any effect that builds over "
                "time (Wolfers 2006)"
            )
        assert trial.model is not None
        left = search.run(LEADS, search.baseline(trial.model))
        if left is None or left.strongest.pvalue <= WEAK_EVIDENCE:
            return "that model does not account for the pre-trend"
        return ""

    def is_dismissed(self, trial: Trial, search: "ModelSearch") -> bool:
        leads = search.run(LEADS, search.own)
        return leads is not None and not self._diverges(search.own, search, search.alpha)

    @staticmethod
    def _diverges(base: Baseline, search: "ModelSearch", level: float) -> bool:
        leads = search.run(LEADS, base)
        return leads is not None and leads.strongest.pvalue <= level


class UntreatedFactorsCheck(Check):
    """Imputation with each entity's loadings on the factors of those that never adopt (Xu 2017).

    It stands in for cross-section averages, which would hold the policy's own effect. The number
    of factors is the one that best predicts the adopters' untreated periods, each left out in
    turn. With none this is the check of imputation, and does not run.
    """

    name = "factors of the untreated"
    method = "by imputation with factors of the entities that never adopt (Xu 2017)"
    no_model = "its loadings are extrapolated from the periods before adoption"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        plain = model.is_plain and not model.specification.csa
        return plain and model.policy is not None

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        base, policy = _two_way(model)
        panel, never = base.panel, np.isinf(policy.dates)
        before = panel.mask & (panel.positions < policy.dates[:, None])
        long = ~never & (before.sum(axis=1) >= _FEWEST_UNTREATED)
        if never.sum() < FEWEST_TO_AVERAGE:
            raise DataError(f"It needs {FEWEST_TO_AVERAGE} entities that never adopt.")
        if 2 * long.sum() <= (~never & before.any(axis=1)).sum():
            raise DataError(f"Most adopters lack {_FEWEST_UNTREATED} periods before adoption.")
        factors = _best_factors(_net_outcome(base, policy, never), never, before & long[:, None])
        if not len(factors):
            raise DataError("No factor helps to predict the adopters before they adopt.")
        paths = {f"factor_{j}": path * panel.mask for j, path in enumerate(factors, 1)}
        imputed = _imputed(base)
        wider = replace(imputed.panel, extra=imputed.panel.extra | paths)
        return (
            replace(imputed, changes=base.changes)
            .changed(
                Change("with", f"{counted(len(paths), 'factor')} of the untreated"),
                options={"csa": list(paths), "csa_lags": dict.fromkeys(paths, 0)},
                panel=wider.keep_cells((never | long)[:, None], "with few untreated periods"),
            )
            .estimable()
        )


def _net_outcome(model: Candidate, policy: Policy, never: BoolArray) -> FloatArray:
    """The outcome (N, T) less the other regressors' part, and the path of the never treated."""
    panel, slopes = model.panel, model.result.params
    controls = [
        name for name in panel.names if name not in (*model.focus[policy.term], *model.leads)
    ]
    x = panel.x[[panel.names.index(name) for name in controls]]
    net, mask = panel.y - np.tensordot(slopes[controls], x, 1), panel.mask
    net = (net - net.sum(axis=1, keepdims=True) / mask.sum(axis=1, keepdims=True)) * mask
    return np.asarray((net - divide(net[never].sum(axis=0), mask[never].sum(axis=0))) * mask)


def _best_factors(net: FloatArray, never: BoolArray, before: BoolArray) -> FloatArray:
    """The principal components (r, T) of the never treated that best predict ``before``."""
    paths = np.linalg.svd(net[never], full_matrices=False)[2][:_MOST_FACTORS]
    y, seen = net[before.any(axis=1)], before[before.any(axis=1)]
    best, least = 0, np.inf
    for count in range(len(paths) + 1):
        x = np.concatenate([np.ones((1, net.shape[1])), paths[:count]]) * seen[:, None]
        weights = inverse(x @ x.swapaxes(1, 2)) @ x
        resid = y * seen - einsum("nkt,nk->nt", x, einsum("nkt,nt->nk", weights, y))
        error = np.square(resid / (1 - einsum("nkt,nkt->nt", x, weights)).clip(1e-6)).sum()
        if error < (1 - _LEAST_GAIN) * least:
            best, least = count, error
    return np.asarray(paths[:best])
