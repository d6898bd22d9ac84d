"""A file, and its kind. The kind is read off the content, since extensions mislead."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import IO

from panelbreaks.core.errors import DataError, LimitError, listing
from panelbreaks.core.records.notes import note

#: The most bytes that are read, before or after unpacking.
MOST_BYTES = 200_000_000
#: The most cells of a workbook's sheet or a Parquet file, which can hold many in a few bytes.
MOST_CELLS = 50_000_000
_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
    b"<stata_dta>": "stata",
}
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xls", ".dta", ".parquet")
_OTHER_FORMATS = (
    *(".sav", ".sas7bdat", ".xpt", ".rds", ".rdata", ".rda", ".mat", ".feather", ".pkl"),
    *(".pickle", ".json", ".pdf", ".docx", ".ods", ".xlsb", ".numbers"),
)
_WAY_OUT = "Save only the rows and columns that you need, or read it with pandas."
READS = "CSV, TSV, Excel (.xlsx, .xls), Stata and Parquet files can be read"


def unpack(name: str, file: IO[bytes], notes: list[str]) -> tuple[str, IO[bytes]]:
    """The kind ("text", "xlsx", "xls", "stata" or "parquet") and the content of a file."""
    check_size(name, file.seek(0, io.SEEK_END))
    try:
        if (kind := _kind(name, file)) == "gzip":
            file = _bounded(name, gzip.GzipFile(fileobj=file))
            kind = _kind(name.removesuffix(".gz"), file)
        elif kind == "zip":
            member, file = _from_archive(name, file, notes)
            kind = _kind(member, file)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(f"{name} is damaged or locked ({error}).") from error
    if kind in ("zip", "gzip"):
        raise DataError(f"{name} holds a further archive; unpack it first.")
    return kind, file


def check_cells(what: str, count: int, most: int = MOST_CELLS) -> None:
    """Refuse a table of too many cells."""
    if count > most:
        raise LimitError(f"{what} spans {count:,} cells; the limit is {most:,}. {_WAY_OUT}")


def check_size(name: str, size: int) -> None:
    """Refuse more than `MOST_BYTES`."""
    if size > MOST_BYTES:
        raise LimitError(f"{name} is over the limit of {MOST_BYTES // 10**6} MB. {_WAY_OUT}")


def _bounded(name: str, file: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
    check_size(f"{name}, unpacked,", len(content := file.read(MOST_BYTES + 1)))
    return io.BytesIO(content)


def _kind(name: str, file: IO[bytes]) -> str:
    if (suffix := PurePosixPath(name).suffix.lower()) in _OTHER_FORMATS:
        raise DataError(f"{name} is a {suffix} file. Only {READS}: save it as one of those.")
    file.seek(0)
    start = file.read(20)
    kind = next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if kind == "zip" and "xl/workbook.xml" in (archive := zipfile.ZipFile(file)).namelist():
        check_size(f"{name}, unpacked,", sum(member.file_size for member in archive.infolist()))
        kind = "xlsx"
    file.seek(0)
    return "stata" if kind == "text" and suffix == ".dta" else kind  # no signature before Stata 13


def _from_archive(name: str, file: IO[bytes], notes: list[str]) -> tuple[str, IO[bytes]]:
    """The one table of a zip file. The World Bank's downloads also hold tables of metadata."""
    with zipfile.ZipFile(file) as archive:
        tables = [
            member
            for member in archive.namelist()
            if member.lower().endswith(_TABLES)
            and not PurePosixPath(member).name.startswith(".")
            and "metadata" not in member.lower()
        ]
        if len(tables) != 1:
            held = f"several tables ({listing(tables)})" if tables else "no table"
            raise DataError(f"The archive {name} holds {held}. Unpack it, and name one file.")
        notes.append(note("archive", f"Took {tables[0]} from the archive."))
        return tables[0], _bounded(tables[0], archive.open(tables[0]))
