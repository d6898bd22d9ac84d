"""The regression with given groups, and its predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.regression.predictor import Predictor
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms

#: The name of the groups' time effects among the absorbed ones.
BY_PERIOD = "estimated group-by-period"


def grouped_terms(pooled: Terms, labels: IntArray, varying: list[int], timed: bool) -> Terms:
    """The ``pooled`` terms with slopes by group on the columns ``varying``, and if ``timed`` with
    time effects by group."""
    terms, count = pooled, int(labels.max()) + 1
    if varying and count > 1:
        terms = replace(terms, varying=varying, groups=labels[:, None], n_groups=count)
    if timed and count > 1:
        terms = replace(terms, time=False, absorbed=(*terms.absorbed, BY_PERIOD))
    return terms


def grouped_regression(pooled: Regression, terms: Terms, labels: IntArray) -> Regression:
    """The regression on those ``terms``."""
    panel = pooled.panel
    if BY_PERIOD in terms.absorbed:
        (entity, period), periods = panel.mask.nonzero(), panel.shape[1]
        codes = np.full(len(panel.index), -1)
        codes[panel.rows[panel.mask]] = labels[entity] * periods + period
        factor = Factor(BY_PERIOD, None, codes, pd.RangeIndex((labels.max() + 1) * periods))
        panel = replace(
            panel, auxiliary=replace(panel.auxiliary, absorbed=(*panel.auxiliary.absorbed, factor))
        )
    return Regression(panel, terms)


class GroupPredictor(Predictor):
    """A predictor that looks the groups' time effects up by each row's entity and period.

    Attributes
    ----------
    by_group : (G, T) or None
        Those effects; NaN in a period that a group lacks.
    """

    by_group: FloatArray | None = None

    def __init__(
        self, regression: Regression, params: FloatArray, fitted: FloatArray, count: int
    ) -> None:
        super().__init__(regression, params, fitted)
        if BY_PERIOD in regression.terms.absorbed:
            *self.by_level, (_, _, effects) = self.by_level
            levels = range(count * regression.panel.shape[1])
            self.by_group = effects.reindex(levels).to_numpy().reshape(count, -1)

    def __call__(self, rows: Any, group: IntArray | None = None) -> FloatArray:
        values = super().__call__(rows, group)
        if self.by_group is None:
            return values
        return np.where(rows.period < 0, np.nan, values + self.by_group[group, rows.period])
