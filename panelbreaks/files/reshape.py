"""From the shapes in which panels are published to a row for each entity and period."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import note
from panelbreaks.files.cells import MISSING, dated, heading, is_datum, lookalikes, tidy

_INDICATOR = re.compile(
    r"(?<![a-z])(indicator|series|variable|subject|measure|item|concept)s?(?![a-z])|^var$", re.I
)
#: Columns that describe a variable, and name it only if nothing else does.
_DESCRIPTION = re.compile(r"(?<![a-z])(unit|note|scale|source|flag|status)s?(?![a-z])", re.I)
_VALUE = re.compile(r"(obs[ _]?)?value", re.I)


@dataclass
class Shape:
    """The keys of a table, which reshaping may find, and the long names of its variables."""

    entity: list[str]
    time: str | None
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """The entity's columns, and then the time's."""
        return [*self.entity, *filter(None, [self.time])]


def split_dimensions(table: pd.DataFrame, shape: Shape, notes: list[str]) -> pd.DataFrame:
    """Eurostat's first column, 'unit,geo\\TIME_PERIOD', as several, and values without flags."""
    if not (found := re.fullmatch(r"(\w+(?:,\w+)*)\\\w+", str(table.columns[0]))):
        return table
    names, parts = found[1].split(","), table.iloc[:, 0].str.split(",", expand=True)
    if found[0] in shape.keys or parts.shape[1] != len(names):
        return table
    shape.entity = shape.entity or ["geo" if "geo" in names else names[-1]]
    flag = r"(?<=[\d:]) +[a-zA-Z@]+ *$"
    cells = table.iloc[:, 1:].replace(flag, "", regex=True)
    notes.append(note("dimensions", f"Split the first column into {listing(names, 10)}."))
    if count := int((cells.ne(table.iloc[:, 1:]) & cells.notna()).sum().sum()):
        notes.append(note("flags", f"Left out the flags beside {counted(count, 'value')}."))
    return pd.concat([parts.set_axis(names, axis=1), cells], axis=1)


def to_long(table: pd.DataFrame, shape: Shape, notes: list[str]) -> pd.DataFrame:
    """The table with a row for each entity and period, and a column for each variable."""
    if periods := _period_columns(table, shape):
        return _from_wide(table, periods, shape, notes)
    if len(shape.entity) == 1 and shape.time and shape.entity[0] not in table:
        return _from_entity_columns(table, shape.entity[0], shape.time, notes)
    if not (shape.entity and shape.time and set(shape.keys) <= set(table.columns)):
        return table
    table = _fill_down(table, shape.keys, notes)
    values = [name for name in table.columns if _VALUE.fullmatch(name)]
    if len(values) == 1 and table.duplicated(shape.keys).any():
        is_sdmx = values[0].casefold() != "value"  # all its other columns are dimensions
        rest = [n for n in table if n != values[0] and (is_sdmx or _INDICATOR.search(n))]
        if telling := telling_columns(table, shape.keys, rest):
            return _spread(table, shape, telling, values[0], notes)
    return table


def telling_columns(table: pd.DataFrame, keys: list[str], names: list[str]) -> list[str]:
    """As few of the named columns as tell apart the rows that share their keys, if any do."""
    rows = table.loc[:, ~table.columns.duplicated()]

    def rank(name: str) -> tuple[bool, bool, float]:
        length = rows[name].head(1000).map(heading).str.len().mean()
        return bool(_DESCRIPTION.search(name)), not _INDICATOR.search(name), length

    def is_dimension(name: str) -> bool:
        """A row number also tells the rows apart, but a dimension recurs in other entities."""
        if name in keys or not isinstance(rows[name].iloc[0], str | int | float | np.number):
            return False
        return rows[name].notna().all() and (
            not rank(name)[1] or 2 * rows[name].nunique() <= len(rows)
        )

    chosen = sorted(filter(is_dimension, dict.fromkeys(names)), key=rank)
    if rows.duplicated([*keys, *chosen]).any():
        return []
    for name in chosen[::-1]:
        if not rows.duplicated([*keys, *(n for n in chosen if n != name)]).any():
            chosen.remove(name)
    return chosen


