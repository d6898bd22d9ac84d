"""Find how a frame gives each of a fit's columns, weights and groups, by their values."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.auxiliary import AuxiliaryColumns, Factor, Weights
from panelbreaks.core.data.dummies import Grouping
from panelbreaks.core.data.fitted.record import Crossing, PeerFit, TypedTerm
from panelbreaks.core.data.formula import (
    Column,
    Design,
    Evaluator,
    Variable,
    design_columns,
    quoted,
)
from panelbreaks.core.data.formula.spelling import literal
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import PanelError, quietly

_GLANCE = 20


def agree(own: FloatArray, now: FloatArray) -> BoolArray:
    """Where two columns are the same. A transform may have run in single precision."""
    return np.isclose(own, now, rtol=1e-6, atol=1e-13 * np.abs(own).max(initial=0.0))


def same_column(own: FloatArray, now: FloatArray) -> bool:
    """Whether two columns are the same in every row."""
    return bool(agree(own[:_GLANCE], now[:_GLANCE]).all() and agree(own, now).all())


class FrameReader:
    """The columns of a frame, and the factors that a user typed, on all its rows."""

    def __init__(self, frame: pd.DataFrame, names: Mapping[str, Any]) -> None:
        self.frame = frame
        nobody = np.full(len(frame), -1)
        keys = Keys(nobody, nobody, pd.Index([]), pd.Index([]), np.zeros(1, dtype=np.intp), [])
        self.evaluator = Evaluator(frame, keys, names)
        self.evaluator.sample = np.ones(len(frame), dtype=bool)
        self._factors: dict[str, Variable | None] = {}

    def factor(self, code: str) -> Variable | None:
        """A factor of the user's formula, or None if this frame cannot give it."""
        if code not in self._factors:
            self._factors[code] = None
            with quietly(), suppress(PanelError):
                self._factors[code] = self.evaluator(code)
        return self._factors[code]

    def number(self, code: str) -> FloatArray | None:
        """The same, if it is one numeric column."""
        variable = self.factor(code)
        with suppress(PanelError):
            return None if variable is None else variable.numbers()
        return None

    @cached_property
    def columns(self) -> dict[Hashable, pd.Series]:
        """The columns and the named index levels that have a header of their own."""
        frame = self.frame
        headers = [*frame.columns[~frame.columns.duplicated(keep=False)], *frame.index.names]
        usable = [name for name in headers if isinstance(name, str | int)]
        return {name: frames.column(frame, name, "The column") for name in usable}

    @cached_property
    def numbers(self) -> dict[Hashable, FloatArray]:
        """Those that hold numbers or truth values."""
        return {
            name: values.to_numpy(float, na_value=np.nan)
            for name, values in self.columns.items()
            if values.dtype.kind in "biuf" and not isinstance(values.dtype, pd.CategoricalDtype)
        }

    def headers(self, first: Sequence[Hashable]) -> list[Hashable]:
        """Every header, with the likely ones first."""
        return list(dict.fromkeys([*(h for h in first if h in self.columns), *self.columns]))


def typed_spellings(fit: PeerFit) -> dict[str, Column]:
    """What the fit's formula says of its columns. The level behind a dummy is left unknown."""
    found = {} if fit.typed_outcome is None else {fit.outcome: Column.of_code(fit.typed_outcome)}
    for term in fit.terms:
        numeric = len(term.columns) == 1 and not term.categorical
        plain = numeric and not any(code.startswith("C(") for code in term.factors)
        for name in term.columns:
            found[name] = Column(term.code, " * ".join(term.factors) if plain else quoted(name))
    return found


def spellings_by_value(
    columns: Mapping[str, FloatArray],
    terms: Sequence[TypedTerm],
    reader: FrameReader,
    rows: IntArray,
) -> dict[str, Column]:
    """The spellings that give ``columns`` on these rows of the frame; some may have none.

    The typed terms are tried together, and then each with all its levels. A column without a
    term may be one of the frame's, its log, or a dummy for one of its values.
    """
    found: dict[str, Column] = {}
    used = [term for term in terms if not columns.keys().isdisjoint(term.columns)]
    for chosen in [[(), *(term.factors for term in used)], *([term.factors] for term in used)]:
        wanted = [term for term in used if term.factors in chosen]
        if all(name in found or name not in columns for term in wanted for name in term.columns):
            continue
        made = _designed(chosen, reader, rows)
        for term in wanted:
            for name in (n for n in term.columns if n in columns and n not in found):
                offers = (pair for pair in made if pair[0].term == term.code)
                found |= _first_match(name, columns[name], offers)
    for name, values in columns.items():
        if name not in found:
            found |= _first_match(name, values, _of_headers(name, values, reader, rows))
    return found


def _first_match(
    name: str, values: FloatArray, offers: Iterator[tuple[Column, FloatArray]]
) -> dict[str, Column]:
    return next(({name: column} for column, now in offers if same_column(values, now)), {})


