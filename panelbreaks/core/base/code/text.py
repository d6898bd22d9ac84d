"""Values as Python source. Whatever comes from the data goes through here, and stays a literal."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from panelbreaks.core.data.formula.spelling import literal
from panelbreaks.core.errors import spell

#: The width of a summary, less an indent, two quotes and a comma.
_WIDTH = 73


class Expression(str):
    """Source that was put together from literals, and is written as it is."""


def source(value: Any) -> str:
    """A value, or a list, tuple or dict of them; a date or any other label becomes its text."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, tuple) and len(value) > 1:
        return f"({_wrapped(map(source, value))})"
    if isinstance(value, list | tuple):
        return f"[{_wrapped(map(source, value))}]"
    if isinstance(value, dict):
        return "{" + _wrapped(f"{source(key)}: {source(v)}" for key, v in value.items()) + "}"
    if value is None:
        return "None"
    text = literal(value if isinstance(value, int | float | np.number | np.bool_) else spell(value))
    return f'"{text[1:-1]}"' if text.startswith("'") and '"' not in text else text


def _wrapped(items: Iterable[str]) -> str:
    return "\n        ".join(line.rstrip() for line in _lines(list(items), ", ", _WIDTH - 28))


def formula_source(formula: str) -> str:
    """A formula as adjacent strings, a line each."""
    return "\n    ".join(map(source, _lines(formula.split(" + "), " + ", _WIDTH)))


def _lines(pieces: list[str], separator: str, width: int) -> list[str]:
    """Lines that add up to the pieces with the separator between them."""
    lines = [""]
    for j, piece in enumerate(pieces):
        ended = piece if j == len(pieces) - 1 else piece + separator
        if lines[-1] and len(lines[-1] + ended) > width:
            lines.append("")
        lines[-1] += ended
    return lines


def keywords(options: dict[str, Any]) -> list[str]:
    """Each option as ``name=value``."""
    return [f"{name}={source(value)}" for name, value in options.items()]
