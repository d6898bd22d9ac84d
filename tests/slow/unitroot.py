"""Karavias and Tzavalis (2014) with NT x NT matrices, stacked by period as in the paper."""

import numpy as np


def matrices(periods, dates, degree, order):
    """Q, Lambda, Psi and the off-band selector M, for one entity."""
    time = np.arange(1, periods + 1)
    regime = np.searchsorted(dates, time)
    x = np.column_stack(
        [(regime == j) * time**power for j in range(len(dates) + 1) for power in range(degree + 1)]
    )
    q = np.eye(periods) - x @ np.linalg.pinv(x)
    lam = np.tril(np.ones((periods, periods)), -1)
    band = np.abs(time[:, None] - time) <= order
    return q, lam, lam.T @ q * band, 1.0 * ~band, regime


def z(y, dates, degree=0, order=0, variance="robust", null_break=False):
    """Z, phi and the corrected phi, for levels y (N, T + 1): Theorems 1, 3, 4 and 5.

    With ``null_break`` the first period of each new regime is left out, which is the package's
    one departure; everything else is Theorem 5 on the remaining periods.
    """
    n, lagged, now = len(y), y[:, :-1], y[:, 1:]
    if null_break:
        lagged, now = (np.delete(values, dates, axis=1) for values in (lagged, now))
        dates = np.array(dates) - np.arange(len(dates))
    q, lam, selection, off_band, regime = matrices(now.shape[1], dates, degree, order)
    if degree == 1:  # Phi, or Omega
        psi = selection
        for e in np.eye(len(dates) + 1)[:, regime] if null_break else [np.ones(len(regime))]:
            m = off_band * np.outer(e, e)
            selection = selection - e @ psi @ e * m / (e @ m @ e)
    diffs = now - lagged
    gamma = np.kron(diffs.T @ diffs / n, np.eye(n))
    big_q, big_lam, big_selection = (np.kron(a, np.eye(n)) for a in (q, lam, selection))
    lagged, now = lagged.T.ravel(), now.T.ravel()
    d = lagged @ big_q @ lagged / n
    phi = lagged @ big_q @ now / n / d  # (3)
    b = np.trace(big_selection @ gamma) / n  # (15)
    f = (big_lam.T @ big_q + big_q @ big_lam - big_selection - big_selection.T) / 2
    if variance == "iid":  # (8)
        sigma2 = (now - lagged) @ big_selection @ (now - lagged) / np.trace(big_selection)
        v = 2 * sigma2**2 * np.trace(f @ f) / n
    elif variance == "gaussian":  # (17)
        v = 2 * np.trace(f @ gamma @ f @ gamma) / n
    else:  # (21) and (22)
        theta = sum(np.outer(np.kron(u, u), np.kron(u, u)) for u in diffs) / n
        vec = (q @ lam - selection.T).ravel()
        v = vec @ theta @ vec
    return d * np.sqrt(n) * (phi - b / d - 1) / np.sqrt(v), phi, phi - b / d


def form(periods, dates, degree, order, present, paths=()):
    """F by the general rule: the smallest change off the band that zeroes every drift moment."""
    q, lam, _, off_band, _ = matrices(periods, dates, degree, order)
    seen = off_band * np.outer(present, present)
    f = (lam.T @ q + q @ lam) / 2 * seen
    drifts = [*(np.arange(1.0, periods + 1) ** power for power in range(degree)), *paths]
    if not drifts:
        return f
    moments = [(np.outer(a, b) + np.outer(b, a)) * seen for a in drifts for b in drifts]
    moments = np.reshape(moments, (len(moments), -1))
    return f - (np.linalg.pinv(moments, 1e-12) @ moments @ f.ravel()).reshape(f.shape)


def z_with_average(y, dates, order):
    """Z without trends, for a balanced panel whose one factor is the mean difference."""
    u = np.diff(y)
    mean, periods = u.mean(axis=0), u.shape[1]
    u = u - mean
    f = form(periods, dates, 0, order, np.ones(periods), [mean])
    pairs = [(t, s) for t in range(periods) for s in range(t + max(order, 1) + 1, periods)]
    products = np.array([[mean[t] * mean[s], np.mean(u[:, t] * u[:, s])] for t, s in pairs])
    variance = max(products[:, 0] @ products[:, 1] / (products[:, 0] @ products[:, 0]), 0)
    q = np.array([e @ f @ e - 2 * variance * mean @ f @ e for e in u])
    return q.sum() / np.sqrt(q @ q)
