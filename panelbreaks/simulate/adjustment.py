"""Panels that adjust towards a long-run relation."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.simulate.processes import BURN_IN, long_frame, start


def adjusting_panel(
    n: int,
    periods: int,
    rng: Any,
    *,
    k: int = 1,
    speeds: tuple[float, float] = (0.1, 0.5),
    root: float = 1.0,
    drift: float = 0.0,
    feedback: float = 0.0,
    echo: float = 0.0,
    shocks: float = 0.0,
    confounded: bool = False,
    tilt: float = 0.0,
    unbalanced: bool = False,
) -> pd.DataFrame:
    """An error-correction panel with ``k`` regressors, whose mean long-run slopes are 1.

    Each entity draws its speed from ``speeds``, its impact effects from 0 to 0.6, and its error's
    standard deviation from 0.5 to 1.5.

    Parameters
    ----------
    root, drift, feedback
        The regressors' own root, their mean drift, and their response to the last error.
    echo
        The coefficient on the outcome's last change.
    shocks, confounded
        The size of a common factor in each variable, and whether all variables have the same one.
    tilt
        The range of the entities' long-run slopes, which rise with their speeds.
    unbalanced
        Entities enter in the first third of the periods, and 3% of the other cells are empty.
    """
    rng, span = start(n, periods, rng), periods + BURN_IN
    speed, impact = rng.uniform(*speeds, n), rng.uniform(0, 0.6, (k, n))
    slopes = 1 + tilt * (speed - np.mean(speeds)) / np.ptp(speeds)
    noise = rng.standard_normal((k + 1, n, span))
    factors = rng.standard_normal((1 if confounded else k + 1, 1, span))
    noise += shocks * rng.normal(1, 0.5, (k + 1, n, 1)) * factors
    e = noise[0] * rng.uniform(0.5, 1.5, (n, 1))
    v = noise[1:] + drift * rng.normal(1, 0.5, (k, n, 1))
    x, y = np.zeros((k, n, span)), np.zeros((n, span))
    for t in range(2, span):
        x[..., t] = root * x[..., t - 1] + v[..., t] + feedback * e[:, t - 1]
        gap = y[:, t - 1] - slopes * x[..., t - 1].sum(axis=0)
        short = (impact * (x[..., t] - x[..., t - 1])).sum(axis=0)
        short += echo * (y[:, t - 1] - y[:, t - 2])
        y[:, t] = y[:, t - 1] - speed * gap + short + e[:, t]
    columns = {"y": y} | {f"x{j + 1}": each for j, each in enumerate(x)}
    data = long_frame({name: each[:, BURN_IN:] for name, each in columns.items()}, rng, 0.0, 0)
    if not unbalanced:
        return data
    kept = np.arange(periods) >= rng.integers(0, periods // 3, (n, 1))
    return data[(kept & (rng.random((n, periods)) > 0.03)).ravel()]
