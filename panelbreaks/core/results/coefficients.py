"""Coefficients and their covariances, answering as a statsmodels regression result does."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.covariance import auto_covariance
from panelbreaks.core.covariance import named as covariance
from panelbreaks.core.covariance.named import COV_TYPES, Linear
from panelbreaks.core.data.prediction import NewRows, new_rows, unknown_because
from panelbreaks.core.errors import OptionError, warn
from panelbreaks.core.regression.predictor import Predictor
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.base import PanelResults
from panelbreaks.core.results.restrictions import Restrictions
from panelbreaks.core.results.saving import refuse_without_data


class CoefficientResults(Restrictions, PanelResults):
    """A result that has slopes.

    Attributes
    ----------
    params : Series
    cov_type : str
        The kind of covariance behind ``bse``; see `get_robustcov_results`.
    df_resid : int
    """

    use_t = False
    cov_type: str
    #: The attributes that follow ``cov_type``. Each is computed when it is first asked for.
    _follow_cov_type: ClassVar[tuple[str, ...]] = ("_cov",)
    #: The estimator, for the foot of a table.
    estimator = "Fixed effects"
    #: What the slopes differ by, if they do.
    _split_by = "regime"
    _lags: int | None = None
    #: Whether "auto" allows for neighbours, which it does not in results of formats 1 and 2.
    _neighbours = False
    _predictor: Predictor | None = None

    def _set_coefficients(
        self,
        names: Sequence[str],
        params: FloatArray,
        resid: FloatArray,
        df: int,
        cov_type: str = "auto",
        known: dict[str, FloatArray] | None = None,
    ) -> None:
        """``known`` holds the covariances that the fit has already found, by kind."""
        self.params = pd.Series(params, index=list(names))
        self.df_resid, self.cov_type = int(df), cov_type
        self._resid: FloatArray | None = resid
        self._known, self._neighbours = known or {}, True
        self._name_params()

    def _name_params(self) -> None:
        """statsmodels' tables read the names off the model, which other results share."""
        if list(self.params.index) != self.panel.names:
            self.model = copy.copy(self.model)
            self.model._param_names = list(self.params.index)

    def _adopt(self, cov_type: str) -> None:
        """Name the one covariance that a result in format 1 has."""
        self.cov_type, self._known = cov_type, {cov_type: self._cov}
        self._name_params()

    @property
    def terms(self) -> Terms:
        """The terms that were fitted; by default the model's."""
        return self.model.grid_terms()

    def regression(self) -> Regression:
        return Regression(self.panel, self.terms)

    @property
    def _errors(self) -> FloatArray:
        """The residuals (N, T), times the root of any weights."""
        return refuse_without_data() if self._resid is None else self._resid

    @property
    def _fitted(self) -> FloatArray:
        return self.panel.y - self.panel.unscaled(self._errors)

    def linear(self) -> Linear:
        """The estimator as weights on the errors."""
        return self.regression().least_squares(self._errors)

    def _cov_types(self) -> list[str]:
        """The kinds that apply to this result."""
        needless = ["nonparametric", *(["cluster", "twoway"] if self.n_entities == 1 else [])]
        return [kind for kind in COV_TYPES if kind not in needless]

    def _covariance(self) -> FloatArray:
        if self.cov_type == "auto":
            return auto_covariance(self.linear(), neighbours=self._neighbours)
        lags = covariance.bartlett_lags(self.cov_type, self._lags, self.n_periods)
        return covariance.named_covariance(self.linear(), self.cov_type, lags, self.df_resid)

    @cached_property
    def _cov(self) -> FloatArray:
        known = self._known.get(self.cov_type) if self._lags is None else None
        cov = self._covariance() if known is None else known
        return (cov + cov.T) / 2

    def get_robustcov_results(
        self, cov_type: str = "auto", bandwidth: int | None = None, *, neighbours: bool = True
    ) -> Self:
        """The same result with other standard errors. A test's statistic and p-value stay.

        Parameters
        ----------
        cov_type : str
            "auto", "nonrobust", "HC", "HAC", "cluster" (by ``cluster``, else by entity),
            "cluster-time", "twoway",
            "driscoll-kraay" or "nonparametric". Only "auto" has small-sample corrections.
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay"; by default ``4 (T / 100) ** (2 / 9)``.
        neighbours : bool
            With False, "auto" takes the entities as independent but for shocks that all share.
        """
        twin = self._copy()
        twin.notes = list(self.notes)
        for name in self._follow_cov_type:
            twin.__dict__.pop(name, None)
        twin._use(cov_type, bandwidth)
        twin._neighbours = options.flag("neighbours", neighbours)
        if not neighbours and cov_type != "auto":
            raise OptionError("neighbours applies only to cov_type='auto'.")
        twin._cov  # noqa: B018 - so that a kind which these data cannot give fails here
        return twin

    def _use(self, cov_type: str, bandwidth: int | None) -> None:
        allowed = list(dict.fromkeys([*self._cov_types(), *self._known]))
        options.choice("cov_type", cov_type, list(dict.fromkeys([*COV_TYPES, *allowed])))
        if cov_type not in allowed:
            raise OptionError(
                f"cov_type={cov_type!r} does not apply to this result. Use one of "
                f"{', '.join(map(repr, allowed))}."
            )
        lags = covariance.bartlett_lags(cov_type, bandwidth, self.n_periods)
        self.cov_type = cov_type
        self._lags = None if bandwidth is None else lags

    @property
    def cov_description(self) -> str:
        """What the standard errors allow for."""
        lags = self._lags
        if lags is None and self.cov_type not in self._known:
            lags = covariance.bartlett_lags(self.cov_type, None, self.n_periods)
        clusters = self.panel.cluster_counts
        return covariance.describe(self.cov_type, lags, clusters, self._allows_for_neighbours)

    @property
    def _allows_for_neighbours(self) -> bool:
        return self._neighbours and set(self.panel.cluster_counts.values()) <= {self.n_entities}

    @property
    def _law(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm

    @property
    def df_model(self) -> int:
        """The number of coefficients in ``params``, an intercept aside."""
        return len(self.params) - any(name.startswith("Intercept") for name in self.params.index)

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``; NaN where a two-way variance comes out negative."""
        variance = np.diag(self._cov)
        errors = np.sqrt(variance.clip(0))
        if self.cov_type == "twoway":
            errors[variance < 0] = np.nan
        return pd.Series(errors, index=self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the coefficients; a test's own is ``pvalue``."""
        return pd.Series(2 * self._law.sf(self.tvalues.abs()), index=self.params.index)

    @property
    def resid(self) -> pd.Series:
        """Residuals of the rows used, on the caller's index; None after `remove_data`."""
        return None if self._resid is None else self.panel.to_rows(self.panel.unscaled(self._resid))

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less ``resid``, so with the effects included."""
        return None if self._resid is None else self.panel.to_rows(self._fitted)

    @property
    def estimated_effects(self) -> pd.DataFrame:
        """All that the effects, trends and averages add to each row's fitted value.

        As in linearmodels, one column on the rows used; None after `remove_data`.
        """
        if self._resid is None:
            return None
        effects = self._fitted - self.panel.unscaled(self._explained())
        return self.panel.to_rows(effects, "estimated_effects").to_frame()

    def _explained(self) -> FloatArray:
        """The regressors times their slopes (N, T), on the scale of the residuals."""
        regression, slopes = self.regression(), self._common_slopes
        if slopes is not None:
            return np.tensordot(slopes, regression.x, 1)
        fits = regression.entity_fits()
        return einsum("np,pnt->nt", fits.slopes(fits.outcome(regression.y)), regression.x)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of ``params``."""
        return pd.DataFrame(self._cov, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) confidence limits."""
        reach = self._law.isf(options.number("alpha", alpha, 0, 1) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def predict(
        self, exog: Any = None, transform: bool = True, *, entity: Any = None, time: Any = None
    ) -> pd.Series:
        """The fitted values, or the prediction for each row of a frame.

        Parameters
        ----------
        exog : DataFrame, optional
            Rows with the entity, the time and the formula's variables. Lags come from its own
            rows. The prediction is NaN where a regressor is missing, or where it needs the effect
            or slope of an entity or period that the fit has not seen.
        transform : bool
            Only True: the effects need each row's entity and period, not a design matrix.
        entity, time : str or array, optional
            The keys of the new rows, if they are not named as in the fit.
        """
        if not options.flag("transform", transform):
            raise OptionError("predict needs a frame with the entity and time; drop transform.")
        if exog is None:
            return self.panel.to_rows(self._fitted)
        rows = new_rows(self.panel, exog, entity=entity, time=time)
        values = self._fitted_terms()(rows, self._groups_of(exog, rows))
        if len(values) and np.isnan(values).all():
            warn(f"Every prediction is NaN: {unknown_because(rows, self.panel)}")
        return pd.Series(values, rows.index)

    def _groups_of(self, data: Any, rows: NewRows) -> IntArray | None:
        """The code of each new row's group, if the slopes differ by group."""
        return None

    @property
    def _common_slopes(self) -> FloatArray | None:
        """The coefficients of the regression's columns; None if each entity has its own."""
        return self.params.to_numpy()

    def _fitted_terms(self) -> Predictor:
        if self._predictor is None:
            self._predictor = Predictor(self.regression(), self._common_slopes, self._fitted)
        return self._predictor

    def _settle(self) -> None:
        super()._settle()
        for name in self._follow_cov_type:
            getattr(self, name)

    def remove_data(self) -> None:
        """Drop the observations. Estimates, tests, summaries and ``predict(data)`` stay."""
        self._fitted_terms()
        super().remove_data()
        self._resid = None

    def _term_of_each(self) -> list[str]:
        """The term of the formula behind each coefficient, with what its slope differs by."""
        panel, terms, names = self.panel, self.terms, list(self.params.index)
        split = terms.n_parts * len(terms.varying) if terms.n_parts > 1 else 0
        if split and len(sources := self.regression().names) == len(names):
            names = sources
        else:
            split = 0
        design = panel.design.columns if panel.design else {}
        term_of = {name: term for term, columns in design.items() for name in columns}
        by = f":{self._split_by}"
        return [term_of.get(name, name) + (by if j < split else "") for j, name in enumerate(names)]

    def _averaged_count(self) -> str:
        """How many entities a mean group rests on, if not on all."""
        return ""

    def _coefficient_table(self, title: str, alpha: float) -> Table:
        limits = self.conf_int(alpha)
        columns = self.params.index, self.params, self.bse, self.pvalues, limits[0], limits[1]
        rows = [
            [name, number(b), number(se), f"{p:.3f}", number(low), number(high)]
            for name, b, se, p, low, high in zip(*columns, strict=True)
        ]
        tail = "P>|t|" if self.use_t else "P>|z|"
        header = ["", "coef", "std err", tail, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return Table(rows, header, f"{title}; standard errors {self.cov_description}")
