"""A regression that the diagnosis fits, and the changes that lead from one to another."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from itertools import groupby
from typing import Any, NamedTuple
from weakref import ref

import numpy as np

from panelbreaks.core.algebra.effects import absorbed as is_absorbed
from panelbreaks.core.algebra.estimators import Linear, identified
from panelbreaks.core.algebra.linalg import inverse, pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.dummies import without_base_levels
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.lags import is_dynamic, lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, PanelError, listing
from panelbreaks.core.inference.instruments import entity_f
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.fits import with_controls
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification
from panelbreaks.core.results.methods import joined
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.policy import Policy, find_policy
from panelbreaks.regression.instrumented import WEAK_F
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

#: The share of an entity's periods that its own coefficients may use up with room to spare. That
#: leaves the halves of a jackknife a third of theirs.
OWN_SHARE = 1 / 3
#: With fewer entities an average is too much each entity's own error to stand in for a factor.
FEWEST_TO_AVERAGE = 10
#: An entity's own slopes have a finite variance from 3 degrees of freedom on, so their mean has.
_SPARE_PERIODS = 3
#: With fewer periods, the bias of a lagged outcome is too far from 1/T for the jackknife.
_FEWEST_TO_HALVE = 25
#: The same holds if the periods times the outcome's speed of adjustment are fewer than this.
_FEWEST_SETTLINGS = 7
#: The time that the default errors take grows with the cube of the number of slopes.
_MOST_CONTROLS = 20
#: The regressors' values, 16 MB of them, beyond which a sample's copies are not all kept.
_MOST_VALUES_KEPT = 2_000_000


class Change(NamedTuple):
    """One way in which a model differs from the user's, in words: "with", "time effects"."""

    preposition: str
    noun: str


BY_REGIME = Change("by", "regime")


def described(changes: Iterable[Change]) -> str:
    """Changes as a phrase: "without state DC and with time effects"."""
    runs = groupby(changes, lambda change: change.preposition)
    return joined([f"{word} {joined([each.noun for each in run])}" for word, run in runs])


def remembered(
    derive: Callable[["Candidate"], "Candidate"],
) -> Callable[["Candidate"], "Candidate"]:
    """Keep the model that a function derives; of a very large sample, only while it is in use."""

    @wraps(derive)
    def known_or_derived(model: "Candidate") -> "Candidate":
        known = vars(model).setdefault("_derived", {})
        found = known[derive]() if derive in known else None
        if found is None:
            found = derive(model)
            known[derive] = ref(found) if model.is_large else lambda: found
        return found

    return known_or_derived


