"""The modified Wald and Wooldridge statistics, FMOLS and AMG, entity by entity on long frames."""

import numpy as np
import pandas as pd

X = ["x1", "x2"]


def ols(y, x):
    slopes = np.linalg.lstsq(np.asarray(x, float), np.asarray(y, float), rcond=None)[0]
    return slopes, y - np.asarray(x, float) @ slopes


def lag(data, columns):
    """The values of the same entity one period earlier; NaN across a gap."""
    earlier = data[["entity", "time", *columns]].assign(time=data["time"] + 1)
    return data[["entity", "time"]].merge(earlier, how="left")[columns].set_axis(data.index)


def modified_wald(data):
    resid = ols(data["y"], np.c_[data[X], pd.get_dummies(data["entity"])])[1]
    total = 0.0
    for _, squares in (resid**2).groupby(data["entity"]):
        variance = ((squares - squares.mean()) ** 2).sum() / (len(squares) * (len(squares) - 1))
        total += (squares.mean() - (resid**2).mean()) ** 2 / variance
    return total


def wooldridge(data, time_effects=False, cluster="entity"):
    columns = ["y", *X, *(["time"] if time_effects else [])]
    changes = (data[["y", *X]] - lag(data, ["y", *X])).assign(time=data["time"])[columns].dropna()
    x = pd.get_dummies(changes.drop(columns="y"), columns=columns[3:])
    data = data.assign(e=ols(changes["y"], x)[1])
    data = data.assign(before=lag(data, ["e"])["e"]).dropna()
    (slope,), resid = ols(data["e"], data[["before"]])
    scores = (resid * data["before"]).groupby(data[cluster]).sum()
    variance = (scores**2).sum() / (data["before"] ** 2).sum() ** 2
    return (slope + 0.5) ** 2 / (variance * len(scores) / (len(scores) - 1))


def fmols(data, lags):
    """Each entity's slopes, with the kernel's weights on the calendar's distances."""
    slopes = []
    for _, own in data.groupby("entity"):
        u = ols(own["y"], np.c_[np.ones(len(own)), own[X]])[1]
        w = pd.concat([u, own[X] - lag(own, X)], axis=1).dropna()
        own, w = own.loc[w.index], w.to_numpy()
        ahead = own["time"].to_numpy() - own["time"].to_numpy()[:, None]
        kernel = (1 - np.abs(ahead) / (lags + 1)).clip(0)
        omega, delta = w.T @ kernel @ w, w.T @ (kernel * (ahead >= 0)) @ w
        h = np.linalg.solve(omega[1:, 1:], omega[1:, 0])
        x = (own[X] - own[X].mean()).to_numpy()
        moments = x.T @ (own["y"] - w[:, 1:] @ h) - (delta[1:, 0] - delta[1:, 1:] @ h)
        slopes.append(np.linalg.solve(x.T @ x, moments))
    return np.array(slopes)


def amg(data):
    """Each entity's slopes, and the common process."""
    dummies = pd.get_dummies(data["time"], prefix="d", drop_first=True, dtype=float)
    columns = ["y", *X, *dummies]
    data = pd.concat([data, dummies], axis=1)
    changes = (data[columns] - lag(data, columns)).dropna()
    process = np.r_[0, ols(changes["y"], changes[columns[1:]])[0][len(X) :]]
    data = data.assign(one=1.0, process=process[data["time"] - data["time"].min()])
    fits = [ols(own["y"], own[[*X, "one", "process"]])[0] for _, own in data.groupby("entity")]
    return np.array(fits)[:, : len(X)], process
