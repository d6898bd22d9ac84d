"""From the shapes in which panels are published to a row for each entity and period."""

import re
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.files.cells import dated, heading, lookalikes

_INDICATOR = re.compile(
    r".*\b(indicator|series|variable|subject|measure|item|concept)s?\b.*|var", re.IGNORECASE
)
_VALUE = re.compile(r"(obs[ _]?)?value", re.IGNORECASE)


@dataclass
class Shape:
    """The keys of a table, which reshaping may find, and the long names of its variables."""

    entity: list[str]
    time: str | None
    labels: dict[str, str] = field(default_factory=dict)


def to_long(table: pd.DataFrame, shape: Shape, notes: list[str]) -> pd.DataFrame:
    """The table with a row for each entity and period, and a column for each variable."""
    periods = _period_columns(table, shape)
    if periods:
        return _from_wide(table, periods, shape, notes)
    keys = [*shape.entity, *filter(None, [shape.time])]
    if not (shape.entity and shape.time and set(keys) <= set(table.columns)):
        return table
    table = _fill_down(table, keys, notes)
    values = [name for name in table.columns if _VALUE.fullmatch(name)]
    if len(values) == 1 and table.duplicated(keys).any():
        named = [name for name in table.columns if _names_indicators(name) and name not in keys]
        if indicators := [name for name in named if not table.duplicated([*keys, name]).any()]:
            indicator = _choose_indicator(table, indicators, shape, notes)
            return _spread(table, keys, indicator, values[0], notes)
    return table


def _names_indicators(header: str) -> bool:
    return _INDICATOR.fullmatch(header.replace("_", " ")) is not None


def _period_columns(table: pd.DataFrame, shape: Shape) -> dict[str, tuple[str, str]]:
    """The variable and the period of each column that holds one period; none if it is long."""
    names = [name.casefold() for name in table.columns]
    if (shape.time or "year").casefold() in names:
        return {}
    found = {name: each for name in table.columns if (each := dated(name))}
    stubs = Counter(stub for stub, _ in found.values())
    # A lone gdp1960 is a regressor. So may a few be, in a long table whose time was not named.
    found = {name: each for name, each in found.items() if stubs[each[0]] > 1}
    if shape.time is None and "" not in stubs and 2 * len(found) < len(names):
        return {}
    if repeated := [name for name in found if list(table.columns).count(name) > 1]:
        raise DataError(
            f"The period {repeated[0]} heads several columns. Give each its variable's name."
        )
    return found


def _from_wide(
    table: pd.DataFrame, periods: dict[str, tuple[str, str]], shape: Shape, notes: list[str]
) -> pd.DataFrame:
    others = [name for name in table.columns if name not in periods]
    if not others:
        raise DataError("The periods run across the columns, but no column names the entities.")
    if table.columns.has_duplicates:
        raise DataError(
            f"Several columns are called {table.columns[table.columns.duplicated()][0]!r}."
        )
    if not shape.entity:
        unlike = [name for name in others if not _names_indicators(name)] or others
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
    notes.append(
        f"The periods ({labels[0]} to {labels[-1]}) ran across the columns. They are now rows, "
        f"under {shape.time!r}."
    )
    indicator = _indicator_of_wide(table, others, shape, notes)
    variables = list(dict.fromkeys(stub or "value" for stub, _ in periods.values()))
    if clash := [name for name in [*variables, shape.time] if name in others]:
        raise DataError(f"{clash[0]!r} names both a column and what the periods hold. Rename it.")
    pieces = []
    for label in labels:
        held = {name: stub or "value" for name, (stub, when) in periods.items() if when == label}
        piece = table[[*others, *held]].rename(columns=held)
        piece.insert(len(others), shape.time, label)
        pieces.append(piece)
    long = pd.concat(pieces).sort_index(kind="stable")
    if indicator is None:
        if variables == ["value"]:
            notes.append("The file does not name its variable, so the column is called 'value'.")
        return long
    if len(variables) > 1:
        raise DataError(
            f"Both the headers ({listing(variables)}) and the column {indicator!r} name variables. "
            "Keep one of the two."
        )
    return _spread(long, [*shape.entity, shape.time], indicator, variables[0], notes)


