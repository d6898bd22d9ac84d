"""Checks of option values."""

import difflib
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from panelbreaks.core.errors import OptionError, listing

Missing = Literal["drop", "raise"]
Progress = bool | Literal["auto"]


def choice(name: str, value: Any, allowed: Sequence[str | None]) -> Any:
    """``value`` if it is one of ``allowed``."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        choices = ", ".join(map(repr, allowed))
        raise OptionError(f"{name} must be one of {choices}; got {value!r}.{_hint(value, allowed)}")
    return value


def _hint(value: Any, allowed: Sequence[str | None]) -> str:
    """The choice that was most likely meant, as a question; blank if none is close."""
    meant: list[str | None] = []
    if value is True and "auto" in allowed:
        meant = ["auto"]
    elif value is False and None in allowed:
        meant = [None]
    elif isinstance(value, str):
        named = {each.lower(): each for each in allowed if each is not None}
        meant = [named[each] for each in difflib.get_close_matches(value.lower(), named, n=1)]
    return f" Did you mean {meant[0]!r}?" if meant else ""


def either(name: str, value: Any, alias: str, aliased: Any, default: Any = None) -> Any:
    """The value of an option that has two spellings. The ``alias`` defaults to None."""
    if aliased is None:
        return value
    if value is not default and not (isinstance(value, str) and value == default):
        raise OptionError(f"{alias} is another spelling of {name}; give one of the two.")
    return aliased


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """``value`` as an int, if it is an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float, *, allow_low: bool = False) -> float:
    """``value`` as a float, if it lies strictly between ``low`` and ``high``."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if low < result < high or (allow_low and result == low):
            return result
    upper = "" if np.isinf(high) else f" and below {high:g}"
    lower = "of at least" if allow_low else "above"
    raise OptionError(f"{name} must be a number {lower} {low:g}{upper}; got {value!r}.")


def flag(name: str, value: Any) -> bool:
    """``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def squeeze(term: object) -> str:
    """A term's spelling without white space."""
    return "".join(str(term).split())


def as_list(value: Any) -> list[Any]:
    """One name or label, or several, as a list; None is the empty list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def find_terms(option: str, wanted: Any, names: Sequence[str]) -> list[int]:
    """Positions in ``names`` of the terms an option lists.

    White space is ignored, and a categorical term stands for all its columns.
    """
    spelled = [squeeze(name) for name in names]
    found: list[int] = []
    for term in as_list(wanted):
        key = squeeze(term)
        hits = [j for j, name in enumerate(names) if name == term]
        hits = hits or [j for j, name in enumerate(spelled) if name == key]
        hits = hits or [j for j, name in enumerate(spelled) if name.startswith(key + "[")]
        if not hits:
            raise OptionError(
                f"{option} names {term!r}, which is not among the terms: {listing(names, 12)}."
            )
        found += [j for j in hits if j not in found]
    return found
