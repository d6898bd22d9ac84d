"""The regression behind a fitted result, ours or another package's, for any model to take."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import identified
from panelbreaks.core.algebra.linalg import inverse, pooled_gram
from panelbreaks.core.base.code import Origin
from panelbreaks.core.data import frames
from panelbreaks.core.data.fitted import (
    Fitted,
    ReportedSlopes,
    check_same_keys,
    find_own_rows,
    key_names,
    read_fitted,
    respelled,
)
from panelbreaks.core.data.formula import Column, Evaluator, quoted
from panelbreaks.core.data.keys import read_keys
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, outside_frame
from panelbreaks.core.options import squeeze
from panelbreaks.core.regression.derived import absorbed_names
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification

_PASS_DATA = "Pass your whole frame as data=... to have it checked there."
#: Slopes are the same within this share of a standard error, which iterative demeaning can leave.
_SAME_SLOPE = 0.01


@dataclass(frozen=True)
class UsersFit:
    """A fitted regression, as its user made it.

    Attributes
    ----------
    panel : Panel
        Its rows and values, with its weights, absorbed effects and clusters.
    options : dict
        The keywords with which ``PanelRegression(panel, None, **options)`` is that regression.
        One of our own results may also have the effects "regime".
    slopes : ReportedSlopes or None
        The slopes and the standard errors that it reports.
    origin : Origin
        For `write_code`.
    """

    panel: Panel
    options: dict[str, Any]
    slopes: ReportedSlopes | None
    origin: Origin
    _on_own_rows: Callable[[Any], Any] | None = None

    def changed(self, averaged: Sequence[str] = (), **options: Any) -> "UsersFit":
        """With other options, which may name columns of the data or hold a value for each row.

        ``averaged`` are terms that the options name and the regression may lack. Weights and
        clusters replace the fit's, and effects to absorb add to them.
        """
        panel, kept = self._with_terms(averaged), dict(self.options)
        auxiliary = {
            name: options.pop(name) for name in ("weights", "absorb", "cluster") & options.keys()
        }
        if auxiliary:
            own = panel.auxiliary
            if auxiliary.get("weights", ...) is None:
                own = replace(own, weights=None)
            if auxiliary.get("cluster", ...) is None:
                own = replace(own, clusters=())
            if self.origin.data is None:  # the model itself knows the keys by name
                panel, options = replace(panel, auxiliary=own), options | self._aligned(auxiliary)
            else:
                panel = panel.with_auxiliary(
                    own.read(self._frame(), **self._aligned(auxiliary)), "drop"
                )
        if options.get("groups") is not None:
            groups = options["groups"]
            if np.ndim(groups) == 0 and self.origin.data is not None:
                options["groups"] = frames.column(self._frame(), groups, "The option groups:")
            else:
                options["groups"] = self._aligned(groups)
        if "csa" in options:
            kept.pop("csa_lags", None)
            kept.pop("csa_sample", None)
        if options.get("csa_sample") == "all" and panel.every_row is None:
            raise OptionError(
                "csa_sample='all' averages over rows that the fit does not hold. Use from_formula."
            )
        return replace(self, panel=panel, options=kept | options)

    def _frame(self) -> pd.DataFrame:
        """The user's frame, with a row for each that the panel was read from."""
        frame, places = self.origin.frame, self.origin.places
        return (frame if places is None else frame.iloc[places]).set_axis(self.panel.index)

    def _aligned(self, given: Any) -> Any:
        """Options with any values for the rows of the user's frame put on the fit's rows."""
        if isinstance(given, dict):
            return {name: self._aligned(value) for name, value in given.items()}
        if isinstance(given, pd.DataFrame):
            return [self._aligned(values) for _, values in given.items()]
        if isinstance(given, list) and len(given) < 10:
            return [self._aligned(item) for item in given]
        if isinstance(given, tuple) or np.ndim(given) != 1:
            return given
        origin = self.origin
        if origin.data is not None and origin.places is not None:
            index = (
                given.index if isinstance(given, pd.Series) else origin.frame.index[: len(given)]
            )
            if len(given) == len(index) and index.equals(origin.frame.index):
                return pd.Series(given).iloc[origin.places].set_axis(self.panel.index)
        return given if self._on_own_rows is None else self._on_own_rows(given)

    def _with_terms(self, terms: Sequence[str]) -> Panel:
        panel, origin = self.panel, self.origin
        known = [squeeze(name) for name in panel.columns]
        new = [
            t
            for t in terms
            if not any(n.startswith(f"{squeeze(t)}[") or n == squeeze(t) for n in known)
        ]
        if not new:
            return panel
        if origin.data is None:
            raise OptionError(f"{new[0]!r} is no term of the fit; pass its frame as data=....")
        keys = read_keys(origin.frame, *key_names(panel, origin.frame), one_series=False)
        evaluate = Evaluator(origin.frame, keys, origin.names)
        for term in new:
            code = quoted(term) if frames.has_column(origin.frame, term) else term
            values = np.zeros(panel.shape)
            values[panel.mask] = evaluate(code).numbers()[origin.rows(panel)]
            spellings = panel.known_spellings | {term: Column.of_code(code)}
            panel = replace(panel, extra=panel.extra | {term: values}, spellings=spellings)
            panel = panel.keep_cells(np.isfinite(values), f"with missing values in {term}")
        return panel


def read_fit(result: Any, data: Any, entity: Any, time: Any, names: Mapping[str, Any]) -> UsersFit:
    """The regression of a least-squares result; ``names`` are the caller's variables."""
    result = getattr(result, "source", result) if _is_ours(result) else result
    if _is_ours(result):
        return _of_own(result, data, entity, time, names)
    fit = read_fitted(result, data, entity, time, names=names)
    _confirm(fit)
    options = {"effects": fit.effects, "entity_trends": fit.entity_trends}
    return UsersFit(fit.panel, options, fit.slopes, _origin_of(fit, data, names), fit.on_own_rows)


