"""A text file's encoding and separator."""

import codecs
import io
import re
from collections import Counter
from typing import IO

from panelbreaks.core.errors import DataError, OptionError
from panelbreaks.core.records.notes import note
from panelbreaks.core.report.extras import need
from panelbreaks.files.sources import READS

_MARKS = dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "utf-32")
_MARKS |= dict.fromkeys([codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE], "utf-16")
_MARKS[codecs.BOM_UTF8] = "utf-8"
#: What Excel saves around the world. The first is taken wherever it reads as well as any other.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"]
#: Where two split the lines equally well the earlier one wins, since a comma may be a decimal mark.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_QUOTED = re.compile(r'"[^"]*"')
_SAMPLE = 200_000


def open_text(file: IO[bytes], encoding: str | None, notes: list[str]) -> tuple[IO[bytes], str]:
    """The file as UTF-8, at the start of its first line, and its separator."""
    if encoding not in (None, "utf-8") or not _is_plain(file):
        file.seek(0)
        text = _decode(file.read(), encoding, notes).rstrip("\x1a\0")
        if 20 * text.count("\0") > len(text):
            raise DataError(f"The file is not text. Only {READS}.")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        file = io.BytesIO(text.replace("\0", "").encode())  # the padding of fixed-width exports
    file.seek(0)
    text = (start := file.read(_SAMPLE) + file.readline()).decode().lstrip("\ufeff")
    if not text.strip():
        raise DataError("The file is empty.")
    if re.match(r"\s*(<(!doctype|html|table|\?xml)|[\[{]\s*[\[{\"])", text, re.IGNORECASE):
        raise DataError(f"The file holds HTML, XML or JSON. Only {READS}: save it as one of those.")
    stated = re.match(r'"?sep=([\t -~])"?[,;\t]*(?=\r?\n)', text)  # Excel's own hint
    separator = stated[1] if stated else _separator(text)
    file.seek(len(start) - len(text.encode()) + (stated.end() if stated else 0))
    if separator != ",":
        name = _SEPARATORS.get(separator, "spaces" if separator == " " else repr(separator))
        notes.append(note("separator", f"The columns are separated by {name}."))
    if separator == " ":
        spaces = rb'(?m)("[^"]*")|^[ \t]+|[ \t]+(?=\r?$)|( ) +'
        file = io.BytesIO(re.sub(spaces, rb"\1\2", file.read()))
    return file, separator


def _is_plain(file: IO[bytes]) -> bool:
    """Whether a file is UTF-8 with the usual line ends, and so need not be held in memory."""
    while block := file.read(_SAMPLE) + file.readline():
        old_ends = b"\r" in block and block.count(b"\r") > block.count(b"\r\n")
        if old_ends or b"\0" in block or b"\x1a" in block or not _is_utf8(block):
            return False
    return True


def _separator(text: str) -> str:
    """The separator that gives most lines the same number of cells."""
    lines = [line for line in _QUOTED.sub("q", text).split("\n")[:500] if line.strip()]

    def agreeing(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreeing)
    if 4 * agreeing(best) > len(lines):
        return best
    return " " if any(" " in line.strip() for line in lines) else ","


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if marked is None and 4 * start.count(0) > len(start):
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    if encoding is None and marked and marked != "utf-8":
        notes.append(note("encoding", f"The encoding is {marked[:6].upper()}.", encoding=marked))
    if not (encoding or marked or _is_utf8(content)):
        if b"\0" in content:
            raise DataError(f"The file is not text. Only {READS}.")
        found = re.finditer(rb'(?<![^\n\r\t,;"])[^\n\r\t,;"\x80-\xff]*+[^\n\r\t,;"]++', content)
        encoding = guess_encoding(list(dict.fromkeys(word[0] for word in found)), notes)
    return decode_as(content, encoding or marked or "utf-8")


def _is_utf8(word: bytes) -> bool:
    return word.isascii() or word.decode("utf-8", "ignore").encode() == word


def guess_encoding(words: list[bytes], notes: list[str]) -> str:
    """The likeliest encoding, judged on the cells that are not plain ASCII."""
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        return "utf-8"
    guess = _CODE_PAGES[0]
    sample = b" ".join(words)[:_SAMPLE].rpartition(b" ")[0] + b" " + words[-1]
    if re.search(
        rb"[^\0-\x7f\x80\x85\x96\x97\xa0\xa3\xa5]|[\x80-\xff]{3}", sample
    ):  # not just signs
        purpose = "A file that is not UTF-8, unless encoding= names its own,"
        library = need("charset_normalizer", purpose)
        if not len(found := library.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0)):
            raise DataError("The file's encoding is unknown. Name it, as in encoding='cp1252'.")
        usual = [match for match in found if guess in match.could_be_from_charset]
        if not usual or usual[0].chaos > min(match.chaos for match in found) + 0.1:
            guess = found.best().encoding
    text = (
        f"The file is not UTF-8. It was read as {guess}, which gives text such as "
        f"{words[0].decode(guess, 'replace')!r}; if that is wrong, set encoding=."
    )
    notes.append(note("encoding-guessed", text, encoding=guess))
    return guess


def decode_as(content: bytes, encoding: str, what: str = "") -> str:
    """Bytes as text. An error names ``what`` they are, or else the line."""
    try:
        return content.decode(encoding)
    except (LookupError, TypeError):
        raise OptionError(f"encoding={encoding!r} is unknown; try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{what or f'The text on line {line}'} is not valid {encoding}. Name the file's own, "
            "as in encoding='cp1252', or, if it mixes encodings, save it again as UTF-8."
        ) from error
