"""First differences of values on a panel's grid, which follow the calendar."""

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.panel import Panel


def follows(panel: Panel, mask: BoolArray | None = None) -> BoolArray:
    """The cells (N, T) of the sample, or of ``mask``, whose previous period is in it too."""
    mask = panel.mask if mask is None else mask
    found = np.zeros_like(mask)
    found[:, 1:] = mask[:, 1:] & mask[:, :-1] & (np.diff(panel.positions) == 1)
    return found


def differences(values: FloatArray, cells: BoolArray) -> FloatArray:
    """Each of the ``cells`` less the one before it, and zero elsewhere; (..., T)."""
    return np.diff(values, prepend=0.0) * cells
