"""The user's own regression with its focus, and the regressions of the user's own checks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core import options
from panelbreaks.core.base.code import Origin
from panelbreaks.core.base.fitted import UsersFit, read_fit
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.data.averages import named_terms
from panelbreaks.core.data.fitted import ReportedSlopes, key_names
from panelbreaks.core.data.frames import subset_rows
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, listing, quietly
from panelbreaks.core.records.notes import find_note, note
from panelbreaks.core.regression import derived
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.estimates import Slope, error_of
from panelbreaks.diagnosis.policy import event_terms
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

#: The focus of an event study.
MEAN_EFFECT = "the post-event mean"
#: The options of ``fit`` that say which estimator a result is of.
ESTIMATOR = ("method", "jackknife", "treatment")


@dataclass(frozen=True)
class Study:
    """A regression as its user gave it.

    Attributes
    ----------
    settings : dict
        The ``groups`` of its model, and the options of its ``fit``.
    reported : ReportedSlopes or None
        The standard errors of a fitted result.
    fit : PanelRegressionResults or None
        That result, if it is one of ours.
    """

    model: PanelRegression
    settings: dict[str, Any]
    reported: ReportedSlopes | None
    origin: Origin
    fit: PanelRegressionResults | None = None

    def candidate(self, focus: Any = None) -> Candidate:
        """The regression, less any regressor that its effects absorb."""
        model = self.model
        panel = replace(model.untrimmed_panel, stated_effects=None, stated_trends=0)
        specification = replace(model.specification, absorb=None, weights=None, cluster=None)
        every = {name: {name: 1.0} for name in panel.names}
        own = Candidate(panel, specification, every, model.break_dates, **self.settings)
        with quietly():
            own = own.without(derived.absorbed_names(own.plain().model.regression()))
        remarks = list(panel.remarks)
        if lost := [name for name in panel.names if name not in own.panel.names]:
            remarks.append(_stand_in(lost))
        chosen = own.focus if focus is None else _read_focus(panel, focus)
        if any(set(lost) & set(weights) for weights in chosen.values()):
            raise DataError(
                f"The effects absorb {listing(lost)}, so the focus has no slope to check."
            )
        leads, after = event_terms(own.panel)
        if after and (focus is None or (leads and set(chosen) == {*leads, *after})):
            chosen = {MEAN_EFFECT: _by_rows(own.panel, after)}
            remarks.append(_event_note(leads, after))
        if own.treatment is not None:
            chosen = {t: w for t, w in chosen.items() if set(w) == {own.treatment}} or chosen
        panel = replace(own.panel, remarks=tuple(remarks))
        return replace(own, panel=panel, focus=chosen, leads=tuple(leads))

    def with_usual_errors(self, own: Candidate) -> "Study":
        """If it is no fit, with the standard errors that the field reports: CRV1."""
        if self.reported is not None:
            return self
        try:
            fit = own.result.get_robustcov_results("CRV1")
        except OptionError:  # a mean group has its own
            return self
        reported = ReportedSlopes(fit.params, fit.cov_params(), fit.cov_description, np.inf)
        return replace(self, reported=reported, fit=fit)

    def as_reported(self, model: Candidate, slope: Slope) -> Slope:
        """A slope of its `candidate`, with the standard error of the fit if it is one."""
        used = slope.contrast != 0
        names, contrast = model.result.params.index[used], slope.contrast[used]
        if self.reported is None or not names.isin(self.reported.params.index).all():
            return slope
        variance = contrast @ self.reported.cov.loc[names, names].to_numpy() @ contrast
        if not variance > 0:
            return slope
        df = self.reported.df
        if self.fit is not None and list(self.fit.params.index) == list(model.result.params.index):
            df = error_of(self.fit, slope.contrast)[1]
        return replace(slope, error=float(np.sqrt(variance)), df=df)


def _stand_in(terms: list[str]) -> str:
    return note(
        "regressors-absorbed", f"The effects stand in for {listing(terms, 8)}.", terms=terms
    )


def _event_note(leads: list[str], after: list[str]) -> str:
    before = f" {listing(leads, 3)} are taken as leads." if leads else ""
    return note(
        "event-study",
        f"This is read as an event study. The focus, {MEAN_EFFECT}, is the mean slope of "
        f"{listing(after, 3)}, each weighted by its rows.{before} For anything else, give focus.",
        leads=leads,
        after=after,
    )


def _by_rows(panel: Panel, names: list[str]) -> dict[str, float]:
    """Each dummy's share of the weighted rows that any of them marks."""
    sizes = [np.square(panel.scaled(panel.x[panel.names.index(name)])).sum() for name in names]
    return dict(zip(names, (np.array(sizes) / sum(sizes)).tolist(), strict=True))