@dataclass(frozen=True, eq=False)
class Candidate:
    """The sample and the options of a `PanelRegression` and of its ``fit``.

    Attributes
    ----------
    panel : Panel
        It holds the weights, the absorbed effects and the clusters.
    focus : dict
        For each term that the study is about, its weight on each of some columns. The terms keep
        the user's names when the columns change.
    leads : tuple of str
        The columns that are leads of an event.
    changes : tuple of Change
    """

    panel: Panel
    specification: Specification
    focus: Mapping[str, Mapping[str, float]]
    break_dates: tuple[Any, ...] = ()
    groups: Any = None
    method: str = "pooled"
    jackknife: bool = False
    treatment: str | None = None
    leads: tuple[str, ...] = ()
    changes: tuple[Change, ...] = ()

    @cached_property
    def model(self) -> PanelRegression:
        """The model, on the sample that has every lagged average."""
        options = self.specification.keywords()
        if not (self.is_divided or self.method == "mean-group"):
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
        """The fit. It has the default standard errors, unless it has very many controls."""
        options: dict[str, Any] = {"method": "pooled", "jackknife": False} | self.fit_options
        if self.has_many_controls:
            options["cov_type"] = "nonparametric" if self.method == "mean-group" else "CRV1"
        result, vars(self)["_estimate"] = self.model._fitted(**options)
        return result

    @property
    def has_many_controls(self) -> bool:
        """Whether the default errors of all its slopes would take too long in every check."""
        return len(self.panel.names) - len(self.columns) > _MOST_CONTROLS

    @cached_property
    def final(self) -> PanelRegressionResults:
        """The fit with the default standard errors."""
        return self.result.get_robustcov_results("auto") if self.has_many_controls else self.result

    def linear(self) -> Linear:
        """The estimator as weights on the errors. They are large, so they are not kept."""
        result, fresh = self.result, vars(self).pop("_estimate", None)
        linear = result.linear() if fresh is None else fresh.linear()
        vars(self)["_effects"] = linear.effects  # other models on this sample reuse them
        return linear

    @property
    def is_large(self) -> bool:
        """Whether its sample is so large that what is derived from it must not pile up."""
        return self.panel.x.size >= _MOST_VALUES_KEPT

    def lightened(self) -> "Candidate":
        """Itself; if it is large, without what it keeps for `linear`, which then fits it again."""
        if self.is_large:
            vars(self).pop("_estimate", None)
        return self

    def can_be_fitted(self) -> bool:
        """Whether the sample identifies it."""
        try:
            return self.result is not None
        except PanelError:
            return False

    @property
    def columns(self) -> list[str]:
        """The regressors that make up the focus."""
        used = {name for weights in self.focus.values() for name in weights}
        return [name for name in self.panel.names if name in used]

    @property
    def held(self) -> list[str]:
        """The controls: the columns that keep one slope, for everyone and always."""
        varying = set(self.columns) - set(self.specification.fixed)
        return [name for name in self.panel.names if name not in varying]

    @cached_property
    def dummies(self) -> list[str]:
        """The regressors that have two values."""
        return series.names_of(self.panel, series.dummies(self.panel))

    @cached_property
    def common(self) -> list[str]:
        """The regressors that are the same for all entities."""
        return series.names_of(self.panel, series.common(self.panel))

    @cached_property
    def policy(self) -> Policy | None:
        """The first focus term that entities adopt. A dynamic or instrumented model has none."""
        return (
            None if self.dynamic or self.panel.endogenous else find_policy(self.panel, self.focus)
        )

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
    def is_divided(self) -> bool:
        """Whether its slopes differ by regime or by group."""
        return bool(self.break_dates) or self.groups is not None

    @property
    def is_plain(self) -> bool:
        """Whether it is least squares with one slope for each term."""
        return not self.fit_options and not self.is_divided

    def plain(self) -> "Candidate":
        """By least squares, with one slope for each term."""
        if self.is_plain:
            return self
        return replace(
            self, break_dates=(), groups=None, method="pooled", jackknife=False, treatment=None
        )

    def changed(
        self, change: Change, *, options: dict[str, Any] | None = None, **attributes: Any
    ) -> "Candidate":
        """With other attributes, and other ``options`` in the specification."""
        specification = replace(self.specification, **options or {})
        changes = (*self.changes, change)
        return replace(self, specification=specification, changes=changes, **attributes)

    def with_columns(self, columns: Mapping[str, FloatArray]) -> "Candidate":
        """With further controls, each of which has one slope."""
        fixed = [*self.specification.fixed, *columns]
        specification = replace(self.specification, fixed=fixed)
        panel = derived.with_columns(self.panel, columns)
        return replace(self, panel=panel, specification=specification)

    def on_cells(self, keep: BoolArray, noun: str) -> "Candidate":
        """Without the other cells of its panel, which the ``noun`` names."""
        smaller = self.panel.keep_cells(keep, f"of {noun}")
        return self.changed(Change("without", noun), panel=smaller).estimable()

    def estimable(self) -> "Candidate":
        """Without the regressors that the effects or the other regressors make redundant.

        A focus term that is part of such a relation has no slope, so it leaves the focus.
        """
        if self.can_be_fitted():
            return self
        regression = self._identifying_regression()
        names, absorbed = regression.names, derived.absorbed_names(regression)
        kept = [j for j, name in enumerate(names) if name not in absorbed]
        kept.sort(key=lambda j: names[j] in self.columns)
        gram, ordered = pooled_gram(regression.net_x)[np.ix_(kept, kept)], np.array(names)[kept]
        if not kept:
            return self.without(absorbed)
        unknown = ordered[~identified(gram, inverse(gram))].tolist()
        smaller = self.without([*absorbed, *ordered[redundant(gram)].tolist()], unknown)
        return smaller._without_idle_instruments() if smaller.panel.endogenous else smaller

    def _without_idle_instruments(self) -> "Candidate":
        panel, regression = self.panel, self.plain().model.regression()
        net = regression.net_instruments
        net[-len(regression.z) :][is_absorbed(regression.z, net[-len(regression.z) :])] = 0.0
        idle = redundant(pooled_gram(net))[-len(regression.z) :]
        kept = {
            name: z
            for (name, z), out in zip(panel.instruments.items(), idle, strict=True)
            if not out
        }
        if len(kept) < len(panel.endogenous):
            lost = listing(name for name in panel.instruments if name not in kept)
            raise DataError(f"It destroys the first stage, by absorbing {lost}.")
        return replace(self, panel=replace(panel, instruments=kept)) if idle.any() else self

    def on_instruments(self, outcome: str) -> "Candidate":
        """A first stage, or for its own outcome the reduced form; the focus is the instruments."""
        panel = derived.on_instruments(self.panel, outcome)
        about = [*self.panel.instruments, *(name for name in self.columns if name in panel.names)]
        fixed = [name for name in self.specification.fixed if name in panel.names]
        return replace(
            self,
            panel=panel,
            specification=replace(self.specification, fixed=fixed),
            focus={name: {name: 1.0} for name in about},
        )

    @cached_property
    def reduced(self) -> "Candidate":
        """Its reduced form, which without instruments is itself."""
        return self.on_instruments(self.panel.outcome) if self.panel.endogenous else self

    def _identifying_regression(self) -> Regression:
        """Its regression, on the rows from which it estimates the controls' slopes."""
        regression = self.plain().model.regression()
        if self.treatment is None:
            return regression
        column = regression.names.index(self.treatment)
        untreated = regression.mask & (regression.x[column] == 0)
        controls = derived.selected(
            regression.panel, np.not_equal(self.panel.names, self.treatment)
        )
        return replace(regression, panel=controls, part=untreated)

    def without(self, lost: Sequence[str], unknown: Sequence[str] = ()) -> "Candidate":
        """Without some regressors, and without the focus terms that need them or ``unknown``."""
        if not lost:
            return self
        gone = {*lost, *unknown}
        focus = {term: weights for term, weights in self.focus.items() if gone.isdisjoint(weights)}
        if not focus:
            raise DataError(f"The effects and other terms absorb {listing(self.focus)}.")
        old = self.specification
        lags = {term: count for term, count in old.csa_lags.items() if term not in lost}
        fixed = [term for term in old.fixed if term not in lost]
        return replace(
            self,
            panel=derived.selected(self.panel, ~np.isin(self.panel.names, lost)),
            specification=replace(old, csa=list(lags), csa_lags=lags, fixed=fixed),
            focus=focus,
        )

    @cached_property
    def within(self) -> "Candidate":
        """With entity effects."""
        return self if self.has_entity_effects else self._with_effects("entity")

    @cached_property
    def with_time(self) -> "Candidate":
        """With time effects."""
        return self if self.timed else self._with_effects("time")

    def _with_effects(self, role: str) -> "Candidate":
        has = self.specification.has
        effects = EFFECTS[role == "entity" or has("entity"), role == "time" or has("time")]
        panel = replace(without_base_levels(self.panel), intercept=True)
        fixed = [name for name in self.specification.fixed if name in panel.names]
        # Without its base level, the other levels of a term are contrasts, and no longer levels.
        recoded = {self.panel.column(n).term for n in self.panel.names if n not in panel.names}
        focus = {
            term: weights
            for term, weights in self.focus.items()
            if all(self.panel.column(name).term not in recoded for name in weights)
        }
        if not focus:
            raise DataError(f"The effects absorb the level of {listing(self.focus)}.")
        change, options = Change("with", f"{role} effects"), {"effects": effects, "fixed": fixed}
        return self.changed(change, options=options, panel=panel, focus=focus).estimable()

    @property
    @remembered
    def with_averages(self) -> "Candidate":
        """With each entity's loadings on the averages of the outcome and the regressors.

        A dummy is not averaged, since an entity's loading on the share that has a law would take
        the law's own effect. Time effects then keep that share out of the outcome's average. That
        average would also absorb a series that all entities share, so beside one it is left out.
        """
        if self.panel.shape[0] < FEWEST_TO_AVERAGE:
            raise DataError(f"Averages need at least {FEWEST_TO_AVERAGE} entities.")
        base = self.within
        keeps_common = bool(set(base.common) & set(base.columns))
        if (base.dummies or base.common) and not keeps_common:
            base = base.with_time
        panel, lags = base.panel, int(self.dynamic)  # lags of the averages: Chudik and Pesaran 2015
        varying = [name for name in panel.names if name not in {*base.dummies, *base.common}]
        outcome = [] if keeps_common else [panel.outcome]
        terms = [*outcome, *varying]
        if base.model.n_entity_terms + len(terms) * (lags + 1) > OWN_SHARE * series.length(panel):
            terms = [*outcome, *(name for name in varying if name in base.columns)]
        if not terms:
            raise DataError("Averages would absorb a series that all entities share.")
        base.require_room(len(terms) * (lags + 1), _SPARE_PERIODS)
        options = {"csa": terms, "csa_lags": dict.fromkeys(terms, lags)}
        return base.changed(Change("with", "cross-section averages"), options=options).estimable()

    def require_room(self, added: int, spare: int) -> None:
        """Raise unless an entity has periods for ``added`` coefficients more, and some to spare."""
        count = self.model.n_entity_terms + added
        needed = count / OWN_SHARE if self.dynamic or self.corrected else count + spare
        if round(length := series.length(self.panel)) < round(needed):
            raise DataError(
                f"The entities need {needed:.0f} periods for it, and have {length:.3g} on average."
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
        return self.changed(Change("with", "the jackknife"), jackknife=True)

    @cached_property
    def with_lag_corrected(self) -> "Candidate":
        """Without the bias of a lagged outcome: by the jackknife, unless the panel is short.

        It is short too if a persistent outcome has little time to settle in it.
        """
        length = series.length(self.panel)
        if self.method == "pooled" and (
            length < _FEWEST_TO_HALVE or length * self.speed()[0] < _FEWEST_SETTLINGS
        ):
            corrected = self.changed(Change("with", "the bias correction"), method="bias-corrected")
            if corrected.can_be_fitted():
                return corrected
        return self.with_jackknife()

    def in_differences(self, lags: int = 0) -> "Candidate":
        """With every variable in first differences. Entity effects then stand for drifts.

        With ``lags`` of the regressors' changes, written as second differences, the slope of each
        first difference is the sum over its lags: the lasting effect that levels estimate.
        """
        old, panel = self.specification, derived.differenced(self.panel)
        if lags:
            # A focus of several columns has its own lags or stages already.
            single = [name for each in self.focus.values() if len(each) == 1 for name in each]
            if columns := sorted({self.panel.names.index(name) for name in single}):
                panel = derived.with_changes(panel, columns, range(lags))

        def renamed(names: Mapping[str, Any]) -> dict[str, Any]:
            return {derived.change_of(self.panel, name): each for name, each in names.items()}

        options = {
            "csa": list(renamed(old.csa_lags)),
            "csa_lags": renamed(old.csa_lags),
            "csa_sample": "estimation",
            "entity_trends": max(old.entity_trends - 1, 0),
            "fixed": list(renamed(dict.fromkeys(old.fixed))),
        }
        return self.changed(
            Change("in", "first differences"),
            options=options,
            panel=panel,
            focus={term: renamed(weights) for term, weights in self.focus.items()},
            leads=tuple(renamed(dict.fromkeys(self.leads))),
            break_dates=tuple(date for date in self.break_dates if date in panel.periods[:-1]),
        ).estimable()

    def with_leads_and_lags(self, orders: Sequence[int]) -> "Candidate":
        """Dynamic OLS, with the jackknife for the bias that it leaves."""
        columns = np.flatnonzero(series.persistent(self.panel)).tolist()
        wider = derived.with_changes(self.panel, columns, orders)
        return self.changed(Change("by", "dynamic OLS"), panel=wider, jackknife=True)

    def with_breaks(self, dates: Sequence[Any]) -> "Candidate":
        """With slopes by regime.

        Dummies keep one slope if some regime cannot identify theirs, or if there are no time
        effects, without which their slopes by regime would depend on their coding.
        """
        panel = self.panel
        inside = {date for date in dates if date in self.model.panel.periods[:-1]}
        if not inside - set(self.break_dates):
            raise DataError("No new date of a break is in this sample.")
        every = tuple(sorted({*self.break_dates, *inside}, key=panel.periods.get_loc))
        fixed = self.specification.fixed if self.break_dates else self.held
        broken = self.changed(BY_REGIME, options={"fixed": fixed}, break_dates=every)
        if set(self.columns) <= {*fixed, *self.dummies} or (self.timed and broken.can_be_fitted()):
            return broken
        fixed = [name for name in panel.names if name in fixed or name in self.dummies]
        return self.changed(BY_REGIME, options={"fixed": fixed}, break_dates=every)

    @property
    @remembered
    def by_mean_group(self) -> "Candidate":
        """The mean of the entities' own slopes, if a typical entity has the periods for them."""
        fixed = self.specification.fixed if self.is_divided else self.held
        change = Change("as", "a mean group")
        group = self.changed(change, options={"fixed": fixed}, method="mean-group")
        model = group.model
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
        if panel.endogenous:
            strength = np.nan_to_num(entity_f(model.regression()))
            if np.median(strength, axis=0).min() < WEAK_F:
                raise DataError("The entities' own first stages are too weak.")
        if model.fixed and (self.corrected or not group.can_be_fitted()):
            fits = with_controls(model.regression(), model.fixed).entity_fits()
            group = group.without(np.array(model.fixed)[~fits.identified_controls].tolist())
        return replace(group, jackknife=True) if self.corrected else group


def fitted(make: Callable[[], Candidate]) -> Candidate | None:
    """The model that a function gives, if the sample can fit it."""
    try:
        candidate = make()
    except PanelError:
        return None
    return candidate.lightened() if candidate.can_be_fitted() else None
