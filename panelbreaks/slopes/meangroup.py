"""The mean-group estimator (Pesaran and Smith 1995), and its CCE version (Pesaran 2006)."""

from typing import Any

from panelbreaks.core.regression.fits import fit_mean_group
from panelbreaks.core.results.estimates import FittedResults


class MeanGroupResults(FittedResults):
    """The mean of the entities' own slopes, as `PanelRegression` gives it on the same sample.

    Attributes
    ----------
    params_by_entity : DataFrame
        The slopes that are averaged, NaN where an entity cannot identify one. ``resid`` comes
        from these regressions.
    method : {"MG", "CCE-MG"}
    """

    is_mean_group = True

    def __init__(self, model: Any) -> None:
        super().__init__(model, [])
        self.method = "CCE-MG" if model.csa_lags else "MG"
        names, self._fixed = self.panel.names, model.fixed
        found = fit_mean_group(self.regression(), names, fixed=self._fixed)
        self._take(found, names, "auto", None)

    def _from_format_1(self) -> None:
        self._adopt("nonparametric")

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Mean-group estimates ({self.method})"

    @property
    def estimator(self) -> str:  # type: ignore[override]
        return "CCE-MG" if self.model.csa_lags else "Mean group"

    def _facts(self) -> list[tuple[str, str]]:
        return self._averaged_facts()
