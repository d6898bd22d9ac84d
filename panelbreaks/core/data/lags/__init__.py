"""Which columns are lags of which: by the formula's structure first, and by their values second."""

from panelbreaks.core.data.lags.structure import (
    Lag,
    LagStructure,
    is_dynamic,
    lag_structure,
    outcome_lags,
)

__all__ = ["Lag", "LagStructure", "is_dynamic", "lag_structure", "outcome_lags"]
