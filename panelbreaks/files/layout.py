"""The table inside a sheet or a text file: its header and rows, without titles and footers."""

import re
from dataclasses import dataclass
from statistics import median
from typing import Any

import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.files.cells import MISSING, dated, heading, is_datum, tidy

_MOST_TITLE_ROWS = 200
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|count)\W*", re.IGNORECASE)
_SOURCE = re.compile(r"(sources?|notes?|last updated|generated|exported)\b", re.IGNORECASE)

Row = list[Any]


@dataclass(frozen=True)
class Grid:
    """Rows of cells, the line on which each starts, and the separator if the file is text."""

    rows: list[Row]
    lines: list[int]
    separator: str = ""


def find_table(grid: Grid, keys: list[str], notes: list[str]) -> pd.DataFrame:
    """The cells under the header, as they are written, indexed by line.

    ``keys`` are names that the header is expected to hold.
    """
    tidied = ([tidy(cell) for cell in row] for row in grid.rows)
    numbered = [(line, row) for line, row in zip(grid.lines, tidied, strict=True) if _filled(row)]
    rows = [row for _, row in numbered]
    top = _header_row(rows, keys)
    names, above = _names(rows, top)
    _report(notes, numbered[:above], "above the header")
    body = _without_footer(numbered[top + 1 :], notes)
    body = _without_asides(body, rows[top], notes)
    if not body:
        raise DataError(f"There are no rows of data under the header on line {numbered[top][0]}.")
    if grid.separator:
        names = _check_lengths(body, names, grid.separator, notes)
    frame = pd.DataFrame([row for _, row in body], [line for line, _ in body], dtype=object)
    width = max(len(names), frame.shape[1])
    names += [""] * (width - len(names))
    frame = frame.reindex(columns=range(width))
    kept = [j for j in range(width) if names[j] or frame[j].notna().any()]
    return frame[kept].set_axis([names[j] or f"column{j + 1}" for j in kept], axis=1)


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
    usual = median(len(_filled(row)) for row in rows[: 3 * _MOST_TITLE_ROWS])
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
    wanted = {key.casefold() for key in keys}

    def merit(j: int) -> tuple[int, bool, int, int]:
        named = wanted & {heading(cell).casefold() for cell in rows[j]}
        distinct = len(set(_filled(rows[j])))  # a merged title fills many cells with one text
        followed = j + 1 < len(rows) and not _could_be_header(rows[j + 1])
        return len(named), 2 * distinct > usual, distinct, followed

    best = max(candidates, key=merit)
    # Under a row of variables may stand a row of years, which repeats them for each variable.
    return best + 1 if best + 1 in candidates and _repeats_periods(rows[best + 1]) else best


def _is_data(row: Row, usual: float) -> bool:
    return 2 * len(_filled(row)) >= usual and any(map(is_datum, row)) and not _could_be_header(row)


def _repeats_periods(row: Row) -> bool:
    periods = _periods(row)
    return 2 <= len(set(periods)) <= len(periods) / 2


def _names(rows: list[Row], top: int) -> tuple[list[str], int]:
    """The columns' names, and how many rows above them are titles."""
    names = [heading(cell) for cell in rows[top]]
    if not (top and _repeats_periods(rows[top])):
        return names, top
    variable = ""
    upper = [*map(heading, rows[top - 1]), *[""] * len(names)]
    for j, name in enumerate(names):
        if period := dated(name):
            variable = upper[j] or variable
            names[j] = f"{variable} {period[1]}".strip()
        else:
            names[j] = name or upper[j]
    return names, top - 1


def _is_remark(row: Row) -> bool:
    """A row that holds no observation: a comment, or one cell of words."""
    cells = _filled(row)
    first = str(cells[0])
    if first.startswith("#") and not MISSING.fullmatch(first) and not first[1:].isdigit():
        return True
    return len(set(cells)) == 1 and not is_datum(cells[0])


def _without_footer(body: list[tuple[int, Row]], notes: list[str]) -> list[tuple[int, Row]]:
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
    has_data = any(is_datum(cell) or MISSING.fullmatch(str(cell)) for cell in cells)
    is_note = not has_data or _SOURCE.match(str(cells[0])) is not None
    return _is_remark(row) or (is_note and len(cells) < fullest)


def _without_asides(
    body: list[tuple[int, Row]], header: Row, notes: list[str]
) -> list[tuple[int, Row]]:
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


def _check_lengths(
    body: list[tuple[int, Row]], names: list[str], separator: str, notes: list[str]
) -> list[str]:
    """Refuse a line whose cells cannot be matched with the header's. Returns the header."""
    lengths = [len(row) for _, row in body]
    if set(lengths) == {len(names) + 1} and any(row[-1] is not None for _, row in body):
        labels = [row[0] for _, row in body]
        if len(set(labels)) == len(labels):  # R writes its row names under no header
            return ["", *names]
    for line, row in body:
        if _filled(row[len(names) :]):
            raise DataError(
                f"Line {line} has {len(row)} cells and the header has {len(names)}. A name or a "
                f"number in it may hold the separator {separator!r}: put that cell in quotes."
            )
    named = max(j + 1 for j, name in enumerate(names) if name)
    if short := [line for line, row in body if len(row) < named]:
        if separator == " ":
            raise DataError(
                f"Line {short[0]} has fewer cells than the header, and spaces cannot show which is "
                "empty. Save the file with commas or tabs."
            )
        notes.append(
            f"{counted(len(short), 'line')} ({listing(short)}) had fewer cells than the header; "
            "the last columns are missing there."
        )
    return names


def _report(notes: list[str], skipped: list[tuple[int, Row]], where: str) -> None:
    if skipped:
        line, row = skipped[0]
        text = " ".join(map(heading, dict.fromkeys(_filled(row))))
        shown = text if len(text) <= 50 else f"{text[:47]}..."
        notes.append(f"Skipped {counted(len(skipped), 'row')} {where} (row {line}: {shown!r}).")
