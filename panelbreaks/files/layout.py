"""The table inside a sheet or a text file: its header and rows, without titles and footers."""

import re
from statistics import median
from typing import Any

import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import note
from panelbreaks.files.cells import MISSING, dated, heading, is_datum

_MOST_TITLE_ROWS = 200
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|count)\W*", re.IGNORECASE)
_SOURCE = re.compile(r"(sources?|notes?|last updated|generated|exported)\b", re.IGNORECASE)
_TIME = re.compile(r"(time|year|date|period)?", re.IGNORECASE)

Row = list[Any]
#: Rows of cells, each with the line on which it starts.
Rows = list[tuple[int, Row]]


def find_table(rows: Rows, keys: list[str], notes: list[str]) -> tuple[list[str], Rows]:
    """The header, which is expected to hold ``keys``, and the rows of data under it."""
    rows = [(line, row) for line, row in rows if _filled(row)]
    start = [row for _, row in rows[: 3 * _MOST_TITLE_ROWS]]
    top = _header_row(start, keys)
    names, above, below = _names(start, top)
    _report(notes, rows[:above], "above the header")
    if not (body := _without_asides(_without_footer(rows[below:], notes), start[top], notes)):
        raise DataError(f"There are no rows of data under the header on line {rows[top][0]}.")
    return names, body


