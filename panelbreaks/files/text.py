"""A text file as rows of cells: its encoding, and its separator."""

import codecs
import csv
import io
import re
from collections import Counter

from panelbreaks.core.errors import DataError, OptionError
from panelbreaks.core.report.extras import need
from panelbreaks.files.layout import Grid
from panelbreaks.files.sources import READS

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
#: What Excel saves around the world. The first is taken wherever it reads as well as any other.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"]
#: Where two split the lines equally well the earlier one wins, since a comma may be a decimal mark.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE = 200_000


def read_text(content: bytes, encoding: str | None, notes: list[str]) -> Grid:
    """The rows of a delimited file."""
    text = _decode(content, encoding, notes).lstrip("\ufeff").rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if 20 * text.count("\0") > len(text):
        raise DataError(f"The file is not text. Only {READS}.")
    text = text.replace("\0", "")  # the padding of fixed-width exports
    if re.match(r"\s*(<(!doctype|html|table|\?xml)|[\[{]\s*[\[{\"])", text, re.IGNORECASE):
        raise DataError(f"The file holds HTML, XML or JSON. Only {READS}: save it as one of those.")
    if stated := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):  # Excel's own hint
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = _separator(text)
    if separator != ",":
        notes.append(f"The columns are separated by {_SEPARATORS.get(separator, 'spaces')}.")
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    return _split(text, separator)


def _split(text: str, separator: str) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num - line > 1 and any(_swallows_rows(c, separator) for c in row):
                raise csv.Error
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {line} opens a quotation mark that is not closed. Close it, or remove it."
        ) from None
    return Grid(rows, lines, separator)


def _swallows_rows(cell: str, separator: str) -> bool:
    """A note may run over several lines; lines that are all full of numbers are rows."""
    inner = cell.split("\n")[1:-1]
    return bool(inner) and all(
        line.count(separator) > 1 and re.search(r"\d", line) for line in inner
    )


def _separator(text: str) -> str:
    """The separator that gives most lines the same number of cells."""
    lines = [line for line in _QUOTED.sub("q", text[:_SAMPLE]).split("\n")[:500] if line.strip()]

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreeing)
    if 4 * agreeing(best) > len(lines):
        return best
    return " " if any(" " in line.strip() for line in lines) else ","


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is not None:
        return _decode_as(content, encoding)
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if marked is None and 4 * start.count(0) > len(start):
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if marked is not None:
        if marked != "utf-8":
            notes.append(f"The encoding is {marked[:6].upper()}.")
        return _decode_as(content, marked)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        if b"\0" in content:
            raise DataError(f"The file is not text. Only {READS}.") from error
        words = list(
            dict.fromkeys(w for w in re.split(rb'[\n\r\t,;"]', content) if not w.isascii())
        )
        if 2 * sum(map(_is_utf8, words)) >= len(words):
            raise DataError(
                f"The file mixes encodings: it is UTF-8, but line {_line(error)} is not. Open it, "
                "and save it again as UTF-8."
            ) from error
    guess = _code_page(words)
    notes.append(
        f"The file is not UTF-8. It was read as {guess}, which gives text such as "
        f"{words[0].decode(guess, 'replace')!r}; if that is wrong, set encoding=."
    )
    return _decode_as(content, guess)


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode("utf-8", "replace")


def _code_page(words: list[bytes]) -> str:
    """The likeliest code page, judged on the cells that are not plain ASCII."""
    library = need(
        "charset_normalizer", "A file that is not UTF-8, unless encoding= names its own,"
    )
    sample = b" ".join(words)[:_SAMPLE].rpartition(b" ")[0] + b" " + words[-1]
    found = library.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0)
    if not len(found):
        raise DataError("The file's encoding could not be told. Name it, as in encoding='cp1252'.")
    usual = [match for match in found if _CODE_PAGES[0] in match.could_be_from_charset]
    if usual and usual[0].chaos <= min(match.chaos for match in found) + 0.1:
        return _CODE_PAGES[0]
    return found.best().encoding


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except (LookupError, TypeError):
        raise OptionError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        raise DataError(
            f"Line {_line(error)} is not valid {encoding}. Name the file's own, as in "
            "encoding='cp1252', or save it again as UTF-8."
        ) from error


def _line(error: UnicodeDecodeError) -> int:
    return error.object.count(b"\n", 0, error.start) + 1