def _read_focus(panel: Panel, focus: Any) -> dict[str, dict[str, float]]:
    """Each term's weights on the columns. A term of the formula stands for each of its columns."""
    places, combined = set[int](), {}
    for item in options.as_list(focus):
        try:
            places.update(panel.find("focus", item, panel.names))
        except OptionError as error:
            combined[item] = _combination(panel.names, item, error)
    if not places and not combined:
        raise OptionError("focus must name a term, or be None for every regressor.")
    return {panel.names[j]: {panel.names[j]: 1.0} for j in sorted(places)} | combined


def _combination(names: list[str], text: Any, unknown: OptionError) -> dict[str, float]:
    if not isinstance(text, str):
        raise unknown
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(text)
    except (patsy.PatsyError, ValueError):
        raise OptionError(f"{unknown} A sum of them, such as 'a + b', also works.") from None
    if len(parsed.coefs) > 1 or parsed.constants.any():
        raise OptionError(
            f"focus holds {text!r}, which is not one sum of terms times numbers. Give several in "
            "a list, and leave out any constant."
        )
    return {name: float(c) for name, c in zip(names, parsed.coefs[0], strict=True) if c}


@dataclass(frozen=True)
class Call:
    """What `diagnose` was given, from which the user's checks differ in a few respects.

    ``given`` holds the options of the model that are not defaults.
    """

    regression: Any
    data: Any
    entity: Any
    time: Any
    missing: str
    subset: Any
    given: dict[str, Any]
    environment: patsy.EvalEnvironment

    def study(self, **estimator: Any) -> Study:
        """The regression, with any other options of its ``fit``."""
        if isinstance(self.regression, str):
            sample = {"entity": self.entity, "time": self.time, "missing": self.missing}
            model = PanelRegression.from_formula(
                self.regression,
                self.data,
                self.subset,
                eval_env=self.environment,
                **sample,
                **self.given,
            )
            return Study(model, estimator, None, Origin(self.data, self.environment.namespace))
        fit = self._read_fit().changed(named_terms(self.given.get("csa")), **self.given)
        if self.subset is not None:
            fit = replace(fit, panel=_on_subset(fit, self.subset))
        source = getattr(self.regression, "source", self.regression)
        settings: dict[str, Any] = {"groups": fit.options.get("groups")}
        if isinstance(source, PanelRegressionResults):
            if not source.fit_method.can_be_diagnosed:
                simpler = "'mean-group'" if source.is_mean_group else ""
                raise OptionError(
                    f"diagnose has no checks for this estimator ({source.estimator}). Give it "
                    f"the same model's fit({simpler})."
                )
            settings |= {name: getattr(source, name, None) for name in ESTIMATOR}
        elif getattr(source, "is_mean_group", False):
            settings["method"] = "mean-group"
        # With other options it is no longer the fit whose standard errors the result reports.
        if self.given or estimator or self.subset is not None:
            return Study(_model_of(fit), settings | estimator, None, fit.origin)
        ours = self.regression if isinstance(self.regression, PanelRegressionResults) else None
        return Study(_model_of(fit), settings, fit.slopes, fit.origin, ours)

    def _read_fit(self) -> UsersFit:
        names = self.environment.namespace
        return read_fit(self.regression, self.data, self.entity, self.time, names)

    def varied(self, check: Any, own: Study) -> Study:
        """The regression of one of the user's checks: a formula, changed options, or a fit."""
        if not isinstance(check, str | Mapping):
            keys = {"entity": self.entity, "time": self.time}
            if not isinstance(check, PanelRegressionResults) and None in keys.values():
                keys = _keys_of(own.model.panel)
            return replace(self, regression=check, data=None, subset=None, given={}, **keys).study()
        changes = {"formula": check} if isinstance(check, str) else dict(check)
        estimator = {name: changes.pop(name) for name in ESTIMATOR if name in changes}
        call = self
        if "formula" in changes:
            call = self._with_formula(changes.pop("formula"), own)
        subset = changes.pop("subset", call.subset)
        known = [*own.model.specification.keywords(), "break_dates"]
        for name in changes:
            options.choice("Each option", name, [*known, "formula", "subset", *ESTIMATOR])
        return replace(call, subset=subset, given=call.given | changes).study(**estimator)

    def _with_formula(self, formula: str, own: Study) -> "Call":
        """The call with another formula, on the rows, weights and clusters of a fit."""
        if isinstance(self.regression, str):
            return replace(self, regression=formula)
        origin, panel = own.origin, own.model.untrimmed_panel
        frame = _frame_of(origin)
        rows, cells, auxiliary = origin.rows(panel), panel.rows[panel.mask], panel.auxiliary

        def on_frame(values: Any, name: str) -> pd.Series:
            spread = pd.Series(values[cells], rows, name=name).reindex(range(len(frame)))
            return spread.set_axis(frame.index)

        given: dict[str, Any] = {}
        if auxiliary.weights is not None:
            given["weights"] = on_frame(auxiliary.weights.values, auxiliary.weights.name)
        if auxiliary.clusters:
            given["cluster"] = [on_frame(each.codes, each.name) for each in auxiliary.clusters]
        entity, time = key_names(panel, frame)
        subset = np.isin(np.arange(len(frame)), rows)
        return Call(formula, frame, entity, time, "drop", subset, given, self.environment)


