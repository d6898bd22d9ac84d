"""What one cell of a file is: blank, a code for a missing value, a number, or a period."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from string import ascii_letters, digits
from typing import Any

from panelbreaks.core.errors import spell

#: No-break spaces, and the full-width letters and digits of East Asian keyboards.
_NARROW = dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], ord(" "))
_NARROW |= {ord(plain) + 0xFEE0: ord(plain) for plain in f"{ascii_letters}{digits}.-"}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\xad]")
_IGNORED = re.compile("[\\s.,'`\u2019\u0300-\u036f]")
MISSING = re.compile(
    r"[.:?*_\u2013\u2014\u2026-]+|\.[a-z]|n\.? ?/?[ad]\.?|nan|<na>|null|none|missing|\\n|no data"
    r"|#(?:n/a|na|nv|div/0!|value!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
_CURRENCY = "[$€£¥₹]"
NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212\u2013])? ?(?P<currency>{_CURRENCY})? ?(?P<inner>[-\u2212])?"
    r"(?P<digits>\d(?:[\d.,' \u2019]*\d)?\.?|[.,]\d+)(?P<exponent>[eE][-+\u2212]?\d+)?"
    rf" ?(?P<unit>%|{_CURRENCY})?(?P<after>-)?(?(open)\))",
    re.ASCII,
)
#: A number that is provisional, estimated or revised, or has a footnote.
FLAGGED = re.compile(r"([-\d.,]*\d)(?: [per]| ?\([per]\)| ?\*+)")
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_PERIOD = (
    rf"{_YEAR}(?:[ :/_-]?[hsqmw]\d\d?|[-/]\d\d?(?:[-/]\d\d?)?)?|q[1-4][ :/_-]?{_YEAR}"
    rf"|(?:\d\d?[./-]){{1,2}}{_YEAR}|(?:\d\d?[ -]?)?{_MONTH}[ -]?{_YEAR}"
)
_BARE_HEADER = re.compile(
    rf"(?:yr|year|fy|_)?[ _]?(?P<period>{_PERIOD})"
    r"(?:\.0| ?\[yr\w+\]| ?\*+| ?[pefr]| ?\([a-z\d]\))?",
    re.IGNORECASE,
)
#: A year with its word in Chinese, Japanese, Korean or Russian, and then a month or a quarter.
_SUFFIXED = re.compile(
    rf"({_YEAR}) ?(?:年度?|년|\u0433\.?|год)(?: ?(\d\d?)[月월]| ?第?([1-4一二三四])(?:季度|분기))?"
)
_STUB_HEADER = re.compile(rf"(?P<stub>.*?[^\W_]\)?)[ _.:-]*(?P<period>{_PERIOD})", re.IGNORECASE)


def tidy(cell: Any) -> Any:
    """A cell without outer spaces or invisible characters; None if it is blank."""
    if not isinstance(cell, str):
        return None if cell != cell else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = cell.translate(_NARROW)
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep Excel from reading a code
        cell = cell[2:-1]
    return cell.strip("\0").strip() or None


def heading(cell: Any) -> str:
    """A cell as the name of a column, on one line."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else " ".join(spell(cell).split())


def without_suffix(cell: Any) -> Any:
    """A period such as 2021年 or 2021年3月 as 2021 or 2021-03; any other cell as it is."""
    if not (isinstance(cell, str) and (found := _SUFFIXED.fullmatch(cell.strip()))):
        return cell
    if found[3]:
        return f"{found[1]}Q{'1234一二三四'.index(found[3]) % 4 + 1}"
    return f"{found[1]}-{found[2]:0>2}" if found[2] else found[1]


def is_datum(cell: Any) -> bool:
    """Whether a cell is a number or a period, as no title, header or footnote is."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | date)
    is_number = NUMBER.fullmatch(cell) or FLAGGED.fullmatch(cell)
    return bool(is_number or re.fullmatch(_PERIOD, without_suffix(cell), re.IGNORECASE))


def dated(name: str) -> tuple[str, str] | None:
    """The variable, which may be blank, and the period that a header such as "gdp_1990" names."""
    if found := _BARE_HEADER.fullmatch(without_suffix(name)):
        return "", found["period"]
    found = _STUB_HEADER.fullmatch(name.removesuffix("年"))
    return (found["stub"], found["period"]) if found else None


def lookalikes(labels: Iterable[str]) -> list[list[str]]:
    """Sets of labels that differ only in case, accents, spaces, apostrophes or full stops."""
    sets: dict[str, list[str]] = {}
    for label in labels:
        bare = _IGNORED.sub("", unicodedata.normalize("NFD", label.casefold()))
        sets.setdefault(bare, []).append(label)
    return [each for each in sets.values() if len(each) > 1 and not NUMBER.fullmatch(each[0])]
