"""LLC, Pedroni, Kao and the variance ratio, with pandas and one statsmodels regression at a time.

Series are (entities, periods) arrays with NaN in empty cells, and ``x`` is a stack of them.
"""

import numpy as np
import pandas as pd

from slow.longrun import bartlett, choose, ols, regression


def terms(periods, trend):
    columns = {"constant": np.ones(periods), "trend": np.arange(periods)}
    return pd.DataFrame(columns).iloc[:, : ["n", "c", "ct"].index(trend)]


def net(values, columns):
    """Residuals on the whole calendar."""
    return ols(values, columns).resid.reindex(values.index) if columns.shape[1] else values


def llc(y, trend, lags, adjustments):
    """The adjusted t; ``adjustments`` gives the table's mean and deviation for the mean rows."""
    bandwidth, pieces, ratios = int(3.21 * np.isfinite(y).sum(axis=1).mean() ** (1 / 3)), [], []
    for own in y:
        change, columns = regression(own, [], trend, choose(own, [], trend, lags, [0], True)[0], 0)
        fit = ols(change, columns)
        scale, used = np.sqrt(fit.ssr / fit.nobs), columns.loc[fit.resid.index]
        others = used.drop(columns="level")
        pair = {"e": net(change[used.index], others), "v": net(used["level"], others)}
        pieces.append(pd.DataFrame(pair) / scale)
        ratios.append(np.sqrt(bartlett(net(change, terms(len(own), trend)), bandwidth)) / scale)
    e, v = pd.concat(pieces).to_numpy().T
    slope = e @ v / (v @ v)
    variance = np.mean((e - slope * v) ** 2)
    error, (mean, deviation) = np.sqrt(variance / (v @ v)), adjustments(len(e) / len(y))
    return (slope / error - len(e) * np.mean(ratios) * error * mean / variance) / deviation


def residuals(y, x, trend):
    return net(pd.Series(y), pd.concat([terms(len(y), trend), pd.DataFrame(x.T)], axis=1))


def long_run_covariance(frame, bandwidth):
    values, time = (frame - frame.mean()).fillna(0).to_numpy(), np.arange(len(frame))
    weights = (1 - np.abs(time - time[:, None]) / (bandwidth + 1)).clip(0)
    return values.T @ weights @ values / len(frame.dropna())


def first_given_others(covariance):
    return 1 / np.linalg.inv(covariance)[0, 0]


def pedroni(y, x, trend, lags, bandwidth):
    """The statistics before they are standardised, over the root of N."""
    sums, weights = {"PP": [], "ADF": [], "ADF (Stata)": []}, []
    for i in range(len(y)):
        e = residuals(y[i], x[:, i], trend)
        change, columns = regression(e, [], "n", 0, 0)
        u, n = net(change, columns), change.count()
        long_run = bartlett(u - u.mean(), bandwidth)
        cross = (change * e.shift()).sum() - n * (long_run - u.var(ddof=0)) / 2
        sums["PP"].append([cross / n, (e.shift()[change.notna()] ** 2).sum() / n**2, long_run])
        change, columns = regression(e, [], "n", lags, 0)
        u = ols(change, columns).resid
        plain = columns["level"][u.index], change[u.index]
        partial = [net(each, columns.drop(columns="level").loc[u.index]) for each in plain]
        for name, (level, step) in {"ADF": partial, "ADF (Stata)": plain}.items():
            sums[name].append([level @ step / n, level @ level / n**2, u.var(ddof=0)])
        steps = pd.DataFrame(np.c_[y[i], x[:, i].T]).diff()
        weights.append(1 / first_given_others(long_run_covariance(steps, bandwidth)))
    found = {}
    for name, each in sums.items():
        a, b, s = np.transpose(each)
        wa, wb, ws = np.mean(weights * np.transpose(each), axis=1)
        found |= {
            f"group {name}": np.mean(a / np.sqrt(b * s)),
            f"panel {name}": wa / np.sqrt(wb * ws),
        }
        if name == "PP":
            found |= {"group rho": np.mean(a / b), "panel rho": wa / wb, "panel v": 1 / wb}
    return found


def variance_ratios(y, x, trend):
    """The group and the panel ratio, before they are standardised."""
    each = [residuals(y[i], x[:, i], trend).dropna() for i in range(len(y))]
    top = np.array([(e.cumsum() ** 2).sum() / len(e) ** 2 for e in each])
    bottom = np.array([e @ e for e in each])
    return np.array([np.mean(top / bottom), top.sum() / bottom.sum()])


def kao(y, x, lags, bandwidth):
    """ADF t, DF t*, DF rho*, DF t and DF rho."""
    frames = [pd.DataFrame(np.c_[y[i], x[:, i].T]) for i in range(len(y))]
    earlier = pd.concat([each.shift() for each in frames], ignore_index=True)
    now = pd.concat(frames, ignore_index=True)
    roots = [ols(now[j], earlier[j]).params.iloc[0] for j in now]
    shocks = [each - each.shift() * roots for each in frames]
    a, b = (
        first_given_others(np.mean([long_run_covariance(each, m) for each in shocks], axis=0))
        for m in (0, bandwidth)
    )
    kept = [each.where(each.shift().notna()) for each in frames]
    kept = [each - each.mean() for each in kept]
    stacked = pd.concat(kept, ignore_index=True)
    slopes = ols(stacked[0], stacked.drop(columns=0)).params
    resid = [each[0] - each.drop(columns=0) @ slopes for each in kept]

    def pooled(order):
        parts = [regression(e, [], "n", order, 0) for e in resid]
        fit = ols(*(pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True)))
        used = [columns[change.notna()].dropna() for change, columns in parts]
        squares = sum((net(c["level"], c.drop(columns="level")) ** 2).sum() for c in used)
        return fit.params["level"], fit.params["level"] * np.sqrt(squares / fit.ssr), fit.nobs

    (slope, t, rows), n = pooled(0), len(y)
    t, adf, rho = t * np.sqrt(rows), pooled(lags)[1] * np.sqrt(rows), slope * rows / n
    starred = (np.array([adf, t]) + np.sqrt(1.5 * n * a / b)) / np.sqrt(b / (2 * a) + 0.3 * a / b)
    return np.r_[
        starred,
        np.sqrt(n) * (rho + 3 * a / b) / np.sqrt(3 + 7.2 * (a / b) ** 2),
        np.sqrt(1.25) * t + np.sqrt(1.875 * n),
        np.sqrt(n) * (rho + 3) / np.sqrt(10.2),
    ]
