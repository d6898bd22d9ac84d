"""Normal laws for the four statistics, with moments for the sample at hand.

Westerlund's moments are limits as T grows. Their error is the same for every entity, so a mean
over N entities magnifies it by sqrt(N). Here they are simulated for the sample's own cells,
regressors and lags. Like his, these laws take the entities to be independent.
"""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.arrays import einsum, spread_sample
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.inference.walks import Statistic, Walks
from panelbreaks.distributions.normal import Normal

#: Draws of one entity in all, the least and most of each, and the most entities. The noise that
#: they leave in the mean is added to the variance.
_ENTITY_DRAWS, _LEAST_DRAWS, _MOST_DRAWS, _MOST_ENTITIES = 5000, 16, 250, 1000
#: The relative step of the numerical derivative.
_STEP = 1e-6


@dataclass(frozen=True)
class LowerNormal:
    """A normal law that rejects in its lower tail."""

    mean: float
    deviation: float

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at most this large."""
        return Normal("lower").pvalue((statistic - self.mean) / self.deviation)

    def critical_value(self, level: float) -> float:
        """The lower ``level`` point."""
        return self.mean + self.deviation * Normal("lower").critical_value(level)


def normal_laws(null_model: Walks, statistic: Statistic) -> list[LowerNormal]:
    """Each statistic's law, by the delta method on the entities' means and covariances."""
    n, periods = null_model.span.shape
    draws = int(np.clip(_ENTITY_DRAWS // n, _LEAST_DRAWS, _MOST_DRAWS))
    weights = signs(np.random.default_rng(0), draws, periods)
    blocks = null_model.blocks(draws, spread_sample(null_model.errors, _MOST_ENTITIES))
    terms = np.concatenate([block.terms(statistic, weights) for block in blocks], axis=1)
    means, used = terms.mean(axis=2), terms.shape[1]
    gaps = (terms - means[..., None]).reshape(len(terms), -1)
    within = gaps @ gaps.T / (used * (draws - 1))
    covariance = within * (1 + 1 / draws) / n + np.cov(means) * (1 / used - 1 / n)
    mean = means.mean(axis=1, keepdims=True)
    steps = _STEP * (np.abs(mean[:, 0]) + np.sqrt(np.diag(covariance)))
    centre = statistic.combine(mean)
    slopes = (statistic.combine(mean + np.diag(steps)) - centre) / steps
    deviations = np.sqrt(einsum("sa,ab,sb->s", slopes, covariance, slopes))
    centres = centre[:, 0] - null_model.allowances(deviations)
    pairs = zip(centres.tolist(), deviations.tolist(), strict=True)
    return [LowerNormal(*pair) for pair in pairs]
