"""The numbers in a fit of pyfixest, which is not imported."""

import sys
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.data.fitted import typed
from panelbreaks.core.data.fitted.record import (
    FREQUENCY_WEIGHTS,
    Crossing,
    PeerFit,
    ReportedSlopes,
    by_name,
    clusters_in,
    flat,
    row_weights,
)
from panelbreaks.core.data.formula import quoted
from panelbreaks.core.errors import OptionError, listing

_ERRORS = {
    "iid": "classical",
    "hetero": "heteroskedasticity-robust",
    "CRV1": "clustered",
    "CRV3": "clustered (jackknife)",
    "NW": "Newey-West",
    "DK": "Driscoll-Kraay",
} | {f"HC{j}": f"heteroskedasticity-robust (HC{j})" for j in (1, 2, 3)}
#: pyfixest demeans until a step is below 1e-6, which can leave an error this large in a row.
_DEMEANING_ERROR = 1e-4


def read_pyfixest(result: Any) -> PeerFit:
    """The values that ``result`` was fitted on."""
    if hasattr(result, "all_fitted_models"):
        raise OptionError("This holds several pyfixest models; choose one with fetch_model(0).")
    frame = getattr(result, "_data", None)
    if frame is None or not hasattr(result, "_Y_untransformed"):
        raise OptionError(
            "This pyfixest result kept no data; fit it with store_data=True and lean=False."
        )
    y, weights = result._Y_untransformed, flat(result._weights)
    generalised = result._method.startswith(("fepois", "feglm"))
    generalised = generalised and result._method != "feglm-gaussian"
    # Releases differ in whether a generalised model's _u_hat is multiplied by the root weights.
    resid = flat(result._u_hat_working) if generalised else flat(result._u_hat) / np.sqrt(weights)
    fit = PeerFit(
        str(result._depvar),
        flat(y if len(y) == len(frame) else y.loc[frame.index]),
        resid,
        frame=frame,
        context=getattr(result, "_context", None) or {},
        weights=row_weights(weights, result._weights_name),
        generalised=generalised,
    )
    _place_rows(result, fit, frame)
    for effect in result._fixef.split("+") if result._has_fixef else []:
        names = [name.strip().strip("`") for name in effect.split("^")]
        fit.absorbed.append(Crossing.of(names, *(_effect_labels(result, n) for n in names)))
    if result._is_clustered:
        fit.clusters = clusters_in(result._cluster_df.iloc[:, : len(result._clustervar)])
    outcome, _, regressors = result._fml.partition("|")[0].partition("~")
    fit.typed_outcome = typed.only_factor(typed.terms_of_text(outcome))
    lost = _read_columns(result, fit, frame, regressors)
    if result._is_iv:
        lost += _read_instruments(result, fit, frame)
    # did2s is least squares only on an outcome that another regression made.
    if generalised or result._method.startswith(("quantreg", "did2s")):
        fit.obstacle = f"is by {result._method}"
    elif result._has_weights and result._weights_type == "fweights":
        fit.obstacle = FREQUENCY_WEIGHTS
    elif lost:
        fit.obstacle = f"keeps {listing(lost)} only net of its effects (make it a column)"
    elif fit.columns:
        kind = _ERRORS.get(result._vcov_type_detail, result._vcov_type_detail)
        df = np.inf if result._method == "feglm-gaussian" else _degrees_of_freedom(result)
        fit.slopes = ReportedSlopes.of(list(fit.columns), result._beta_hat, result._vcov, kind, df)
    return fit


def _degrees_of_freedom(result: Any) -> float:
    """Those of the fit's own t tests, which older releases do not keep."""
    if hasattr(result, "_df_t"):
        return float(result._df_t)
    return float(np.min(result._G) - 1 if result._is_clustered else result._N - result._k)


def _place_rows(result: Any, fit: PeerFit, frame: pd.DataFrame) -> None:
    """pyfixest numbers the rows afresh, and does so again after it splits the sample."""
    column = getattr(result, "_sample_split_var", None)
    dropped = {*getattr(result, "_na_index", ()), *np.ravel(getattr(result, "na_index", ()))}
    fit.n_given = len(frame) + len(dropped)
    if column is None:
        fit.places = frame.index.to_numpy()
    else:
        value = result._sample_split_value
        fit.split = column, value if (frame[column] == value).all() else None