def _confirm(fit: Fitted) -> None:
    """Raise unless the regression that was read has the slopes that the fit reports."""
    panel = fit.panel
    if fit.slopes is None or not panel.names:
        return
    terms = Specification(fit.effects, entity_trends=fit.entity_trends).effects_of(panel)
    regression = Regression(panel, terms)
    known = ~pd.Index(regression.names).isin(absorbed_names(regression))
    net, names = regression.projected_x[known], pd.Index(regression.names)[known]
    gram, resid = pooled_gram(net), panel.scaled(fit.resid)
    bread = inverse(gram)
    ours = pd.Series(bread @ np.tensordot(net, regression.effects.remove(regression.y), 2), names)
    gaps = ours - fit.slopes.params.reindex(names)
    if not known.all() or not identified(gram, bread).all():
        # Collinear columns have no slopes to compare, but least squares leaves them no residual.
        gaps[:] = bread @ np.tensordot(net, resid, 2)
    errors = np.sqrt(np.diag(bread) * np.vdot(resid, resid) / panel.nobs)
    differs = gaps.abs() > _SAME_SLOPE * errors + 1e-5 * ours.abs()
    if differs.any():
        name = differs.idxmax()
        raise OptionError(
            f"This fit's slope of {name} is {ours[name] - gaps[name]:.6g}, but "
            f"{'2SLS' if panel.endogenous else 'least squares'} on its rows, weights and effects "
            f"gives {ours[name]:.6g}. It is constrained, penalised, not converged, or another "
            "estimator, and so no regression that the models here can take. cd_test takes its "
            "residuals."
        )


def _is_ours(result: Any) -> bool:
    return hasattr(getattr(result, "model", None), "panel")


def _origin_of(fit: Fitted, data: Any, names: Mapping[str, Any]) -> Origin:
    if fit.frame is None or fit.places is None:
        doubt = (
            "The code was not checked, as the fit keeps no frame: it takes the fit's terms for "
            f"columns of the data, and its rows for all of them. {_PASS_DATA}"
        )
        return Origin(None, names, doubt=doubt)
    if data is not None and (fit.frame is data or fit.frame is not fit.peer.frame):
        return Origin(data, names, fit.places)
    index, given = fit.frame.index, fit.peer.n_given
    checked = f"The code was checked on the {len(index):,} rows that the fit kept"
    if fit.peer.labels is None:  # pyfixest's copy of the rows that it used
        doubt = f"{checked}, of {given:,}. {_PASS_DATA}" if len(index) < given else ""
        return Origin(fit.frame, names, fit.places, doubt, split=fit.peer.split)
    if _is_a_variable(fit.frame):
        return Origin(fit.frame, names, fit.places)
    # statsmodels keeps what its option subset left, and not the option.
    skips = index.dtype.kind in "iu" and index.max() >= len(index)
    return Origin(fit.frame, names, fit.places, f"{checked}. {_PASS_DATA}", is_selection=skips)


def _is_a_variable(frame: pd.DataFrame) -> bool:
    """Whether the frame is the very one that the calling code holds."""
    caller = outside_frame(sys._getframe())[0]
    while caller is not None:
        if any(value is frame for value in [*caller.f_locals.values(), *caller.f_globals.values()]):
            return True
        caller = outside_frame(caller.f_back)[0]
    return False


def _of_own(result: Any, data: Any, entity: Any, time: Any, names: Mapping[str, Any]) -> UsersFit:
    model = result.model
    if not getattr(model, "fits_its_panel", False):
        raise OptionError(
            f"A {type(result).__name__} holds no regression that other models can take. Give a "
            "formula, or the result of PanelRegression or of a test of slopes."
        )
    panel = getattr(model, "untrimmed_panel", model.panel)
    check_same_keys(panel, entity, time)
    options = model.specification.keywords()
    for name in "absorb", "weights", "cluster":  # they are on the panel
        del options[name]
    if not set(model.csa) <= panel.columns.keys():
        raise OptionError(
            "This result no longer holds the terms that it averaged. Give its formula, the data "
            "and csa."
        )
    # A test of one break has a date too, but its slopes are those without it.
    if (dates := list(getattr(result, "break_dates", ()))) and result.terms.cuts:
        options["break_dates"] = dates
    if (groups := getattr(model, "_groups", None)) is not None:
        labels = pd.Categorical.from_codes(groups.codes, groups.labels)
        options["groups"] = pd.Series(labels, panel.index, name=groups.labels.name)
    if data is None:
        return UsersFit(panel, options, _reported(result), _without_frame(model, panel, names))
    origin = Origin(data, names)
    origin = replace(origin, places=find_own_rows(panel, origin.frame, entity, time))
    if panel.design is None:
        panel = respelled(panel, origin.reader, origin.rows(panel))
    return UsersFit(panel, options, _reported(result), origin)


def _without_frame(model: Any, panel: Panel, names: Mapping[str, Any]) -> Origin:
    """A formula on all rows, with options that name columns, needs no check."""
    selected = "outside the subset" in panel.losses
    certain = panel.design is not None and not selected and getattr(model, "_groups", None) is None
    doubt = f"The code was not checked, as a result keeps no frame. {_PASS_DATA}"
    return Origin(None, names, doubt="" if certain else doubt, is_selection=selected)


def _reported(result: Any) -> ReportedSlopes | None:
    if not hasattr(result, "cov_params"):
        return None
    df = float(result.df_inference.min())
    return ReportedSlopes(result.params, result.cov_params(), result.cov_description, df)
