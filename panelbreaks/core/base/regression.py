"""The base class of the models that fit or test a regression."""

from operator import attrgetter
from typing import Any, ClassVar

import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.base.adoption import TakesFits
from panelbreaks.core.data.averages import average_series, with_averages
from panelbreaks.core.data.dummies import without_base_levels
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.redundancy import well_posed
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification
from panelbreaks.core.regression.terms import Terms


def _option(name: str) -> Any:
    return property(attrgetter(f"specification.{name}"), doc=f"The option ``{name}``, checked.")


class RegressionModel(TakesFits):
    """A subclass calls `_specify`, attaches the `_trimmed` sample, and asks the `regression`."""

    specification: Specification
    #: Whether ``csa=True`` averages the outcome as well as the regressors.
    _averages_outcome: ClassVar[bool] = True
    #: Whether ``0 +`` in a formula removes the entities' constants.
    _constant_is_optional: ClassVar[bool] = False
    effects, absorb, entity_trends = map(_option, ["effects", "absorb", "entity_trends"])
    weights, cluster, fixed = map(_option, ["weights", "cluster", "fixed"])
    csa, csa_lags, csa_sample = map(_option, ["csa", "csa_lags", "csa_sample"])

    def _specify(
        self, endog: Any, exog: Any, entity: Any, time: Any, missing: str, asked: Specification
    ) -> Panel:
        """Read the sample, with its weights, effects and clusters, and check the options on it."""
        options.choice("effects", asked.effects, self.allowed_effects)
        panel = self._read(endog, exog, entity, time, missing, keep_rows=asked.csa_sample == "all")
        labelled = any(isinstance(each, Panel | pd.Series | pd.DataFrame) for each in (endog, exog))
        panel, asked = asked.applied(panel, missing, by_position=not labelled)
        has_effects = asked.effects != "none" or asked.absorb
        if has_effects and not panel.intercept and not self._constant_is_optional:
            panel = without_base_levels(panel)
        self.specification, self.panel = asked, panel
        self.panel = panel = well_posed(panel, asked.effects_of(panel))
        names, averaged = self._regressor_names, self._averages_outcome
        self.specification = asked.checked(panel, names, with_outcome=averaged)
        return panel

    @property
    def _has_constant(self) -> bool:
        """Whether the intercept is a coefficient, as it is without effects."""
        return self.effects == "none" and self.panel.intercept and not self.absorb

    @property
    def _regressor_names(self) -> list[str]:
        return ["Intercept", *self.panel.names] if self._has_constant else self.panel.names

    @property
    def varying(self) -> list[str]:
        """The regressors whose slopes may change or differ."""
        return [name for name in self._regressor_names if name not in self.fixed]

    @property
    def n_entity_terms(self) -> int:
        """The constant, the trend and the loadings that each entity has to itself."""
        loadings = sum(lags + 1 for lags in self.csa_lags.values())
        return self.specification.has("entity") + self.entity_trends + loadings

    def _trimmed(self, panel: Panel, least: int, purpose: str, entities: int = 2) -> Panel:
        """The sample of entities that have ``least`` periods with every lagged average."""
        periods = least + max(self.csa_lags.values(), default=0)
        panel.require(purpose, entities=entities, periods=periods)
        if periods > least:  # from_fit needs the periods that only lagged averages use
            self.untrimmed_panel = panel
        panel, self._averages = with_averages(
            panel.drop_short(least), self.csa_lags, self.csa_sample
        )
        panel = panel.drop_short(least)
        panel.require(purpose, entities=entities)
        return panel

    def attach(self, panel: Panel) -> None:
        panel.require_clusters()
        super().attach(panel)

    def grid_terms(self) -> Terms:
        """The terms of the regression with one slope for each regressor."""
        return Terms(
            entity=self.specification.has("entity") and not self._has_constant,
            time=self.specification.has("time"),
            averages=average_series(self.panel, self._averages),
            constant=self._has_constant,
            trend=self.entity_trends,
            span=(int(self.panel.times[0]), int(self.panel.times[-1])),
            absorbed=tuple(self.absorb),
        )

    def regression(self) -> Regression:
        return Regression(self.panel, self.grid_terms())

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "specification" not in state:  # formats 1 and 2 kept each option as an attribute
            lags = state.get("csa_lags") or dict.fromkeys(state.get("csa", ()), 0)
            effects, fixed = state.get("effects", "entity"), state.get("fixed", [])
            asked = Specification(effects, [], 0, None, [], list(lags), lags, fixed=fixed)
            state = {"_averages": {}, "specification": asked} | state
        super().__setstate__(state)
