"""Checks and cautions about data that do not suit the test."""

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError
from panelbreaks.core.inference.dependence import dependence_note
from panelbreaks.unitroot.forms import Forms
from panelbreaks.unitroot.serial import excess_autocovariance
from panelbreaks.unitroot.statistic import Differences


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


def unused_options(*, null_break: bool, entity_order: bool) -> list[str]:
    """Notes on the options that were given, but that other options leave without effect."""
    notes = []
    if null_break:
        notes.append("null_break has no effect, since the model has no breaks.")
    if entity_order:
        notes.append("entity_order has no effect, since only the block bootstrap uses it.")
    return notes


def cautions(forms: Forms, data: Differences, *, demeaned: bool, unordered: bool) -> list[str]:
    """The notes of one fit; ``unordered`` is a block bootstrap without an ``entity_order``."""
    notes = []
    if len(data.u) < 30:
        notes.append(f"The test relies on many entities; with {len(data.u)} its p-value is rough.")
    if unordered:
        notes.append(
            "No entity_order is given, so the blocks follow the sorted entity labels. That "
            "helps only if entities with adjacent labels are neighbours."
        )
    if not demeaned:
        remedy = "Common shocks distort this test: refit with demean=True."
        notes += dependence_note(data.u, data.mask, "The differences", remedy)
    ratio = excess_autocovariance(data.u, data.mask, forms.order, forms.degree)
    if abs(ratio) > 2.576:
        or_else = " Quick mean reversion also looks like this." if ratio < 0 else ""
        notes.append(
            f"The differences are autocorrelated at lag {forms.order + 1} (t = {ratio:.2f}), "
            f"which contradicts ma_order={forms.order} under the null: try a larger one." + or_else
        )
    return notes
