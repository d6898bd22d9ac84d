"""A file's bytes, and its kind. The kind is read off the content, since extensions mislead."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from panelbreaks.core.errors import DataError, LimitError, listing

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
READS = "CSV, TSV, Excel (.xlsx, .xls), Stata and Parquet files can be read"


def load(path: Path, notes: list[str]) -> tuple[str, bytes]:
    """The kind ("text", "xlsx", "xls", "stata" or "parquet") and the content of a file."""
    if path.is_dir():
        raise DataError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    _check_size(path.name, path.stat().st_size)
    with path.open("rb") as file:
        name, content = path.name, _bounded(path.name, file)
    try:
        if _kind(name, content) == "gzip":
            name = name.removesuffix(".gz")
            content = _bounded(name, gzip.GzipFile(fileobj=io.BytesIO(content)))
        elif _kind(name, content) == "zip":
            name, content = _from_archive(name, content, notes)
        kind = _kind(name, content)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(f"{path.name} is damaged or locked ({error}).") from error
    if kind in ("zip", "gzip"):
        raise DataError(f"{path.name} holds a further archive; unpack it first.")
    if not content.strip():
        raise DataError(f"{path.name} is empty.")
    return kind, content


def check_cells(what: str, count: int) -> None:
    """Refuse a table of more than `MOST_CELLS`."""
    if count > MOST_CELLS:
        raise LimitError(
            f"{what} spans {count:,} cells; the limit is {MOST_CELLS:,}. Save only the rows and "
            "columns that you need, or read it with pandas."
        )


def _check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise LimitError(
            f"{name} holds more than {MOST_BYTES // 10**6} MB, which is the limit. Save only the "
            "rows and columns that you need, or read it with pandas."
        )


def _bounded(name: str, file: IO[bytes] | gzip.GzipFile) -> bytes:
    content = file.read(MOST_BYTES + 1)
    _check_size(name, len(content))
    return content


def _kind(name: str, content: bytes) -> str:
    suffix = PurePosixPath(name).suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise DataError(f"{name} is a {suffix} file. Only {READS}: save it as one of those.")
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), "text")
    if kind == "zip":
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                _check_size(f"{name}, unpacked,", sum(m.file_size for m in archive.infolist()))
                return "xlsx"
    if kind == "text" and suffix == ".dta":  # before Stata 13 the files had no signature
        return "stata"
    return kind


def _from_archive(name: str, content: bytes, notes: list[str]) -> tuple[str, bytes]:
    """The one table of a zip file. The World Bank's downloads also hold tables of metadata."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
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
        notes.append(f"Took {tables[0]} from the archive.")
        with archive.open(tables[0]) as file:
            return tables[0], _bounded(tables[0], file)
