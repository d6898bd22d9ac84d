"""How far the differences are correlated, and the ``ma_order`` that suits them."""

import numpy as np

from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.unitroot.factors import Factors
from panelbreaks.unitroot.forms import Drifts
from panelbreaks.unitroot.statistic import pair_counts

#: Two-sided 10%: a lag too few distorts the test, while one too many only costs power.
_CRITICAL = 1.645
#: The long-run variance over the variance of an MA(1) with a coefficient of -0.63. Below it the
#: differences are those of a series that is stationary, or as good as.
_OVERDIFFERENCED = 0.1


def excess_autocovariance(factors: Factors, order: int, degree: int) -> float:
    """A t-ratio for correlation at lag ``order + 1``, against the lags just beyond it.

    The contrast cancels the drift, and the flat negative tail of a stationary series.
    """
    contrast = [1, -2, 1] if degree == 2 else [1, -1]
    return _t_ratio(factors, order, degree, contrast)


def _t_ratio(factors: Factors, order: int, degree: int, contrast: list[int]) -> float:
    """The t-ratio of a contrast of the autocovariances from lag ``order + 1`` on."""
    mask = factors.data.mask
    width = mask.shape[1] - order - len(contrast)
    if width < 1:
        return 0.0
    ahead = [slice(order + 1 + j, order + 1 + j + width) for j in range(len(contrast))]
    complete = np.all([mask[:, span] for span in ahead], axis=0)

    def one_way(u: FloatArray, v: FloatArray) -> FloatArray:
        later = sum(weight * v[:, span] for weight, span in zip(contrast, ahead, strict=True))
        return einsum("nt,nt->n", u[:, :width], later * complete[: len(u)])[:, None]

    def net(u: FloatArray) -> FloatArray:
        if not len(factors.paths) and not sum(contrast):
            return one_way(u, u)
        drifts = Drifts(mask.shape[1], degree, order, factors.paths)
        return one_way(u, u) - drifts.correction(
            lambda a, b: (one_way(a, b) + one_way(b, a)) / 2, u, mask
        )

    by_entity = factors.by_entity(net)
    return float(divide(by_entity.sum(), np.sqrt(np.square(by_entity).sum())))


def suitable_order(factors: Factors, degree: int, most: int) -> int:
    """The first order, up to ``most``, beyond which the differences are uncorrelated.

    The differences of a stationary series are negatively correlated at every lag, and an order
    that allowed for all of that would leave the test nothing to find. So a negative first lag
    (transitory noise) is allowed for, but not a negative tail after it; nor the first lag itself
    if it cancels nearly all the variance.
    """
    ratios: list[float] = []
    while len(ratios) < most:
        if ratios:
            ratio = excess_autocovariance(factors, len(ratios), degree)
        else:  # the contrast is too noisy to show a little measurement error, which distorts Z
            ratio = _t_ratio(factors, 0, degree, [1])
        if abs(ratio) < _CRITICAL or (ratios and max(ratio, ratios[0]) < 0):
            break
        ratios.append(ratio)
    if len(ratios) == 1 and ratios[0] < 0 and _long_run_share(factors, degree) < _OVERDIFFERENCED:
        return 0
    return len(ratios)


def _long_run_share(factors: Factors, degree: int) -> float:
    """(g0 + 2 g1) / g0 for autocovariances g, less what drifts and factors add to each."""
    u, mask = factors.data.u, factors.data.mask
    pairs = pair_counts(mask)
    own, adjacent, distant = divide(_by_lag(u.T @ u - pairs * factors.covariance), _by_lag(pairs))
    drift = max(0.0, distant) if degree else 0.0
    return float(1 + 2 * (adjacent - drift) / (own - drift))


def _by_lag(products: FloatArray) -> FloatArray:
    """The sums of a matrix at lag 0, at lag 1, and at all longer lags."""
    return np.array([np.trace(products), np.trace(products, 1), np.triu(products, 2).sum()])