def _effect_labels(result: Any, name: str) -> Any:
    """A column after the bar, or an expression there, whose levels pyfixest has numbered."""
    if name in result._data:
        return result._data[name]
    squeezed = "".join(name.split())
    for column, labels in getattr(result._fe, "items", dict)():
        if "".join(column.split()) in (squeezed, f"__fixed_effect__({squeezed})"):
            return labels
    raise OptionError(f"The fit's effects for {name} cannot be read; make {name} a column.")


def _read_instruments(result: Any, fit: PeerFit, frame: pd.DataFrame) -> list[str]:
    """Set the instruments, which are regressors of its first stage; return any that are lost."""
    first_stage, read = result._model_1st_stage, replace(fit, columns={}, collinear={})
    lost = _read_columns(first_stage, read, frame, first_stage._fml.split("|")[0].split("~")[1])
    used = [str(name) for name in result._coefnames_z]
    fit.endogenous = tuple(name for name in fit.columns if name not in used)
    fit.instruments = {n: v for n, v in read.columns.items() if n in used and n not in fit.columns}
    fit.terms += [
        term for term in read.terms if not fit.instruments.keys().isdisjoint(term.columns)
    ]
    return [name for name in lost if name in fit.instruments]


def _read_columns(result: Any, fit: PeerFit, frame: pd.DataFrame, regressors: str) -> list[str]:
    """Set the regressors as they were before demeaning; return those that cannot be had."""
    names = [str(name) for name in result._coefnames]
    if not names:
        return []
    roots = np.sqrt(flat(result._weights))
    fit.columns = by_name(names, np.asarray(result._X) / roots[:, None])
    spec = getattr(result, "_model_spec", None)
    if spec is None:  # before pyfixest 0.30
        fit.terms = typed.terms_of_text(regressors, names)
    else:
        spec = (spec.second_stage if hasattr(spec, "second_stage") else spec.fml_second_stage).rhs
        fit.terms = typed.terms_of_spec(spec, {name: name for name in spec.column_names})
    headers = {t.columns[0] for t in fit.terms if t.columns and t.code == quoted(t.columns[0])}
    plain = {name: flat(frame[name]) for name in headers if name in frame}
    fit.columns |= {name: plain[name] for name in names if name in plain}
    lost = [name for name in names if name not in plain and name != "Intercept"]
    unused = [name for term in fit.terms for name in term.columns if name not in names]
    # The text codes i() rightly, and the specification knows what center() and the like learnt.
    for source in regressors, spec:
        table = _designed_again(source, frame, fit) if lost or unused else {}
        fit.collinear |= {name: table[name] for name in unused if name in table}
        for name in table.keys() & lost:
            if _leaves(table[name], fit.columns[name], roots, bool(fit.absorbed)):
                fit.columns[name] = table[name]
                lost.remove(name)
        unused = [name for name in unused if name not in table]
    return lost if fit.absorbed else []


def _designed_again(source: Any, frame: pd.DataFrame, fit: PeerFit) -> dict[str, FloatArray]:
    """The typed formula's columns on the fit's own copy of its rows; none if that fails."""
    formulaic = import_module("formulaic")  # pyfixest depends on it
    interactions = sys.modules.get("pyfixest.estimation.formula.factor_interaction")
    context = {"log": np.log, "i": getattr(interactions, "factor_interaction", None), **fit.context}
    try:
        maker = formulaic.Formula(source) if isinstance(source, str) else source
        table = maker.get_model_matrix(frame, context=context)
    except Exception:  # the user's own functions may raise anything
        return {}
    return by_name(table.columns, table) if len(table) == len(frame) else {}


def _leaves(raw: FloatArray, net: FloatArray, roots: FloatArray, demeaned: bool) -> bool:
    """Whether demeaning ``raw`` can have left ``net``: what it removed is orthogonal to that.

    A term such as ``I(x / x.max())`` is another column on the rows that the fit kept.
    """
    if not demeaned:
        return bool(np.allclose(raw, net, rtol=1e-9, atol=0))
    removed = raw - net
    removed, net = (removed - np.average(removed, weights=roots**2)) * roots, net * roots
    slack = net @ net + np.linalg.norm(removed) * np.linalg.norm(roots)
    return bool(abs(removed @ net) <= _DEMEANING_ERROR * slack)
