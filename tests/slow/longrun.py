"""CIPS and Westerlund's statistics, one entity and one statsmodels regression at a time.

Series are (entities, periods) arrays with NaN in empty cells.
"""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from statsmodels.tsa.stattools import levinson_durbin_pacf


def regression(y, xs, trend, lags, leads):
    """The change in y, and the columns of its error-correction regression."""
    y, columns = pd.Series(y), {}
    if trend != "n":
        columns["constant"] = np.ones(len(y))
    if trend == "ct":
        columns["trend"] = np.arange(len(y))
    columns["level"] = y.shift()
    columns |= {f"own {j}": y.diff().shift(j) for j in range(1, lags + 1)}
    for a, x in enumerate(map(pd.Series, xs)):
        columns[f"x {a}"] = x.shift()
        columns |= {f"dx {a} {j}": x.diff().shift(j) for j in range(-leads, lags + 1)}
    return y.diff(), pd.DataFrame(columns)


def ols(change, columns):
    return sm.OLS(change, columns, missing="drop").fit()


def choose(y, xs, trend, lags, leads, automatic):
    """BIC on shared rows among the models that use at most half of theirs, or else AIC."""
    models = {(p, q): regression(y, xs, trend, p, q) for p in lags for q in leads}
    fits = {o: ols(*m) for o, m in models.items() if len(m[1].dropna()) > m[1].shape[1] + 1}
    if not automatic:
        return min((o for o in fits if fits[o].df_resid >= 3), key=lambda o: fits[o].aic)
    allowed = [o for o, fit in fits.items() if fit.df_resid >= len(fit.params)]
    allowed = allowed or [(lags[0], leads[0])]
    rows = sorted(set.intersection(*(set(fits[o].resid.index) for o in allowed)))
    return min(allowed, key=lambda o: ols(*(v.loc[rows] for v in models[o])).bic)


def mean_level(y):
    return np.nanmean(y[:, 0]) + np.r_[0, np.nanmean(np.diff(y), axis=0).cumsum()]


def cadf(y, mean, trend, lags):
    """Each entity's t ratio and lags; several ``lags`` are searched by BIC."""
    chosen = [choose(own, [mean], trend, lags, [0], True)[0] for own in y]
    fits = [ols(*regression(own, [mean], trend, p, 0)) for own, p in zip(y, chosen, strict=True)]
    return np.array([fit.tvalues["level"] for fit in fits]), chosen


def bartlett(series, bandwidth):
    total = (series**2).sum()
    for j in range(1, bandwidth + 1):
        total += 2 * (1 - j / (bandwidth + 1)) * (series * series.shift(j)).sum()
    return total / series.count()


def alpha_one(change, columns, fit, bandwidth):
    kept = [name for name in columns if not name.startswith("dx")]
    u = change - columns[kept] @ fit.params[kept]
    centred = change - change.mean() * ("trend" in columns)
    return np.sqrt(bartlett(u, bandwidth) / bartlett(centred, bandwidth))


def westerlund(y, x, trend, lags, leads, bandwidth, automatic=False, pooled=None):
    """Gt, Ga, Pt and Pa; ``x`` is (regressors, entities, periods)."""
    entities = [(y[i], x[:, i], trend) for i in range(len(y))]
    orders = [choose(*entity, lags, leads, automatic) for entity in entities]
    pooled = pooled or np.mean(orders, axis=0).astype(int)
    gt, ga, top, bottom, ssr, df = [], [], 0, 0, [], []
    for entity, own in zip(entities, orders, strict=True):
        change, columns = regression(*entity, *own)
        fit = ols(change, columns)
        gt.append(fit.tvalues["level"])
        ga.append(fit.df_resid * fit.params["level"] / alpha_one(change, columns, fit, bandwidth))

        change, columns = regression(*entity, *pooled)
        fit = ols(change, columns)
        scale, rows = alpha_one(change, columns, fit, bandwidth), fit.resid.index
        others = columns.drop(columns="level").loc[rows]
        level, step = (ols(v.loc[rows], others).resid for v in (columns["level"], change))
        top, bottom = top + level @ step / scale, bottom + level @ level
        ssr.append(fit.ssr / scale**2)
        df.append(fit.df_resid)
    error = np.sqrt(np.mean(ssr) / np.mean(df) / bottom)
    return np.array([np.mean(gt), np.mean(ga), top / bottom / error, np.mean(df) * top / bottom])


def outcome(null_model, signs):
    """One draw (N, T) of the null model, by its recursion."""
    y = np.array(null_model.levels.y)
    for i, partial in enumerate(null_model.partial):
        errors, drawn = null_model.errors[i, null_model.span[i]], []
        for j, t in enumerate(np.flatnonzero(null_model.span[i])):
            known = min(j, len(partial))
            ar = levinson_durbin_pacf(np.r_[1.0, partial[:known]])[0] if known else np.zeros(0)
            innovation = errors[j] - ar @ errors[j - known : j][::-1]
            drawn.append(ar @ drawn[::-1][:known] + signs[t] * null_model.boost[i, t] * innovation)
            y[i, t] = y[i, t - 1] + null_model.systematic[i, t] + drawn[-1]
    return np.where(null_model.levels.mask, y, np.nan)


def walks(n, periods, seed, *, ar=0.0, root=1.0, drift=0.0, holes=0.0, late=False):
    """A long frame in which the x have unit roots, u has ``root``, and y is x1 plus u."""
    rng = np.random.default_rng(seed)
    steps, levels = rng.standard_normal((3, n, periods + 30)), np.zeros((3, n, periods + 30))
    roots = np.array([[root], [1.0], [1.0]])
    for t in range(1, periods + 30):
        steps[..., t] += ar * steps[..., t - 1]
        levels[..., t] = roots * levels[..., t - 1] + steps[..., t] + drift * (roots == 1)
    u, x1, x2 = levels[..., 30:].reshape(3, -1)
    entity, time = np.indices((n, periods)).reshape(2, -1)
    data = pd.DataFrame({"entity": entity, "time": time, "u": u, "y": x1 + u, "x1": x1, "x2": x2})
    return data[(rng.random(len(u)) >= holes) & (time >= late * (entity % 3) * periods // 5)]
