"""Saving a summary in the format that a file's extension names."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from panelbreaks.core.errors import OptionError
from panelbreaks.core.report.content import Part
from panelbreaks.core.report.formats import excel, html, latex, spreadsheet, word

SUFFIXES = (".tex", ".html", ".csv", ".xlsx", ".docx")
_NOT_IN_A_LABEL = re.compile(r"[^A-Za-z0-9:._/-]+")


def checked_label(label: Any) -> str:
    """``label`` if LaTeX can take it."""
    if not isinstance(label, str) or not label or _NOT_IN_A_LABEL.search(label):
        raise OptionError(
            f"label must be letters, digits and : . _ / -, as 'tab:main'; got {label!r}."
        )
    return label


def write(path: Any, title: str, parts: Sequence[Part], label: str | None) -> None:
    """Write the file. It is opened only once its content is made, so a failure leaves it whole."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        raise OptionError(f"save needs a path that ends in {', '.join(SUFFIXES)}; got {path!r}.")
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if label is not None and suffix != ".tex":
        raise OptionError(f"label is for a .tex file, and {path.name} is not one.")
    if suffix == ".tex":
        if label is None:
            label = f"tab:{_NOT_IN_A_LABEL.sub('-', path.stem)}"
        content = f"{latex.floats(title, parts, checked_label(label))}\n".encode()
    elif suffix == ".html":
        content = html.document(title, html.page(title, parts)).encode()
    elif suffix == ".csv":  # Excel reads UTF-8 only after a byte-order mark
        content = spreadsheet.page(title, parts).encode("utf-8-sig")
    elif suffix == ".xlsx":
        content = excel.book(title, parts)
    else:
        content = word.document(title, parts)
    path.write_bytes(content)