def _holds_periods(values: pd.Series) -> bool:
    cells = [dated(heading(tidy(cell))) for cell in values.head(500).dropna()]
    return all(cell and not cell[0] for cell in cells) and len(set(cells)) > 1


def _period_columns(table: pd.DataFrame, shape: Shape) -> dict[str, tuple[str, str]]:
    """The variable and the period of each column that holds one period; none if it is long."""
    if (shape.time or "year").casefold() in [name.casefold() for name in table.columns]:
        return {}
    found = {name: each for name in table.columns if (each := dated(name))}
    stubs = Counter(stub for stub, _ in found.values())
    # A lone gdp1960 is a regressor. So may several be, in a long table whose time was not named.
    found = {name: each for name, each in found.items() if stubs[each[0]] > 1}
    if found and "" not in stubs:
        timed = [name for name, v in table.items() if name not in found and _holds_periods(v)]
        entity = [name for name in shape.entity or table if name in table and name not in timed]
        repeats = entity and table.duplicated(entity[: len(shape.entity) or 1]).any()
        if (timed and repeats) or (shape.time is None and 2 * len(found) < table.shape[1]):
            return {}
    return found


def _from_entity_columns(table: pd.DataFrame, entity: str, time: str, notes: list[str]) -> Any:
    """A row for each period and a column for each entity; any other table stays as it is."""
    first = time if time in table else table.columns[0]
    if table.columns.has_duplicates or not (first == time or _holds_periods(table[first])):
        return table
    rest = table.drop(columns=first)
    numbers = rest.head(50).map(
        lambda c: pd.isna(c) or is_datum(tidy(c) or 0) or bool(MISSING.fullmatch(str(c)))
    )
    if rest.shape[1] < 2 or not table[first].is_unique or (numbers.mean() <= 0.5).any():
        return table
    text = f"The entities ({listing(rest, 3)}) ran across the columns. They are now rows, under "
    notes.append(note("entities-across", f"{text}{entity!r}, and the variable is called 'value'."))
    return pd.concat(pd.DataFrame({entity: n, time: table[first], "value": rest[n]}) for n in rest)


def _from_wide(table: Any, periods: dict[str, Any], shape: Shape, notes: list[str]) -> Any:
    if not (others := [name for name in table.columns if name not in periods]):
        raise DataError("The periods run across the columns, but no column names the entities.")
    named = [periods.get(name, (name, "")) for name in table.columns]
    if twice := [" ".join(each).strip() for each, count in Counter(named).items() if count > 1]:
        raise DataError(f"Several columns are headed {twice[0]!r}. Give each its variable's name.")
    if not shape.entity:
        unlike = [name for name in others if not _INDICATOR.search(name)] or others
        shape.entity = [next((n for n in unlike if not re.fullmatch(r"column\d+", n)), unlike[0])]
    if not set(shape.entity) <= set(others):
        return table  # the caller names the column that is absent
    table = _fill_down(table, shape.entity, notes)
    if (nameless := table[shape.entity].isna().any(axis=1)).any():
        raise DataError(f"Row {table.index[nameless][0]} has no {listing(shape.entity)}.")
    labels = list(dict.fromkeys(period for _, period in periods.values()))
    if are_years := all(map(str.isdigit, labels)):
        labels.sort()
    shape.time = shape.time or ("year" if are_years else "period")
    text = f"The periods ({labels[0]} to {labels[-1]}) ran across the columns. They are now rows, "
    notes.append(note("periods-across", f"{text}under {shape.time!r}."))
    telling = _indicators_of_wide(table, others, shape.entity)
    variables = list(dict.fromkeys(stub or "value" for stub, _ in periods.values()))
    if clash := [name for name in [*variables, shape.time] if name in others]:
        raise DataError(f"{clash[0]!r} names both a column and what the periods hold. Rename it.")
    pieces = []
    for label in labels:
        held = {name: stub or "value" for name, (stub, when) in periods.items() if when == label}
        pieces.append(table[[*others, *held]].rename(columns=held))
        pieces[-1].insert(len(others), shape.time, int(label) if are_years else label)
    long = pd.concat(pieces).sort_index(kind="stable")
    if telling and len(variables) > 1:
        raise DataError(
            f"Both the headers ({listing(variables)}) and the column {telling[0]!r} name "
            "variables. Keep one of the two."
        )
    if variables == ["value"] and not telling:
        notes.append(note("unnamed", "The file does not name its variable, so it is 'value'."))
    return _spread(long, shape, telling, variables[0], notes) if telling else long


