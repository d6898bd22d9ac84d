"""Turn evaluated factors into the regressors' columns, in a way that new data can repeat."""

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.formula.memory import Memory
from panelbreaks.core.data.formula.spelling import Column, numbers_of_term, quoted
from panelbreaks.core.data.formula.syntax import Term
from panelbreaks.core.data.formula.variables import Variable
from panelbreaks.core.errors import DataError, LimitError

#: The tests hold a k x k matrix for every period or entity, so k cannot run into thousands.
MOST_COLUMNS = 500
#: A term of more than `_WIDE` columns may fill this many cells (800 MB, held three times over).
MOST_CELLS = 100_000_000
_WIDE = 50


@dataclass
class Design:
    """How a formula made its columns.

    Attributes
    ----------
    terms : tuple
        The factors of each term; the intercept has none.
    memory : Memory
    periods, positions
        Every period of the data, in the sample or not, and its place on the calendar.
    levels : dict
        The levels of each categorical factor.
    columns : dict
        The names of each term's columns.
    numbers : dict or None
        An expression for each column that is not a whole factor.
    """

    terms: Sequence[Term]
    memory: Memory
    periods: pd.Index
    positions: Any
    levels: dict[str, list[Any]] = field(default_factory=dict)
    columns: dict[str, list[str]] = field(default_factory=dict)
    numbers: dict[str, str] | None = None

    def spelled(self) -> dict[str, Column]:
        """Each column by its name. A design saved in format 2 spells only whole factors."""
        numbers = self.numbers or {}
        return {
            name: Column(
                term, numbers.get(name) or (term if _is_code(name, term) else quoted(name))
            )
            for term, names in self.columns.items()
            for name in names
        }


def _is_code(name: str, term: str) -> bool:
    """Whether a column is a term of one factor."""
    try:
        return name == term and bool(ast.parse(term.strip(), mode="eval"))
    except SyntaxError:
        return False


def check_width(term: str, columns: int, rows: int) -> None:
    """Refuse a term with too many columns, before they are built."""
    if columns > MOST_COLUMNS or (columns > _WIDE and columns * rows > MOST_CELLS):
        raise LimitError(
            f"The term {term} would make about {columns:,} columns of {rows:,} rows. The limit is "
            f"{MOST_COLUMNS} columns, and {MOST_CELLS:,} cells for more than {_WIDE} columns. "
            "Group its levels, or make it a number if it is one. Entity and period effects need "
            "no dummies: use the effects option."
        )


def design_columns(
    design: Design, variables: Mapping[str, Variable], use: BoolArray
) -> dict[str, FloatArray]:
    """The regressors by name, without the intercept, on every row (valid where ``use``).

    ``design`` learns the levels that it does not have yet.
    """
    terms = [term for term in design.terms if term]
    factors = {code: variables[code] for term in terms for code in term}
    if all(len(term) == 1 for term in terms) and all(
        v.is_numeric and v.values.ndim == 1 for v in factors.values()
    ):
        design.columns = {code: [code] for code in factors}
        return {code: variable.values for code, variable in factors.items()}
    data = {code: _rows_for_patsy(variable, use, design) for code, variable in factors.items()}
    sizes = {code: len(design.levels.get(code, ())) or data[code][0].size for code in factors}
    for term in terms:
        check_width(":".join(term), math.prod(sizes[code] for code in term), int(use.sum()))
    lookups = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in design.terms]
    try:
        matrix = patsy.dmatrix(patsy.ModelDesc([], lookups), data, NA_action=_KEEP_ALL)
    except patsy.PatsyError as error:
        raise DataError(f"The regressors cannot be built: {error}") from error
    names, slices = matrix.design_info.column_names, matrix.design_info.term_name_slices
    design.columns = {term: names[part] for term, part in slices.items() if term != "Intercept"}
    info = matrix.design_info
    numbers = [numbers_of_term(info.term_codings[term], info.factor_infos) for term in info.terms]
    design.numbers = dict(zip(names, chain.from_iterable(numbers), strict=True))
    columns: dict[str, FloatArray] = {}
    for name, values in zip(names, np.asarray(matrix).T, strict=True):
        if name != "Intercept":
            columns[name] = np.zeros(len(use))
            columns[name][use] = values
    return columns


_KEEP_ALL = patsy.NAAction(NA_types=[])


def _rows_for_patsy(variable: Variable, use: BoolArray, design: Design) -> Any:
    """The sample's rows of a factor, without the levels that only other rows have."""
    if variable.is_numeric:
        return variable.values[use]
    box = patsy.builtins.C(variable.values)
    values = pd.Categorical(box.data[use])
    if variable.name not in design.levels:
        seen = values.remove_unused_categories().categories
        if len(seen) == 1:
            raise DataError(f"The term {variable.name!r} has one level in the sample; drop it.")
        design.levels[variable.name] = seen.tolist() if box.levels is None else list(box.levels)
    levels = design.levels[variable.name]
    recode = {level: j for j, level in enumerate(levels)}
    codes = np.array([recode.get(level, -1) for level in values.categories])[values.codes]
    if (codes < 0).any():
        level = values[int(codes.argmin())]
        raise DataError(f"The term {variable.name!r} holds {level!r}, which is not in its levels.")
    categories = pd.Index(levels, dtype=object, tupleize_cols=False)
    return patsy.builtins.C(pd.Categorical.from_codes(codes, categories), box.contrast)
