"""Short panels with or without a unit root."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.errors import OptionError
from panelbreaks.simulate.processes import arma, long_frame, start

_LEVELS = [(-0.5, 0.0), (0.0, 0.5), (0.0, 1.5)]
_SLOPES = [(0.0, 0.025), (0.025, 0.05), (0.05, 0.075)]


def karavias_tzavalis(
    n_entities: int = 100,
    n_periods: int = 10,
    *,
    phi: float = 1.0,
    trend: str = "c",
    break_fractions: Sequence[float] = (0.5,),
    ma: float = 0.0,
    sma: float = 0.0,
    sar: float = 0.0,
    unequal_variances: bool = False,
    t_df: float | None = None,
    jump: float = 0.0,
    missing: float = 0.0,
    rng: Any = None,
) -> pd.DataFrame:
    """The design of Karavias and Tzavalis (2014), section 7, on periods 0 to ``n_periods``.

    ``y`` is a deterministic path plus an AR(1), and starts at zero. The path breaks only under
    the alternative, ``phi < 1``, unless ``jump`` is set.

    Parameters
    ----------
    n_entities, n_periods : int
    phi : float
        The autoregressive root; one is the null.
    trend : {"c", "ct", "ctt"}
        "ctt" (not in the paper) has N(0, 0.25) linear terms, correlated with the quadratic ones.
    break_fractions : list of float
        At most two break dates, as shares of ``n_periods``.
    ma : float
        The errors' MA(1) coefficient.
    sma, sar : float
        Spatial moving-average and autoregressive coefficients, on a circle on which each entity
        has two neighbours ahead and two behind.
    unequal_variances : bool
        Entity variances are chi2(2) / 2.
    t_df : float, optional
        Draw Student t errors with these degrees of freedom.
    jump : float
        The mean size of level jumps at the break dates, under the null too.
    missing : float
        The share of rows deleted at random.
    rng : int, SeedSequence or Generator, optional

    Notes
    -----
    The paper prints the third regime's slopes as U(0.05, 0.75), which is read as U(0.05, 0.075).

    Examples
    --------
    >>> karavias_tzavalis(100, 10, phi=0.9, rng=0).shape
    (1100, 3)
    """
    options.choice("trend", trend, ["c", "ct", "ctt"])
    if len(break_fractions) > 2:
        raise OptionError("break_fractions takes at most two dates, as in the paper.")
    rng = start(n_entities, n_periods, rng)
    n, time = n_entities, np.arange(n_periods + 1)
    shape = n, len(time)
    errors = rng.standard_normal(shape) if t_df is None else rng.standard_t(t_df, shape)
    if unequal_variances:
        errors *= np.sqrt(rng.chisquare(2, (n, 1)) / 2)
    if sma or sar:
        angle = 2 * np.pi * np.fft.rfftfreq(n)[:, None]
        spatial = (np.cos(angle) + np.cos(2 * angle)) / 2  # eigenvalues of the circulant W
        gain = (1 + sma * spatial) / (1 - sar * spatial)
        errors = np.fft.irfft(gain * np.fft.rfft(errors, axis=0), n, axis=0)
    errors = arma(errors, 0.0, ma)

    dates = [int(fraction * n_periods + 1e-9) for fraction in break_fractions]
    regime = np.searchsorted(sorted(dates), time)
    path = np.zeros(shape)
    if phi < 1:
        path += np.array([rng.uniform(*limits, n) for limits in _LEVELS])[regime].T
        if trend != "c":
            path += np.array([rng.uniform(*limits, n) for limits in _SLOPES])[regime].T * time
    elif trend != "c":
        path += rng.uniform(0, 0.05, (n, 1)) * time
    if trend == "ctt":
        linear = rng.normal(0, 0.5, (n, 1))
        path += linear * time + (0.1 * linear + rng.normal(0, 0.025, (n, 1))) * time**2
    if jump:
        path += rng.normal(jump, abs(jump) / 4, (n, 3)).cumsum(axis=1)[:, regime] * (regime > 0)
    errors[:, 0] = -path[:, 0]
    return long_frame({"y": path + arma(errors, phi)}, rng, missing, first=0)
