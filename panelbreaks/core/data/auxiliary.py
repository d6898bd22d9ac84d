"""The columns beside a regression's variables: its weights, absorbed effects and clusters."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.errors import DataError, OptionError, counted, listing


@dataclass(frozen=True, eq=False)
class Factor:
    """A label for each of the caller's rows.

    Attributes
    ----------
    name : str
        Such as ``"region^year"``.
    columns : tuple or None
        The columns of the data that it crosses; None if it was given as values.
    codes : (rows,)
        Positions in ``labels``, or -1.
    """

    name: str
    columns: tuple[Hashable, ...] | None
    codes: IntArray
    labels: pd.Index

    @classmethod
    def of(cls, parts: Sequence[pd.Series], name: str, columns: Any = None) -> "Factor":
        """The crossing of some Series, which have the same rows."""
        coded = [pd.factorize(frames.blanks_as_missing(part)) for part in parts]
        if len(coded) == 1:
            return cls(name, columns, coded[0][0], pd.Index(list(coded[0][1]), tupleize_cols=False))
        known = np.all([codes >= 0 for codes, _ in coded], axis=0)
        sizes = [max(len(labels), 1) for _, labels in coded]
        codes = np.full(len(known), -1)
        codes[known], seen = pd.factorize(np.ravel_multi_index([c[known] for c, _ in coded], sizes))
        levels = [pd.Index(list(labels), tupleize_cols=False) for _, labels in coded]
        return cls(name, columns, codes, pd.MultiIndex(levels, np.unravel_index(seen, sizes)))

    @classmethod
    def named(cls, frame: pd.DataFrame, columns: Sequence[Hashable], option: str) -> "Factor":
        """The crossing of some columns of a frame."""
        parts = [_column(frame, name, option) for name in columns]
        return cls.of(parts, "^".join(map(str, columns)), tuple(columns))

    def count(self, rows: IntArray) -> int:
        """How many of the labels some of the caller's ``rows`` have."""
        return int(np.count_nonzero(np.bincount(self.codes[rows] + 1)))

    def on_grid(self, rows: IntArray) -> tuple[IntArray, pd.Index]:
        """Each cell's position among the labels that the cells ``rows`` have, and those labels.

        They are in the grid's order, so not even rounding depends on that of the caller's rows.
        """
        filled, codes = rows >= 0, np.zeros(rows.shape, dtype=np.intp)
        codes[filled], present = pd.factorize(self.codes[rows[filled]], size_hint=len(self.labels))
        return codes, self.labels[present]


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight for each of the caller's rows; ``column`` is None if they were given as values."""

    name: str
    column: Hashable | None
    values: FloatArray


@dataclass(frozen=True, eq=False)
class AuxiliaryColumns:
    """The options ``weights``, ``absorb`` and ``cluster``, read for each of the caller's rows."""

    weights: Weights | None = None
    absorbed: tuple[Factor, ...] = ()
    clusters: tuple[Factor, ...] = ()

    def read(
        self, frame: pd.DataFrame, *, weights: Any = None, absorb: Any = None, cluster: Any = None
    ) -> "AuxiliaryColumns":
        """These columns and the options', each a name in ``frame`` or a value for each row.

        Weights and clusters replace those here, and effects add to them. A name that is here
        already needs no frame.
        """
        known = {factor.name: factor for factor in (*self.absorbed, *self.clusters)}
        absorbed = [*self.absorbed, *_factors(frame, absorb, "absorb", known)]
        clusters = self.clusters if cluster is None else _factors(frame, cluster, "cluster", known)
        if len(clusters := tuple(clusters)) > 2:
            raise OptionError(f"cluster takes one column or two; got {len(clusters)}.")
        kept = self.weights
        if weights is not None and not (kept and np.ndim(weights) == 0 and weights == kept.name):
            kept = _weights(frame, weights)
        return AuxiliaryColumns(kept, tuple({f.name: f for f in absorbed}.values()), clusters)

    def unusable(self, use: BoolArray, missing: str) -> Iterator[tuple[BoolArray, str]]:
        """The rows that must leave, each set with its cause; raises for bad ones in ``use``."""
        lacking = [(f.codes < 0, f.name) for f in (*self.absorbed, *self.clusters)]
        if self.weights is not None:
            name, values = self.weights.name, self.weights.values
            if count := int((((values < 0) | np.isinf(values)) & use).sum()):
                raise DataError(
                    f"The weights {name!r} are negative or infinite in {counted(count, 'row')}. "
                    "Correct them, or set them to zero to leave those rows out."
                )
            yield values == 0, "with a weight of zero"
            lacking.append((np.isnan(values), name))
        for rows, name in lacking:
            if missing == "raise" and (count := int((rows & use).sum())):
                raise DataError(
                    f"{name} is missing in {counted(count, 'row')} and missing='raise'. Fill them "
                    "in, or pass missing='drop'."
                )
            yield rows, f"with missing values in {name}"


