"""The part of an outcome's changes that a null model keeps: its response to x, and its drift."""

import numpy as np
from scipy import signal

from panelbreaks.core.algebra.correction import Levels, Orders, lagged, orthonormalise, usable_rows
from panelbreaks.core.arrays import FloatArray, chunks, divide, einsum
from panelbreaks.core.inference.walks.steps import spread_steps

#: The response to the last lag of dx fades at this rate, so that one column stands for a tail.
_FADING = 0.5
#: Standard deviations of the noise; a chi-squared(1) passes its mean by this many 2% of the time.
_STANDS_OUT = 3.0


class Responses:
    """Each entity's regression of its changes on dx, its leads and lags, and last a constant.

    Attributes
    ----------
    rows, span : (N, T)
        The differences that are observed, and all from each entity's entry to its exit.
    basis : (N, m, T)
        The regressors, orthonormal on ``rows`` and zero elsewhere.
    """

    def __init__(self, levels: Levels, orders: Orders) -> None:
        mask = levels.mask
        self.levels, self.rows = levels, usable_rows(mask, 0, 0)
        entered = np.logical_or.accumulate(mask, axis=1)
        self.span = lagged(entered, 1) & np.logical_or.accumulate(mask[:, ::-1], axis=1)[:, ::-1]
        self.basis = self._columns(orders)
        self._gaps = np.nonzero(self.span & ~self.rows)
        self._in_gaps = self.basis[self._gaps[0], :, self._gaps[1]]
        self.basis *= self.rows[:, None]

    def _columns(self, orders: Orders) -> FloatArray:
        x, mask, longest = self.levels.x, self.levels.mask, max(orders.lags[0], 1)
        shifts = [*range(longest), *range(-orders.leads[0], 0)]
        basis = np.empty((len(mask), len(x) * (len(shifts) + 1) + 1, mask.shape[1]))
        for part in chunks(len(mask), basis[0].size):
            steps = spread_steps(np.broadcast_to(x, (len(x), *mask.shape))[:, part], mask[part])
            near = [column for j in shifts for column in lagged(steps, j)]
            fading = signal.lfilter([1.0], [1.0, -_FADING], lagged(steps, longest))
            columns = np.stack([*near, *fading, 1.0 * self.span[part]], axis=1)
            basis[part] = orthonormalise(columns, self.rows[part])[1] @ columns
        return basis

    def regress(self, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The coefficients (N, m) of ``steps`` (N, T) on the basis, and the residuals."""
        estimates = einsum("nmt,nt->nm", self.basis, steps)
        return estimates, steps * self.rows - einsum("nm,nmt->nt", estimates, self.basis)

    def fitted(self, estimates: FloatArray) -> FloatArray:
        """The changes (N, T) that coefficients (N, m) give, in gaps too."""
        steps = einsum("nm,nmt->nt", estimates, self.basis)
        steps[self._gaps] = einsum("gm,gm->g", estimates[self._gaps[0]], self._in_gaps)
        return steps


def has_feedback(levels: Levels, orders: Orders) -> bool:
    """Whether the outcome's unexplained changes predict a regressor's next change.

    Periods are the independent units, so that common shocks do not pass for feedback.
    """
    responses = Responses(levels, orders)
    resid = responses.regress(spread_steps(levels.y, levels.mask))[1]
    for steps in spread_steps(levels.x, levels.mask):
        ahead = responses.regress(lagged(steps, -1))[1]
        scale = np.sqrt(np.square(resid).sum(axis=1) * np.square(ahead).sum(axis=1))
        by_period = divide(resid * ahead, scale[:, None]).sum(axis=0)
        if abs(by_period.mean()) * np.sqrt(len(by_period)) > _STANDS_OUT * by_period.std():
            return True
    return False


def keep(
    estimates: FloatArray, noise: FloatArray, constant: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """`shrink` the drift, and then the responses that go with it.

    The drift is judged last in the basis, where x has explained what it can. ``constant`` (N, m)
    holds the coordinates of a column of ones.
    """
    last, own_drift = shrink(estimates[:, -1:], noise[:, -1:])
    drift = last * divide(constant, constant[:, -1:])
    responses, own = shrink((estimates - drift)[:, :-1], noise[:, :-1])
    return drift + np.pad(responses, ((0, 0), (0, 1))), np.r_[own, own_drift]


def shrink(estimates: FloatArray, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Estimates (N, m) whose mean and spread are no larger than the evidence for them.

    A null model built on the raw estimates would hold their noise twice: as a drift, say, that the
    data do not have.
    """
    mean = estimates.mean(axis=0)
    common = _signal(mean**2, np.square(noise.mean(axis=0)))
    own = _signal(estimates.var(axis=0, ddof=1), noise.var(axis=0, ddof=1))
    return common * mean + own * (estimates - mean), own


def _signal(found: FloatArray, noise: FloatArray) -> FloatArray:
    """The root of the share of squares (m,) that is not ``noise`` (m, draws), if it stands out."""
    excess = found - noise.mean(axis=1)
    return np.sqrt(divide(excess * (excess > _STANDS_OUT * noise.std(axis=1)), found))
