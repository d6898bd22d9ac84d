"""The Granger statistics, from one statsmodels regression an entity, or one with all dummies."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import linalg, stats


def columns(y, xs, averages, lags, extra):
    """One entity's outcome, untested and tested columns, on the rows that have them all."""
    depth = lags + extra
    own = [pd.Series(np.ones(len(y))), *(pd.Series(y).shift(j) for j in range(1, depth + 1))]
    own += [pd.Series(x).shift(j) for x in xs for j in range(lags + 1, depth + 1)]
    own += [pd.Series(each).shift(j) for each in averages for j in range(depth + 1)]
    tested = [pd.Series(x).shift(j) for x in xs for j in range(1, lags + 1)]
    table = pd.concat([pd.Series(y), *own, *tested], axis=1).dropna().to_numpy()
    return table[:, 0], table[:, 1 : 1 + len(own)], table[:, 1 + len(own) :]


def dumitrescu_hurlin(y, x, averages, lags, extra):
    """Z-tilde and the entities' Wald statistics; ``x`` is (regressors, entities, periods)."""
    walds, laws = [], []
    for i in range(len(y)):
        outcome, own, tested = columns(y[i], x[:, i], averages, lags, extra)
        fit = sm.OLS(outcome, np.c_[own, tested]).fit()
        f, _, q = fit.compare_f_test(sm.OLS(outcome, own).fit())
        walds.append(q * f)
        laws.append(stats.f(q, fit.df_resid, scale=q).stats())
    mean, variance = np.sum(laws, axis=0)
    return (np.sum(walds) - mean) / np.sqrt(variance), np.array(walds)


def pooled(y, x, averages, lags, extra):
    parts = [columns(y[i], x[:, i], averages, lags, extra) for i in range(len(y))]
    outcome, own, tested = zip(*parts, strict=True)
    groups = np.repeat(range(len(y)), [len(each) for each in outcome])
    model = sm.OLS(np.concatenate(outcome), np.c_[np.vstack(tested), linalg.block_diag(*own)])
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False})


def jks(y, x, averages, lags, extra):
    """The Wald statistic and the jackknifed slopes."""
    seen, q = ~np.isnan(y), len(x) * lags
    early = np.array([row.cumsum() <= row.sum() // 2 for row in seen])
    whole = pooled(y, x, averages, lags, extra)
    halves = [
        pooled(np.where(half, y, np.nan), x, averages, lags, extra) for half in (early, ~early)
    ]
    slopes = 2 * whole.params[:q] - np.mean([half.params[:q] for half in halves], axis=0)
    cov = whole.cov_params()[:q, :q] * seen.sum() / (seen.sum() - len(whole.params))
    return slopes @ np.linalg.solve(cov, slopes), slopes
