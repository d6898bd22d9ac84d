"""The bias that feedback and entity effects give each period's scores.

If a shock moves a regressor l periods later by psi_l, the two have the covariance G, with
``G_ts = psi_(t-s) var(u_s)``. An entity's terms turn that into ``M G M``, whose diagonal is the
bias of the scores. It is larger in mid-sample than at the ends, so it passes for a change in the
slopes. The products of regressors and residuals at each distance in time, summed over the whole
sample, estimate psi, and hardly respond to a true change.
"""

import numpy as np

from panelbreaks.core.algebra.effects import Effects, absorbed, period_gram
from panelbreaks.core.algebra.linalg import inverse, pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.core.inference.autoregression import fit_autoregression
from panelbreaks.core.regression.regression import Regression

#: The estimate takes T x T matrices. In longer samples the bias, of order 1/T, is left in.
MOST_PERIODS = 500


class ScoreBias:
    """The bias of the period scores of a regression's net columns and, last, of its constant.

    It is a linear function of the residuals, by way of their `moments`, so that a bootstrap can
    repeat it. The corrected scores of the columns sum to zero over time, as the plain ones do.

    With uncorrelated errors it allows any change in the variances. With autocorrelated ones it
    needs regressors and errors whose changes are stationary, as no lag is then an instrument.

    Attributes
    ----------
    weights : (T, k + 1, moments)
    """

    def __init__(self, regression: Regression, resid: FloatArray) -> None:
        effects, x, panel = regression.effects, regression.net_x, regression.panel
        k, periods = len(x), x.shape[2]
        self._x, self._kernels = x, np.zeros((periods, 0))
        self.weights = np.zeros((periods, k + 1, 0))
        if periods > MOST_PERIODS:
            return
        # What all entities share is one series, which says nothing about psi.
        self._x = own = effects.with_time().remove_each(x)
        own[absorbed(x, own)] = 0.0
        serial = fit_autoregression(resid, effects.mask, effects.basis, by_entity=False)
        white = not serial.is_clear(dynamic=True, length=effects.mask.sum(axis=1).mean())
        variance = _variances(panel.unscaled(resid), effects, by_period=white)
        hats = _hats(panel.positions)
        kernels = np.concatenate([hats, _past_with_future(periods)[None]]) if white else hats
        self._kernels = np.concatenate(kernels, axis=1)
        influences = _expected_products(hats, effects, variance)

        # A row for each column and kernel; a column for each column and hat, then each slope.
        system = np.kron(np.eye(k), np.tensordot(kernels, influences, ((1, 2), (1, 2))))
        if white:
            system = np.c_[system, self.moments(slice(None), np.moveaxis(x, 0, 2))]
        # The regressors' units must not look like a lack of rank.
        unit = np.repeat(np.sqrt(divide(1.0, einsum("knt,knt->k", own, own))), len(kernels))
        system *= unit[:, None]
        size = divide(1.0, np.linalg.norm(system, axis=0))
        psi = size[:, None] * np.linalg.pinv(system * size, 1e-10) * unit
        psi = psi[: k * len(hats)].reshape(k, len(hats), -1)
        bias = einsum("mtt,kmq->tkq", influences, psi)
        slopes = inverse(pooled_gram(x)) @ bias.sum(axis=0)
        self.weights = -period_gram(np.concatenate([x, [effects.scale]]))[:, :, :k] @ slopes
        self.weights[:, :k] += bias

    def moments(self, rows: slice | IntArray, resid: FloatArray) -> FloatArray:
        """The share (moments, reps) of the entities in ``rows``, from residuals (rows, T, reps)."""
        x, (n, periods, reps) = self._x[:, rows], resid.shape
        if not self._kernels.size:
            return np.zeros((0, reps))
        kernels = self._kernels.reshape(periods, -1, periods)
        out = np.zeros((len(x), kernels.shape[1], reps))
        for total, column in zip(out, x, strict=True):
            if reps <= kernels.shape[1]:
                products = (column.T @ resid.reshape(n, -1)).reshape(periods, periods, reps)
                total += np.tensordot(kernels, products, ((0, 2), (0, 1)))
                continue
            for part in chunks(n, kernels[0].size):
                spread = (column[part] @ self._kernels).reshape(-1, *kernels.shape[1:])
                total += np.tensordot(spread, resid[part], ((0, 2), (0, 1)))
        return out.reshape(-1, reps)


def _hats(positions: IntArray) -> FloatArray:
    """A basis (m, T, T) of the functions of distance that are zero at none and linear between
    1, 2, 3, 4, 6, 8, 11, 16, ... periods."""
    distance = np.abs(positions - positions[:, None])
    seen = np.unique(distance)
    wanted = np.round(2 ** (np.arange(2 * np.log2(seen[-1]) + 1) / 2)).clip(max=seen[-1])
    knots = np.unique(np.r_[0, seen[np.searchsorted(seen, wanted)]])
    return np.array([np.interp(distance, knots, unit) for unit in np.eye(len(knots))[1:]])


def _past_with_future(periods: int) -> FloatArray:
    """The kernel (T, T) of a regressor less its mean so far, times the residual less its mean
    from then on. Feedback leaves these uncorrelated, so they identify the slopes."""
    so_far = np.tri(periods) / np.arange(1, periods + 1)[:, None]
    return (np.eye(periods) - so_far).T @ (np.eye(periods) - so_far[::-1, ::-1])


def _variances(resid: FloatArray, effects: Effects, *, by_period: bool) -> FloatArray:
    """The errors' variances (N, T) up to a factor: each entity's, or each cell's from the changes
    on either side of it, which the entity's constant does not touch."""
    mask = effects.mask
    means = (einsum("nt,nt->n", resid, resid) / mask.sum(axis=1))[:, None] * mask
    if not by_period:
        return means
    pairs = np.pad(mask[:, 1:] & mask[:, :-1], ((0, 0), (1, 1)))
    squares = np.pad(np.square(np.diff(resid)), ((0, 0), (1, 1))) * pairs / 2
    count = 1.0 * pairs[:, 1:] + pairs[:, :-1]
    return np.where(count > 0, divide(squares[:, 1:] + squares[:, :-1], count), means)


def _expected_products(hats: FloatArray, effects: Effects, variance: FloatArray) -> FloatArray:
    """``sum_i M G M`` (m, T, T) if psi is each of the ``hats``."""
    periods = hats.shape[1]
    responses, out = np.tril(hats), np.zeros(hats.shape)
    for rows in chunks(len(variance), effects.basis[0].size + periods, 2**18):
        basis, scale = effects.basis[rows], np.asarray(effects.scale[rows], dtype=float)
        shock, flat = scale * variance[rows], effects.basis[rows].reshape(-1, periods)
        out += responses * (scale.T @ shock)
        for total, response in zip(out, responses, strict=True):
            left = ((basis * scale[:, None]).reshape(flat.shape) @ response).reshape(basis.shape)
            left *= shock[:, None]
            right = ((basis * shock[:, None]).reshape(flat.shape) @ response.T).reshape(basis.shape)
            right *= scale[:, None]
            left -= (left @ basis.swapaxes(1, 2)) @ basis
            total -= flat.T @ left.reshape(flat.shape) + right.reshape(flat.shape).T @ flat
    return out
