"""The column of a fit of statsmodels, linearmodels or pyfixest, with the numbers that it reports.

Neither of the last two is imported.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, WLS

from panelbreaks.core.data.fitted import TypedTerm, known_layout, terms_of_fit
from panelbreaks.core.data.formula.spelling import header_of, labels_of
from panelbreaks.core.errors import OptionError
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.tables.fits import Coefficient, FitColumn

#: A categorical term with more columns than this is reported as effects.
_MOST_DUMMIES = 9
#: What the estimators of linearmodels that absorb nothing do about the entities' effects.
_IMPLIED_EFFECTS = {"RandomEffects": "random entity", "FirstDifferenceOLS": "entity (differenced)"}


class _Read(NamedTuple):
    """A fit's coefficients, errors and p-values; its absorbed effects; and its other rows."""

    numbers: list[pd.Series]
    effects: list[str]
    facts: dict[str, str]


def package_of(result: Any) -> str | None:
    """The package that made a fitted regression, if it is one of the three."""
    packages = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    if "panelbreaks" in packages:
        return None
    if "pyfixest" in packages:
        if hasattr(result, "all_fitted_models"):
            raise OptionError("This holds several pyfixest models; pass its to_list().")
        return "pyfixest" if hasattr(result, "coef") else None
    if "linearmodels" in packages and hasattr(result, "equations"):
        raise OptionError("This holds a system of equations; pass dict(result.equations).")
    known = next((name for name in ("linearmodels", "statsmodels") if name in packages), None)
    return known if np.ndim(getattr(result, "params", 0)) == 1 else None


def foreign_column(result: Any, name: Namer, digits: int, roles: Mapping[str, str]) -> FitColumn:
    """``roles`` calls the panel's keys "entity" and "time", as our own columns do."""
    package = str(package_of(result))
    read = {"statsmodels": _statsmodels, "linearmodels": _linearmodels, "pyfixest": _pyfixest}
    with known_layout(result):
        numbers, effects, facts = read[package](result, name, digits)
        terms = terms_of_fit(result, package, list(map(str, numbers[0].index)))
    coefficients = [
        Coefficient(name(term), (str(term),), *values)
        for term, *values in zip(numbers[0].index, *numbers, strict=True)
    ]
    dummies = {}
    for term in terms:
        if term.categorical and (len(term.columns) > _MOST_DUMMIES or _crossed(term) in roles):
            members = [each for each in coefficients if each.spellings[0] in term.columns]
            coefficients = [each for each in coefficients if each.spellings[0] not in term.columns]
            dummies[term.code] = [c._replace(spellings=(*c.spellings, term.code)) for c in members]
            effects.append(_crossed(term))
    words = [roles.get(each) or " by ".join(map(name, each.split("^"))) for each in effects]
    facts["Effects"] = joined(list(dict.fromkeys(words))) or "none"
    return FitColumn(coefficients, facts, f"those that {package} reports", dummies=dummies)


def _crossed(term: TypedTerm) -> str:
    """The variables of a categorical term, as in "region^year"."""
    return "^".join(str(header_of(labels_of(code)) or code) for code in term.factors)


def _r2(value: Any, digits: int, *, centred: bool) -> dict[str, str]:
    """Without a constant, both packages measure R2 from zero, which makes it far larger."""
    return {"R2" if centred else "Uncentered R2": fixed(value, digits)}


def _statsmodels(result: Any, name: Namer, digits: int) -> _Read:
    model = result.model
    try:
        values = result.params, result.bse, result.pvalues
        nobs = int(getattr(result, "nobs", None) or len(model.endog))
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        raise OptionError(
            f"This {type(model).__name__} result gives no standard errors, as after "
            "fit_regularized() or an early remove_data(). Pass the result of a plain fit()."
        ) from error
    terms = getattr(result.params, "index", None)
    terms = model.data.param_names if terms is None else terms
    # A mixed model's further parameters are its variances over that of the errors.
    count = len(getattr(result, "fe_params", terms))
    numbers = [pd.Series(np.asarray(each), terms).iloc[:count] for each in values]
    try:
        r2 = getattr(result, "rsquared", None)
    except (TypeError, ValueError):  # its data were removed before it was asked for
        r2 = None
    facts = {
        "Outcome": name(model.endog_names),
        "Estimator": type(model).__name__,
        "Weights": "yes" if _is_weighted(model) else "",
        "Standard errors": getattr(result, "cov_type", "nonrobust"),
        "Observations": f"{nobs:,}",
        **_r2(r2, digits, centred=bool(getattr(model, "k_constant", 1))),
    }
    return _Read(numbers, ["random group"] if count < len(terms) else [], facts)


