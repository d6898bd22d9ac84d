"""Checks against what the regression omits: effects, trends and common shocks."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from panelbreaks.core.errors import DataError
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import OWN_SHARE, Candidate, Change
from panelbreaks.diagnosis.checks.base import Check, Trial, can_build_on
from panelbreaks.diagnosis.checks.policies import TimingCheck

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: More components than this leave a persistent regressor little variation to tell by.
_MOST_COMPONENTS = 3


class EntityEffectsCheck(Check):
    """A constant for each entity."""

    name, method = "entity effects", "with entity effects"
    cause = "lasting differences between entities go with the regressor"
    meaning = "The slopes then come from changes within entities alone."
    renews = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return not model.has_entity_effects

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return model.within

    def bears(self, search: "ModelSearch") -> bool:
        return True


class TimeEffectsCheck(Check):
    """A constant for each period."""

    name, method = "time effects", "with time effects"
    cause = "shocks to all entities move the regressor too"
    meaning = "The slopes then compare entities within a period."
    renews = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return not model.timed and not model.specification.csa

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return model.with_time

    def bears(self, search: "ModelSearch") -> bool:
        return not search.signs.rules_out_shocks

    def has_sign(self, search: "ModelSearch") -> bool:
        return search.signs.shares_shocks


class TrendsCheck(TimingCheck):
    """A linear trend for each entity. In an event study the trends replace the leads."""

    name, method = "entity trends", "with a linear trend for each entity"
    cause = "the entities' own trends go with those of the regressor"
    adds_bias = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model) and not model.specification.entity_trends

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        base = model.within
        base.require_room(1, 1)
        base = base.without([name for name in base.leads if name not in base.columns])
        return base.changed(
            Change("with", "entity trends"), options={"entity_trends": 1}
        ).estimable()

    def bears(self, search: "ModelSearch") -> bool:
        return True


class AveragesCheck(TimingCheck):
    """Common correlated effects. The average of an outcome that a policy moves is no check."""

    name, method = "averages", "with cross-section averages (Pesaran 2006)"
    cause = "common shocks, to which entities are unequally exposed, move the regressor too"
    meaning = (
        "Each entity gets its own loadings on cross-section averages (CCE), and the slopes come "
        "from what it does not share with the others."
    )
    adds_bias = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model) and not model.specification.csa

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        if model.policy is not None and len(model.focus) == 1:
            raise DataError("The outcome's average would hold the policy's own effect.")
        return model.with_averages

    def bears(self, search: "ModelSearch") -> bool:
        return search.own.model.policy is None and search.signs.shares_shocks

    def has_sign(self, search: "ModelSearch") -> bool:
        return search.signs.shares_shocks

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        if search.signs.rules_out_shocks and not search.matters(search.run(COMPONENTS, search.own)):
            return "the residuals show no common shocks"
        return super().objection(trial, search)


AVERAGES = AveragesCheck()


class ComponentsCheck(Check):
    """Each entity's loadings on the first principal components of the focus.

    Averages remove only as many shocks as there are averages. A shock biases a slope only if the
    regressor has it, so those of the regressor are the ones to remove.
    """

    name = "principal components"
    method = "with loadings on the regressor's principal components"
    no_model = "those components also take up the regressor's own variation"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        """Whether common shocks may stay beside averages.

        The CD test misses those whose loadings average to zero, as a biased slope can make them.
        So a shift with averages is a sign too, unless feedback accounts for it.
        """
        if model.method != "pooled" or model.dynamic or not _measured(model):
            return False
        averages = search.trial_of(AVERAGES)
        moved = averages is not None and averages.strongest.pvalue <= search.alpha
        return search.signs.shocks_remain or (moved and not search.signs.has_feedback)

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        base = model.within
        regression, names = base.model.regression(), _measured(base)
        panel, room = regression.panel, OWN_SHARE * series.length(regression.panel) + 1e-9
        count = min(_MOST_COMPONENTS, int(room) - base.model.n_entity_terms, panel.shape[0] // 4)
        if count < 1 or not names:
            raise DataError("The sample has too few periods or entities for it.")
        x = regression.effects.remove_each(panel.scaled(panel.x[np.isin(panel.names, names)]))
        x = (x / np.linalg.norm(x, axis=(1, 2), keepdims=True)).reshape(-1, panel.shape[1])
        paths = np.zeros((count, base.panel.shape[1]))
        paths[:, np.isin(base.panel.times, panel.times)] = _components(x, count)
        extra = {f"component_{j}": path * base.panel.mask for j, path in enumerate(paths, 1)}
        lags = base.specification.csa_lags | dict.fromkeys(extra, 0)
        return base.changed(
            Change("with", "principal components"),
            options={"csa": list(lags), "csa_lags": lags},
            panel=replace(base.panel, extra=base.panel.extra | extra),
            focus={term: each for term, each in base.focus.items() if set(each) <= set(names)},
        ).estimable()

    def distrust(self, search: "ModelSearch") -> str:
        if not search.matters(search.run(self, search.best_pooled)):
            return ""
        return (
            "Common shocks bias it, and there are more of them than cross-section averages "
            "remove. Interactive effects are needed (Bai 2009)."
        )


COMPONENTS = ComponentsCheck()


def _measured(model: Candidate) -> list[str]:
    """The columns of the focus terms that are no dummies, and differ between entities."""
    others = {*model.dummies, *model.common}
    return [name for each in model.focus.values() if others.isdisjoint(each) for name in each]


def _components(x: np.ndarray, count: int) -> np.ndarray:
    """The first right singular vectors (count, T) of ``x``, from its smaller Gram matrix."""
    if len(x) >= x.shape[1]:
        return np.linalg.eigh(x.T @ x)[1].T[-count:]
    return np.linalg.eigh(x @ x.T)[1].T[-count:] @ x
