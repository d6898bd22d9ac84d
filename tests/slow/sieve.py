"""The sieve bootstrap by dense Cholesky factors of each entity's correlation matrix."""

import numpy as np
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import levinson_durbin_pacf


def correlation(partial, periods):
    if not len(partial):
        return np.eye(periods)
    ar = levinson_durbin_pacf(np.r_[1.0, partial])[0]
    return toeplitz(arma_acf(np.r_[1.0, -ar], [1.0], periods))


def errors(resid, partials, signs, coefficient_draws=()):
    """One draw (N, T) on a balanced panel; ``nudges`` move the recolouring coefficients."""
    out, periods = [], resid.shape[1]
    change = sum(nudge * np.eye(periods, k=-lag) for lag, nudge in enumerate(coefficient_draws, 1))
    for own, partial in zip(resid, partials, strict=True):
        root = np.linalg.cholesky(correlation(partial, periods))
        whiten = np.diag(root)[:, None] * np.linalg.inv(root)
        out.append(np.linalg.solve(whiten - change, signs * (whiten @ own)))
    return np.array(out)
