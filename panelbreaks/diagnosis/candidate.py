"""A regression that the diagnosis may recommend, and the mended ones that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.data.dummies import without_base_levels
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.lags import is_dynamic, lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, PanelError, listing
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.specification import Specification
from panelbreaks.diagnosis import series
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

#: An entity's own coefficients may use up a third of its periods, which leaves the halves of a
#: jackknife a third of theirs.
_OWN_SHARE = 1 / 3
#: With fewer entities an average is too much each entity's own error to stand in for a factor.
_FEWEST_TO_AVERAGE = 10
#: An entity's own slopes have a finite variance from 3 degrees of freedom on, so their mean has.
_SPARE_PERIODS = 3
#: With fewer periods, the bias of a lagged outcome is too far from 1/T for the jackknife.
_FEWEST_TO_HALVE = 25
#: The same holds if the periods times the outcome's speed of adjustment are fewer than this.
_FEWEST_SETTLINGS = 7


@dataclass(frozen=True, eq=False)
class Candidate:
    """The sample and the options of a `PanelRegression` and of its ``fit``.

    Attributes
    ----------
    panel : Panel
        It holds the weights, the absorbed effects and the clusters.
    focus : dict
        For each column that the study is about, its name in the user's own regression.
    mends : tuple of str
        How it differs from the user's own, in words.
    """

    panel: Panel
    specification: Specification
    focus: dict[str, str]
    break_dates: tuple[Any, ...] = ()
    groups: Any = None
    method: str = "pooled"
    jackknife: bool = False
    treatment: str | None = None
    mends: tuple[str, ...] = ()

    @cached_property
    def model(self) -> PanelRegression:
        """The model, on the sample that has every lagged average."""
        options = self.specification.keywords()
        if not (self.break_dates or self.groups is not None or self.method == "mean-group"):
            options["fixed"] = None  # every term has one slope
        dates = list(self.break_dates) or None
        model = PanelRegression(self.panel, None, break_dates=dates, groups=self.groups, **options)
        model.formula = self.panel.formula
        return model

    @property
    def fit_options(self) -> dict[str, Any]:
        """The options of ``fit`` that are not its defaults."""
        chosen = {"method": self.method, "jackknife": self.jackknife, "treatment": self.treatment}
        return {name: value for name, value in chosen.items() if value and value != "pooled"}

    @cached_property
    def result(self) -> PanelRegressionResults:
        """The fit, with the default standard errors."""
        options: dict[str, Any] = {"method": "pooled", "jackknife": False} | self.fit_options
        result, vars(self)["_estimate"] = self.model._fitted(**options)
        return result

    def linear(self) -> Linear:
        """The estimator as weights on the errors. They are large, so they are not kept."""
        result, fresh = self.result, vars(self).pop("_estimate", None)
        return result.linear() if fresh is None else fresh.linear()

    def can_be_fitted(self) -> bool:
        """Whether the sample identifies it."""
        try:
            return self.result is not None
        except PanelError:
            return False

    @property
    def has_entity_effects(self) -> bool:
        """Whether each entity has its own constant."""
        return self.specification.has("entity")

    @cached_property
    def timed(self) -> bool:
        """Whether it absorbs a shock to all entities, by time effects or by finer ones."""
        if self.specification.has("time") or not self.panel.auxiliary.absorbed:
            return self.specification.has("time")
        return self.model.regression().effects.time

    @property
    def dynamic(self) -> bool:
        """Whether a regressor holds an earlier outcome."""
        return is_dynamic(self.panel)

    @property
    def corrected(self) -> bool:
        """Whether its estimator removes the bias of order 1/T."""
        return self.jackknife or self.method == "bias-corrected"

    @property
    def held(self) -> list[str]:
        """The controls: the columns that keep one slope, for everyone and always."""
        fixed = self.specification.fixed
        return [name for name in self.panel.names if name not in self.focus or name in fixed]

    @cached_property
    def adoption(self) -> str | None:
        """The first focus column that is a dummy which entities adopt for good."""
        panel, static = self.panel, [] if self.dynamic else list(self.focus)
        dated = (
            n for n in static if series.adoption_dates(panel, panel.names.index(n)) is not None
        )
        return next(dated, None)

    @property
    def is_staggered(self) -> bool:
        """Whether it is least squares with one slope for a dummy adopted at several dates."""
        if self.adoption is None or self.fit_options or self.break_dates or self.groups is not None:
            return False
        return series.is_staggered(self.panel, self.adoption)

    def mended(self, words: str, *, options: dict[str, Any] | None = None, **changes: Any) -> Any:
        """With other attributes, and other ``options`` in the specification."""
        specification = replace(self.specification, **options or {})
        return replace(self, specification=specification, mends=(*self.mends, words), **changes)

    def without_absorbed(self) -> "Candidate":
        """Without the regressors of which the effects, trends and averages leave nothing."""
        if self.can_be_fitted():
            return self
        plain = replace(self, break_dates=(), groups=None, method="pooled").model.regression()
        return self.without(derived.absorbed_names(plain))

    def without(self, lost: Sequence[str]) -> "Candidate":
        """Without some regressors."""
        if not lost:
            return self
        focus = {name: term for name, term in self.focus.items() if name not in lost}
        if not focus:
            raise DataError(f"The effects absorb {listing(self.focus)}, which leaves no slope.")
        old = self.specification
        lags = {term: count for term, count in old.csa_lags.items() if term not in lost}
        fixed = [term for term in old.fixed if term not in lost]
        return replace(
            self,
            panel=derived.selected(self.panel, ~np.isin(self.panel.names, lost)),
            specification=replace(old, csa=list(lags), csa_lags=lags, fixed=fixed),
            focus=focus,
        )

    def with_effects(self, role: str) -> "Candidate":
        """With a constant for each "entity", or for each period of "time"."""
        has = self.specification.has
        effects = EFFECTS[role == "entity" or has("entity"), role == "time" or has("time")]
        fixed = [term for term in self.specification.fixed if term != "Intercept"]
        panel = replace(without_base_levels(self.panel), intercept=True)
        options = {"effects": effects, "fixed": [name for name in fixed if name in panel.names]}
        # Without its base level, the other levels of a term are contrasts, and no longer levels.
        recoded = {self.panel.column(n).term for n in self.panel.names if n not in panel.names}
        kept = [n for n in self.focus if n in panel.names and panel.column(n).term not in recoded]
        if not kept:
            raise DataError(f"The effects absorb the level of {listing(self.focus)}.")
        focus = {name: self.focus[name] for name in kept}
        wider = self.mended(f"{role} effects", options=options, panel=panel, focus=focus)
        return wider.without_absorbed()

    def with_trends(self) -> "Candidate":
        """With a linear trend for each entity."""
        self._require_room(2, "entity trends")
        return self.mended("entity trends", options={"entity_trends": 1}).without_absorbed()

    def with_averages(self) -> "Candidate":
        """With each entity's loadings on the averages of the outcome and the regressors.

        A dummy is not averaged, since an entity's loading on the share that has a law would take
        the law's own effect. Time effects then keep that share out of the outcome's average. That
        average would also absorb a series that all entities share, so beside one it is left out.
        """
        if self.panel.shape[0] < _FEWEST_TO_AVERAGE:
            raise DataError(f"Averages need at least {_FEWEST_TO_AVERAGE} entities.")
        shared = series.common(self.panel)
        keeps_shared = bool(set(np.array(self.panel.names)[shared]) & set(self.focus))
        needs_time = series.dummies(self.panel).any() or shared.any()
        base = self
        if needs_time and not self.timed and not keeps_shared:
            base = self.with_effects("time")
        panel, lags = base.panel, int(self.dynamic)  # lags of the averages: Chudik and Pesaran 2015
        left_out = series.dummies(panel) | series.common(panel)
        varying = derived.selected(panel, ~left_out).names
        outcome = [] if keeps_shared else [panel.outcome]
        terms = [*outcome, *varying]
        if self.n_entity_terms(len(terms) * (lags + 1)) > _OWN_SHARE * series.length(panel):
            terms = [*outcome, *(name for name in varying if name in self.focus)]
        if not terms:
            raise DataError("Averages would absorb a series that all entities share.")
        self._require_room(len(terms) * (lags + 1), "averages")
        return base.mended(
            "averages", options={"csa": terms, "csa_lags": dict.fromkeys(terms, lags)}
        )

    def n_entity_terms(self, added: int) -> int:
        return self.model.n_entity_terms + added

    def _require_room(self, added: int, what: str) -> None:
        needed = self.n_entity_terms(added) / _OWN_SHARE
        if (length := series.length(self.panel)) < needed:
            raise DataError(
                f"The entities need {needed:.0f} periods for {what}, and have {length:.3g} on "
                "average."
            )

    def speed(self) -> tuple[float, float]:
        """The share of a gap that the outcome closes each period, and its standard error."""
        found, fit = lag_structure(self.panel), self.result
        gains = {self.panel.names[j]: gain for j, gain in found.own.items()}
        weights = np.array([gains.get(name, 0.0) for name in fit.regression().names])
        if set(gains) <= set(self.model.varying):
            weights /= len(self.model.suffixes())  # the mean over regimes or groups
        speed = found.outcome_gain - fit.params.to_numpy() @ weights
        return float(speed), float(np.sqrt(weights @ fit.cov_params() @ weights))

    def with_jackknife(self) -> "Candidate":
        """By the half-panel jackknife."""
        return self.mended("the jackknife", jackknife=True)

    def with_lag_corrected(self) -> "Candidate":
        """Without the bias of a lagged outcome: by the jackknife, unless the panel is short.

        It is short too if a persistent outcome has little time to settle in it.
        """
        length = series.length(self.panel)
        if self.method == "pooled" and (
            length < _FEWEST_TO_HALVE or length * self.speed()[0] < _FEWEST_SETTLINGS
        ):
            corrected = self.mended("the bias correction", method="bias-corrected")
            if corrected.can_be_fitted():
                return corrected
        return self.with_jackknife()

    def by_imputation(self) -> "Candidate":
        """By the imputation estimator of the adopted dummy's mean effect."""
        base = self if self.timed else self.with_effects("time")
        return base.mended("imputation", method="imputation", treatment=self.adoption)

    def with_exposure(self) -> "Candidate":
        """With the periods since adoption as a further regressor, and as the only focus."""
        base, name = self if self.timed else self.with_effects("time"), "periods_since_adoption"
        since = series.exposure(base.panel, str(self.adoption))
        return replace(
            base, panel=derived.with_columns(base.panel, {name: since}), focus={name: name}
        )

    def in_differences(self, lags: int = 0) -> "Candidate":
        """With every variable in first differences. Entity effects then stand for drifts.

        With ``lags`` of the regressors' changes, written as second differences, the slope of each
        first difference is the sum over its lags: the lasting effect that levels estimate.
        """
        old, panel = self.specification, derived.differenced(self.panel)
        if lags:
            columns = np.flatnonzero(np.isin(self.panel.names, list(self.focus))).tolist()
            panel = derived.with_changes(panel, columns, range(lags))

        def renamed(names: dict[str, Any]) -> dict[str, Any]:
            return {derived.change_of(self.panel, name): each for name, each in names.items()}

        options = {
            "csa": list(renamed(old.csa_lags)),
            "csa_lags": renamed(old.csa_lags),
            "csa_sample": "estimation",
            "entity_trends": max(old.entity_trends - 1, 0),
            "fixed": list(renamed(dict.fromkeys(old.fixed))),
        }
        dates = tuple(date for date in self.break_dates if date in panel.periods[:-1])
        changes = {"panel": panel, "focus": renamed(self.focus), "break_dates": dates}
        return self.mended("differences", options=options, **changes).without_absorbed()

    def with_leads_and_lags(self, orders: Sequence[int]) -> "Candidate":
        """Dynamic OLS, with the jackknife for the bias that it leaves."""
        columns = np.flatnonzero(series.wandering(self.panel)).tolist()
        wider = derived.with_changes(self.panel, columns, orders)
        return self.mended("dynamic OLS", panel=wider, jackknife=True)

    def with_breaks(self, dates: Sequence[Any]) -> "Candidate":
        """With slopes by regime, but one slope for dummies if some regime cannot identify them."""
        panel = self.panel
        inside = {date for date in dates if date in self.model.panel.periods[:-1]}
        if not inside - set(self.break_dates):
            raise DataError("No new date of a break is in this sample.")
        every = tuple(sorted({*self.break_dates, *inside}, key=panel.periods.get_loc))
        fixed = self.specification.fixed if self.break_dates else self.held
        broken = self.mended("regimes", options={"fixed": fixed}, break_dates=every)
        dummies = derived.selected(panel, series.dummies(panel)).names
        if broken.can_be_fitted() or set(self.focus) <= {*fixed, *dummies}:
            return broken
        fixed = [name for name in panel.names if name in fixed or name in dummies]
        return self.mended("regimes", options={"fixed": fixed}, break_dates=every)

    def by_mean_group(self) -> "Candidate":
        """The mean of the entities' own slopes, if a typical entity has the periods for them."""
        divided = self.break_dates or self.groups is not None
        fixed = self.specification.fixed if divided else self.held
        mended = self.mended("the mean group", options={"fixed": fixed}, method="mean-group")
        model = mended.model
        panel, cuts = model.panel, model.grid_terms().cuts
        slopes = len(model.varying)
        spare = np.median(panel.mask.sum(axis=1)) - model.n_entity_terms - slopes * (len(cuts) + 1)
        shortest = np.diff([0, *cuts, panel.shape[1]]).min()
        if min(spare, shortest - slopes) < _SPARE_PERIODS:
            raise DataError("The entities have too few periods for their own slopes.")
        if self.dynamic and series.length(panel) < _FEWEST_TO_HALVE:
            raise DataError(
                f"Beside a lagged outcome, an entity's slopes need {_FEWEST_TO_HALVE} periods."
            )
        return replace(mended, jackknife=self.corrected)