def _indicators_of_wide(table: pd.DataFrame, others: list[str], entity: list[str]) -> list[str]:
    """The columns that say which variable a row holds, if there are any."""
    if not (repeats := table.duplicated(entity)).any():
        named = [n for n in others if _INDICATOR.search(n) and not _DESCRIPTION.search(n)]
        named = [n for n in named if table[n].notna().all() and table[n].nunique() == 1]
        return sorted(named, key=lambda name: len(heading(table[name].iloc[0])))[:1]
    if not (telling := telling_columns(table, entity, others)):
        raise DataError(
            f"{listing(table.loc[repeats, entity].iloc[0])} has several rows (row "
            f"{table.index[repeats][0]} is one), and no column says which variable each holds. Add "
            "one, drop the repeats, or name every column that identifies an entity in entity=."
        )
    return telling


def _spread(long: Any, shape: Shape, telling: list[str], value: str, notes: list[str]) -> Any:
    """A column for each indicator. Of the other columns, those that the keys determine stay."""
    long, source = long.reset_index(drop=True), listing(map(repr, telling))
    kinds = long.groupby(telling, sort=False).ngroup()
    firsts = long[~kinds.duplicated()]
    spelled = ["_".join(heading(tidy(c)) for c in row) for row in firsts[telling].to_numpy()]
    names = pd.Series(spelled).take(kinds).reset_index(drop=True)
    cell = long.groupby(shape.keys, sort=False, dropna=False).ngroup()
    for alike in lookalikes(dict.fromkeys(spelled)):
        if names.isin(alike).sum() <= cell.max() + 1:  # else both are variables
            ways = listing(map(repr, alike))
            raise DataError(f"{source} spells one variable in several ways: {ways}. Use one.")
    rest = [name for name in long.columns if name not in (*telling, value, *shape.keys)]
    for name in [n for n in rest if _INDICATOR.search(n) and not _DESCRIPTION.search(n)]:
        if (long[name].groupby(kinds).nunique() == 1).all():  # a long name for each code
            pairs = zip(spelled, map(heading, firsts[name]), strict=True)
            shape.labels |= {a: b for a, b in pairs if len(b) > len(shape.labels.get(a, ""))}
    dropped = [n for n in rest if _INDICATOR.search(n) or long[n].groupby(cell).nunique().max() > 1]
    kept = long.columns.drop([*telling, value, *dropped])
    if clash := [name for name in spelled if name in kept]:
        raise DataError(f"{clash[0]!r} names both an indicator and a column. Rename one of them.")
    stacked = pd.DataFrame({"cell": cell, "name": names, "value": long[value]})
    if stacked.duplicated(["cell", "name"]).any():
        raise DataError(f"{source} names one variable twice for an entity. Drop the repeat.")
    variables = stacked.pivot(index="cell", columns="name", values="value")[names.unique()]
    text = f"Made a column for each variable that {source} named: {listing(variables, 10)}."
    if dropped:
        text += f" Left out what describes them: {listing(map(repr, dropped))}."
    notes.append(note("indicators", text, columns=telling))
    rows = long.loc[~cell.duplicated(), kept].set_axis(cell.drop_duplicates())
    return rows.join(variables).rename_axis(index=None, columns=None)


def _fill_down(table: pd.DataFrame, keys: list[str], notes: list[str]) -> pd.DataFrame:
    """Repeat a key that is written once, at the top of its block, as a pivot table has it."""
    for name in keys:
        values = table[name]
        in_blocks = 0 < 2 * values.count() <= len(values) and values.dropna().is_unique
        if in_blocks and pd.notna(values.iloc[0]):
            table[name] = values.dropna().reindex(table.index, method="ffill")
            text = f"{name!r} was written once for each block of rows, and is filled down."
            notes.append(note("filled-down", text, column=name))
    return table
