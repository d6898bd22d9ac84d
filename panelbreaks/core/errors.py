"""The package's errors and its warning."""

import sys
import warnings
from collections.abc import Iterable
from datetime import datetime, time
from types import FrameType

from statsmodels.tools.sm_exceptions import ModelWarning


class PanelError(ValueError):
    """Base class of every error that bad data or a bad option raises."""


class DataError(PanelError):
    """The data cannot be read as a panel, or cannot identify the model."""


class OptionError(PanelError):
    """An option has a value that is unknown or conflicts with another."""


class LimitError(PanelError):
    """The job is past a stated size limit."""


class PanelWarning(ModelWarning):
    """The test ran, but on data or a model that needs a second look."""


def warn(message: str) -> str:
    """Warn at the caller's own line, and return the message for use as a note."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("panelbreaks."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PanelWarning, stacklevel=level)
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
