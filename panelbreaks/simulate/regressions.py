"""Panel regressions: a general design, and those of three papers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray
from panelbreaks.simulate.processes import (
    BURN_IN,
    arma,
    long_frame,
    neighbours,
    recurse,
    start,
    stationary,
)


def regression_panel(
    n_entities: int = 50,
    n_periods: int = 50,
    *,
    k: int = 2,
    regressor_ar: float = 0.7,
    ar: float | Sequence[float] = 0.0,
    ma: float | Sequence[float] = 0.0,
    early_sd: float = 1.0,
    dependence: float = 0.0,
    factor: float = 0.0,
    lag: float = 0.0,
    breaks: dict[float, float] | None = None,
    missing: float = 0.0,
    rng: Any = None,
) -> pd.DataFrame:
    """A regression with entity effects and slopes of one, and the violations that real data show.

    Parameters
    ----------
    n_entities, n_periods, k : int
        The regressors are ``x1`` to ``xk``.
    regressor_ar : float
        Their autocorrelation; each has unit variance about an entity mean.
    ar, ma : float or list of float
        ARMA coefficients of the errors.
    early_sd : float
        The innovations' standard deviation in the first 30% of the periods; it is one after.
    dependence : float
        The correlation of neighbouring entities' shocks, in the errors and in the regressors.
    factor : float
        The mean loading of a common shock in the errors and of another in each regressor.
    lag : float
        The coefficient on the lagged outcome.
    breaks : dict, optional
        ``{fraction of the sample: change in every slope after it}``.
    missing : float
        The share of rows deleted at random.
    rng : int, SeedSequence or Generator, optional

    Examples
    --------
    >>> regression_panel(3, 4, ar=0.5, breaks={0.5: 0.2}, rng=0).columns.tolist()
    ['entity', 'time', 'y', 'x1', 'x2']
    """
    rng = start(n_entities, n_periods, rng)
    time = np.arange(1 - BURN_IN, n_periods + 1)

    def shocks() -> FloatArray:
        values = rng.standard_normal((n_entities, len(time)))
        if dependence:
            values = neighbours(values, dependence)
        if factor:
            values += factor * rng.normal(1, 1, (n_entities, 1)) * rng.standard_normal(len(time))
        return values

    effects = rng.standard_normal((n_entities, 1))
    slope = np.ones(len(time))
    for fraction, change in (breaks or {}).items():
        slope += change * (time > int(fraction * n_periods + 1e-9))
    y = effects + arma(shocks() * np.where(time <= 0.3 * n_periods, early_sd, 1.0), ar, ma)
    columns = {}
    for j in range(k):
        x = effects / 2 + stationary(shocks(), regressor_ar)
        y += slope * x
        columns[f"x{j + 1}"] = x[:, BURN_IN:]
    return long_frame({"y": arma(y, lag)[:, BURN_IN:], **columns}, rng, missing)


def hidalgo_schafgans(
    n_entities: int = 25,
    n_periods: int = 25,
    *,
    dependence: str = "none",
    slope_break: float = 0.0,
    lag_break: float = 0.0,
    break_fraction: float = 0.5,
    missing: float = 0.0,
    rng: Any = None,
) -> pd.DataFrame:
    """The dynamic model of Hidalgo and Schafgans (2017), section 5. Fit ``y ~ L(y) + x1``.

    ``y = alpha_t + eta_i + 0.5 L(y) + x1 + u``, on periods 0 to ``n_periods``. The effects and
    the locations, which the paper holds fixed, are drawn anew each time.

    Parameters
    ----------
    n_entities, n_periods : int
    dependence : {"none", "exponential", "polynomial", "strong"}
        Spatial dependence in both ``x1`` and ``u``.
    slope_break, lag_break : float
        The change in the coefficient of ``x1`` (DGP1: 0.5) or of the lag (DGP2: 0.1).
    break_fraction : float
        The share of the periods before the break.
    missing : float
        The share of rows deleted at random.
    rng : int, SeedSequence or Generator, optional

    Examples
    --------
    >>> hidalgo_schafgans(25, 25, dependence="strong", rng=0).shape
    (650, 4)
    """
    options.choice("dependence", dependence, ["none", "exponential", "polynomial", "strong"])
    rng = start(n_entities, n_periods, rng)
    time = np.arange(-BURN_IN, n_periods + 1)
    shocks = rng.standard_normal((2, n_entities, len(time)))
    if dependence != "none":
        places = rng.uniform(0, n_entities, n_entities)
        distance = np.abs(places[:, None] - places)
        if dependence == "exponential":
            mixing = np.linalg.cholesky(0.5**distance + 1e-10 * np.eye(n_entities))
        else:
            mixing = np.maximum(distance, 1) ** (-10 if dependence == "polynomial" else -0.9)
            mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        shocks = mixing @ shocks
    time_effects, effects = rng.normal(1, 1, len(time)), rng.normal(1, 1, (n_entities, 1))
    after = time > int(break_fraction * n_periods + 1e-9)
    x = time_effects + shocks[0]
    drive = time_effects + effects + (1 + slope_break * after) * x + shocks[1]
    y = recurse(drive, 0.5 + lag_break * after)
    return long_frame({"y": y[:, BURN_IN:], "x1": x[:, BURN_IN:]}, rng, missing, first=0)


def bersvendsen_ditzen(
    n_entities: int = 100,
    n_periods: int = 50,
    *,
    k: int = 1,
    max_rho: float = 0.0,
    ar: float | Sequence[float] = 0.0,
    ma: float | Sequence[float] = 0.0,
    factor: bool = False,
    heterogeneous: bool = False,
    lag: float = 0.0,
    missing: float = 0.0,
    rng: Any = None,
) -> pd.DataFrame:
    """The design of the xthst article (Bersvendsen and Ditzen 2021), section 5.

    Regressors ``x1`` to ``xk`` are AR(1) with coefficients U(0.05, 0.95) and shock variances
    chi2(1); error variances are ``k chi2(2) / 2``. The article prints chi2(1) for the shocks'
    sigma; we read it as their variance, like that of the errors.

    Parameters
    ----------
    n_entities, n_periods, k : int
    max_rho : float
        Each entity's errors are AR(1) with a coefficient U(0, max_rho); the article uses 0.7.
    ar, ma : float or list of float
        ARMA coefficients that all entities' errors share (not in the article).
    factor : bool
        Add a common AR(0.8) factor to the shocks of the errors and the regressors.
    heterogeneous : bool
        The alternative: half of the entities have slopes N(1, 0.04) in place of one.
    lag : float
        The coefficient on the lagged outcome (not in the article).
    missing : float
        The share of rows deleted at random.
    rng : int, SeedSequence or Generator, optional

    Examples
    --------
    >>> bersvendsen_ditzen(20, 30, k=4, max_rho=0.7, rng=0).shape
    (600, 7)
    """
    rng = start(n_entities, n_periods, rng)
    n, span = n_entities, n_periods + BURN_IN
    effects = rng.normal(1, 1, (n, 1))
    shocks = rng.standard_normal((k, n, span)) * np.sqrt(rng.chisquare(1, (k, n, 1)))
    errors = rng.standard_normal((n, span)) * np.sqrt(k * rng.chisquare(2, (n, 1)) / 2)
    if factor:
        common = arma(rng.standard_normal(span), 0.8) * 0.6
        errors += rng.normal(np.sqrt(max(1 / k - 0.04, 0)), 0.2, (n, 1)) * common
        centre = np.sqrt(np.arange(1, k + 1) * max(2 / (k * (k + 1)) - 0.08 / (k + 1), 0))
        shocks += rng.normal(centre[:, None, None], 0.2, (k, n, 1)) * common
    rho_x, rho_u = rng.uniform(0.05, 0.95, (k, n, 1)), rng.uniform(0, max_rho, (n, 1))
    x = effects + recurse(np.sqrt(1 - rho_x) * shocks, rho_x)
    errors = arma(recurse(np.sqrt(1 - rho_u**2) * errors, rho_u), ar, ma)
    slopes = np.ones((n, 1))
    if heterogeneous:
        slopes[n // 2 :] = rng.normal(1, 0.2, (n - n // 2, 1))
    y = arma(effects + slopes * x.sum(axis=0) + errors, lag)
    columns = {f"x{j + 1}": x[j, :, BURN_IN:] for j in range(k)}
    return long_frame({"y": y[:, BURN_IN:], **columns}, rng, missing)


def chen_huang(
    n_entities: int = 20,
    n_periods: int = 20,
    *,
    change: str = "none",
    trend: bool = False,
    dependent: bool = False,
    ar: float = 0.0,
    early_sd: float = 1.0,
    lag: float = 0.0,
    missing: float = 0.0,
    rng: Any = None,
) -> pd.DataFrame:
    """The design of Chen and Huang, section 5. Fit ``y ~ x1``.

    Parameters
    ----------
    n_entities, n_periods : int
    change : {"none", "single", "multiple", "smooth", "linear"}
        The first four are DGPs S.1, P.1, P.2 and P.3. With "linear" (not in the paper), the
        intercept is ``1 + t / T`` and the slope ``t / T``.
    trend : bool
        The intercept is ``tau^2 + tau + 1`` and only the slope changes: DGPs S1.1 to P1.3.
    dependent : bool
        Correlations ``0.8^|i - j|`` in the errors and ``0.5^|i - j|`` in the regressor's shocks.
    ar, early_sd, lag : float
        As in `regression_panel` (not in the paper).
    missing : float
        The share of rows deleted at random.
    rng : int, SeedSequence or Generator, optional

    Examples
    --------
    >>> chen_huang(20, 20, change="smooth", rng=0).shape
    (400, 4)
    """
    options.choice("change", change, ["none", "single", "multiple", "smooth", "linear"])
    rng = start(n_entities, n_periods, rng)
    tau = np.maximum(np.arange(1 - BURN_IN, n_periods + 1), 1) / n_periods
    shocks, errors = rng.standard_normal((2, n_entities, len(tau)))
    if dependent:
        shocks, errors = neighbours(shocks, 0.5), neighbours(errors, 0.8)
    x = arma(shocks, 0.5)
    effects = x[:, BURN_IN:].mean(axis=1) + rng.standard_normal(n_entities)
    effects[-1] = -effects[:-1].sum()
    paths = np.array([tau**2 + tau + 1, np.sin(np.pi * tau)])
    means = paths[:, BURN_IN:].mean(axis=1, keepdims=True)
    intercept, slope = {
        "none": means + 0 * tau,
        "single": means + 0.5 * (tau > 0.5),
        "multiple": means + 0.5 * ((tau > 0.3 - 1e-9) & (tau < 0.7 + 1e-9)),
        "smooth": means + 0.4 * (paths - means),
        "linear": np.array([1 + tau, tau]),
    }[change]
    errors = arma(errors * np.where(tau <= 0.3, early_sd, 1.0), ar)
    y = arma((paths[0] if trend else intercept) + slope * x + effects[:, None] + errors, lag)
    return long_frame({"y": y[:, BURN_IN:], "x1": x[:, BURN_IN:]}, rng, missing)
