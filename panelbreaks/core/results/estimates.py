"""The results of regressions that are reported for their coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.estimators import MeanGroup, over_fits
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.covariance import (
    CovarianceEstimate,
    auto_errors,
    error_notes,
    estimate_covariance,
)
from panelbreaks.core.covariance.named import Linear, influence_covariance, spread_covariance
from panelbreaks.core.errors import listing
from panelbreaks.core.records.notes import find_note, note
from panelbreaks.core.regression.corrected import can_correct
from panelbreaks.core.regression.fits import fit_mean_group, with_controls
from panelbreaks.core.regression.omission import unit_influences
from panelbreaks.core.regression.predictor import Predictor
from panelbreaks.core.regression.regression import Estimate
from panelbreaks.core.report import plotting
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.summary import Report, Table, number
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.labelling import Role, coefficient_labels, column_label
from panelbreaks.core.results.methods import Namer, joined, regression_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_part(values: pd.Series, parts: pd.Index, terms: Sequence[str]) -> pd.DataFrame:
    """The leading coefficients, which list ``terms`` for each regime or group, as a table."""
    shape = len(parts), len(terms)
    return pd.DataFrame(values.to_numpy()[: shape[0] * shape[1]].reshape(shape), parts, terms)


class EstimateResults(CoefficientResults):
    """Coefficients with no test attached."""

    _title: str
    is_mean_group = False
    _jackknife = False

    def _cov_types(self) -> list[str]:
        if self.is_mean_group:
            return ["auto", "nonparametric"]
        return super()._cov_types()

    def _outcome(self, name: Namer) -> list[str]:
        if self.cov_type != "auto":
            return []
        if self.coefficients.covariance.fixed_df is None and not self.use_t:
            return ["They are this library's own, and are widened for normal 95% intervals."]
        unit = "cluster" if self.panel.cluster_counts else "entity"
        some = " or that some share (Moulton 1990)" if self._allows_for_neighbours else ""
        sentences = [
            f"They come from leaving out one {unit} at a time (MacKinnon, Nielsen and Webb 2023), "
            "and are widened, by this library's own rule, where the scores show shocks that all "
            f"entities share (Lazarus et al. 2018){some}.",
            "Tests use the t law, and jointly Hotelling's, on effective degrees of freedom after "
            "Bell and McCaffrey (2002) and Pustejovsky and Tipton (2018).",
        ]
        if found := find_note(self.notes, "placebo-errors"):
            terms = joined([name(term) for term in found.values["terms"]])
            sentences.append(
                f"For {terms} they come from placebos on the untreated (Conley and Taber 2011), "
                "rescaled for size (Ferman and Pinto 2019)."
            )
        return sentences

    def summary(self, alpha: float = 0.05) -> Report:
        """The estimates, with intervals at level ``alpha``."""
        tables = self._tables(options.number("alpha", alpha, 0, 1))
        return Report(self._title, [Table(self._head()), *tables], notes=self.notes)

    def _tables(self, alpha: float) -> Sequence[Table]:
        return [self._coefficient_table("Coefficients", alpha)]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, a row for each term."""
        limits = self.conf_int(alpha)
        values = self.params, self.bse, self.tvalues, self.pvalues, limits[0], limits[1]
        columns = "coef", "std_err", "statistic", "pvalue", "lower", "upper"
        return pd.DataFrame(dict(zip(columns, values, strict=True))).rename_axis("term")

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw each coefficient with its 95% interval, and return the matplotlib Figure."""
        figure, (axes, *_) = plotting.axes(ax, 1, labels=labels)
        shown = self.summary_frame()
        if len(slopes := shown[self.roles == Role.SLOPE]):
            shown = slopes
        rows = np.arange(len(shown))
        if ax is None:
            figure.set_size_inches(7, min(1.7 + 0.35 * len(shown), 30))
        axes.axvline(0, color=plotting.REFERENCE, linewidth=0.8)
        style = {"color": plotting.ESTIMATE, "fmt": "o", "label": "estimate, 95% interval"}
        axes.errorbar(shown["coef"], rows, xerr=shown["upper"] - shown["coef"], **style)
        names = coefficient_labels(self, namer(labels))
        plotting.term_ticks(axes.yaxis, rows, [names[term] for term in shown.index])
        axes.set(xlabel="coefficient", ylabel="term", ylim=(len(shown) - 0.5, -0.5))
        plotting.title(axes, f"{self._title}: {plotting.named(axes, self.panel.outcome)}")
        plotting.legend(figure, [axes], own_figure=ax is None)
        return figure


class FittedResults(EstimateResults):
    """The result of `fit_pooled` or `fit_mean_group`."""

    #: The regressors that have one slope for all entities in a mean group.
    _fixed: Sequence[str] = ()
    #: The usual clustered errors, for the summary to show beside "auto"; named by their kind.
    _clustered_bse: pd.Series | None = None

    def _take(self, found: Estimate, names: Sequence[str], cov_type: str, bandwidth: Any) -> None:
        self._set_coefficients(names, found.params, found.resid, found.df)
        self._by_entity = found.by_entity
        self._use(cov_type, bandwidth)
        self.__dict__["_fresh"] = found  # spares the covariance a second fit
        try:
            self._settle()
        finally:
            del self.__dict__["_fresh"]

    def _method(self, name: Namer) -> list[str]:
        sentences = [f"We estimate {regression_words(self, name)}, {self._estimator_words()}."]
        if self._fixed:
            fixed = joined([column_label(self.panel, term, name) for term in self._fixed])
            sentences.append(f"All entities share the slope of {fixed}.")
        if self._jackknife:
            sentences.append(
                "The half-panel jackknife (Dhaene and Jochmans 2015) removes the bias of order 1/T."
            )
        return sentences

    def _estimator_words(self) -> str:
        """How the slopes are estimated, as the end of a sentence."""
        if not self.is_mean_group:
            return "by weighted least squares" if self.model.weights else "by least squares"
        mean = ", weighted by the entity's mean weight" if self.model.weights else ""
        return f"by the mean of each entity's own slopes (Pesaran and Smith 1995){mean}"

    def linear(self) -> Linear:
        return (vars(self).get("_fresh") or self._refit()).linear()

    def _refit(self) -> Estimate:
        """The estimate again; by default that of a mean group."""
        regression, names = self.regression(), list(self.params.index)
        return fit_mean_group(regression, names, self._jackknife, self._fixed)

    def _use(self, cov_type: str, bandwidth: int | None) -> None:
        super()._use(cov_type, bandwidth)
        self.notes = [each for each in self.notes if each not in self.error_notes]
        self.error_notes, self._clustered_bse = (), None

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        if self.cov_type == "auto":
            return self._auto_covariance()
        if not self.is_mean_group:
            return super()._covariance()
        if self._fixed:
            # The error of the fixed slopes moves every entity's, which their spread cannot show.
            linear = self.linear()
            return influence_covariance(linear, linear.resid)
        sizes = self.regression().entity_sizes
        return spread_covariance(
            self.params_by_entity.to_numpy(), sizes, self.panel.units.cluster_codes
        )

    def _auto_covariance(self) -> CovarianceEstimate:
        """The "auto" covariance; adds the notes that explain it."""
        linear = self.linear()
        # Averages leave no common shock for the spread of a mean group's slopes to miss.
        by_period = not (self.is_mean_group and self.terms.averages)
        errors = auto_errors(linear, by_period=by_period, neighbours=self._neighbours)
        is_slope = (self.roles == Role.SLOPE).to_numpy()
        units, influences = self.panel.unit_labels, partial(self._influences, linear)
        notes = error_notes(linear, errors, self.params, is_slope, units, influences)
        if (np.diag(errors.estimate.matrix) > 2 * np.diag(errors.sampling)).any():
            notes.append(note("bias-allowance", self._bias_note()))
        self.error_notes, self.notes = notes, [*self.notes, *notes]
        if kinds := [kind for kind in ("CRV1", "cluster") if kind in self._cov_types()]:
            usual = estimate_covariance(linear, kinds[0], self.regression(), df_resid=self.df_resid)
            self._clustered_bse = pd.Series(usual.errors, self.params.index, name=kinds[0])
        return errors.estimate

    def _coefficient_table(self, title: str, alpha: float) -> Table:
        table, usual = super()._coefficient_table(title, alpha), self._clustered_bse
        if usual is None:
            return table
        cells = [number(error) if error > 0 else "" for error in usual]
        rows = [[*row, cell] for row, cell in zip(table.rows, cells, strict=True)]
        words = f"{table.title}. The last column is the usual clustered error"
        return replace(table, rows=rows, header=[*table.header, f"{usual.name} s.e."], title=words)

    @property
    def _is_least_squares(self) -> bool:
        return False

    def _influences(self, linear: Linear) -> FloatArray:
        """The estimates less those without each unit; least squares refits its shared effects."""
        panel = self.panel
        units = panel.units.codes
        effects = self.regression().effects if self._is_least_squares else None
        return unit_influences(linear, units, panel.units.count, effects)[0]

    def _bias_note(self) -> str:
        """What to say when most of an error allows for a bias."""
        text = (
            "The panel is short for the jackknife: most of some interval allows for the bias that "
            "it may leave, and does not shrink with more entities."
        )
        if self.is_mean_group or not can_correct(self.regression()):
            return text
        return f"{text} fit('bias-corrected') leaves no such bias."

    @property
    def _common_slopes(self) -> FloatArray | None:
        return None if self.is_mean_group else self.params.to_numpy()

    def _explained(self) -> FloatArray:
        if not self._fixed:
            return super()._explained()
        regression = with_controls(self.regression(), self._fixed)
        fits, y = regression.entity_fits(), regression.y
        own = einsum("np,pnt->nt", fits.slopes(fits.outcome(y)), regression.x)
        controls = fits.joint.controls
        assert controls is not None
        return own + np.tensordot(np.tensordot(fits.control_weights, y, 2), controls, 1)

    def _fitted_terms(self) -> Predictor:
        if self._fixed and self._predictor is None:
            regression = with_controls(self.regression(), self._fixed)
            self._predictor = Predictor(regression, None, self._fitted)
        return super()._fitted_terms()

    @cached_property
    def params_by_entity(self) -> pd.DataFrame:
        """Each entity's own slopes; NaN where it cannot identify one."""
        if self._by_entity is not None:
            slopes = over_fits(self._by_entity)
        elif self._resid is None:
            return None
        else:
            regression = self.regression()
            group = MeanGroup([regression.entity_fits()], regression.y)
            slopes = (group.without_mimicked() if group.confounded.any() else group).slopes_by_fit[
                0
            ]
        return pd.DataFrame(slopes, self.panel.entities, self.params.index)

    def _counts(self) -> pd.Series:
        """How many entities each mean of slopes is over."""
        return self.params_by_entity.count().drop(list(self._fixed))

    def _averaged_count(self) -> str:
        if not self._averaged_facts():
            return ""
        counts = self._counts()
        return " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))

    def _averaged_facts(self) -> list[tuple[str, str]]:
        """How many entities each mean rests on, if not on all."""
        if not self.is_mean_group:
            return []
        total = self.n_entities + len(self.dropped_entities)
        counts = self._counts()
        if (counts == total).all():
            return []
        parts = [
            f"{count:,} of {total:,} entities for {listing(terms.index)}"
            for count, terms in counts.groupby(counts)
        ]
        return [("Mean over", "; ".join(parts))]
