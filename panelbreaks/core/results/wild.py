"""The result of ``wild_test``."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.covariance.adjusted import cluster_count, require_least_squares
from panelbreaks.core.covariance.placebos import placebos
from panelbreaks.core.covariance.wild import WildCluster
from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.records.notes import caution
from panelbreaks.core.report import plotting
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.methods import Namer, regression_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _FLaw:
    df_num: int
    df_denom: int

    def pvalue(self, statistic: float) -> float:
        return float(stats.f.sf(statistic, self.df_num, self.df_denom))

    def critical_value(self, level: float) -> float:
        return float(stats.f.isf(level, self.df_num, self.df_denom))


class WildTestResults(PanelTestResults):
    """A test of linear restrictions by the restricted wild cluster bootstrap.

    ``statistic`` is the F statistic with CRV1 errors, which for one restriction is the square of
    its t. ``pvalue_asymptotic`` is from the F law on G - 1 degrees of freedom.

    Attributes
    ----------
    n_clusters : int
    """

    _title = "Wild cluster bootstrap test"
    short_title = "Wild cluster bootstrap"
    rejection_is_violation = False

    def __init__(self, fit: Any, restrictions: Any, engine: Engine) -> None:
        matrix, values = fit.coefficients.independent_restrictions(restrictions)
        linear, names = fit.linear(), list(fit.params.index)
        require_least_squares(linear, "wild_test")
        if (count := cluster_count(linear)) <= len(matrix):
            raise DataError(
                f"wild_test needs more clusters than restrictions; there are {count} and "
                f"{len(matrix)}. Test fewer restrictions."
            )
        test = WildCluster(linear, fit.regression(), matrix, matrix @ fit.params.values - values)
        self.terms = replace(fit.terms, groups=None)
        self.n_clusters, self._has_six_points = count, test.has_six_points
        points = "six-point weights" if test.has_six_points else "random signs"
        reason = f"{points} for {counted(count, 'cluster')}"
        bootstrap = engine.bootstrap("entity", reason, test.draw, 4 * linear.mask.size)
        notes = [each for each in fit.cautions if each not in [*fit.panel.notes, *fit.error_notes]]
        if (rare := placebos(linear)) is not None:
            tested = np.array(names)[rare.treated.any(axis=0) & matrix.any(axis=0)].tolist()
            if tested:
                text = (
                    f"Only one or two units carry {listing(tested)}, and this bootstrap then "
                    "hardly ever rejects. The default errors use placebos, which can."
                )
                notes.append(caution("wild-with-few-treated", text, terms=tested))
        super().__init__(
            fit.model, "F", test.statistic, _FLaw(len(matrix), count - 1), bootstrap, notes
        )
        equations = [_equation(*each, names) for each in zip(matrix, values, strict=True)]
        self.null_hypothesis = f"The coefficients satisfy {', '.join(equations)}."
        self.alternative_hypothesis = "They do not."

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We test restrictions on {regression_words(self, name)}, by the restricted wild "
            "cluster bootstrap (Cameron, Gelbach and Miller 2008) of the CRV1 statistic."
        ]

    def _draws(self) -> str:
        what = "one of six weights (Webb 2023)" if self._has_six_points else "a random sign"
        return f"Each replication multiplies each cluster's residuals under the null by {what}."

    def _finding(self, rejected: bool) -> str:
        return f"The data {'contradict' if rejected else 'are consistent with'} the restrictions."

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the bootstrap statistics beside the sample's, and return the matplotlib Figure."""
        figure, (axes, *_) = plotting.axes(ax, 1, labels=labels)
        style = {"color": plotting.ESTIMATE, "alpha": 0.5, "label": "under the null"}
        axes.hist(self.bootstrap_distribution, 40, **style)
        axes.axvline(self.statistic, color=plotting.ALERT, label="this sample")
        axes.set(xlabel="F statistic", ylabel="replications")
        plotting.title(axes, f"{self._title}: {plotting.stated(self.pvalue)}")
        plotting.legend(figure, [axes], own_figure=ax is None)
        return figure


def _equation(row: FloatArray, value: float, names: list[str]) -> str:
    """One restriction as ``t_test`` would read it."""
    terms = [
        f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor):g} * '}{name}"
        for factor, name in zip(row, names, strict=True)
        if factor
    ]
    return f"{' '.join(terms).removeprefix('+ ')} = {value + 0.0:g}"
