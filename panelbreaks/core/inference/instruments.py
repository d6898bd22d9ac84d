"""Tests of a 2SLS regression's instruments: their strength, their validity, and Anderson-Rubin.

All but Hansen's J are tests of the excluded instruments in a least-squares regression on them and
the controls, and so take any covariance that such a regression has.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, pairwise

import numpy as np
from scipy import optimize, stats

from panelbreaks.core.algebra.estimators import InstrumentedFits, Linear, pooled_weights
from panelbreaks.core.algebra.linalg import inverse, inverse_root, pooled_gram, quadratic
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.regression.regression import Regression

#: The directions at which a confidence set is first looked for.
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 13)


@dataclass(frozen=True, eq=False)
class OnInstruments:
    """Regressions of any outcome on the columns of a first stage.

    Attributes
    ----------
    regression : Regression
        The first stage; its own outcome is not used.
    excluded : list of str
        The instruments among its columns.
    covariance : callable
        The covariance of a least-squares estimator, given that and a ``cov_type``.
    """

    regression: Regression
    excluded: list[str]
    cov_type: str
    covariance: Callable[[Linear, str], CovarianceEstimate]

    @cached_property
    def _picks(self) -> FloatArray:
        names = self.regression.names
        return np.eye(len(names))[[names.index(name) for name in self.excluded]]

    @cached_property
    def _linear(self) -> Linear:
        return self.regression.least_squares(self.regression.y)

    def fit(self, net: FloatArray, cov_type: str = "") -> tuple[FloatArray, CovarianceEstimate]:
        """The instruments' coefficients (q,) for an outcome that is net of the effects."""
        if self.regression.terms.controls:
            net = self.regression.effects.remove(net)
        params = np.tensordot(self._linear.weights, net, 2)
        resid = net - np.tensordot(params, self._linear.x, 1)
        covariance = self.covariance(replace(self._linear, resid=resid), cov_type or self.cov_type)
        return self._picks @ params, covariance.transformed(self._picks)

    def effective_f(self, params: FloatArray, covariance: CovarianceEstimate) -> float:
        """The F of Montiel Olea and Pflueger (2013) for a `fit`."""
        # The Gram matrix of the instruments, net of the controls.
        gram = inverse(self._picks @ pooled_gram(self._linear.weights) @ self._picks.T)
        noise = np.vdot(covariance.matrix, gram)
        return float(params @ gram @ params / noise) if noise > 0 else np.inf

    def joint_test(self, net: FloatArray) -> tuple[float, float, float]:
        """The F statistic of the instruments, its denominator's degrees of freedom, and p-value."""
        params, covariance = self.fit(net)
        (scale, df), count = covariance.joint_law(), len(params)
        statistic = scale * float(quadratic(covariance.matrix, params)) / count
        return statistic, df, _tail(statistic, count, df)

    def projected_tests(self, columns: FloatArray) -> list[Callable[[float, float], float]]:
        """For each of ``columns[1:]``, the largest p-value of ``c columns[0] + s column`` plus any
        combination of the other columns, as a function of c and s.

        The covariance is taken as quadratic in the combination. Every named kind is; "auto" is
        then exact on the columns and on their sums in pairs.
        """
        found, size = [self.fit(column) for column in columns], len(columns)
        params = np.array([each[0] for each in found])
        products = np.zeros((size, size, *found[0][1].matrix.shape))
        products[range(size), range(size)] = [each[1].matrix for each in found]
        for j, k in combinations(range(size), 2):
            both = self.fit(columns[j] + columns[k])[1].matrix
            products[j, k] = products[k, j] = (both - products[j, j] - products[k, k]) / 2
        (scale, df), count = found[0][1].joint_law(), params.shape[1]
        # Any fixed directions without a pattern will do for a search that narrows round the best.
        steps = np.r_[
            np.zeros((1, size - 1)), np.random.default_rng(0).normal(size=(300, size - 1))
        ]

        def pvalue(column: int, c: float, s: float) -> float:
            basis = np.delete(np.eye(size), column, axis=0)
            basis[0, [0, column]] = c, s
            best = np.eye(size - 1)[0]
            for width in 3.0, 0.1, 0.01, 0.001:
                tried = best / np.linalg.norm(best) + width * steps
                mix = tried @ basis
                cov = np.tensordot(mix[:, :, None] * mix[:, None], products, 2)
                walds = quadratic(cov, mix @ params)
                best = tried[walds.argmin()]
            return _tail(scale * walds.min() / count, count, df)

        return [partial(pvalue, column) for column in range(1, size)]


