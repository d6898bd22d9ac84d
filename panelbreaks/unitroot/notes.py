"""Checks and cautions about data that do not suit the test."""

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, IntArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError
from panelbreaks.core.inference.dependence import dependence_note
from panelbreaks.core.records.notes import Note, caution, note
from panelbreaks.unitroot.factors import MOST_FACTORS, Factors, FactorSearch
from panelbreaks.unitroot.forms import Forms
from panelbreaks.unitroot.serial import excess_autocovariance

_ENOUGH_ENTITIES = 30
#: One-sided 0.1%.
_NEIGHBOURS_CRITICAL = 3.09


def only_rounding(panel: Panel, degree: int) -> BoolArray:
    """The entities that leave their own trend of this degree by rounding error alone.

    Rounding error is stationary, so they would count as evidence against a unit root.
    """
    floor = panel.rounding_of([panel.outcome])[0]
    if not floor.any():
        return np.zeros(len(floor), dtype=bool)
    time = 2 * panel.positions / panel.positions[-1] - 1
    effects = Effects(panel.mask, columns=[time**power for power in range(1, degree + 1)])
    left = np.square(effects.remove(panel.y)).sum(axis=1)
    exact = left <= 1e-24 * np.square(panel.y).sum(axis=1)
    return ~exact & (left <= floor * (panel.mask.sum(axis=1) - degree - 1))


def no_variation(panel: Panel) -> DataError:
    """The error for a series with nothing to test."""
    return DataError(
        f"{panel.outcome} is constant about its deterministic terms within every entity, but for "
        "rounding, or too sparsely observed, so there is no variation to test."
    )


def option_notes(*, null_break: bool, entity_order: bool, unordered: bool) -> list[Note]:
    """Notes on options that other options leave without effect, and on blocks without an order."""
    notes = []
    if null_break:
        text = "null_break has no effect, since the model has no breaks."
        notes.append(note("unused-option", text, option="null_break"))
    if entity_order:
        text = "entity_order has no effect, since only the block bootstrap uses it."
        notes.append(note("unused-option", text, option="entity_order"))
    if unordered:
        text = (
            "No entity_order is given, so the blocks follow the sorted entity labels. That "
            "helps only if entities with adjacent labels are neighbours."
        )
        notes.append(note("blocks-follow-labels", text))
    return notes


def dependence_notes(search: FactorSearch, factors: Factors, *, sought: bool) -> list[str]:
    """A caution on common factors that the test has not removed; it has ``sought`` them or not."""
    data, removed = factors.data, len(factors.paths)
    if sought:
        remedy = "That can make a unit root look stationary. Test groups of similar entities apart."
    else:
        remedy = (
            "Common shocks distort this test: refit with the defaults, csa='auto' and "
            "variance='robust'."
        )
    if not (search.demean or removed) and (search.average_moves or not sought):
        found = dependence_note(data.u, data.mask, "The differences", remedy)
        if found:
            return found
    if search.left_over(factors):
        beyond = f" beyond the {removed} removed" if removed else ""
        text = f"The differences share a common factor{beyond}. {remedy}"
        return [caution("cross-section-dependence", text, removed=removed, against="rejection")]
    if removed == MOST_FACTORS:
        text = (
            f"The differences share at least {removed} common factors. A short panel estimates "
            "them roughly and can hide more, so the test may reject twice as often as it should."
        )
        return [caution("cross-section-dependence", text, removed=removed, against="rejection")]
    if not search.room(factors):
        further = "a further common factor" if removed else "a factor whose loadings average zero"
        text = f"The sample is too small to show {further}, which would distort the test."
        return [note("factors-not-checked", text, removed=removed)]
    return []


def neighbour_notes(search: FactorSearch, factors: Factors, order: IntArray) -> list[Note]:
    """A caution on spatial dependence, for a p-value that takes the entities to be independent."""
    ratio = search.between_neighbours(factors, order)
    if ratio < _NEIGHBOURS_CRITICAL:
        return []
    text = (
        f"The differences of adjacent entities are correlated (t = {ratio:.2f}), which makes the "
        "test reject too often. Give an entity_order, and use bootstrap='block'."
    )
    return [caution("spatial-dependence", text, statistic=ratio, against="rejection")]


def sample_notes(forms: Forms, factors: Factors) -> list[Note]:
    """Notes on too few entities, and on serial correlation beyond the order."""
    notes = []
    if (n := len(factors.data.u)) < _ENOUGH_ENTITIES:
        text = f"The test relies on many entities; with {n} its p-value is rough."
        notes.append(note("few-entities", text, n_entities=n))
    ratio = excess_autocovariance(factors, forms.order, forms.degree)
    if abs(ratio) > 2.576:
        or_else = " Quick mean reversion also looks like this." if ratio < 0 else ""
        text = (
            f"The differences are autocorrelated at lag {forms.order + 1} (t = {ratio:.2f}), "
            f"which contradicts ma_order={forms.order} under the null: try a larger one.{or_else}"
        )
        notes.append(caution("ma-order-too-small", text, lag=forms.order + 1, statistic=ratio))
    return notes
