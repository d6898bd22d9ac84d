"""The numbers in a fit of statsmodels."""

from collections import ChainMap
from typing import Any

import numpy as np
import patsy
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults
from statsmodels.regression.linear_model import WLS, RegressionResults

from panelbreaks.core.arrays import FloatArray, divide
from panelbreaks.core.data import frames
from panelbreaks.core.data.fitted import typed
from panelbreaks.core.data.fitted.record import (
    FREQUENCY_WEIGHTS,
    INSTRUMENTS,
    PeerFit,
    ReportedSlopes,
    by_name,
    clusters_in,
    flat,
    row_weights,
)
from panelbreaks.core.errors import OptionError

_ERRORS = {
    "nonrobust": "classical",
    "cluster": "clustered",
    "cluster-crv3": "clustered (jackknife)",
    "cluster-jk": "clustered (jackknife)",
    "hac": "Newey-West",
    "hac-panel": "Newey-West within entities",
    "hac-groupsum": "Driscoll-Kraay",
} | {f"hc{j}": f"heteroskedasticity-robust (HC{j})" for j in range(4)}


def read_statsmodels(result: Any) -> PeerFit:
    """The values that ``result`` was fitted on."""
    model = result.model
    if model.endog is None:
        raise OptionError("This result's data were removed by remove_data(); fit it again.")
    resid, weights, generalised = _residuals(result)
    dropped = getattr(model.data, "missing_row_idx", None) or []
    frame = getattr(model.data, "frame", None)
    fit = PeerFit(
        str(model.endog_names),
        flat(model.endog),
        resid,
        labels=model.data.row_labels,
        places=np.delete(np.arange(len(resid) + len(dropped)), dropped),
        n_given=len(resid) + len(dropped),
        frame=None if frame is None else frames.as_frame(frame),
        weights=row_weights(weights),
        generalised=generalised,
        obstacle=_obstacle(result),
    )
    if model.exog is not None:
        fit.columns = by_name(model.exog_names[: model.exog.shape[1]], model.exog)
    _read_formula(model, fit)
    if not fit.obstacle:
        kind = _ERRORS.get(result.cov_type.lower(), result.cov_type)
        df = getattr(result, "df_resid_inference", result.df_resid) if result.use_t else np.inf
        cov = result.cov_params()
        fit.slopes = ReportedSlopes.of(list(fit.columns), result.params, cov, kind, df)
        if "cluster" in result.cov_type.lower():
            if (groups := result.cov_kwds.get("groups")) is None:
                raise OptionError(
                    f"This fit has {result.cov_type!r} errors, but keeps no groups. Fit it "
                    "without them, and name its clusters in cluster=...."
                )
            fit.clusters = clusters_in(np.transpose(groups) if type(groups) is tuple else groups)
    return fit


def _residuals(result: Any) -> tuple[FloatArray, Any, bool]:
    """The residuals, their weights, and whether the two are a generalised model's working ones."""
    model = result.model
    if isinstance(model, GLM):
        mean = flat(result.fittedvalues)
        weights = model.family.weights(mean) * model.freq_weights * model.var_weights
        resid = (flat(model.endog) - mean) * model.family.link.deriv(mean)
        return resid, weights, not _is_linear(model)
    if ".discrete." in type(model).__module__ and np.ndim(getattr(result, "resid_pearson", 0)) == 1:
        pearson = flat(result.resid_pearson)
        spread = divide(np.abs(flat(result.resid_response)), np.abs(pearson))
        spread[spread == 0] = np.median(spread)
        return pearson / spread, spread**2, True
    resid = getattr(result, "resid", None)
    if resid is None or np.shape(resid) != (len(model.endog),):
        kind = type(model).__name__
        raise OptionError(f"This {kind} result has no residual for each of its rows.")
    return flat(resid), model.weights if isinstance(model, WLS) else 1.0, False


def _is_linear(model: Any) -> bool:
    family = model.family
    return isinstance(family, families.Gaussian) and getattr(family.link, "power", None) == 1


def _obstacle(result: Any) -> str:
    model, inner = result.model, getattr(result, "_results", result)
    if getattr(model, "instrument", None) is not None:
        return INSTRUMENTS
    if isinstance(model, WLS) and isinstance(inner, RegressionResults):
        return ""
    if type(inner) is GLMResults and _is_linear(model) and getattr(model, "offset", None) is None:
        return FREQUENCY_WEIGHTS if np.any(model.freq_weights != 1) else ""
    return "is regularised" if isinstance(model, WLS) else f"is by {type(model).__name__}"


def _read_formula(model: Any, fit: PeerFit) -> None:
    spec = typed.spec_of(model)
    designed = getattr(model.data.orig_exog, "columns", ())
    if spec is None or len(designed) != len(fit.columns):
        return
    # The user may have renamed the columns since, but not moved them.
    fit.terms = typed.terms_of_spec(spec, dict(zip(designed, fit.columns, strict=True)))
    text = getattr(model, "formula", None)
    if not hasattr(spec, "factor_infos"):
        if isinstance(text, str):
            fit.typed_outcome = typed.only_factor(typed.terms_of_text(text.partition("~")[0]))
        return
    states = [info.state for info in spec.factor_infos.values()]
    kept = [state["eval_env"].namespace for state in states if "eval_env" in state]
    fit.context = ChainMap(*kept)
    if isinstance(text, str):
        outcome = patsy.ModelDesc.from_formula(text).lhs_termlist
        if len(outcome) == 1 and len(outcome[0].factors) == 1:
            fit.typed_outcome = outcome[0].factors[0].code