def _keys_of(panel: Panel) -> dict[str, Any]:
    names = list(panel.entities.names)
    return {"entity": names if len(names) > 1 else names[0], "time": panel.periods.name}


def _frame_of(origin: Origin) -> pd.DataFrame:
    if origin.data is None:
        raise OptionError("It needs the fit's frame, which the fit does not keep. Pass data=....")
    return origin.frame


def _on_subset(fit: UsersFit, subset: Any) -> Panel:
    """A fit's sample within a subset of the rows of its frame."""
    panel, keep = fit.panel, np.zeros(fit.panel.shape, dtype=bool)
    keep[panel.mask] = subset_rows(_frame_of(fit.origin), subset)[fit.origin.rows(panel)]
    return panel.keep_cells(keep, "outside the subset")


def _model_of(fit: UsersFit) -> PanelRegression:
    """The fit's regression. Entity effects that change with the regime are absorbed effects."""
    panel, keywords = fit.panel, dict(fit.options)
    keys = [*panel.entities.names, panel.periods.name]
    terms = [term for each in (panel.dummies or {}).values() for term in each if term not in keys]
    if terms and not find_note(panel.remarks, "dummies-absorbed"):
        panel = replace(panel, remarks=(*panel.remarks, _stand_in(terms)))
    if keywords["effects"] == "regime":
        if keywords.get("csa") or keywords.get("entity_trends"):
            raise OptionError(
                "diagnose cannot fit loadings or trends that change with the regime, as "
                "effects='regime' makes them do. PanelRegression has no such model to recommend."
            )
        keywords["effects"] = "entity"
        if dates := keywords.get("break_dates"):
            keywords["absorb"] = [_entity_by_regime(panel, dates)]
    return PanelRegression(panel, None, **keywords)


def _entity_by_regime(panel: Panel, dates: list[Any]) -> Factor:
    entity, period = panel.mask.nonzero()
    regime = np.searchsorted(panel.locate("break_dates", dates), period)
    labels = pd.Series(np.nan, range(len(panel.index)))
    labels.iloc[panel.rows[panel.mask]] = entity * (len(dates) + 1) + regime
    return Factor.of([labels], "entity by regime")
