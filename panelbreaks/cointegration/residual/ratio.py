"""Westerlund's (2005) variance ratios, which need no lags and no bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelbreaks.cointegration.residual.moments import VARIANCE_RATIO
from panelbreaks.cointegration.residual.regressions import dickey_fuller, levels_basis
from panelbreaks.core.algebra.correction import Levels, net_of
from panelbreaks.core.arrays import FloatArray, accumulate, divide, einsum
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.normal import Normal


@dataclass(frozen=True)
class VarianceRatio:
    """The mean t ratio and the standardised group and panel ratios, as a `Statistic`."""

    deterministic: int
    n_regressors: int
    n_entities: int

    laws = (NamedLaw("group VR", Normal("lower")), NamedLaw("panel VR", Normal("lower")))

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to the terms (4, N, B) that `combine` takes."""
        basis, mask = levels_basis(levels, self.deterministic), levels.mask

        def terms(y: FloatArray) -> FloatArray:
            resid = net_of(y, basis, mask)
            tvalues, squares = dickey_fuller(resid, mask), einsum("ntb,ntb->nb", resid, resid)
            sums = accumulate(resid)
            sums[~mask] = 0.0
            of_sums = einsum("ntb,ntb->nb", sums, sums) / mask.sum(axis=1, keepdims=True) ** 2
            return np.stack([tvalues, divide(of_sums, squares), of_sums, squares])

        return terms

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio and the two statistics."""
        mean_t, group, of_sums, squares = means
        moments = VARIANCE_RATIO[self.deterministic][self.n_regressors - 1]
        mean, variance = np.reshape(moments, (2, 2, 1)).swapaxes(0, 1)
        ratios = np.stack([group, of_sums / squares])
        return np.vstack([mean_t, (ratios - mean) * np.sqrt(self.n_entities / variance)])
