"""The "auto" errors of each entity's own slopes."""

import numpy as np

from panelbreaks.core.algebra.estimators import EntityFits
from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum
from panelbreaks.core.covariance.axes import t_factor
from panelbreaks.core.covariance.named import ar1_variance


def entity_errors(fits: EntityFits, resid: FloatArray, positions: IntArray) -> FloatArray:
    """The standard errors (N, p) of each entity's own slopes, for normal intervals.

    One series is too short for a kernel, so its errors are taken as AR(1), with a coefficient
    halfway between its own and the panel's. Unequal variances widen the result.
    """
    mask, used = fits.effects.mask, fits.ranks
    lengths, steps = mask.sum(axis=1), np.diff(positions)
    step = max(1, int(np.median(steps)))
    squares = einsum("nt,nt->n", resid, resid)
    pairs = (mask[:, 1:] & mask[:, :-1]).sum(axis=1)
    rho = divide(einsum("nt,nt->n", resid[:, 1:], resid[:, :-1]) * lengths, squares * pairs)
    # Kendall's bias, (1 + 3 rho) / T for a mean, with (1 + rho) / T for each further coefficient.
    rho = (rho + (used * (1 + rho) + 2 * rho) / lengths).clip(-0.5, 1.1)
    rho = ((rho + rho.mean()) / 2).clip(0, 0.99)
    each_period = rho[:, None] ** (1 / step)
    lost = sum(
        ar1_variance(basis, each_period, positions).sum(axis=1)
        for basis in (fits.effects.basis, fits.basis)
    )
    variance = ar1_variance(fits.weights, each_period, positions)
    variance *= divide(squares, lengths - lost)[:, None]
    weights = np.square(fits.weights)
    usual = weights.sum(axis=2) * (squares / lengths)[:, None]
    variance *= divide(einsum("npt,nt->np", weights, np.square(resid)), usual).clip(1)
    df = ((lengths - used) * (1 - rho**2) / (1 + rho**2)).clip(3)
    return np.where(fits.identified, np.sqrt(variance) * t_factor(df)[:, None], np.nan)
