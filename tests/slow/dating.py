"""Break dating by trying every set of dates with dummy regressions."""

from itertools import combinations

import numpy as np

from slow.common import dummies, residuals


def design(data, dates, effects, breaking, fixed=(), averages=()):
    """Each regime's regressors in turn, then the fixed terms, and apart from them the effects."""
    regime = np.searchsorted(dates, data["time"].to_numpy())
    columns = [data[name].to_numpy() for name in breaking]
    x = [column * (regime == j) for j in range(len(dates) + 1) for column in columns]
    x = np.array(x + [data[name] for name in fixed]).reshape(-1, len(data)).T
    own = dummies(data["entity"].to_numpy() * 100 + regime * (effects == "regime"))
    means = [data.groupby("time")[name].transform("mean").to_numpy() for name in averages]
    own = np.hstack([own, *(own * mean[:, None] for mean in means)])
    if effects == "twoway":
        own = np.c_[own, dummies(data["time"])]
    return x, own[:, :0] if effects == "none" else own


def ssr(data, dates, *model, **options):
    resid = residuals(np.hstack(design(data, dates, *model, **options)), data["y"].to_numpy())
    return resid @ resid


def best(data, breaks, least, *model, **options):
    """The lowest sum of squares and its dates, for periods numbered from 1."""
    periods = data["time"].max()
    return min(
        (ssr(data, dates, *model, **options), dates)
        for dates in combinations(range(1, periods), breaks)
        if np.diff([0, *dates, periods]).min() >= least
    )
