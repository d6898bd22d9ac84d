"""The column that gives each group its own slopes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing


def group_column(groups: Any, data: Any) -> pd.Series:
    """One label for each row of ``data``, from a column, an index level, or the labels given."""
    frame = frames.as_frame(data)
    if np.ndim(groups) == 0:
        if groups in frame.columns:
            return frame[groups].copy()
        if groups in frame.index.names:
            return pd.Series(frame.index.get_level_values(groups), frame.index)
        names = [*frame.columns, *(name for name in frame.index.names if name is not None)]
        raise OptionError(
            f"groups names {groups!r}, which is not a column or an index level"
            + (f": {listing(names, 12)}." if names else ". Pass one label for each row.")
        )
    if np.shape(groups) != (len(frame),):
        raise OptionError(
            f"groups must name one column, hold a label for each of the {len(frame):,} rows, or be "
            f"a Series indexed by entity; its shape is {np.shape(groups)}."
        )
    if isinstance(groups, pd.Series):
        return frames.align(groups, frame.index, "groups").copy()
    return pd.Series(groups, frame.index)


def stated_groups(groups: Any, data: Any) -> pd.Series:
    """The option as a Series: for the rows of ``data``, or as it is if it may be by entity."""
    if isinstance(groups, pd.Series) and len(groups) != len(frames.as_frame(data)):
        return groups.copy()
    return group_column(groups, data)


def _is_by_entity(groups: Any, panel: Panel) -> bool:
    """Whether the option is a Series with one label for each entity."""
    if not isinstance(groups, pd.Series) or len(groups) == len(panel.index):
        return False
    known = groups.index.isin([*panel.entities, *panel.dropped_entities])
    named = groups.index.names == panel.entities.names and None not in groups.index.names
    return groups.index.is_unique and bool(known.any() if named else known.all())


@dataclass(frozen=True)
class Groups:
    """The group of each of the caller's rows, as a position in ``labels`` or -1."""

    codes: IntArray
    labels: pd.Index
    refuse_missing: bool
    #: Whether the groups were given for the entities, so that new rows need no column of them.
    by_entity: bool = False

    @classmethod
    def read(cls, groups: Any, panel: Panel) -> "Groups":
        """Code the option for the rows that the panel was read from."""
        by_entity = _is_by_entity(groups, panel)
        column = groups if by_entity else group_column(groups, pd.DataFrame(index=panel.index))
        codes, labels = pd.factorize(column, sort=True)
        if by_entity:
            of_entity = np.append(codes, -1)[column.index.get_indexer(panel.entities)]
            codes = np.full(len(panel.index), -1)
            codes[panel.rows[panel.mask]] = of_entity[panel.mask.nonzero()[0]]
        labels = pd.Index(list(labels), name="group" if column.name is None else column.name)
        return cls(codes, labels, column.attrs.get("missing") == "raise", by_entity)

    def complete(self, panel: Panel, missing: str) -> Panel:
        """The panel without the rows that have no group."""
        known = self.codes[panel.rows] >= 0
        if (self.refuse_missing or missing == "raise") and (count := (panel.mask & ~known).sum()):
            raise DataError(
                f"{self.labels.name} is missing in {counted(count, 'row')} and missing='raise'. "
                "Fill them in, or pass missing='drop'."
            )
        return panel.keep_cells(known, f"with missing values in {self.labels.name}")

    def on_grid(self, panel: Panel) -> tuple[IntArray, pd.Index]:
        """Each cell's position (N, T) among the groups that the sample has, and their labels."""
        codes = self.codes[panel.rows]
        present = np.bincount(codes[panel.mask], minlength=len(self.labels)) > 0
        return (present.cumsum() - 1)[codes], self.labels[present]
