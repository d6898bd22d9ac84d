"""The rows of a delimited file: one scan finds where they lie, and pandas parses them."""

import csv
import io
import re
import warnings
from typing import IO, Any

import numpy as np
import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import note
from panelbreaks.files.cells import MISSING, tidy
from panelbreaks.files.layout import Rows
from panelbreaks.files.numbers import Conventions, readings
from panelbreaks.files.sources import MOST_BYTES, check_cells

_BLOCK = 2**18
#: The first rows of a long file show its layout, and which columns pandas may read as numbers.
SAMPLE_ROWS = 1000
#: Added to a cell's length if it ends in 0, and if it starts as a code does or with a space.
_LAST_ZERO, _ODD_START = np.uint8(64), np.uint8(128)
#: Before 3.1, pandas' default parser can miss the last digit.
_EXACT = {"float_precision": "round_trip"} if pd.__version__[:4] < "3.1." else {}


class Records:
    """Each row's first byte, line and number of cells, and each cell's length."""

    def __init__(self, file: IO[bytes], separator: str) -> None:
        self.file, self.separator, self.lengths = file, separator, bytearray()
        self.end, self.line, parts = file.tell(), 1, []
        while block := file.read(_BLOCK) + file.readline():
            while (found := self._scan(block)) is None:
                block += file.read(len(block)) + file.readline()
            parts.append(found)
        self.starts, self.lines, self.counts, self.doubtful = np.concatenate(parts, axis=1)
        self.starts = np.append(self.starts, np.int32(self.end))

    def _scan(self, block: bytes) -> Any:
        """The rows of some whole lines; None if a quoted cell goes on after them."""
        size, block = len(block), block if block.endswith(b"\n") else block + b"\n"
        text = np.frombuffer(block + b"\n", np.uint8)
        ends = np.flatnonzero((text[:-1] == ord(self.separator)) | (text[:-1] == ord("\n")))
        last = np.flatnonzero(text.take(ends) == ord("\n"))
        breaks = ends[last]
        if b'"' in block:
            if (marks := self._quoted(block, text)) is None:
                return None
            inside = np.repeat(
                np.arange(len(marks) + 1) % 2 == 1, np.diff(np.r_[0, marks, len(text)])
            )
            ends = ends[~inside.take(ends)]
            last = np.flatnonzero(text.take(ends) == ord("\n"))
        first, starts = np.append(0, last[:-1] + 1), np.append(0, ends[:-1] + 1)
        ends[last] -= text[ends[last] - 1] == ord("\r")
        rows = starts[first]
        if b'"' in block:
            in_quotes = text[starts] == ord('"')
            starts, ends = starts + in_quotes, ends - in_quotes
        a, b = text.take(starts), text[1:].take(starts)
        odd = ((a == ord("0")) & (b - ord("0") < 10)) | (a == ord("+")) | (a == ord(" "))
        marks = odd * _ODD_START | (text.take(ends - 1) == ord("0")) * _LAST_ZERO
        self.lengths += (np.minimum(ends - starts, 63).astype(np.uint8) | marks).tobytes()
        has_number = np.logical_or.reduceat(a - ord("-") < 13, first)
        lines = np.searchsorted(breaks, np.append(rows, len(block)))
        doubtful = ~has_number | (a[first] == ord("#")) | (first == last) | (np.diff(lines) > 1)
        found = [self.end + rows, self.line + lines[:-1], last - first + 1, doubtful]
        self.end, self.line = self.end + size, self.line + len(breaks)
        return np.array(found, np.int32)

    def _quoted(self, block: bytes, text: Any) -> Any:
        """Where quoted cells open and close. A mark inside a bare cell is a character."""
        at, edge, marks = np.flatnonzero(text == ord('"')), self.separator.encode(), []
        outer = text[np.append(at[::2] - 1, at[1::2] + 1)]
        if len(at) % 2 == 0 and not outer.tobytes().translate(None, edge + b'"\r\n'):
            return at
        pattern = rb'(?<![^%s\n]) *"([^"]*+(?:""[^"]*+)*+)("?) *([^%s\r\n]?)'
        for cell in re.finditer(pattern % (re.escape(edge), re.escape(edge)), block):
            if not cell[2] and self.file.read(1):
                self.file.seek(-1, io.SEEK_CUR)
                return None
            if not cell[2] or (cell[3] and (b"\n" in cell[1] or edge in cell[1])):
                raise _open_quote(self.line + block.count(b"\n", 0, cell.start()))
            marks += [cell.start(1) - 1, cell.start(2)]
        return np.array(marks, int)

    def _bytes(self, start: int, stop: int) -> bytes:
        self.file.seek(self.starts[start])
        return self.file.read(self.starts[stop] - self.starts[start])

    def sample(self) -> Rows:
        """The first and the last rows, and those between them that may hold no data."""
        head = int(np.clip(10 * SAMPLE_ROWS // self.counts.max(), SAMPLE_ROWS // 20, SAMPLE_ROWS))
        self.doubtful[:head] = self.doubtful[-head // 5 :] = True
        rows = []
        for j in np.flatnonzero(self.doubtful).tolist():
            text = self._bytes(j, j + 1).decode().rstrip("\r\n")
            counts = {line.count(self.separator) + 1 for line in text.split("\n")}
            if "\n" in text and counts == {self.counts[j]} != {1}:  # each line is a whole row
                raise _open_quote(self.lines[j])
            try:
                cells = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
            except csv.Error as error:
                raise DataError(f"Line {self.lines[j]} cannot be read: {error}.") from None
            rows.append((int(self.lines[j]), [tidy(cell) for cell in cells]))
        return rows

    def table(self, names: list[str], body: Rows, given: Conventions, notes: list[str]) -> Any:
        """The data by line, as text or plain numbers. ``body`` is the data in the sample."""
        kept = self.doubtful == 0
        is_long = kept.any()
        kept[np.searchsorted(self.lines, [line for line, _ in body])] = True
        width = int(self.counts[kept].max())
        check_cells("The file", width * int(kept.sum()), MOST_BYTES)
        plain = _plain_columns(names[:width], body, given) if is_long else {}
        frame = self._parse(kept, width, plain, given)
        firsts = (self.counts.cumsum(dtype=np.int32) - self.counts)[kept]
        counts, lengths = self.counts[kept], np.frombuffer(self.lengths, np.uint8)
        asked = len(plain)
        for j, code in list(plain.items()):
            written = lengths.take(firsts + j, mode="clip") * (counts > j)
            is_label = names[j].casefold() in given.keys and frame[j].dtype.kind != "i"
            if is_label or not _is_faithful(frame[j].to_numpy(), written):
                del plain[j]
            elif code and (count := int(np.count_nonzero(written[frame[j].isna().to_numpy()]))):
                given.missing[code] += count
        if len(plain) < asked:
            del frame
            frame = self._parse(kept, width, plain, given)
        frame.index = self.lines[kept]
        self._check_lengths(frame, names, counts, notes)
        if (
            is_long
            and frame[0].dtype == object
            and (again := frame[0].to_numpy() == names[0]).any()
        ):
            notes.append(
                note("rows-skipped", f"Skipped {counted(again.sum(), 'repeated header')}.")
            )
            return frame[~again].copy()
        return frame

    def _parse(self, kept: Any, width: int, plain: dict[int, str], given: Conventions) -> Any:
        runs = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
        self.file.seek(self.starts[runs[0, 0]])
        file = self.file if len(runs) == 1 else io.BytesIO(b"".join(self._bytes(*r) for r in runs))
        with warnings.catch_warnings():  # a column of mixed types is read again, as text
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                file,
                sep=self.separator,
                names=range(width),
                nrows=int(kept.sum()),
                dtype={j: object for j in range(width) if j not in plain},
                na_values={j: ["", plain.get(j, "")] for j in range(width)},
                keep_default_na=False,
                skipinitialspace=True,
                decimal="," if given.marks == {","} else ".",
                **_EXACT,
            )

    def _check_lengths(self, frame: Any, names: list[str], counts: Any, notes: list[str]) -> None:
        """Refuse a line whose cells cannot be matched with the header's."""
        extra = frame.iloc[:, len(names) :].map(tidy).notna().any(axis=1).to_numpy()
        if extra.any() and (counts == len(names) + 1).all() and frame[0].is_unique:
            names.insert(0, "")  # R writes its row names under no header
        elif extra.any():
            raise DataError(
                f"Line {frame.index[extra][0]} has {counts[extra][0]} cells and the header has "
                f"{len(names)}. A name or a number in it may hold the separator "
                f"{self.separator!r}: put that cell in quotes."
            )
        short = frame.index[counts < max(j + 1 for j, name in enumerate(names) if name)]
        if len(short) and self.separator == " ":
            raise DataError(
                f"Line {short[0]} has fewer cells than the header, and spaces cannot show which is "
                "empty. Save the file with commas or tabs."
            )
        if len(short):
            text = f"{counted(len(short), 'line')} ({listing(short)}) had fewer cells than the "
            notes.append(note("short-lines", f"{text}header; the last columns are missing there."))


def _open_quote(line: int) -> DataError:
    return DataError(f"Line {line} opens a quotation mark that is not closed. Close or remove it.")


def _plain_columns(names: list[str], body: Rows, given: Conventions) -> dict[int, str]:
    """The columns whose sample is numbers as a program writes them, and their code for missing."""
    columns = [{row[j] for _, row in body if j < len(row)} - {None} for j in range(len(names))]
    shown = {min(each) for cells in columns for each in map(readings, cells) if len(each) == 1}
    marks = {given.decimal} if given.decimal else shown
    point = (
        re.escape(min(marks)) if len(marks) == 1 else "(?!)" if given.separator == ";" else r"\."
    )
    number = re.compile(rf"-?(0|[1-9]\d*|(?={point}))({point}\d+)?([eE][-+]?\d+)?", re.ASCII)
    if len(marks) > 1:
        return {}
    given.marks |= marks
    plain = {}
    for j, cells in enumerate(columns):
        rest = [cell for cell in cells if not number.fullmatch(cell)]
        if names[j].casefold() in given.keys:
            if cells and all(map(str.isdigit, cells)) and not rest:
                plain[j] = ""
        elif len(rest) < 2 and all(map(MISSING.fullmatch, rest)) and cells != set(rest):
            plain[j] = "".join(rest)
    return plain


def _is_faithful(values: Any, lengths: Any) -> bool:
    """Whether a column's numbers have lost nothing that its cells showed."""
    if values.dtype.kind not in "if" or lengths.max() >= _ODD_START:
        return False
    if values.dtype.kind == "i":
        return True
    whole = values == np.floor(values)
    if (whole | np.isnan(values)).all() and (np.abs(values) >= 1e14).any():
        return False  # long identifiers, or codes with an E
    # Two cells can be one number only if zeros pad one of them, and the decimals are not fixed.
    use = ~np.isnan(values) if ((lengths >= _LAST_ZERO) & ~whole).any() else whole
    values, lengths = values[use], lengths[use] % _LAST_ZERO
    digits = np.log10(np.abs(values).clip(1, 1e300)).astype(np.uint8)
    if not len(values) or np.ptp(lengths - np.signbit(values) - digits) == 0:
        return True
    codes, distinct = pd.factorize(values)
    spelled = np.empty(len(distinct), np.uint8)
    spelled[codes] = lengths
    return bool(((spelled[codes] == lengths) | (values == 0)).all())