def _indicator_of_wide(
    table: pd.DataFrame, others: list[str], shape: Shape, notes: list[str]
) -> str | None:
    """The column that says which variable a row holds, if there is one."""
    rest = [name for name in others if name not in shape.entity and table[name].notna().all()]
    repeats = table.duplicated(shape.entity)
    if not repeats.any():
        named = [n for n in rest if _names_indicators(n) and table[n].nunique() == 1]
        return _choose_indicator(table, named, shape, notes) if named else None
    telling = [name for name in rest if not table.duplicated([*shape.entity, name]).any()]
    named = [name for name in telling if _names_indicators(name)]
    # A row number also tells the rows apart, but an indicator recurs in other entities.
    candidates = named or [name for name in telling if 2 * table[name].nunique() <= len(table)]
    if not candidates:
        example = listing(table.loc[repeats, shape.entity].iloc[0])
        raise DataError(
            f"{example} has several rows (row {table.index[repeats][0]} is one), and no column "
            "says which variable each holds. Add one, drop the repeats, or name every column that "
            "identifies an entity in entity=."
        )
    return _choose_indicator(table, candidates, shape, notes)


def _choose_indicator(
    table: pd.DataFrame, candidates: list[str], shape: Shape, notes: list[str]
) -> str:
    """Of a code and a name, the shorter names the column and the longer is its label."""
    by_length = sorted(candidates, key=lambda name: table[name].map(heading).str.len().mean())
    short, long = by_length[0], by_length[-1]
    if short != long:
        pairs = table[[short, long]].drop_duplicates()
        shape.labels |= {heading(code): heading(name) for code, name in pairs.to_numpy()}
    return short


def _spread(
    long: pd.DataFrame, keys: list[str], indicator: str, value: str, notes: list[str]
) -> pd.DataFrame:
    """A column for each indicator. Of the other columns, those that the keys determine stay."""
    long = long.reset_index(drop=True)
    names = long[indicator].map(heading)
    counts = names.value_counts()
    for alike in lookalikes(counts.index):
        if counts[alike].sum() <= len(long.drop_duplicates(keys)):  # else both are variables
            raise DataError(
                f"The column {indicator!r} spells one variable in several ways: "
                f"{listing(map(repr, alike))}. Write it one way."
            )
    cell = long.groupby(keys, sort=False, dropna=False).ngroup()
    rest = [name for name in long.columns if name not in (indicator, value)]
    varies = long[rest].groupby(cell).nunique().max() > 1
    kept = [n for n in rest if n in keys or not (varies[n] or _names_indicators(n))]
    if clash := [name for name in names.unique() if name in kept]:
        raise DataError(f"{clash[0]!r} names both an indicator and a column. Rename one of them.")
    stacked = pd.DataFrame({"cell": cell, "name": names, "value": long[value]})
    variables = stacked.pivot(index="cell", columns="name", values="value")[names.unique()]
    notes.append(
        f"The column {indicator!r} named {counted(variables.shape[1], 'variable')}, now "
        f"{'a column' if variables.shape[1] == 1 else 'columns'}: {listing(variables.columns, 10)}."
    )
    if dropped := [name for name in rest if name not in kept]:
        notes.append(f"Left out what describes those variables: {listing(map(repr, dropped))}.")
    firsts = long.loc[~cell.duplicated(), kept].set_axis(cell.drop_duplicates())
    return firsts.join(variables).rename_axis(index=None, columns=None)


def _fill_down(table: pd.DataFrame, keys: list[str], notes: list[str]) -> pd.DataFrame:
    """Repeat a key that is written once, at the top of its block, as a pivot table has it."""
    for name in keys:
        values = table[name]
        written = values.dropna()
        in_blocks = 0 < 2 * len(written) <= len(values) and values.ndim == 1 and written.is_unique
        if in_blocks and pd.notna(values.iloc[0]):
            table = table.copy()
            table[name] = written.reindex(table.index, method="ffill")
            notes.append(f"{name!r} was written once for each block of rows, and is filled down.")
    return table