def _designed(
    terms: list[tuple[str, ...]], reader: FrameReader, rows: IntArray
) -> list[tuple[Column, FloatArray]]:
    """The columns that our formula language makes of those terms that the frame can give."""
    use = np.zeros(len(reader.frame), dtype=bool)
    use[rows] = True
    variables = {code: reader.factor(code) for term in terms for code in term}
    known = {code: v for code, v in variables.items() if v and not v.missing[use].any()}
    possible = [term for term in terms if known.keys() >= set(term)]
    design = Design(possible, reader.evaluator.memory, pd.Index([]), None)
    try:
        made = design_columns(design, known, use)
    except PanelError:
        return []
    return [(column, made[name][rows]) for name, column in design.spelled().items()]


def _of_headers(
    name: str, values: FloatArray, reader: FrameReader, rows: IntArray
) -> Iterator[tuple[Column, FloatArray]]:
    headers = reader.headers([name])
    numeric = [header for header in headers if header in reader.numbers]
    for header in numeric:
        column = Column.of_data(header)
        if reader.columns[header].dtype.kind == "b":
            column = Column(column.term, f"1 * {column.number}")
        if agree(values[:1], reader.numbers[header][rows[:1]]).all():
            yield column, reader.numbers[header][rows]
    for header in numeric:
        source = reader.numbers[header]
        if source[rows[0]] > 0 and agree(values[:1], np.log(source[rows[:1]])).all():
            with np.errstate(all="ignore"):
                logs = np.log(source[rows])
            yield Column.of_code(f"np.log({quoted(header)})"), logs
    if np.isin(values, (0, 1)).all():
        for header in headers:
            labels = reader.columns[header].iloc[rows]
            level = labels.iloc[int(values.argmax())]
            if isinstance(level, str | int | float | np.number) and not pd.isna(level):
                number = f"1 * ({quoted(header)} == {literal(level)})"
                yield Column(f"I({number})", number), (labels == level).to_numpy(float, na_value=0)


def auxiliary_columns(
    fit: PeerFit,
    absorbed: list[Crossing],
    keys: Keys | None,
    reader: FrameReader | None,
    rows: IntArray,
) -> AuxiliaryColumns:
    """The fit's weights, effects and clusters, under the columns that have their values."""
    weights = fit.weights
    if weights is not None and reader is not None:
        weights = _named_weights(weights, reader, rows)
    effects, clusters = (
        tuple(_factor(each, keys, reader, rows) for each in crossings)
        for crossings in (absorbed, fit.clusters)
    )
    return AuxiliaryColumns(weights, _distinct(effects), _distinct(clusters))


def _distinct(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
    names = [factor.name for factor in factors]
    return tuple(
        replace(factor, name=f"{factor.name} ({j + 1})") if factor.name in names[:j] else factor
        for j, factor in enumerate(factors)
    )


def _factor(
    groups: Crossing, keys: Keys | None, reader: FrameReader | None, rows: IntArray
) -> Factor:
    """With the labels of the columns that divide the rows in the same way, if any do."""
    columns = {} if reader is None else reader.columns
    indexes = [] if keys is None else [keys.entities[keys.entity], keys.periods[keys.period]]
    keyed = [labels.to_frame(index=False) for labels in indexes if None not in labels.names]
    own = {name: values for frame in keyed for name, values in frame.items()}
    grouping = Grouping(groups.codes)
    for names in [groups.names, *(tuple(frame) for frame in keyed), *((h,) for h in columns)]:
        if names and all(name in own or name in columns for name in names):
            parts = [own[name] if name in own else columns[name].iloc[rows] for name in names]
            factor = Factor.of(parts, "^".join(map(str, names)), names)
            if grouping.is_relabelled_by(factor.codes):
                return factor
    return Factor.of([pd.Series(groups.codes)], groups.label)


def _named_weights(weights: Weights, reader: FrameReader, rows: IntArray) -> Weights:
    """Under the name, and on the scale, of the column that they are a multiple of."""
    for header in reader.headers([weights.name]):
        if header in reader.numbers and proportional(weights.values, reader.numbers[header][rows]):
            return Weights(str(header), header, reader.numbers[header][rows])
    return weights


def proportional(own: FloatArray, now: FloatArray) -> bool:
    """Whether a column is a positive multiple of some weights."""
    return bool(0 < now.sum() < np.inf) and same_column(own / own.sum(), now / now.sum())


def respelled(panel: Panel, reader: FrameReader, rows: IntArray) -> Panel:
    """A panel of arrays with the spellings that give its observations on these rows of a frame."""
    every = zip([panel.outcome, *panel.names], [panel.y, *panel.x], strict=True)
    columns = {name: values[panel.mask] for name, values in every}
    headers = {n: v for n, v in columns.items() if panel.column(n) == Column.of_data(n)}
    found = spellings_by_value(headers, [], reader, rows)
    return replace(panel, spellings=panel.known_spellings | found)
