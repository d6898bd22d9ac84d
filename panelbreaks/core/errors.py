"""The package's errors and its warning."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, time
from types import FrameType
from typing import TypeVar

from statsmodels.tools.sm_exceptions import ModelWarning

from panelbreaks.core.records.notes import Note

Message = TypeVar("Message", bound=str)


class PanelError(ValueError):
    """Base class of every error that bad data or a bad option raises."""


class DataError(PanelError):
    """The data cannot be read as a panel, or cannot identify the model."""


class TimeError(DataError):
    """The time variable cannot be read. The file reader gives the ``cause`` its own remedy."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class OptionError(PanelError):
    """An option has a value that is unknown or conflicts with another."""


class UnknownOptionError(OptionError, TypeError):
    """A model does not have this option."""


class NotAvailableError(OptionError, AttributeError):
    """A result does not have this attribute, though others of its kind do."""


class LimitError(PanelError):
    """The job is past a stated size limit."""


class PanelWarning(ModelWarning):
    """The test ran, but on data or a model that needs a second look."""


_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread. The warning filters, which all threads share, stay as is."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def outside_frame(frame: FrameType | None) -> tuple[FrameType | None, int]:
    """The nearest frame of the user's code, from ``frame`` up, and its stack level."""
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("panelbreaks."):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: Message) -> Message:
    """Warn at the caller's own line, and return the message for use as a note."""
    if not _QUIET.get():
        text = message.text if isinstance(message, Note) else message
        warnings.warn(text, PanelWarning, stacklevel=outside_frame(sys._getframe())[1])
    return message


def spell(label: object) -> str:
    """A label as text; a date has no clock time unless it needs one."""
    if isinstance(label, datetime) and label.time() == time():
        return label.date().isoformat()
    return str(label)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items as text, and a count of the rest."""
    shown = list(items)
    text = ", ".join(map(spell, shown[:most]))
    return text if len(shown) <= most else f"{text} and {len(shown) - most} more"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """A number with its noun: "1 row", "2 rows"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"