def headed(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Numbered columns under their names. A nameless one goes if it is empty, or holds flags."""
    given, flags = {j: name for j, name in enumerate(names) if name}, set()
    for j in frame.columns.difference(list(given)):
        cells = {heading(cell) for cell in frame[j].dropna().unique()} - {""}
        is_flag = dated(given.get(j - 1, "")) and all(re.fullmatch("[a-z]{1,3}", c) for c in cells)
        if is_flag or not cells:
            flags |= cells
            del frame[j]
    if flags:
        notes.append(note("flags", f"Left out the flags beside values: {listing(sorted(flags))}."))
    if absent := given.keys() - set(frame.columns):
        frame = frame.reindex(columns=sorted([*frame.columns, *absent])).astype(object)
    frame.columns = [given.get(j, f"column{j + 1}") for j in frame.columns]
    return frame


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None]


def _periods(row: Row) -> list[str]:
    """The periods that stand alone in a row's cells."""
    found = (dated(heading(cell)) for cell in _filled(row))
    return [period for stub, period in filter(None, found) if not stub]


def _could_be_header(row: Row) -> bool:
    """It has no number, or else its numbers are several periods."""
    data = sum(map(is_datum, row))
    return len(_filled(row)) > 1 and (data == 0 or 2 <= data <= len(_periods(row)))


def _header_row(rows: list[Row], keys: list[str]) -> int:
    start = rows[:_MOST_TITLE_ROWS]
    if not start:
        raise DataError("There is no table: every cell is empty.")
    usual = median(len(_filled(row)) for row in rows)
    candidates = []
    for j, row in enumerate(start):
        following = rows[j : j + 3]
        if _could_be_header(row):
            candidates.append(j)
        elif candidates and all(_is_data(each, usual) for each in following):
            break
    if not candidates:
        if usual < 2:
            raise DataError(
                "The file has a single column. Separate its columns by commas, semicolons or tabs."
            )
        raise DataError(
            f"The table has no header: its first row is {listing(_filled(rows[0]))}. Put the "
            "names of the columns above it."
        )

    def merit(j: int) -> tuple[int, bool, int, int]:
        named = set(keys) & {heading(cell).casefold() for cell in rows[j]}
        distinct = len(set(_filled(rows[j])))  # a merged title fills many cells with one text
        followed = j + 1 < len(rows) and not _could_be_header(rows[j + 1])
        return len(named), 2 * distinct > usual, distinct, followed

    best = max(candidates, key=merit)
    if best - 1 in candidates and _names_the_rows(rows[best], rows[best - 1]):
        return best - 1
    # Under a row of variables may stand a row of years, which repeats them for each variable.
    return best + 1 if best + 1 in candidates and _repeats_periods(rows[best + 1]) else best


def _is_data(row: Row, usual: float) -> bool:
    return 2 * len(_filled(row)) >= usual and any(map(is_datum, row)) and not _could_be_header(row)


def _repeats_periods(row: Row) -> bool:
    periods = _periods(row)
    return 2 <= len(set(periods)) <= len(periods) / 2


def _names_the_rows(row: Row, header: Row) -> bool:
    """Whether a row heads the columns to the left of the periods, as Eurostat's second does."""
    left = next((j for j, cell in enumerate(header) if _periods([cell])), 0)
    is_free = all(_TIME.fullmatch(heading(cell)) for cell in header[:left])
    return is_free and len(_periods(header)) > 1 and left > 0 and not _filled(row[left:])


def _names(rows: list[Row], top: int) -> tuple[list[str], int, int]:
    """The columns' names, the first row of the header, and the first row after it."""
    names, below = [heading(cell) for cell in rows[top]], top + 1
    if below < len(rows) and _names_the_rows(rows[below], rows[top]):
        for j, cell in enumerate(rows[below][: len(names)]):
            names[j] = heading(cell) or names[j]
        below += 1
    if not (top and _repeats_periods(rows[top])):
        return names, top, below
    variable = ""
    upper = [*map(heading, rows[top - 1]), *[""] * len(names)]
    for j, name in enumerate(names):
        if period := dated(name):
            variable = upper[j] or variable
            names[j] = f"{variable} {period[1]}".strip()
        else:
            names[j] = name or upper[j]
    return names, top - 1, below


def _is_remark(row: Row) -> bool:
    """A row that holds no observation: a comment, or one cell of words."""
    cells = _filled(row)
    if (first := str(cells[0])).startswith("#") and not MISSING.fullmatch(first):
        return first[1:2] in ("", " ", "#") or not any(map(is_datum, cells))  # not "#1 Auto"
    return len(set(cells)) == 1 and not is_datum(cells[0])


def _without_footer(body: Rows, notes: list[str]) -> Rows:
    end = len(body)
    fullest = max((len(_filled(row)) for _, row in body[:_MOST_TITLE_ROWS]), default=0)
    while end > 1 and _is_footer(body[end - 1][1], body[end - 2][1], fullest):
        end -= 1
    _report(notes, body[end:], "below the data")
    return body[:end]


def _is_footer(row: Row, previous: Row, fullest: int) -> bool:
    """Whether the last row is a total or a note. ``fullest`` is the most cells that a row fills."""
    cells = _filled(row)
    if _SUMMARY.fullmatch(str(cells[0])):
        return cells[0] not in previous  # an entity of that name has a row for each period
    has_data = any(MISSING.fullmatch(str(cell)) for cell in cells[1:]) or any(map(is_datum, cells))
    is_note = not has_data or _SOURCE.match(str(cells[0])) is not None
    return _is_remark(row) or (is_note and len(cells) < fullest)


def _without_asides(body: Rows, header: Row, notes: list[str]) -> Rows:
    """The rows without remarks, repeats of the header, and a row of units or labels under it."""
    asides = {line for line, row in body if row == header or _is_remark(row)}
    if len(body) > 1 and any(map(is_datum, body[1][1])):
        line, first = body[0]
        under_numbers = [a for a, b in zip(first, body[1][1], strict=False) if is_datum(b)]
        words = [cell for cell in _filled(under_numbers) if not MISSING.fullmatch(str(cell))]
        if words and not any(map(is_datum, first)):
            asides.add(line)
    _report(notes, [each for each in body if each[0] in asides], "of text among the data")
    return [each for each in body if each[0] not in asides]


def _report(notes: list[str], skipped: Rows, where: str) -> None:
    if skipped:
        line, row = skipped[0]
        text = " ".join(map(heading, dict.fromkeys(_filled(row))))
        shown = text if len(text) <= 50 else f"{text[:47]}..."
        said = f"Skipped {counted(len(skipped), 'row')} {where} (row {line}: {shown!r})."
        notes.append(note("rows-skipped", said, count=len(skipped)))
