"""The augmented mean group (Eberhardt and Teal 2010): each entity loads on one common process."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import pooled_weights
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.errors import DataError, listing, spell
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.fits import checked_mean_group
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.regression.averaging import factor_cautions, mean_of

_ENDOGENEITY_LEVEL, _FEWEST_ENTITIES = 0.01, 8


class FirstStage:
    """The pooled regression in first differences, with a dummy for each period.

    Attributes
    ----------
    process : (T,)
        The dummies' coefficients, summed from zero in the first period.
    weights : (p, N, T - 1)
        What turns the outcome's changes into the slopes.
    """

    def __init__(self, regression: Regression) -> None:
        mask, periods = regression.mask, regression.panel.periods
        pairs = mask[:, 1:] & mask[:, :-1]
        if len(apart := np.flatnonzero(~pairs.any(axis=0))):
            raise DataError(
                f"AMG needs the change into each period, and no entity has both "
                f"{spell(periods[apart[0]])} and {spell(periods[apart[0] + 1])}. Use csa=True."
            )
        changes = np.diff(regression.x) * pairs
        self._counts = pairs.sum(axis=0)
        self._mean_changes = changes.sum(axis=1) / self._counts
        net = changes - self._mean_changes[:, None] * pairs
        if (common := absorbed(changes, net)).any():
            raise DataError(
                f"{listing(np.array(regression.names)[common])} changes alike in all entities, so "
                "AMG cannot tell it from the common process. Drop the term."
            )
        self.weights, y = pooled_weights(net), np.diff(regression.y) * pairs
        slopes = np.tensordot(self.weights, y, 2)
        y -= np.tensordot(slopes, changes, 1)
        steps = y.sum(axis=0) / self._counts
        self._resid, self.process = y - steps * pairs, np.r_[0.0, steps.cumsum()]

    def process_errors(self) -> FloatArray:
        """Each entity's part (N, T) in the error of the process."""
        influences = einsum("pnt,nt->np", self.weights, self._resid)
        steps = self._resid / self._counts - influences @ self._mean_changes
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


def with_common_process(regression: Regression) -> Regression:
    """The regression in which each entity has a loading on the common process."""
    return regression.changed(averages=[FirstStage(regression).process])


def fit_amg(regression: Regression, names: Sequence[str], robust: bool) -> Estimate:
    """The estimate, given the regression `with_common_process`."""
    group, first = checked_mean_group(regression, np.array(names)), FirstStage(regression)
    slopes = group.slopes_by_fit[0]
    # An error in the process moves each entity's slopes in proportion to its loading.
    others = regression.changed(averages=()).effects
    process = others.remove(first.process * regression.mask)
    explained = (
        regression.y - group.resid - einsum("np,pnt->nt", np.nan_to_num(slopes), regression.x)
    )
    loadings = divide(einsum("nt,nt->n", explained, process), einsum("nt,nt->n", process, process))

    def through_process(weights: FloatArray) -> FloatArray:
        return -first.process_errors() @ einsum("pnt,n->tp", weights, loadings)

    found = mean_of(regression, group, slopes, robust, through_process)
    remedy = "One common process does not absorb that. Use fit('mean-group') with csa=True."
    notes = [
        *_endogeneity_cautions(regression, first, group.resid),
        *factor_cautions(regression, group.resid, remedy),
    ]
    if (count := len(slopes)) < _FEWEST_ENTITIES:
        text = (
            f"With {count} entities the common process is largely their own errors, so the "
            "intervals are unreliable."
        )
        notes.append(caution("few-entities", text, count=count))
    return replace(found, notes=[*found.notes, *notes])


def _endogeneity_cautions(
    regression: Regression, first: FirstStage, resid: FloatArray
) -> list[str]:
    """A caution if the regressors' changes explain those of the entities' own residuals."""
    units = regression.panel.units
    scores = units.sums(einsum("pnt,nt->np", first.weights, np.diff(resid)))
    errors = scores.std(axis=0, ddof=1) / np.sqrt(units.count)
    largest = divide(np.abs(scores.mean(axis=0)), errors).max()
    pvalue = min(2 * len(errors) * float(special.stdtr(units.count - 1, -largest)), 1.0)
    if pvalue > _ENDOGENEITY_LEVEL:
        return []
    text = (
        f"A regressor seems endogenous: its changes explain those of the residuals (p = "
        f"{pvalue:.2g}). That biases AMG's common process, and these estimates with it. For "
        "cointegrated series use PanelARDL, which allows for it."
    )
    return [caution("endogenous-regressor", text, pvalue=pvalue)]
