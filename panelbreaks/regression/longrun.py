"""Long-run slopes of a regression with lags."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.estimators import over_fits
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.covariance.named import spread_covariance, weighted_mean
from panelbreaks.core.data.formula.shifts import gain, read_shifts
from panelbreaks.core.data.lags import LagStructure, lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing, warn
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.results.estimates import EstimateResults
from panelbreaks.core.results.methods import Namer
from panelbreaks.regression.averaging import robust_mean

#: The share of entities in each tail whose ratios are clipped, for the jackknife's correction.
_WINSORISED = 0.05
#: A divisor of fewer standard errors than this makes a ratio too skewed for the delta method.
_CLEAR_SPEED = 3


def _stated(found: LagStructure, lags: Any, panel: Panel) -> tuple[LagStructure, dict[int, str]]:
    """The structure with the families that ``lags`` states, and the names of their ratios."""
    if not isinstance(lags, Mapping):
        raise OptionError(
            "lags must map each variable to its columns, as in "
            f"{{'y': ['y_lag'], 'x': ['x', 'x_lag']}}; got {lags!r}."
        )
    listed = {
        str(key): options.find_terms("lags", terms, panel.names) for key, terms in lags.items()
    }
    taken = [j for columns in listed.values() for j in columns]
    if len(set(taken)) < len(taken) or not all(listed.values()):
        raise OptionError("lags must give each variable some columns, and no column to two.")
    own = {j: weight for j, weight in found.own.items() if j not in taken}
    outcome_gain, families, labels = found.outcome_gain, {}, {}
    for family in found.families.values():
        rest = {j: weight for j, weight in family.items() if j not in taken}
        if levels := [j for j in rest if rest[j]]:
            families[next((j for j in levels if j in found.families), levels[0])] = rest
    outcome = read_shifts(panel.column(panel.outcome).number)
    for key, columns in listed.items():
        if options.squeeze(key) == options.squeeze(panel.outcome):
            own, outcome_gain = dict.fromkeys(columns, 1.0), 1.0
        elif options.squeeze(key) == options.squeeze(outcome.source):
            own, outcome_gain = dict.fromkeys(columns, 1.0), gain(outcome.weights)
        else:
            families[columns[0]], labels[columns[0]] = dict.fromkeys(columns, 1.0), key
    changes = {
        "own": own,
        "outcome_gain": outcome_gain,
        "families": dict(sorted(families.items())),
        "entangled": [j for j in found.entangled if j not in taken],
        "by_values": found.by_values - set(taken),
    }
    return replace(found, **changes), labels  # type: ignore[arg-type]


def _check(found: LagStructure, panel: Panel) -> None:
    """Raise unless each regressor has one long-run slope."""
    if found.entangled:
        raise DataError(
            f"{listing(panel.names[j] for j in found.entangled)} holds an earlier outcome, but is "
            "not a lag of it, so the speed of adjustment is not one number. For a speed in each "
            "group use the groups option. If it is a lag all the same, say so in lags."
        )
    if not found.own and all(len(family) == 1 for family in found.families.values()):
        raise DataError(
            f"No regressor was found to be a lag of {panel.outcome}, or of another regressor, "
            "so the model has no long run beyond its own slopes. Add the lag, or "
            f"name its column, as in long_run(lags={{{panel.outcome!r}: ['its lag']}})."
        )
    if not found.families:
        raise DataError("There is no long-run slope: every regressor is the outcome's lag.")


def _described(found: LagStructure, panel: Panel, labels: dict[int, str]) -> str:
    """Which columns were taken as lags of which."""

    def columns(family: dict[int, float]) -> str:
        marks = {j: " (by its values)" for j in found.by_values}
        return ", ".join(panel.names[j] + marks.get(j, "") for j in family)

    parts = [f"{panel.outcome}: {columns(found.own) or 'no lag'}"]
    for head, family in found.families.items():
        if len(family) > 1:
            parts.append(f"{labels.get(head, panel.names[head])}: {columns(family)}")
    return "; ".join(parts)


def _jackknifed_ratios(ratios: FloatArray) -> FloatArray:
    """The entities' long runs (N, ratios), from those (fits, N, ratios) of each sample.

    In half a sample some entity's divisor is nearly zero, so the correction is taken from ratios
    that are winsorised at the whole sample's quantiles.
    """
    if len(ratios) == 1 or np.isnan(ratios[0]).all(axis=0).any():
        return ratios[0]
    tame = ratios.clip(*np.nanquantile(ratios[0], [_WINSORISED, 1 - _WINSORISED], axis=0))
    return ratios[0] + over_fits(tame) - tame[0]


class LongRunResults(EstimateResults):
    """The long-run slopes of a `PanelRegression`, with the methods of any other coefficients.

    Pooled slopes take the delta method. A mean group averages each entity's own long run.

    Attributes
    ----------
    params_by_entity : DataFrame or None
        The long-run slopes that a mean group averages.
    """

    #: Which columns were taken as lags of which. Format 2 did not record it.
    _matched = ""

    def __init__(self, source: Any, lags: Any = None) -> None:
        super().__init__(source.model, [])
        self.notes, self.source = list(source.notes), source
        self.is_mean_group = source.is_mean_group
        self._jackknife, self.estimator = source.jackknife, f"{source.estimator}, long run"
        self._title = f"Long-run slopes ({source._title})"
        names = self._read_lags(lags)
        params = self._ratios(source.params.to_numpy())
        self.params_by_entity = None
        if self.is_mean_group:
            slopes = _jackknifed_ratios(self._ratios(source._by_entity))
            self.params_by_entity = pd.DataFrame(slopes, self.panel.entities, names)
            if (self.params_by_entity.count() < 2).any():
                raise DataError("Fewer than two entities identify all the terms of a long run.")
            params = weighted_mean(self._averaged(slopes), self.regression().entity_sizes)
        self._set_coefficients(names, params, source._errors, source.df_resid, source.cov_type)
        self._lags, self._neighbours = source._lags, source._neighbours
        self._note_instability()

    def _averaged(self, slopes: FloatArray) -> FloatArray:
        """Values (N, p) whose plain mean and spread are those of the source's kind of mean."""
        return robust_mean(slopes)[0] if self.source.robust else slopes

    def _read_lags(self, lags: Any) -> list[str]:
        """Set which coefficients each ratio sums above and below the line, and name the ratios."""
        panel, model, index = self.panel, self.model, self.source.params.index
        found, labels = lag_structure(panel), dict[int, str]()
        if lags is not None:
            found, labels = _stated(found, lags, panel)
        _check(found, panel)
        if not found.own:
            text = (
                f"No regressor was found to be a lag of {panel.outcome}, so each long-run "
                "slope is just the sum over a regressor's lags. If one is, name it in lags."
            )
            self.notes.append(note("no-lagged-outcome", text))
        rows: dict[str, tuple[Any, Any]] = {}
        for suffix in model.suffixes():
            names = [name if name in model.fixed else name + suffix for name in panel.names]
            places = np.eye(len(index))[index.get_indexer(names)]
            for head, family in found.families.items():
                shared = all(panel.names[j] in model.fixed for j in [*family, *found.own])
                name = labels.get(head, panel.names[head])
                rows[name if shared else name + suffix] = (
                    list(family.values()) @ places[list(family)],
                    list(found.own.values()) @ places[list(found.own)],
                )
        self._above, self._below = np.array(list(rows.values())).swapaxes(0, 1)
        self._start, self._matched = found.outcome_gain, _described(found, panel, labels)
        return list(rows)

    def _speeds(self, slopes: FloatArray) -> FloatArray:
        """The share of a gap that closes each period: the divisor of each ratio."""
        return self._start - _summed(self._below, slopes)

    def _ratios(self, slopes: FloatArray) -> FloatArray:
        return _summed(self._above, slopes) / self._speeds(slopes)

    def _note_instability(self) -> None:
        source = self.source
        if (self._speeds(source.params.to_numpy()) <= 0).any():
            message = (
                "The outcome does not settle: its own lags imply a unit or explosive root, so "
                "these ratios are not long-run slopes. Fit the model in differences."
            )
            self.notes.append(warn(caution("no-long-run", message)))
            return
        if not self.is_mean_group:
            errors = np.sqrt(np.diag(self._below @ source._cov @ self._below.T).clip(0))
            if (self._speeds(source.params.to_numpy()) < _CLEAR_SPEED * errors).any():
                text = (
                    f"The speed of adjustment is within {_CLEAR_SPEED} standard errors of zero, so "
                    "the long run may be far larger than its interval says."
                )
                self.notes.append(caution("slow-adjustment", text))
        elif count := int((self._speeds(source._by_entity[0]) <= 0).any(axis=1).sum()):
            text = (
                f"The outcome does not settle in {counted(count, 'entity', 'entities')}, whose "
                "ratios can swing the mean: see params_by_entity. PanelARDL pools the long run, "
                "which no single entity can swing."
            )
            kind = note if source.robust else caution
            self.notes.append(kind("unstable-entities", text, count=count))

    def _method(self, name: Namer) -> list[str]:
        ratio = "the sum of a regressor's coefficients over the speed at which the outcome adjusts"
        sentence = f"A long-run slope is {ratio}, and its error is by the delta method."
        if self.is_mean_group:
            sentence = f"We report the mean of the entities' long-run slopes, each {ratio}."
        sentences = [*self.source._method(name), sentence]
        if self.is_mean_group and self._jackknife and self._matched:
            sentences.append(f"Their correction is from ratios winsorised at {_WINSORISED:.0%}.")
        return sentences

    def _cov_types(self) -> list[str]:
        return self.source._cov_types()

    def _covariance(self) -> CovarianceEstimate:
        source = self.source
        kind = attrgetter("cov_type", "_lags", "_neighbours")
        if kind(source) != kind(self):
            neighbours = self._neighbours or self.cov_type != "auto"
            source = source.get_robustcov_results(self.cov_type, self._lags, neighbours=neighbours)
        gradient = self._gradient(source.params.to_numpy())
        if self.params_by_entity is None:
            return source.coefficients.covariance.transformed(gradient)
        slopes, sizes = source.params_by_entity.to_numpy(), self.regression().entity_sizes
        for j in source.params.index.get_indexer(list(source._fixed)):
            gradient[:, j] = weighted_mean(self._gradient(slopes)[..., j], sizes)
        cov, units = gradient @ source._cov @ gradient.T, self.panel.units.cluster_codes
        # The ratios' own spread, plus what the covariance adds to the spread of the slopes.
        added = (
            cov - gradient @ spread_covariance(self._averaged(slopes), sizes, units) @ gradient.T
        )
        scale = np.sqrt(np.diag(cov))
        values, vectors = np.linalg.eigh(added / np.outer(scale, scale))
        added = (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
        ratios = self._averaged(self.params_by_entity.to_numpy())
        matrix = spread_covariance(ratios, sizes, units) + added
        return source.coefficients.covariance.transformed(gradient).with_matrix(matrix)

    def _gradient(self, slopes: FloatArray) -> FloatArray:
        """The derivatives (..., ratios, p) of the ratios at slopes (..., p)."""
        gradient = self._above + self._below * self._ratios(slopes)[..., None]
        return gradient / self._speeds(slopes)[..., None]

    @property
    def terms(self) -> Terms:
        return self.source.terms

    def _explained(self) -> FloatArray:
        return self.source._explained()

    def _averaged_count(self) -> str:
        return self.source._averaged_count()

    def _fitted_terms(self) -> Any:
        return self.source._fitted_terms()

    def _groups_of(self, data: Any, rows: Any) -> Any:
        return self.source._groups_of(data, rows)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [fact for fact in self.source._facts() if fact[0] != "Within R2"]
        return [*facts, ("Lags", self._matched)] if self._matched else facts


def _summed(weights: FloatArray, slopes: FloatArray) -> FloatArray:
    """Weighted sums (..., ratios) of slopes (..., p), of which those without weight may be NaN."""
    return np.where(weights, weights * slopes[..., None, :], 0).sum(axis=-1)