def _column(frame: pd.DataFrame, name: Hashable, option: str) -> pd.Series:
    if not frames.has_column(frame, name) and frame.attrs.get("keys only"):
        raise OptionError(
            f"{option} names {name!r}, but a model built from arrays knows only its keys and index "
            "levels by name. Pass the values, one for each row, or use from_formula."
        )
    return frames.column(frame, name, f"The option {option}:")


def _values(frame: pd.DataFrame, given: Any, option: str) -> pd.Series:
    """An option's values in the order of the rows."""
    if isinstance(given, pd.Series) and not frame.attrs.get("by position"):
        return frames.align(given, frame.index, option)
    if np.shape(given) != (len(frame),):
        raise OptionError(
            f"{option} must name a column, or hold a value for each of the {len(frame):,} rows; "
            f"its shape is {np.shape(given)}."
        )
    return pd.Series(given).set_axis(frame.index)


def _weights(frame: pd.DataFrame, given: Any) -> Weights:
    if isinstance(given, Weights):
        return given
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    named = np.ndim(given) == 0
    series = _column(frame, given, "weights") if named else _values(frame, given, "weights")
    name = "weights" if series.name is None else str(series.name)
    values = frames.plain_numbers(series)
    if values.dtype.kind not in "bif":
        frames.refuse_numbers_as_text(values, name)
        raise DataError(f"The weights {name!r} must be numbers; they are {values.dtype}.")
    return Weights(
        name, given if named else None, values.to_numpy(float, na_value=np.nan, copy=True)
    )


def _factors(
    frame: pd.DataFrame, given: Any, option: str, known: dict[str, Factor]
) -> list[Factor]:
    if given is None:
        return []
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    one_each_row = isinstance(given, list | tuple) and len(given) == len(frame) > 2
    items = given if isinstance(given, list | tuple) and not one_each_row else [given]
    found = []
    for j, item in enumerate(items):
        if isinstance(item, Factor):
            found.append(item)
        elif isinstance(item, str) and item in known:
            found.append(known[item])
        elif isinstance(item, tuple) and not one_each_row:
            found.append(Factor.named(frame, item, option))
        elif np.ndim(item) == 0:
            found.append(Factor.named(frame, _crossing(frame, item), option))
        else:
            series = _values(frame, item, option)
            unnamed = option if len(items) == 1 else f"{option} {j + 1}"
            found.append(Factor.of([series], unnamed if series.name is None else str(series.name)))
    names = [factor.name for factor in found]
    if len(set(names)) < len(names):
        raise OptionError(f"{option} has the same name twice: {listing(names)}.")
    return found


def _crossing(frame: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """The columns that a name such as ``"region^year"`` crosses, unless it is a header itself."""
    if not isinstance(name, str) or frames.has_column(frame, name):
        return [name]
    return [part.strip() for part in re.split(r"[\^:#]", name)]