def _tail(statistic: float, count: int, df: float) -> float:
    """The p-value of an F statistic, whose denominator may be known."""
    if np.isfinite(df):
        return float(stats.f.sf(statistic, count, df))
    return float(stats.chi2.sf(statistic * count, count))


def net_of_other_endogenous(regression: Regression, column: int) -> FloatArray:
    """An instrumented column less its 2SLS fit on the others (Sanderson and Windmeijer 2016)."""
    others = np.arange(len(regression.x)) != column
    net = regression.net_x
    slopes = np.tensordot(pooled_weights(regression.projected_x[others]), net[column], 2)
    return net[column] - np.tensordot(slopes, net[others], 1)


def confidence_set(
    pvalue: Callable[[float, float], float], centre: float, scale: float, alpha: float
) -> list[tuple[float, float]]:
    """The intervals of slopes b that a test does not reject.

    ``pvalue(c, s)`` tests the slope ``centre + scale * s / c``. The search is over the angle of
    (c, s), which makes infinity a point like any other.
    """

    def excess(angle: float) -> float:
        return pvalue(np.cos(angle), np.sin(angle)) - alpha

    points = {angle: excess(angle) for angle in _ANGLES[:-1]}
    points[_ANGLES[-1]] = points[_ANGLES[0]]
    if len({value > 0 for value in points.values()}) == 1:
        # A narrow interval, or a narrow gap, may lie beside the point that is nearest to one.
        near, step = min(_ANGLES[:-1], key=lambda a: abs(points[a])), _ANGLES[1] - _ANGLES[0]
        sign = np.sign(points[near])
        found = optimize.minimize_scalar(
            lambda a: sign * excess(a), bounds=(near - step, near + step), options={"xatol": 0.01}
        )
        points[(found.x + np.pi / 2) % np.pi - np.pi / 2] = sign * found.fun
    ends = [
        float(centre + scale * np.tan(optimize.brentq(excess, low, high, xtol=1e-7)))
        for low, high in pairwise(sorted(points))
        if (points[low] > 0) != (points[high] > 0)
    ]
    if points[_ANGLES[0]] > 0:
        ends = [-np.inf, *ends, np.inf]
    return list(zip(ends[::2], ends[1::2], strict=True))


def hansen_j(
    regression: Regression, resid: FloatArray, meat: Callable[[Linear], FloatArray]
) -> float | None:
    """The minimum of the two-step GMM criterion; None if the moments' covariance is singular.

    ``meat`` gives the covariance of the sum of an estimator's scores. The controls are partialled
    out first, which leaves J as it is and needs no more clusters than there are instruments.
    """
    endogenous, count = regression.endogenous, len(regression.z)
    moments = pooled_weights(regression.net_instruments)[-count:]
    x = regression.net_x[endogenous]
    root = inverse_root(meat(regression.linear(moments, x, resid)))
    if not root.any(axis=1).all():
        return None
    sums = root @ np.tensordot(moments, resid, 2)
    slopes = root @ np.tensordot(moments, x, ((1, 2), (1, 2)))
    return float(sums @ sums - quadratic(slopes.T @ slopes, slopes.T @ sums))


def entity_f(regression: Regression) -> FloatArray:
    """Each entity's own classical first-stage F (N, instrumented); NaN where it has no slope."""
    fits, endogenous = regression.entity_fits(), regression.endogenous
    assert isinstance(fits, InstrumentedFits)
    count = len(regression.z) - endogenous.sum() + 1
    df = regression.mask.sum(axis=1) - fits.ranks - count + 1
    noise = divide(einsum("pnt,pnt->np", fits.first_resid, fits.first_resid), df[:, None])
    with np.errstate(divide="ignore"):
        statistics = 1 / (einsum("npp->np", fits.bread) * noise * count)
    return np.where(fits.identified, statistics, np.nan)[:, endogenous]
