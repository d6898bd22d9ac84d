"""The mean-group estimator (Pesaran and Smith 1995), and its CCE version (Pesaran 2006)."""

from typing import Any

from panelbreaks.core.base.estimates import FittedResults, fit_mean_group
from panelbreaks.core.base.terms import Specification
from panelbreaks.core.data.averages import average_series, describe_averages


def specification(model: Any) -> Specification:
    """The effects and averages of a `SlopeHeterogeneity`."""
    return Specification(
        entity=model._panel.intercept,
        time=getattr(model, "effects", "entity") == "twoway",
        averages=average_series(model._panel, model._averages),
    )


class MeanGroupResults(FittedResults):
    """The mean of the entities' own slopes, as `PanelRegression` gives it on the same sample.

    Attributes
    ----------
    params_by_entity : DataFrame
        The slopes that are averaged, NaN where an entity cannot identify one. ``resid`` comes
        from these regressions.
    method : {"MG", "CCE-MG"}
    """

    _is_mean_group = True

    def __init__(self, model: Any) -> None:
        super().__init__(model, [])
        self.method = "CCE-MG" if model.csa_lags else "MG"
        names = self._panel.names
        self._take(fit_mean_group(self._panel, self._specification, names), names, "auto", None)

    def _from_format_1(self) -> None:
        self._adopt("nonparametric")

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Mean-group estimates ({self.method})"

    @property
    def _estimator(self) -> str:  # type: ignore[override]
        return "CCE-MG" if self.model.csa_lags else "Mean group"

    @property
    def _specification(self) -> Specification:
        return specification(self.model)

    def _facts(self) -> list[tuple[str, str]]:
        effects = [("Effects", self._specification.describe())]
        return [*self._averaged_facts(), *effects, *describe_averages(self.model.csa_lags)]
