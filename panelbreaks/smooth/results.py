"""Labels, summary and plot of `SmoothChangeTest`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelbreaks.core.arrays import FloatArray, transposed
from panelbreaks.core.base.coefficients import CoefficientResults
from panelbreaks.core.base.results import PanelTestResults
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.covariance import Linear
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number
from panelbreaks.distributions.normal import Normal
from panelbreaks.smooth import bands
from panelbreaks.smooth.inference import PathEstimates
from panelbreaks.smooth.windows import KERNELS, Windows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SmoothChangeResults(CoefficientResults, PanelTestResults):
    """The result of `SmoothChangeTest`.

    ``params`` are the null model's: the LSDV intercept and slopes for ``test="all"``, and the
    profile slopes for ``test="slopes"``.

    Attributes
    ----------
    params_by_period, bse_by_period : DataFrame
        The local linear paths, with ``Intercept``, and their pointwise standard errors.
    bandwidth : float
    """

    _title = "Test for smooth change in the coefficients (Chen and Huang)"
    _short_title = "Smooth change"
    _follow_cov_type = ("_cov", "bse_by_period")

    def __init__(
        self,
        model: Any,
        statistic: float,
        bootstrap: Bootstrap | None,
        notes: list[str],
        found: PathEstimates,
        *,
        test: str,
        kernel: str,
        bandwidth: float,
    ) -> None:
        name = "H" if test == "all" else "H1"
        super().__init__(model, name, statistic, Normal("upper"), bootstrap, notes)
        panel = self._panel
        df = self.nobs - self.n_entities - len(panel.names)
        self._set_coefficients(found.names, found.params, found.resid, df)
        self.test, self.kernel, self.bandwidth = test, kernel, bandwidth
        self.null_hypothesis = "The intercept and the slopes are constant over time."
        self.alternative_hypothesis = "They change, smoothly or abruptly."
        self.notes.append(
            "The normal approximation rejects a true null far too often (20-30% at N=T=20)"
            + (": run the bootstrap." if bootstrap is None else "; rely on the bootstrap p-value.")
        )
        if test == "slopes":
            self.null_hypothesis = "The slopes are constant; the intercept may follow a trend."
            self.alternative_hypothesis = "The slopes change, smoothly or abruptly."
            self.notes.append("H1 depends on the regressors' origin: adding a constant changes it.")
        columns = ["Intercept", *panel.names]
        self.params_by_period = pd.DataFrame(found.paths, panel.periods, columns)
        self._plain_bse_by_period = pd.DataFrame(found.path_errors, panel.periods, columns)

    def _from_format_1(self) -> None:
        self._adopt("cluster-time")
        self._plain_bse_by_period = self.bse_by_period

    @property
    def _terms(self) -> Terms:
        """For predictions; the trend of ``test="slopes"`` is a value for each period."""
        return Terms(time=self.test == "slopes")

    @property
    def _common_slopes(self) -> FloatArray:
        return self.params.to_numpy()[-len(self._panel.names) :]

    def _windows(self) -> Windows:
        panel = self._panel
        return Windows(
            transposed(panel.mask), panel.positions, self.bandwidth, KERNELS[self.kernel]
        )

    def _linear(self) -> Linear:
        if self.test == "slopes":
            return bands.profile(self.model._regression(), self._windows(), self._errors)
        return bands.with_intercept(self._panel, super()._linear())

    def _covariance(self) -> FloatArray:
        if self.cov_type == "auto" and self.test == "all":
            return bands.lsdv_covariance(self._panel, super()._linear())
        return super()._covariance()

    @cached_property
    def bse_by_period(self) -> pd.DataFrame:
        """Pointwise standard errors of the paths: "auto", or else the paper's, which do not allow
        for serial correlation."""
        plain = self._plain_bse_by_period
        if self.cov_type != "auto":
            return plain.where(self.params_by_period.notna())
        paths = self.params_by_period.fillna(self.params).ffill().bfill().to_numpy()
        errors = bands.path_errors(
            self.model._regression(), self._windows(), paths, plain.to_numpy()
        )
        return pd.DataFrame(errors, plain.index, plain.columns).where(self.params_by_period.notna())

    def _facts(self) -> list[tuple[str, str]]:
        reach = self.bandwidth * (self._panel.positions[-1] + 1)
        window = (
            f"{self.kernel} kernel, bandwidth {self.bandwidth:.3f} ({reach:.1f} periods each side)"
        )
        return [("Window", window)]

    def _tables(self, alpha: float) -> list[Table]:
        estimator = "LSDV" if self.test == "all" else "Profile"
        title = f"{estimator} estimates under the null"
        rows = [
            [name, *map(number, (path.iloc[0], path.iloc[-1], path.min(), path.max()))]
            for name, path in self.params_by_period.items()
        ]
        paths = Table(rows, ["", "first", "last", "lowest", "highest"], "Coefficient paths")
        return [self._coefficient_table(title, alpha), paths]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence of drift."
        if self.test == "all":
            return "The coefficients change over time; test='slopes' tells if it is only the trend."
        return "The slopes change over time, beyond a common trend; plot() shows how."

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each coefficient's path with its pointwise 95% band, and the constant estimate.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each regressor and then the intercept; a single Axes gets the first.
        """
        panel = self._panel
        names = [*panel.names, "Intercept"]
        figure, axes = plotting.axes(ax, len(names))
        for each, name in zip(axes, names, strict=False):
            path, errors = self.params_by_period[name], self.bse_by_period[name]
            plotting.band(
                each, panel.positions, path.to_numpy(), errors.to_numpy(), "local estimate"
            )
            if name in self.params:
                style = {"color": plotting.ALERT, "linestyle": "--"}
                each.axhline(self.params[name], label="constant estimate", **style)
            plotting.title(each, name)
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure
