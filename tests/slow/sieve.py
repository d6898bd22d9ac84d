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


def errors(resid, partials, signs):
    """One draw (N, T) on a balanced panel."""
    out = []
    for own, partial in zip(resid, partials, strict=True):
        root = np.linalg.cholesky(correlation(partial, len(own)))
        out.append(root @ (signs * np.linalg.solve(root, own)))
    return np.array(out)
