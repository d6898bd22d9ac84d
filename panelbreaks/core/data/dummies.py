"""Know full sets of dummies by their values, however they are spelled."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.records.notes import note

_GLANCE = 200  # rows that settle most columns without a pass over all


class Grouping:
    """The rows of a sample, grouped by one key; without ``use``, every row is in the sample."""

    def __init__(self, codes: IntArray, use: BoolArray | None = None) -> None:
        self.rows = np.arange(len(codes)) if use is None else np.flatnonzero(use)
        example = np.full(codes.max() + 1, -1)
        example[codes[self.rows]] = self.rows
        #: One row of each group, and that row for each row of the sample.
        self.examples, self.peers = example[example >= 0], example[codes[self.rows]]

    def determines(self, values: Any) -> bool:
        """Whether ``values`` is the same in all rows of each group."""
        return all(
            np.array_equal(values[self.rows[:stop]], values[self.peers[:stop]])
            for stop in (_GLANCE, None)
        )

    def is_relabelled_by(self, labels: Any) -> bool:
        """Whether ``labels`` gives each group a level of its own."""
        codes = pd.factorize(labels)[0]
        count = len(self.examples)
        return count > 1 and self.determines(codes) and len(set(codes[self.examples])) == count

    def spanned_by(self, columns: Mapping[str, FloatArray]) -> list[str]:
        """The columns that are constant in each group, if they can give each its own constant."""
        count = len(self.examples)
        if not 1 < count <= len(columns) + 1:
            return []
        names = [name for name, values in columns.items() if self.determines(values)]
        if len(names) < count - 1:
            return []
        table = np.array([columns[name][self.examples] for name in names])
        single = np.count_nonzero(table, axis=1) == 1
        if np.count_nonzero(table[single].any(axis=0)) >= count - 1:
            return names
        table = table - table.mean(axis=1, keepdims=True)
        table /= np.maximum(np.abs(table).max(axis=1, keepdims=True), np.finfo(float).tiny)
        return names if np.linalg.matrix_rank(table, tol=1e-9) >= count - 1 else []


def groupings(keys: Keys, use: BoolArray | None = None) -> dict[str, Grouping]:
    """The sample by "entity" and by "time"; nothing for a single series, which has no dummies."""
    if len(keys.entities) < 2 or len(keys.periods) < 2:
        return {}
    return {"entity": Grouping(keys.entity, use), "time": Grouping(keys.period, use)}


def dummy_columns(
    groups: Mapping[str, Grouping], columns: Mapping[str, FloatArray]
) -> dict[str, list[str]]:
    """The columns that amount to a full set of effects, by role."""
    found = {role: grouping.spanned_by(columns) for role, grouping in groups.items()}
    return {role: names for role, names in found.items() if names}


def base_levels(columns: Mapping[str, FloatArray]) -> Iterator[tuple[str, dict[str, float]]]:
    """The first column of each set of dummies or shares that adds up to a constant.

    With it come the weights of that sum, scaled so that its own is one.
    """
    shares = {name: v for name, v in columns.items() if v.min() >= 0 and v.max() <= 1}
    while len(shares) > 1:
        table = np.array(list(shares.values()))
        weights = np.linalg.lstsq(table @ table.T, table.sum(axis=1), rcond=1e-12)[0]
        if np.abs(weights @ table - 1).max() > 1e-6:
            return
        first = int(np.argmax(np.abs(weights) > 1e-6))
        base = list(shares)[first]
        yield base, dict(zip(shares, (weights / weights[first]).round(9).tolist(), strict=True))
        del shares[base]


def without_base_levels(panel: Panel) -> Panel:
    """The panel as it must be beside effects, which hold the constant of a full set of dummies."""
    columns = {name: x[panel.mask] for name, x in zip(panel.names, panel.x, strict=True)}
    bases = [base for base, _ in base_levels(columns)]
    if not bases:
        return panel
    kept = [j for j, name in enumerate(panel.names) if name not in bases]
    return replace(
        panel,
        x=panel.x[kept],
        names=[panel.names[j] for j in kept],
        intercept=True,
        remarks=(*panel.remarks, *map(base_level_note, bases)),
    )


def base_level_note(base: str) -> str:
    """Why a dummy was left out."""
    text = f"A full set of dummies repeats the constant, so {base} is their base level."
    return note("base-level", text, column=base)
