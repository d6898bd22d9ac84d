"""Standard errors: the named kinds, and "auto"."""

from panelbreaks.core.covariance.auto import (
    FEWEST_CLUSTERS,
    AutoErrors,
    auto_covariance,
    auto_errors,
)
from panelbreaks.core.covariance.axes import t_factor
from panelbreaks.core.covariance.entities import entity_errors
from panelbreaks.core.covariance.notes import error_notes

__all__ = [
    "FEWEST_CLUSTERS",
    "AutoErrors",
    "auto_covariance",
    "auto_errors",
    "entity_errors",
    "error_notes",
    "t_factor",
]
