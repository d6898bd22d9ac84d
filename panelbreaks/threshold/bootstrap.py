"""Bootstrap F statistics for one more threshold. The regressors stay the sample's (Hansen 1996)."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, data_order, einsum
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.nullmodel import NullModel, evaluate
from panelbreaks.core.inference.resampler import Plan, Resampler
from panelbreaks.core.inference.shortcut import statistics
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.threshold.search import ThresholdSearch

SCHEMES = ["auto", "panel-sieve", "entity", "hansen", None]


class ThresholdResampler(Resampler):
    """Draws the statistic when the thresholds are those in ``null``.

    The errors' autoregression is that of the fit at ``clean``, which holds the alternative.
    """

    def __init__(
        self, plan: Plan, engine: Engine, search: ThresholdSearch, null: IntArray, clean: IntArray
    ) -> None:
        super().__init__(plan, engine)
        self.search, self.null, regression = search, null, search.regression
        effects, y = regression.effects, search.without_shifts(null)
        resid = search.sums.resid(search.without_shifts(clean))
        if not plan.modelled:
            some = plan.entities()
            self.serial = plan.fit(resid[some], effects.mask[some], effects.basis[some])
            self._resid = search.sums.resid(y)
            return
        self.model = ErrorModel(
            y,
            regression.x,
            effects,
            plan.panel.positions,
            clean=(resid, effects.basis),
            clusters=plan.panel.units.cluster_codes,
        )
        self.serial = self.model.fit

    def _under_null(self, null_model: NullModel) -> Draw:
        # Signs hardly move the null's sum of squares, so a draw takes the sample's.
        search = self.search
        finish = partial(search.statistic, self.null, search.ssr(self.null))
        return partial(statistics, null_model.linear(search.sums, self.engine), finish)

    def _cells(self) -> int:
        return 4 * self.search.scores.size

    def _named(self) -> tuple[Draw, int]:
        donors = self._resid[data_order(self._resid)]
        return partial(_swapped, self.search, self.null, donors), 4 * donors.size

    def _info(self) -> BootstrapInfo:
        return replace(super()._info(), regenerates_lags=False)


def _swapped(
    search: ThresholdSearch,
    null: IntArray,
    donors: FloatArray,
    rng: np.random.Generator,
    count: int,
) -> FloatArray:
    """Hansen's scheme: each entity takes the residuals of one that is drawn with replacement."""
    places = np.argsort(data_order(search.regression.y))
    errors = donors[rng.integers(len(donors), size=(len(donors), count))[places]].swapaxes(1, 2)
    if search.kept is not None:  # the dropped row is what gives these residuals a mean of zero
        errors[:, -1] = -errors.sum(axis=1)
    resid, scores = search.sums.resid(errors), evaluate(search.sums, errors)
    before = search.additions(scores, null[None])[0][:, 0]
    return search.statistic(null, einsum("ntb,ntb->b", resid, resid) - before, scores)
