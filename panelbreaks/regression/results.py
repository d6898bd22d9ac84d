"""Labels, summary and plot of `PanelRegression`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.covariance.named import pooled_spread_covariance, spread_covariance
from panelbreaks.core.errors import DataError, OptionError, listing, quietly, spell
from panelbreaks.core.records.description import ModelDescription
from panelbreaks.core.regression.regression import Estimate
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report.summary import number
from panelbreaks.core.results.base import only_date
from panelbreaks.core.results.estimates import FittedResults, by_part
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import Namer, joined
from panelbreaks.regression.averaging import robust_mean
from panelbreaks.regression.eventstudy import EventStudyResults
from panelbreaks.regression.groups import group_column
from panelbreaks.regression.longrun import LongRunResults
from panelbreaks.regression.method import METHODS, FitMethod


class PanelRegressionResults(FittedResults):
    """The result of `PanelRegression`.

    With regimes or groups, ``params`` lists the slopes of each in turn, named like ``x:regime1``
    or ``x:region[north]``, and then the fixed terms'.

    Attributes
    ----------
    method : str
    jackknife, robust : bool
    treatment : str or None
    rsquared_within : float
        The share explained of what the effects and averages leave of the outcome. For a mean
        group it is that of the entities' own regressions.
    params_by_entity : DataFrame
        Each entity's own slopes; NaN where it cannot identify one.
    params_by_regime, bse_by_regime : DataFrame
        A row for each regime, from 1. None with ``groups``.
    params_by_group, bse_by_group : DataFrame
        A row for each group. None without ``groups``.
    break_dates : tuple
    variance_components, theta : Series or None
        For random effects: the variances of the "entity" effects and of the "idiosyncratic"
        errors, and the share of its mean that is taken from each entity.
    common_process : Series or None
        For AMG, by period.
    """

    robust = False
    variance_components: pd.Series | None = None
    theta: pd.Series | None = None
    common_process: pd.Series | None = None
    treatment: str | None = None
    #: Each entity's group (N,), if the groups were given by entity.
    _group_of_entity: IntArray | None = None

    def __init__(
        self,
        model: Any,
        terms: Terms,
        found: Estimate,
        names: Sequence[str],
        notes: Sequence[str],
        estimator: FitMethod,
        cov_type: str,
        bandwidth: int | None,
    ) -> None:
        super().__init__(model, notes)
        self.fit_method, self.robust = estimator, estimator.robust
        self.method, self.treatment = estimator.name, estimator.treatment
        self.jackknife = self._jackknife = estimator.jackknife
        self.is_mean_group, self.break_dates = estimator.by_entity, model.break_dates
        self._parts, self._by_group = model._parts(), model._groups is not None
        self._outline = replace(terms, groups=None)
        if terms.groups is not None and model._groups.by_entity:
            self._group_of_entity = terms.groups[
                np.arange(self.n_entities), self.panel.mask.argmax(axis=1)
            ]
        if self.is_mean_group:
            self._fixed = model.fixed
        y = found.within
        if terms.constant:
            ones = self.panel.scaled(1.0 * self.panel.mask)
            y = y - ones * (np.vdot(ones, y) / self.nobs)
        self.rsquared_within = float(1 - np.vdot(found.resid, found.resid) / np.vdot(y, y))
        self.__dict__.update(estimator.attributes(self, found))
        self._take(found, names, cov_type, bandwidth)

    def _from_format_3(self) -> None:
        super()._from_format_3()
        self.fit_method = METHODS[self.method](self.jackknife, self.treatment)

    @property
    def terms(self) -> Terms:
        has_groups = self.model._groups is not None
        return self.model.grid_terms() if has_groups else self._outline

    @property
    def description(self) -> ModelDescription:
        return self.fit_method.described(super().description)

    def _explained(self) -> FloatArray:
        if not self.fit_method.corrects_own_slopes:
            return super()._explained()
        slopes = self.params_by_entity.fillna(0).to_numpy()
        return einsum("np,pnt->nt", slopes, self.regression().x)

    @property
    def _is_least_squares(self) -> bool:
        return self.fit_method.is_least_squares

    @property
    def estimator(self) -> str:  # type: ignore[override]
        return self.fit_method.title(self)

    @property
    def _split_by(self) -> str:  # type: ignore[override]
        return str(self._parts.name)

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"{self.estimator}, half-panel jackknife" if self.jackknife else self.estimator

    def _estimator_words(self) -> str:
        return self.fit_method.words or super()._estimator_words()

    def _method(self, name: Namer) -> list[str]:
        sentences = [*super()._method(name), *self.fit_method.sentences(self, name)]
        if self._by_group:
            groups = f"{len(self._parts):,} groups of {name(self._split_by)}"
            sentences.append(f"Each of the {groups} has its own slopes{self._but_fixed(name)}.")
        elif self.break_dates:
            dates = joined([spell(date) for date in self.break_dates])
            sentences.append(
                f"The slopes{self._but_fixed(name)} change after {dates}, taken as known."
            )
        return sentences

    def _but_fixed(self, name: Namer) -> str:
        fixed = [column_label(self.panel, term, name) for term in self.model.fixed]
        return f" (but for {joined(fixed)})" if fixed else ""

    def _bias_note(self) -> str:
        return self.fit_method.bias_words or super()._bias_note()

    def _refit(self) -> Estimate:
        with quietly():
            return self.fit_method(self.regression(), list(self.params.index), self._fixed)

    def _cov_types(self) -> list[str]:
        return self.fit_method.cov_types(super()._cov_types())

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        if self.robust and self.cov_type == "nonparametric":
            return spread_covariance(
                robust_mean(self.params_by_entity.to_numpy())[0],
                None,
                self.panel.units.cluster_codes,
            )
        if self.is_mean_group or self.cov_type != "nonparametric":
            return super()._covariance()
        slopes = self.params_by_entity
        if len(rare := slopes.columns[slopes.count() < 2]):
            raise DataError(
                f"cov_type='nonparametric' needs the entities' own slopes, and they have none for "
                f"{listing(rare)}. Use cov_type='auto'."
            )
        sizes = self.regression().entity_sizes
        return pooled_spread_covariance(self.linear(), slopes.to_numpy(), sizes)

    def _table(self, values: pd.Series, by_group: bool) -> pd.DataFrame:
        if by_group != self._by_group:
            return None
        model = self.model
        if not (by_group or self.break_dates):
            values = values[model.varying]
        return by_part(values, self._parts, model.varying)

    @property
    def break_date(self) -> Any:
        """The date, if there is exactly one."""
        return only_date(self.break_dates)

    @property
    def params_by_regime(self) -> pd.DataFrame:
        """The slopes that break, a row for each regime."""
        return self._table(self.params, by_group=False)

    @property
    def bse_by_regime(self) -> pd.DataFrame:
        """The standard errors of ``params_by_regime``."""
        return self._table(self.bse, by_group=False)

    @property
    def params_by_group(self) -> pd.DataFrame:
        """The slopes that differ by group, a row for each."""
        return self._table(self.params, by_group=True)

    @property
    def bse_by_group(self) -> pd.DataFrame:
        """The standard errors of ``params_by_group``."""
        return self._table(self.bse, by_group=True)

    def long_run(self, lags: Any = None) -> LongRunResults:
        """The effect of a lasting change in each regressor, once the outcome has settled.

        It is the sum of a regressor's coefficients, over all its lags, divided by one minus those
        on the lagged outcome. In error-correction form, ``D(y) ~ L(y) + x + ...``, the divisor is
        minus the coefficient on ``L(y)``. Lags and differences are known from the formula, and
        ready-made ones by their values. The summary says what was matched.

        Parameters
        ----------
        lags : dict, optional
            The columns of each variable, where they are not found or not found rightly:
            ``{"y": ["y_lag"], "x": ["x", "x_lag"]}``.

        Returns
        -------
        LongRunResults
            With ``params``, ``bse``, ``conf_int()``, ``summary()`` and so on.
        """
        return LongRunResults(self, lags)

    def event_study(
        self, leads: int | None = None, horizons: int | Sequence[int] | None = None
    ) -> EventStudyResults:
        """After ``fit("imputation")``, the effect by periods since adoption, and the pre-trends.

        Parameters
        ----------
        leads : int, optional
            How many periods before adoption to test against the earlier ones. By default five, or
            as many as the sample allows.
        horizons : int or list of int, optional
            The last period since adoption, where 0 is the first treated one; or a list of them. By
            default all, up to 20.

        Returns
        -------
        EventStudyResults
            With ``params``, ``conf_int()``, ``pretrend_pvalue``, ``plot()`` and so on.
        """
        if self.treatment is None:
            raise OptionError(
                "event_study needs fit('imputation'), with treatment= the regressor that is zero "
                "in untreated rows."
            )
        return EventStudyResults(self, leads, horizons)

    def _groups_of(self, data: Any, rows: Any) -> IntArray | None:
        if not self._by_group:
            return None
        if self._group_of_entity is not None:
            return np.append(self._group_of_entity, -1)[rows.entity]
        return self._parts.get_indexer(group_column(self._parts.name, data))

    def _facts(self) -> list[tuple[str, str]]:
        periods = self.panel.periods
        facts = [*self._averaged_facts(), *self.fit_method.facts(self)]
        if self.break_dates:
            ends = [*(periods.get_loc(date) for date in self.break_dates), len(periods) - 1]
            spans = zip([-1, *ends], ends, strict=False)
            text = [f"{spell(periods[a + 1])} to {spell(periods[b])}" for a, b in spans]
            facts.append(("Regimes", "; ".join(f"{j}: {span}" for j, span in enumerate(text, 1))))
        return [*facts, ("Within R2", number(self.rsquared_within))]
