"""How a formula spells each column. A column's printed name is a label, and is never code.

A spelling is made of what the user typed in a formula, of quoted names and of literals.
"""

import ast
import keyword
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

#: Names that a formula reads as something other than a column.
_RESERVED = frozenset(["EntityEffects", "FixedEffects", "TimeEffects", "Intercept"])


@dataclass(frozen=True)
class Column:
    """Where a column of a regression comes from.

    Attributes
    ----------
    term : str
        The term of a formula that makes it, perhaps with other columns.
    number : str
        An expression for this column alone, which ``L()`` and ``D()`` can take.
    """

    term: str
    number: str

    @classmethod
    def of_code(cls, code: str) -> "Column":
        """A numeric factor that the user typed, or that was put together from other spellings."""
        return cls(code, code)

    @classmethod
    def of_data(cls, label: Hashable) -> "Column":
        """A column of a frame, whatever its header says."""
        return cls.of_code(quoted(label))

    def lagged(self, periods: int) -> "Column":
        """The same column, ``periods`` earlier."""
        if periods == 0:
            return self
        order = "" if periods == 1 else f", {periods}"
        return self.of_code(f"L({self.number}{order})")

    def differenced(self) -> "Column":
        """The column's first difference."""
        return self.of_code(f"D({self.number})")


def quoted(label: Hashable) -> str:
    """A header as a formula must spell it: bare if it is a plain name, and else in ``Q()``."""
    if isinstance(label, str) and _is_plain_name(label):
        return label
    return f"Q({literal(label)})"


def _is_plain_name(text: str) -> bool:
    normal = unicodedata.normalize("NFKC", text) == text  # Python folds other names
    return text.isidentifier() and normal and not keyword.iskeyword(text) and text not in _RESERVED


def literal(value: Any) -> str:
    """A number, a truth value or text as Python; anything else as its text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return repr(value) if _has_literal(value) else repr(str(value))


def _has_literal(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and bool(np.isfinite(value))


def numbers_of_term(subterms: Sequence[Any], factors: Any) -> list[str]:
    """An expression for each column of a term, from patsy's record of how it coded the term."""
    numbers = []
    for subterm in subterms:
        choices = []
        for factor in subterm.factors:
            code, info = factor.name(), factors[factor]
            if info.type == "categorical":
                contrast = subterm.contrast_matrices[factor].matrix
                choices.append([_coded(code, info.categories, values) for values in contrast.T])
            elif info.num_columns == 1:
                choices.append([code])
            else:
                choices.append([f"{code}[:, {j}]" for j in range(info.num_columns)])
        # In patsy's order the first factor changes fastest.
        numbers += [" * ".join(parts[::-1]) for parts in product(*choices[::-1])]
    return numbers


def _coded(code: str, levels: Sequence[Any], values: Any) -> str:
    """One column of a categorical factor's contrast matrix, as a sum over its levels."""
    labels = labels_of(code)
    if list(values) == [0, 1] and all(isinstance(level, bool | np.bool_) for level in levels):
        return f"1 * {labels}" if levels[1] else f"(1 - {labels})"
    parts = []
    for level, value in zip(levels, values.tolist(), strict=True):
        if value == 0:
            continue
        known = isinstance(level, str) or _has_literal(level)
        compared = labels if known else f"{labels}.map(str)"
        parts.append(f"{1 if value == 1 else value!r} * ({compared} == {literal(level)})")
    return parts[0] if len(parts) == 1 else f"({' + '.join(parts)})"


def labels_of(code: str) -> str:
    """The expression for the labels of a categorical factor: its code without ``C()``."""
    node = ast.parse(code.strip(), mode="eval").body
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        node = node.args[0]
    text = ast.unparse(node)
    return text if isinstance(node, ast.Name | ast.Call | ast.Attribute) else f"({text})"


def header_of(code: str) -> Hashable | None:
    """The column that an expression merely names, bare or in ``Q()``; None for anything else."""
    try:
        node = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None
    match node:
        case ast.Name(name):
            return name
        case ast.Call(ast.Name("Q"), [ast.Constant(label)]):
            return label
    dotted = ast.unparse(node)
    return dotted if all(part.isidentifier() for part in dotted.split(".")) else None