def _is_weighted(model: Any) -> bool:
    if isinstance(model, WLS):  # remove_data() takes the weights too
        return not isinstance(model, OLS) and (model.weights is None or np.ptp(model.weights) > 0)
    weights = [getattr(model, kind, None) for kind in ("var_weights", "freq_weights")]
    return any(each is not None and np.ptp(each) > 0 for each in weights)


def _linearmodels(result: Any, name: Namer, digits: int) -> _Read:
    numbers = [result.params, result.std_errors, result.pvalues]
    facts = {"Standard errors": str(result._cov_type).lower(), "Observations": f"{result.nobs:,}"}
    if not hasattr(result, "model"):
        facts |= {"Outcome": name(result.dependent), "Estimator": f"{result.method}, one equation"}
        return _Read(numbers, [], facts | {"R2": fixed(result.rsquared, digits)})
    model, is_panel = result.model, hasattr(result, "entity_info")
    kind, weights = (
        type(model).__name__,
        model.weights.dataframe if is_panel else model.weights.pandas,
    )
    facts |= {
        "Outcome": name((model.dependent.vars if is_panel else model.dependent.cols)[0]),
        "Estimator": kind,
        "Weights": name(weights.columns[0]) if np.ptp(weights.to_numpy()) > 0 else "",
        "Entities": f"{int(result.entity_info['total']):,}" if is_panel else "",
        "Periods": f"{int(result.time_info['total']):,}" if is_panel else "",
    }
    effects = [role for role in ("entity", "time") if getattr(model, f"{role}_effects", False)]
    if getattr(model, "other_effects", False):
        effects += map(str, model._other_effect_cats.dataframe.columns)
    if hasattr(type(result), "absorbed_rsquared"):
        effects = _absorbed(model)
    elif not is_panel and model.endog.shape[1]:
        facts["Instrumented"] = joined(list(map(name, model.endog.cols)))
        facts["Instruments"] = joined(list(map(name, model.instruments.cols)))
    if effects:
        # A panel's rsquared is net of all the effects, as ours is, and rsquared_within is not.
        facts["Within R2"] = fixed(
            result.rsquared if is_panel else result.absorbed_rsquared, digits
        )
        return _Read(numbers, effects, facts)
    implied = [_IMPLIED_EFFECTS[kind]] if kind in _IMPLIED_EFFECTS else []
    return _Read(numbers, implied, facts | _r2(result.rsquared, digits, centred=model.has_constant))


def _absorbed(model: Any) -> list[str]:
    """What AbsorbingLS removed: categories, columns, and their interactions."""
    plain, others = model._absorb_inter, model._interaction_list
    crossed = ["^".join(map(str, [*each.cat.columns, *each.cont.columns])) for each in others]
    return [*map(str, [*plain.cat.columns, *plain.cont.columns]), *crossed]


def _pyfixest(result: Any, name: Namer, digits: int) -> _Read:
    effects = [part.strip().replace("`", "") for part in (result._fixef or "").split("+")]
    effects = list(filter(None, effects))
    clusters = result._clustervar if result._vcov_type == "CRV" else []
    facts = {
        "Outcome": name(result._depvar),
        "Estimator": f"{result._method}, IV" if result._is_iv else result._method,
        "Weights": name(result._weights_name) if result._weights_name else "",
        "Standard errors": result._vcov_type_detail,
        "Clusters": joined([name(each) for each in clusters]),
        "Observations": f"{int(result._N):,}",
        "Within R2": fixed(getattr(result, "_r2_within", None), digits),
        "R2": "" if effects else fixed(getattr(result, "_r2", None), digits),
    }
    if result._is_iv:
        x, z = list(map(str, result._coefnames)), list(map(str, result._coefnames_z))
        facts["Instrumented"] = joined([name(each) for each in x if each not in z])
        facts["Instruments"] = joined([name(each) for each in z if each not in x])
    return _Read([result.coef(), result.se(), result.pvalue()], effects, facts)
