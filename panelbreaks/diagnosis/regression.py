"""The regression to diagnose, from a formula or a fitted result."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core import options
from panelbreaks.core.base.results import PanelResults
from panelbreaks.core.base.stated import _wanted
from panelbreaks.core.data import frames
from panelbreaks.core.data.averages import average_lags
from panelbreaks.core.data.fitted import Fitted, read_fitted
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_formula
from panelbreaks.core.errors import DataError, OptionError, PanelError, quietly
from panelbreaks.diagnosis.candidate import Candidate


@dataclass(frozen=True)
class Regression:
    """The user's regression, as it was given.

    Attributes
    ----------
    panel : Panel
    stated : dict
        The options of `PanelRegression` and of its ``fit`` that a fitted result came with.
    pasteable : bool
        Whether the panel's formula gives its columns on the user's data.
    whole : Panel or None
        The same regression on all rows of the data, if the sample is a subset and they are known.
    notes : list of str
    """

    panel: Panel
    stated: dict[str, Any] = field(default_factory=dict)
    pasteable: bool = True
    whole: Panel | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def is_subset(self) -> bool:
        """Whether the data have usable rows that the sample lacks."""
        if self.whole is not None:
            return self.whole.nobs > self.panel.nobs
        return "outside the subset" in self.panel.losses

    def candidate(self, **given: Any) -> Candidate:
        """The regression with the options ``given``, which replace those of a fitted result."""
        panel = self.panel
        panel.require("diagnose", entities=2, periods=3)
        if not panel.names:
            raise DataError(
                "diagnose tests slopes, so it needs a regressor besides the effects, as in "
                "'y ~ x'. For one series, use CIPSTest, FixedTUnitRoot or cd_test."
            )
        given = {name: value for name, value in given.items() if value is not None}
        chosen: dict[str, Any] = self.stated | ({"csa_lags": 0} if "csa" in given else {}) | given
        effects = chosen.get("effects")
        if effects is not None:
            options.choice("effects", effects, list(EFFECTS.values()))
        if not self.stated:
            effects = _wanted(panel, effects, "entity")
        fixed = options.find_terms("fixed", chosen.get("fixed"), panel.names)
        dates = panel.locate("break_dates", options.as_list(chosen.get("break_dates")))
        return Candidate(
            panel,
            averages=average_lags(panel, chosen.get("csa"), chosen.get("csa_lags", 0)),
            break_dates=tuple(map(panel.label, dates)),
            fixed=tuple(panel.names[j] for j in sorted(fixed)),
            **{name: chosen[name] for name in ("groups", "method", "jackknife") if name in chosen},
        ).on(replace(panel, stated_effects=None, dummies=None), str(effects))


def read_regression(
    source: Any, data: Any, env: patsy.EvalEnvironment, entity: Any, time: Any, **sample: Any
) -> Regression:
    """Read a formula or a fitted result; ``sample`` holds the options of `panel_from_formula`."""
    if isinstance(source, str):
        keys = {"entity": entity, "time": time}
        regression = Regression(panel_from_formula(source, data, env, **keys, **sample))
        if regression.is_subset:
            with quietly(), suppress(PanelError):
                return replace(regression, whole=panel_from_formula(source, data, env, **keys))
        return regression
    if sample.get("subset") is not None:
        raise OptionError("subset applies only to a formula; a fitted result has its own rows.")
    if isinstance(source, PanelResults) and source._panel.names:
        return _of_own_result(getattr(source, "_source", source))
    fit = read_fitted(source, data, entity, time, names=env.namespace)
    if fit.panel.side.absorbed or fit.entity_trends or fit.panel.side.weights:
        raise OptionError(
            "The tests can have only entity and time effects, without weights or entity trends."
        )
    stated = {"effects": fit.effects}
    whole = _read_again(fit, env, entity, time)
    return Regression(fit.panel, stated, _reproduces(fit, whole), whole)


def _of_own_result(result: Any) -> Regression:
    """One of this package's fits, with its effects, averages, regimes, groups and estimator."""
    model = result.model
    stated: dict[str, Any] = {
        "effects": getattr(model, "effects", "entity").replace("regime", "entity"),
        "csa": getattr(model, "csa", None) or None,
        "csa_lags": getattr(model, "csa_lags", 0) or 0,
        "break_dates": list(getattr(result, "break_dates", ())),
        "fixed": [term for term in getattr(model, "fixed", ()) if term != "Intercept"],
        "method": "mean-group" if getattr(result, "_is_mean_group", False) else "pooled",
        "jackknife": getattr(result, "jackknife", False),
    }
    panel = getattr(model, "_untrimmed", result._panel)
    if (groups := getattr(model, "_groups", None)) is not None:
        labels = pd.Categorical.from_codes(groups.codes, groups.labels)
        stated["groups"] = pd.Series(labels, panel.index, name=groups.labels.name)
    if not set(stated["csa"] or ()) <= {panel.outcome, *panel.names, *panel.extra}:
        raise OptionError(
            "This result no longer holds the terms that it averaged. Give diagnose its formula, "
            "the data and csa."
        )
    return Regression(panel, stated)


def _read_again(fit: Fitted, env: patsy.EvalEnvironment, entity: Any, time: Any) -> Panel | None:
    """What the fit's formula gives today, on all rows of the user's frame."""
    own, frame = fit.panel, fit.frame
    if frame is None:
        return None
    entity = list(own.entities.names) if entity is None else entity
    if time is None and frames.has_column(frame, own.periods.name):
        time = own.periods.name
    with quietly(), suppress(PanelError):
        return panel_from_formula(own.formula, frame, env, entity=entity, time=time)
    return None


def _reproduces(fit: Fitted, again: Panel | None) -> bool:
    """Whether the formula gives the values that were fitted."""
    own = fit.panel
    if fit.frame is None:  # nothing to run it on; plain names can only be columns
        return all(name.isidentifier() for name in [own.outcome, *own.names])
    if again is None or {*map(again.column, again.names)} != {*map(own.column, own.names)}:
        return False
    i, t = again.entities.get_indexer(own.entities), again.periods.get_indexer(own.periods)
    order = [[again.column(n) for n in again.names].index(own.column(name)) for name in own.names]
    pairs = zip([own.y, *own.x], [again.y, *again.x[order]], strict=True)
    same = (np.allclose(a, b[np.ix_(i, t)] * own.mask, 1e-6, 0) for a, b in pairs)
    return min(i.min(), t.min()) >= 0 and all(same)
