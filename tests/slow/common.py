import numpy as np
import pandas as pd


def dummies(*keys):
    """One column for each value of each key."""
    numbered = (pd.factorize(np.asarray(key), sort=True) for key in keys)
    return np.hstack([codes[:, None] == np.arange(len(values)) for codes, values in numbered]) * 1.0


def residuals(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-10)[0]


def ols(x, y):
    return np.linalg.solve(x.T @ x, x.T @ y)
