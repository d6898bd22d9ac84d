"""Bootstrap draws of the Wald statistic of the scale slopes."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.nullmodel import NullModel
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.shortcut import statistics
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.quantiles.moments import LocationScale

SCHEMES = ["auto", "panel-sieve", "entity", None]


class ScaleResampler(Resampler):
    """Redraws the absolute residuals as if no regressor moved them.

    ``root`` (tested, k) turns the scale slopes into values whose squares sum to the statistic.
    """

    def __init__(self, plan: Plan, engine: Engine, fit: LocationScale, root: FloatArray) -> None:
        super().__init__(plan, engine)
        regression, linear = fit.regression, fit.scale_linear
        effects = regression.effects
        self._scores = PeriodScores(np.tensordot(root, linear.weights, 1), effects)
        self.model = ErrorModel(
            fit.sizes,
            regression.x[: fit.k - len(root)],
            effects,
            plan.panel.positions,
            clean=(linear.resid, effects.basis),
            clusters=plan.panel.units.cluster_codes,
        )
        self.serial, self._width = self.model.fit, len(root)

    def _under_null(self, null_model: NullModel) -> Draw:
        return partial(statistics, null_model.linear(self._scores, self.engine), _wald)

    def _cells(self) -> int:
        return self._width * self.plan.panel.shape[1]

    def _info(self) -> BootstrapInfo:
        return replace(super()._info(), regenerates_lags=False)

    def notes(self, *, robust: bool = False) -> list[str]:
        """Only those on clusters: the others are about a regression's own errors."""
        return self._cluster_notes()


def _wald(scores: FloatArray) -> FloatArray:
    return np.square(scores.sum(axis=1)).sum(axis=1)
