"""Read time labels that are text, and refuse those that are ambiguous."""

import re

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import IntArray
from panelbreaks.core.errors import TimeError

_NUMBER = r"(?:[a-z]+[ _]?)?(-?\d+(?:\.\d+)?)(?: \[yr\d+\])?"
_YEAR_AND_PART = [
    (2, r"(?P<year>\d{4})[ :/_-]?[hs](?P<part>[12])"),
    (4, r"(?P<year>\d{4})[ :/_-]?q0?(?P<part>[1-4])"),
    (4, r"q(?P<part>[1-4])[ :/_-]?(?P<year>\d{4})"),
    (12, r"(?P<year>\d{4})(?:[ :/_-]?m|[/-])(?P<part>0?[1-9]|1[0-2])"),
    (12, r"(?P<part>0?[1-9]|1[0-2])[/-](?P<year>\d{4})"),
    (52, r"(?P<year>\d{4})[ :/_-]?w(?P<part>0?[1-9]|[1-4]\d|5[0-3])"),
]
_MONTH_NAME = r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_CLOCK = r"(?:[ t]\d\d?:\d\d.*)?"
_YEAR_FIRST = r"\d{4}[./-]\d\d?[./-]\d\d?" + _CLOCK
_YEAR_LAST = r"(\d\d?)[./-](\d\d?)[./-](\d{4})" + _CLOCK
_NAMED_MONTH = rf"(?=.*\d{{4}}).*(?:{_MONTH_NAME}).*"


def parse_time_text(texts: list[str], name: str) -> pd.Index | IntArray:
    """Numbers or dates (an Index), or ordinals (an array) for text such as ``2001Q1``."""
    lowered = [text.lower() for text in texts]
    for cycle, pattern in _YEAR_AND_PART:
        if found := _match_all(pattern, lowered):
            year, part = np.array([(int(m["year"]), int(m["part"])) for m in found]).T
            long_years = np.unique(year[part > cycle])
            return year * cycle + part + np.searchsorted(long_years, year)
    if _match_all(_YEAR_FIRST, lowered) or _match_all(_NAMED_MONTH, lowered):
        return _dates(texts, name, dayfirst=False)
    if found := _match_all(_YEAR_LAST, lowered):
        return _dates(texts, name, dayfirst=_day_comes_first(found, texts, name))
    found = _match_all(_NUMBER, lowered)
    if found and len({m.string[: m.start(1)] for m in found}) == 1:
        prefix = found[0].string[: found[0].start(1)]
        if not re.match(_MONTH_NAME, prefix):
            return pd.Index([float(m[1]) for m in found])
    patterns = [_NUMBER, _YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH, *(p for _, p in _YEAR_AND_PART)]
    best = max(patterns, key=lambda p: sum(bool(re.fullmatch(p, t)) for t in lowered))
    odd = next((t for t in texts if not re.fullmatch(best, t.lower())), texts[0])
    raise _unreadable(odd, name)


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    found = [match for text in texts if (match := re.fullmatch(pattern, text))]
    return found if len(found) == len(texts) else []


def _day_comes_first(found: list[re.Match[str]], texts: list[str], name: str) -> bool:
    first, second = np.array([(int(m[1]), int(m[2])) for m in found]).T
    if (first.max() > 12) != (second.max() > 12) or (first == second).all():
        return bool(first.max() > 12)
    raise TimeError(
        f"The time variable {name!r} holds dates such as {texts[int(np.argmax(first != second))]!r}"
        " that are ambiguous: they could be day-first or month-first.",
        "Convert the column with pd.to_datetime(..., format='%d/%m/%Y') or format='%m/%d/%Y'.",
    )


def _dates(texts: list[str], name: str, *, dayfirst: bool) -> pd.Index:
    dates = pd.to_datetime(texts, format="mixed", dayfirst=dayfirst, errors="coerce", utc=True)
    if dates.hasnans:
        raise _unreadable(texts[int(np.argmax(dates.isna()))], name)
    return dates.tz_localize(None)


def _unreadable(text: str, name: str) -> TimeError:
    return TimeError(
        f"The time variable {name!r} holds {text!r}, which cannot be placed in calendar order "
        "with its other values.",
        "Use one spelling with a four-digit year (2001, 2001Q1, 2001m3, 2001-03-31), convert the "
        "column with pd.to_datetime(..., format=...), or make it an ordered Categorical.",
    )
