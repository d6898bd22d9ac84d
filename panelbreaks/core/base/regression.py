"""The base class of the models that fit or test a regression."""

from operator import attrgetter
from typing import Any, ClassVar

from panelbreaks.core import options
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.data.averages import average_series, with_averages
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification
from panelbreaks.core.regression.terms import Terms


def _option(name: str) -> Any:
    return property(attrgetter(f"specification.{name}"), doc=f"The option ``{name}``, checked.")


class RegressionModel(PanelModel):
    """A subclass calls `_specify`, attaches the `_trimmed` sample, and asks the `_regression`."""

    specification: Specification
    #: Whether ``csa=True`` averages the outcome as well as the regressors.
    _averages_outcome: ClassVar[bool] = True
    effects, csa, csa_lags, fixed = map(_option, ["effects", "csa", "csa_lags", "fixed"])

    def _specify(self, panel: Panel, asked: Specification) -> None:
        """Check the options against the sample, as read."""
        options.choice("effects", asked.effects, self._allowed_effects)
        self.specification, self._panel = asked, panel
        names, averaged = self._regressor_names, self._averages_outcome
        self.specification = asked.checked(panel, names, with_outcome=averaged)

    @property
    def _has_constant(self) -> bool:
        """Whether the intercept is a coefficient, as it is without effects."""
        return self.effects == "none" and self._panel.intercept

    @property
    def _regressor_names(self) -> list[str]:
        return ["Intercept", *self._panel.names] if self._has_constant else self._panel.names

    @property
    def _varying(self) -> list[str]:
        """The regressors whose slopes may change or differ."""
        return [name for name in self._regressor_names if name not in self.fixed]

    @property
    def _own_columns(self) -> int:
        """The constant and the loadings that each entity has to itself."""
        return self.specification.has("entity") + sum(n + 1 for n in self.csa_lags.values())

    def _trimmed(self, panel: Panel, least: int, purpose: str, entities: int = 2) -> Panel:
        """The sample of entities that have ``least`` periods with every lagged average."""
        periods = least + max(self.csa_lags.values(), default=0)
        panel.require(purpose, entities=entities, periods=periods)
        panel, self._averages = with_averages(panel.drop_short(least), self.csa_lags)
        panel = panel.drop_short(least)
        panel.require(purpose, entities=entities)
        return panel

    def _grid_terms(self) -> Terms:
        """The terms of the regression with one slope for each regressor."""
        return Terms(
            entity=self.specification.has("entity") and not self._has_constant,
            time=self.specification.has("time"),
            averages=average_series(self._panel, self._averages),
            constant=self._has_constant,
        )

    def _regression(self) -> Regression:
        return Regression(self._panel, self._grid_terms())

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "specification" not in state:  # formats 1 and 2 kept each option as an attribute
            lags = state.get("csa_lags") or dict.fromkeys(state.get("csa", ()), 0)
            asked = state.get("effects", "entity"), list(lags), lags, state.get("fixed", [])
            state = {"_averages": {}, "specification": Specification(*asked)} | state
        super().__setstate__(state)
