"""The column of a fit of statsmodels, linearmodels or pyfixest, with the numbers that it reports.

Neither of the last two is imported.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.data.formula.spelling import header_of, labels_of
from panelbreaks.core.errors import OptionError
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.tables.fits import Coefficient, FitColumn

#: A categorical term with more columns than this is reported as effects.
_MOST_DUMMIES = 9


def package_of(result: Any) -> str | None:
    """The package that made a fitted regression, if it is one of the three."""
    packages = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    if "panelbreaks" in packages:
        return None
    if "pyfixest" in packages:
        if hasattr(result, "all_fitted_models"):
            raise OptionError("This holds several pyfixest models; pass its to_list().")
        return "pyfixest" if hasattr(result, "coef") else None
    known = next((name for name in ("linearmodels", "statsmodels") if name in packages), None)
    return known if np.ndim(getattr(result, "params", 0)) == 1 else None


def foreign_column(result: Any, name: Namer, digits: int, roles: Mapping[str, str]) -> FitColumn:
    """``roles`` calls the panel's keys "entity" and "time", as our own columns do."""
    package = package_of(result)
    read = {"statsmodels": _statsmodels, "linearmodels": _linearmodels, "pyfixest": _pyfixest}
    numbers, effects, facts = read[str(package)](result, name, digits)
    coefficients = [
        Coefficient(name(term), (str(term),), *values)
        for term, *values in zip(numbers[0].index, *numbers, strict=True)
    ]
    dummies = {term: coefficients[span] for term, span in _dummy_terms(result).items()}
    for term, members in dummies.items():
        members[:] = [each._replace(spellings=(*each.spellings, term)) for each in members]
        effects.append("^".join(map(_variable, _factors(result, term))))
    folded = {each.spellings[0] for members in dummies.values() for each in members}
    coefficients = [each for each in coefficients if each.spellings[0] not in folded]
    words = [roles.get(each) or " by ".join(map(name, each.split("^"))) for each in effects]
    facts["Effects"] = joined(words) or "none"
    return FitColumn(coefficients, facts, f"those that {package} reports", dummies=dummies)


def _variable(code: str) -> str:
    return str(header_of(labels_of(code)) or code)


def _design(result: Any) -> Any:
    """statsmodels' record of a formula's terms, if patsy made it."""
    data = getattr(getattr(result, "model", None), "data", None)
    design = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    return design if hasattr(design, "factor_infos") else None


def _dummy_terms(result: Any) -> dict[str, slice]:
    design = _design(result)
    return {
        term.name(): span
        for term, span in ({} if design is None else design.term_slices).items()
        if span.stop - span.start > _MOST_DUMMIES
        and all(design.factor_infos[factor].type == "categorical" for factor in term.factors)
    }


def _factors(result: Any, term: str) -> list[str]:
    """The code of each factor of a term."""
    found = next(each for each in _design(result).terms if each.name() == term)
    return [factor.name() for factor in found.factors]


_Read = tuple[list[pd.Series], list[str], dict[str, str]]


def _statsmodels(result: Any, name: Namer, digits: int) -> _Read:
    model = result.model
    terms = getattr(result.params, "index", None)
    terms = model.data.param_names if terms is None else terms
    numbers = [pd.Series(np.asarray(v), terms) for v in (result.params, result.bse, result.pvalues)]
    weights = getattr(model, "weights", None) if type(model).__name__ == "WLS" else None
    facts = {
        "Outcome": name(model.endog_names),
        "Estimator": type(model).__name__,
        "Weights": "yes" if weights is not None and np.ptp(weights) > 0 else "",
        "Standard errors": getattr(result, "cov_type", "nonrobust"),
        "Observations": f"{int(getattr(result, 'nobs', None) or len(model.endog)):,}",
        "R2": fixed(getattr(result, "rsquared", None), digits),
    }
    return numbers, [], facts


def _linearmodels(result: Any, name: Namer, digits: int) -> _Read:
    model, is_panel = result.model, hasattr(result, "entity_info")
    weights = model.weights.dataframe if is_panel else model.weights.pandas
    effects = [role for role in ("entity", "time") if getattr(model, f"{role}_effects", False)]
    if getattr(model, "other_effects", False):
        effects += map(str, model._other_effect_cats.dataframe.columns)
    if type(model).__name__ == "AbsorbingLS" and isinstance(model._absorb, pd.DataFrame):
        effects += map(str, model._absorb.columns)
    facts = {
        "Outcome": name((model.dependent.vars if is_panel else model.dependent.cols)[0]),
        "Estimator": type(model).__name__,
        "Weights": name(weights.columns[0]) if np.ptp(weights.to_numpy()) > 0 else "",
        "Standard errors": str(result._cov_type).lower(),
        "Observations": f"{int(result.nobs):,}",
        "Entities": f"{int(result.entity_info['total']):,}" if is_panel else "",
        "Periods": f"{int(result.time_info['total']):,}" if is_panel else "",
        # Its rsquared is net of all the effects, as ours is; rsquared_within is net of entities'.
        "Within R2" if effects else "R2": fixed(result.rsquared, digits),
    }
    return [result.params, result.std_errors, result.pvalues], effects, facts


def _pyfixest(result: Any, name: Namer, digits: int) -> _Read:
    effects = [part.strip() for part in (result._fixef or "").split("+") if part.strip()]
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
    return [result.coef(), result.se(), result.pvalue()], effects, facts
