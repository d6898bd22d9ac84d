"""The augmented mean group (Eberhardt and Teal 2010): each entity loads on one common process."""

from collections.abc import Sequence

import numpy as np

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import pooled_weights
from panelbreaks.core.errors import DataError, listing, spell
from panelbreaks.core.regression.fits import checked_mean_group
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.regression.averaging import mean_of


class FirstStage:
    """The pooled regression in first differences, with a dummy for each period.

    Attributes
    ----------
    process : (T,)
        The dummies' coefficients, summed from zero in the first period.
    """

    def __init__(self, regression: Regression) -> None:
        mask, periods = regression.mask, regression.panel.periods
        self.pairs = pairs = mask[:, 1:] & mask[:, :-1]
        if len(apart := np.flatnonzero(~pairs.any(axis=0))):
            raise DataError(
                f"AMG needs the change into each period, and no entity has both "
                f"{spell(periods[apart[0]])} and {spell(periods[apart[0] + 1])}. Use csa=True."
            )
        self.changes = np.diff(regression.x) * pairs
        self.mean_changes = self.changes.sum(axis=1) / pairs.sum(axis=0)
        net = self.changes - self.mean_changes[:, None] * pairs
        if (common := absorbed(self.changes, net)).any():
            raise DataError(
                f"{listing(np.array(regression.names)[common])} changes alike in all entities, so "
                "AMG cannot tell it from the common process. Drop the term."
            )
        self.weights, y = pooled_weights(net), np.diff(regression.y) * pairs
        self.params = np.tensordot(self.weights, y, 2)
        y -= np.tensordot(self.params, self.changes, 1)
        steps = y.sum(axis=0) / pairs.sum(axis=0)
        self.resid, self.process = y - steps * pairs, np.r_[0.0, steps.cumsum()]


def with_common_process(regression: Regression) -> Regression:
    """The regression in which each entity has a loading on the common process."""
    return regression.changed(averages=[FirstStage(regression).process])


def fit_amg(regression: Regression, names: Sequence[str], robust: bool) -> Estimate:
    """The estimate, given the regression `with_common_process`."""
    group = checked_mean_group(regression, np.array(names))
    return mean_of(regression, group, group.slopes_by_fit[0], robust)
