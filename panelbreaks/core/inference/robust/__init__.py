"""The "auto" standard errors."""

from panelbreaks.core.inference.robust.auto import (
    FEWEST_CLUSTERS,
    AutoErrors,
    auto_covariance,
    auto_errors,
)
from panelbreaks.core.inference.robust.axes import t_factor
from panelbreaks.core.inference.robust.entities import entity_errors
from panelbreaks.core.inference.robust.notes import error_notes

__all__ = [
    "FEWEST_CLUSTERS",
    "AutoErrors",
    "auto_covariance",
    "auto_errors",
    "entity_errors",
    "error_notes",
    "t_factor",
]
