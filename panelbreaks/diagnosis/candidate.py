"""A regression that the diagnosis may recommend, and the mended ones that follow from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.data.dummies import without_base_levels
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, PanelError
from panelbreaks.core.options import find_terms
from panelbreaks.core.regression.fits import Estimate, fit_mean_group, fit_pooled
from panelbreaks.diagnosis import series
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

#: An entity's constant and loadings may use up a third of its periods, which leaves the halves of
#: a jackknife a third of theirs.
_OWN_SHARE = 1 / 3
#: With fewer entities an average is too much each entity's own error to stand in for a factor.
_FEWEST_TO_AVERAGE = 10
#: An entity's own slopes have a finite variance from 3 degrees of freedom on, so their mean has.
_SPARE_PERIODS = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """The sample and the options of a `PanelRegression`; ``averages`` is its ``csa_lags``."""

    panel: Panel
    effects: str = "entity"
    averages: dict[str, int] = field(default_factory=dict)
    break_dates: tuple[Any, ...] = ()
    fixed: tuple[str, ...] = ()
    groups: Any = None
    method: str = "pooled"
    jackknife: bool = False

    @property
    def key(self) -> tuple[Any, ...]:
        """What tells apart two regressions that one diagnosis considers, the estimator aside."""
        terms = self.panel.outcome, *self.panel.names
        return terms, self.effects, *self.averages.items(), self.break_dates, self.fixed

    @property
    def timed(self) -> bool:
        """Whether it has time effects."""
        return self.effects in ("twoway", "time")

    @cached_property
    def model(self) -> PanelRegression:
        """The model, on the sample that has every lagged average."""
        return PanelRegression(
            self.panel,
            None,
            effects=self.effects,
            csa=list(self.averages) or None,
            csa_lags=self.averages or 0,
            break_dates=list(self.break_dates) or None,
            fixed=list(self.fixed) or None,
            groups=self.groups,
        )

    @cached_property
    def pooled(self) -> Estimate:
        """The pooled fit, without standard errors."""
        model = self.model
        return fit_pooled(model._regression(), model._names(False))

    @cached_property
    def by_entity(self) -> Estimate:
        """Each entity's own fit, on the sample of `pooled`."""
        model = self.model
        return fit_mean_group(model._regression(), model._names(True))

    @cached_property
    def own_lags(self) -> tuple[list[int], bool]:
        """The regressors that are the outcome's lags, and whether they correct an error."""
        found = lag_structure(self.panel)
        return [j for j, gain in found.own.items() if gain], not found.outcome_gain

    @property
    def dynamic(self) -> bool:
        """Whether a lagged outcome is among the regressors."""
        return bool(self.own_lags[0])

    def fit(self) -> PanelRegressionResults:
        """The regression, with the default standard errors."""
        result = self.model.fit(self.method, jackknife=self.jackknife)
        result.model.formula = self.panel.formula
        return result

    def can_be_fitted(self, *, by_entity: bool = False) -> bool:
        """Whether the sample identifies it."""
        try:
            return bool(self.by_entity if by_entity else self.pooled)
        except PanelError:
            return False

    def without_shifts(self, panel: Panel) -> FloatArray:
        """The outcome of ``panel`` as if every regime or group had the slopes of the first."""
        model = self.model
        if self.groups is None and not self.break_dates:
            return panel.y
        if self.groups is None:
            ends = model._panel.times[np.array(model._grid_terms().cuts) - 1]
            part = np.searchsorted(ends, panel.times)
        else:
            own, labels = model._groups.on_grid(panel)  # type: ignore[union-attr]
            part = model._parts().get_indexer(labels)[own]
        columns = [panel.names.index(term) for term in model._varying]
        slopes = self.pooled.params[: len(model._parts()) * len(columns)].reshape(-1, len(columns))
        shifts = slopes - slopes[0]
        return panel.y - sum(shifts[part, j] * panel.x[c] for j, c in enumerate(columns))

    def with_entity_effects(self) -> "Candidate":
        """With a constant for each entity, as every test needs."""
        if self.effects in ("entity", "twoway"):
            return self
        return self.on(self.panel, EFFECTS[True, self.timed])

    def on(self, panel: Panel, effects: str) -> "Candidate":
        """On another sample or with other effects, without the regressors that those absorb."""
        if effects != "none":
            panel = without_base_levels(panel)
        kept = series.select(panel, ~series.absorbed_by(panel, effects))
        if not kept.names:
            raise DataError("The effects absorb every regressor, which leaves no slope to test.")
        lost = {n: x for n, x in zip(panel.names, panel.x, strict=True) if n not in kept.names}
        return replace(
            self,
            panel=kept,
            effects=effects,
            averages={term: lags for term, lags in self.averages.items() if term not in lost},
            fixed=tuple(term for term in self.fixed if term in kept.names),
        )

    def with_time_effects(self) -> "Candidate":
        """With a constant for each period too."""
        return self.on(self.panel, "twoway")

    def with_averages(self) -> "Candidate":
        """With each entity's loadings on the averages of the outcome and the regressors.

        A dummy is not averaged, since an entity's loading on the share that has a law would take
        the law's own effect. Time effects then keep that share out of the outcome's average.
        """
        panel, (own, corrects) = self.panel, self.own_lags
        timed = self.timed or bool(series.dummies(panel).any())
        base = self.with_time_effects() if timed else self
        left_out = series.dummies(base.panel) | series.absorbed_by(base.panel, "twoway")
        lags_of_outcome = [panel.names[j] for j in own] * (not corrects)
        terms = [panel.outcome] + [
            name
            for name, out in zip(base.panel.names, left_out, strict=True)
            if not out and name not in lags_of_outcome
        ]
        # Chudik and Pesaran's (2015) T^(1/3) lags with a lagged outcome, or as many as fit.
        wanted = int(np.cbrt(panel.shape[1]) + 1e-9) if own else 0
        for lags in range(wanted, -1, -1):
            room = _OWN_SHARE * (series.length(panel) - lags)
            if 1 + len(terms) * (lags + 1) <= room and panel.shape[0] >= _FEWEST_TO_AVERAGE:
                return replace(base, averages=dict.fromkeys(terms, lags))
        raise DataError("The sample is too small for cross-section averages.")

    def in_differences(self) -> "Candidate":
        """With every variable in first differences. Entity effects then stand for drifts."""
        panel = series.differenced(self.panel)
        return replace(
            self,
            averages={series.change_of(self.panel, t): n for t, n in self.averages.items()},
            break_dates=tuple(date for date in self.break_dates if date in panel.periods),
            fixed=tuple(series.change_of(self.panel, term) for term in self.fixed),
        ).on(panel, self.effects)

    def with_breaks(self, dates: tuple[Any, ...]) -> "Candidate":
        """With slopes by regime, but one slope for dummies if some regime cannot identify them."""
        panel = self.panel
        every = sorted({*self.break_dates, *dates}, key=panel.periods.get_loc)
        broken = replace(self, break_dates=tuple(every))
        if broken.can_be_fitted():
            return broken
        held = series.dummies(panel)
        held[find_terms("fixed", list(self.fixed), panel.names)] = True
        return replace(broken, fixed=tuple(series.select(panel, held).names))

    def has_room_for_own_slopes(self) -> bool:
        """Whether a typical entity can estimate its slopes, in every regime."""
        model = self.model
        panel, cuts = model._panel, model._grid_terms().cuts
        slopes = len(panel.names) + len(cuts) * len(model._varying)
        shortest = np.diff([0, *cuts, panel.shape[1]]).min()
        spare = np.median(panel.mask.sum(axis=1)) - model._own_columns - slopes
        return bool(min(spare, shortest - len(model._varying)) >= _SPARE_PERIODS - (not cuts))
