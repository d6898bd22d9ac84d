"""Tests for breaks, drift, slope heterogeneity and unit roots in panel data."""

from panelbreaks import datasets, simulate
from panelbreaks.breaks.model import PanelBreakTest
from panelbreaks.breaks.results import PanelBreakResults
from panelbreaks.core.errors import DataError, LimitError, OptionError, PanelError, PanelWarning

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "LimitError",
    "OptionError",
    "PanelBreakResults",
    "PanelBreakTest",
    "PanelError",
    "PanelWarning",
    "datasets",
    "simulate",
]
