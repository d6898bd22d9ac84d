import numpy as np
import pandas as pd


def dummies(*keys):
    """One column for each value of each key."""
    return np.hstack([pd.get_dummies(np.asarray(key)).to_numpy(float) for key in keys])


def residuals(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=1e-10)[0]


def ols(x, y):
    return np.linalg.solve(x.T @ x, x.T @ y)
