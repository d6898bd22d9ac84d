"""The numbers in a fit of linearmodels, which is not imported."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.data.fitted import typed
from panelbreaks.core.data.fitted.record import (
    Crossing,
    PeerFit,
    ReportedSlopes,
    by_name,
    clusters_in,
    flat,
    row_weights,
)
from panelbreaks.core.errors import OptionError

_ERRORS = {
    "unadjusted": "classical",
    "homoskedastic": "classical",
    "robust": "heteroskedasticity-robust",
    "heteroskedastic": "heteroskedasticity-robust",
    "clustered": "clustered",
    "kernel": "kernel (HAC)",
}


def read_linearmodels(result: Any) -> PeerFit:
    """The values that ``result`` was fitted on."""
    resid, model = result.resids, getattr(result, "model", None)
    if not isinstance(resid, pd.Series):
        raise OptionError("This holds a system of equations; choose one of its equations[name].")
    if model is None:
        y = flat(result.fitted_values) + flat(resid)
        obstacle = "is one equation of a system"
        return PeerFit(
            str(result._dependent), y, flat(resid), labels=resid.index, obstacle=obstacle
        )
    if type(model).__name__ == "BetweenOLS":
        raise OptionError("A BetweenOLS result has no residual for each entity and period.")
    fit = _of_panel(result) if hasattr(model.dependent, "dataframe") else _of_rows(result)
    text = getattr(model, "formula", None)
    text = typed.flattened(text) if isinstance(text, str) else ""
    if text.count("~") == 1:
        outcome, terms = text.split("~")
        fit.typed_outcome = typed.only_factor(typed.terms_of_text(outcome))
        fit.terms = typed.terms_of_text(terms, [*fit.columns, *fit.collinear, *fit.instruments])
    if not fit.obstacle:
        name = getattr(result, "cov_type", None) or result._cov_type
        df = result.df_resid if result._debiased else np.inf
        kind = _ERRORS.get(name.lower(), name)
        if kind == "clustered" and not fit.clusters:
            kind = _ERRORS["robust"]
        names = list(fit.columns)[: len(result.params)]
        fit.slopes = ReportedSlopes.of(names, result.params, result.cov, kind, df)
    return fit


def _with_columns(result: Any, y: pd.DataFrame, x: pd.DataFrame, weights: pd.DataFrame) -> PeerFit:
    estimated = x.columns.isin(result.params.index)
    return PeerFit(
        str(y.columns[0]),
        flat(y),
        flat(result.resids),
        by_name(x.columns[estimated], x.loc[:, estimated]),
        labels=y.index,
        collinear=by_name(x.columns[~estimated], x.loc[:, ~estimated]),
        weights=row_weights(weights, weights.columns[0]),
    )


def _of_panel(result: Any) -> PeerFit:
    model, kind = result.model, type(result.model).__name__
    tables = [part.dataframe for part in (model.dependent, model.exog, model.weights)]
    if len(result.resids) < len(tables[0]):  # first differences
        tables = [table.loc[result.resids.index] for table in tables]
    fit = _with_columns(result, *tables)
    index = tables[0].index
    for level, role in enumerate(["entity", "time"]):
        if getattr(model, f"{role}_effects", False):
            fit.absorbed.append(Crossing.of([index.names[level] or role], index.codes[level]))
    if getattr(model, "other_effects", False):
        others = model._other_effect_cats.dataframe
        fit.absorbed += [Crossing.of([name], labels) for name, labels in others.items()]
    if kind not in ("PanelOLS", "PooledOLS"):
        fit.obstacle = f"is by {kind}"
        return fit
    if result._cov_type.lower() == "clustered":
        fit.clusters = clusters_in(result._deferred_cov.__self__._clusters)
    return fit


def _of_rows(result: Any) -> PeerFit:
    """AbsorbingLS and the models for instruments, which know nothing of a panel."""
    model = result.model
    parts = model.dependent, model.exog, model.weights
    fit = _with_columns(result, *(part.pandas for part in parts))
    fit.n_given = len(model._drop_locs)
    fit.places = np.flatnonzero(~np.asarray(model._drop_locs))
    if fit.index.equals(pd.Index(fit.places)):
        fit.labels = None  # arrays get these labels too, whatever their frame's were
    if (clusters := result.cov_config.get("clusters")) is not None:
        fit.clusters = clusters_in(clusters)
    if hasattr(type(result), "absorbed_effects"):
        _read_absorbed(model, fit)
    elif model.endog.shape[1]:
        _read_instruments(result, fit)
    return fit


def _read_instruments(result: Any, fit: PeerFit) -> None:
    endogenous, instruments = result.model.endog.pandas, result.model.instruments.pandas
    fit.columns |= by_name(endogenous.columns, endogenous)
    fit.endogenous = tuple(fit.columns)[-endogenous.shape[1] :]
    fit.instruments = by_name(instruments.columns, instruments)
    kappa, surplus = getattr(result, "kappa", None), len(fit.instruments) > len(fit.endogenous)
    if surplus and kappa != 1:  # with no instrument to spare, LIML and GMM are 2SLS
        fit.obstacle = f"is by {type(result.model).__name__}"


def _read_absorbed(model: Any, fit: PeerFit) -> None:
    plain = model._absorb_inter
    fit.absorbed = [Crossing.of([name], labels) for name, labels in plain.cat.items()]
    if plain.cont.shape[1]:
        fit.columns |= by_name(plain.cont.columns, plain.cont)
    for interaction in model._interaction_list:
        cat, cont = interaction.cat, interaction.cont
        if not cat.shape[1]:
            fit.columns |= by_name(cont.columns, cont)
            continue
        groups = Crossing.of(cat.columns, *(labels for _, labels in cat.items()))
        if cont.shape[1]:
            fit.absorbed_slopes += [(groups, flat(values)) for _, values in cont.items()]
        else:
            fit.absorbed.append(groups)
