"""Any regression by weighted least squares on dense dummies."""

import numpy as np
import pandas as pd

from slow.common import dummies, residuals

#: Every new option alone, then all at once, for `structured` data.
OPTIONS = {
    "weights": {"weights": "w"},
    "absorb": {"absorb": "region^time"},
    "crossed": {"absorb": ["region^time", "shift"]},
    "trends": {"entity_trends": 2},
    "averages": {"csa": ["x1"], "csa_lags": 1, "weights": "w"},
    "cluster": {"cluster": "state"},
    "all": {"weights": "w", "absorb": "region^time", "entity_trends": 1, "cluster": "state"},
}


def structured(n=24, periods=18, missing=0.08, seed=0):
    """A panel with weights ``w`` that vary over time, states in regions, and a ``shift`` that
    cuts across both keys."""
    rng = np.random.default_rng(seed)
    entity, time = np.divmod(np.arange(n * periods), periods)
    x1, x2, error = rng.standard_normal((3, n * periods)) + rng.standard_normal((3, n))[:, entity]
    data = pd.DataFrame({"entity": entity, "time": 2000 + time, "x1": x1, "x2": x2})
    data = data.assign(
        y=x1 - x2 / 2 + error,
        w=rng.lognormal(0, 0.7, n)[entity] * rng.lognormal(0, 0.3, len(data)),
        state=entity // 2,
        region=np.array(["north", "south", "west"])[3 * entity // n],
        shift=rng.integers(5, size=len(data)),
    )
    return data[rng.random(len(data)) >= missing].reset_index(drop=True)


def nuisance(
    data,
    effects="entity",
    absorb=(),
    entity_trends=0,
    weights=None,
    csa=(),
    csa_lags=0,
    cluster=None,
):
    """The rows that are fitted, their root weights, and the unscaled columns of the effects."""
    data = data.assign(weight=1.0 if weights is None else data[weights])
    series = []
    for name in csa:
        mean = (data[name] * data["weight"]).groupby(data["time"]).sum() / data.groupby("time")[
            "weight"
        ].sum()
        series += [(data["time"] - lag).map(mean) for lag in range(csa_lags + 1)]
    data = data[data["time"] >= data["time"].min() + csa_lags]
    elapsed = (data["time"] - data["time"].mean()).to_numpy() / 10
    own = [elapsed**power for power in range(entity_trends + 1)]
    own += [each[data.index].to_numpy() for each in series]
    columns = (
        [dummies(data["entity"]) * each[:, None] for each in own]
        if effects in ("entity", "twoway")
        else []
    )
    if effects in ("twoway", "time"):
        columns.append(dummies(data["time"]))
    for name in [absorb] if isinstance(absorb, str) else absorb:
        columns.append(dummies(data.groupby(name.split("^")).ngroup()))
    return data, np.sqrt(data["weight"].to_numpy()), np.hstack(columns)


def net(data, names, **options):
    """The rows that are fitted, and the columns ``names``, scaled and net of all the effects."""
    data, root, columns = nuisance(data, **options)
    return data, residuals(columns * root[:, None], data[names].to_numpy() * root[:, None])


def clustered(x, resid, groups):
    """The covariance of least squares on ``x``, clustered by ``groups``, with no corrections."""
    sums = dummies(groups).T @ (x * resid[:, None]) @ np.linalg.inv(x.T @ x)
    return sums.T @ sums
