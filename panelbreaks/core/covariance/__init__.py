"""Standard errors. `estimate_covariance` turns any `Linear` into a `CovarianceEstimate`."""

from panelbreaks.core.covariance.auto import (
    FEWEST_CLUSTERS,
    AutoErrors,
    auto_covariance,
    auto_errors,
)
from panelbreaks.core.covariance.axes import t_factor
from panelbreaks.core.covariance.entities import entity_errors
from panelbreaks.core.covariance.estimate import CovarianceEstimate
from panelbreaks.core.covariance.kinds import estimate_covariance
from panelbreaks.core.covariance.notes import error_notes

__all__ = [
    "FEWEST_CLUSTERS",
    "AutoErrors",
    "CovarianceEstimate",
    "auto_covariance",
    "auto_errors",
    "entity_errors",
    "error_notes",
    "estimate_covariance",
    "t_factor",
]
