"""Coefficients and their covariances, answering as a statsmodels regression result does."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.covariance import CovarianceEstimate, estimate_covariance, t_factor
from panelbreaks.core.covariance import named as covariance
from panelbreaks.core.covariance.adjusted import REFITTING
from panelbreaks.core.covariance.kinds import spelled_kind
from panelbreaks.core.covariance.named import COV_TYPES, Linear
from panelbreaks.core.data.prediction import NewRows, new_rows, unknown_because
from panelbreaks.core.errors import DataError, LimitError, OptionError, quietly, warn
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.regression.predictor import Predictor
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.base import PanelResults
from panelbreaks.core.results.labelling import Role, coefficient_roles
from panelbreaks.core.results.restrictions import Coefficients
from panelbreaks.core.results.saving import refuse_without_data
from panelbreaks.core.results.wild import WildTestResults


class CoefficientResults(PanelResults):
    """A result that has slopes.

    A new estimator calls `_set_coefficients` and supplies `linear`; every covariance and test
    follows from that. It overrides `_cov_types` to refuse kinds, and `_covariance` to add one.

    Attributes
    ----------
    params : Series
    cov_type : str
        The kind of covariance behind ``bse``; see `get_robustcov_results`.
    df_resid : int
    """

    cov_type: str
    #: Further attributes that follow ``cov_type``. Each is computed when it is first asked for.
    _follow_cov_type: ClassVar[tuple[str, ...]] = ()
    #: The estimator, for the foot of a table.
    estimator = "Fixed effects"
    #: What the slopes differ by, if they do.
    _split_by = "regime"
    _lags: int | None = None
    #: Whether "auto" allows for neighbours, which it does not in results of formats 1 and 2.
    _neighbours = False
    _predictor: Predictor | None = None
    #: Those of ``notes`` that go with these standard errors.
    error_notes: Sequence[str] = ()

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
        self.cov_type, self._known = cov_type, {cov_type: vars(self)["_cov"]}
        self._name_params()

    def _from_format_3(self) -> None:
        """Those formats had normal intervals, but for a mean group's under "auto"."""
        super()._from_format_3()
        self.error_notes = self.__dict__.pop("_error_notes", ())
        has_t = getattr(self, "is_mean_group", False) and self.cov_type == "auto"
        stored = CovarianceEstimate(
            self.__dict__.pop("_cov"), fixed_df=self.df_resid if has_t else None
        )
        self.__dict__["coefficients"] = Coefficients(self.params, stored, self.df_resid)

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

    @property
    def _is_least_squares(self) -> bool:
        """Whether the slopes are those of one regression on all of the rows."""
        return type(self).linear is CoefficientResults.linear

    def _cov_types(self) -> list[str]:
        """The kinds that apply to this result."""
        refused = {"nonparametric", *(() if self._is_least_squares else REFITTING)}
        if self.n_entities == 1:
            refused |= {"cluster", "twoway", "CRV1", "CRV3"}
        if len(self.panel.cluster_counts) > 1:
            refused.add("CRV3")
        return [kind for kind in COV_TYPES if kind not in refused]

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        """The covariance of kind ``cov_type``. A bare matrix stands for normal intervals."""
        return self._covariance_of(self.linear())

    def _covariance_of(self, linear: Linear) -> CovarianceEstimate:
        return estimate_covariance(
            linear,
            self.cov_type,
            self.regression(),
            lags=covariance.bartlett_lags(self.cov_type, self._lags, self.n_periods),
            df_resid=self.df_resid,
            neighbours=self._neighbours,
        )

    @cached_property
    def coefficients(self) -> Coefficients:
        """``params`` with their covariance and degrees of freedom: the part that tests them."""
        known = self._known.get(self.cov_type) if self._lags is None else None
        found = self._covariance() if known is None else known
        if not isinstance(found, CovarianceEstimate):
            found = CovarianceEstimate(found)
        symmetric = replace(found, matrix=(found.matrix + found.matrix.T) / 2)
        return Coefficients(self.params, symmetric, self.df_resid)

    @property
    def _cov(self) -> FloatArray:
        return self.coefficients.covariance.matrix

    def get_robustcov_results(
        self, cov_type: str = "auto", bandwidth: int | None = None, *, neighbours: bool = True
    ) -> Self:
        """The same result with other standard errors. A test's statistic and p-value stay.

        Parameters
        ----------
        cov_type : str
            "auto"; "CRV1", "CRV3", "HC1", "HC2" or "HC3", with the corrections and t tests of
            Stata and fixest; or, with neither, "nonrobust", "HC", "HAC", "cluster", "cluster-time",
            "twoway", "driscoll-kraay", "PCSE" or "nonparametric". Clusters are the model's
            ``cluster``, or else the entities. Spellings such as "HC0", "iid" and "hetero" work.
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay"; by default ``4 (T / 100) ** (2 / 9)``.
        neighbours : bool
            With False, "auto" takes the entities as independent but for shocks that all share.
        """
        twin = self._copy()
        twin.notes = list(self.notes)
        for name in ("coefficients", *self._follow_cov_type):
            twin.__dict__.pop(name, None)
        twin._use(cov_type, bandwidth)
        twin._neighbours = options.flag("neighbours", neighbours)
        if not neighbours and twin.cov_type != "auto":
            raise OptionError("neighbours applies only to cov_type='auto'.")
        twin.coefficients  # noqa: B018 - so that a kind which these data cannot give fails here
        return twin

    def _use(self, cov_type: str, bandwidth: int | None) -> None:
        cov_type = spelled_kind(cov_type, self.panel.cluster_counts or self.panel.entities.names)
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
    def use_t(self) -> bool:
        """Whether tests and intervals follow the t law, on `df_inference` degrees of freedom."""
        return self.coefficients.use_t

    @property
    def df_inference(self) -> pd.Series:
        """Each coefficient's degrees of freedom; infinite where its interval is normal."""
        return pd.Series(self.coefficients.covariance.df, self.params.index)

    @property
    def roles(self) -> pd.Series:
        """Whether each of ``params`` is an intercept or a slope, as a `Role`."""
        return pd.Series(coefficient_roles(self), self.params.index, dtype=object)

    @property
    def df_model(self) -> int:
        """The number of coefficients in ``params``, an intercept aside."""
        return len(self.params) - (Role.INTERCEPT in coefficient_roles(self))

    @property
    def bse(self) -> pd.Series:
        """Standard errors of ``params``; NaN where a two-way or pairwise variance is negative."""
        errors = self.coefficients.covariance.errors
        if self.cov_type in ("twoway", "CRV1", "PCSE"):
            errors[np.diag(self._cov) < 0] = np.nan
        return pd.Series(errors, index=self.params.index)

    @property
    def normal_errors(self) -> pd.Series:
        """The errors of which 1.96 either way give each coefficient's 95% interval, for bands."""
        return self.bse * t_factor(self.coefficients.covariance.df)

    @property
    def tvalues(self) -> pd.Series:
        """``params / bse``."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the coefficients; a test's own is ``pvalue``."""
        return self.coefficients.pvalues(self.bse)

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
        return self.coefficients.conf_int(self.bse, alpha)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one by one, as statsmodels does: ``t_test("x1 = x2")``."""
        return self.coefficients.t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, use_f: bool | None = None, scalar: bool = True
    ) -> Any:
        """Test linear restrictions jointly, as statsmodels does: an F test if `use_t`.

        Under "auto" the statistic is scaled for Hotelling's law, which allows for a covariance
        that rests on few units. ``use_f=False`` gives the plain chi-square test, which does not.
        """
        return self.coefficients.wald_test(r_matrix, cov_p, use_f, scalar)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> Any:
        """`wald_test` as an F test; on ``df_resid`` degrees of freedom unless `use_t`."""
        return self.wald_test(r_matrix, cov_p=cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test for each term: all its categories, groups or regimes at once.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (name, restriction), optional
        combine_terms : list of str, optional
            For each string, a joint test of all terms whose names hold it.
        scalar : bool
            As in statsmodels.
        """
        terms = np.array(self._term_of_each())
        chosen = [(str(term), terms == term) for term in dict.fromkeys(terms)]
        chosen = [(term, which) for term, which in chosen if which.sum() > skip_single]
        for text in options.as_list(combine_terms):
            chosen.append((text, np.array([text in term for term in terms])))
            if not chosen[-1][1].any():
                raise OptionError(f"combine_terms has {text!r}, which is in none of the terms.")
        tests = [(name, np.eye(len(terms))[which]) for name, which in chosen]
        return self.coefficients.wald_tests([*tests, *(extra_constraints or [])], scalar)

    def wild_test(
        self,
        restrictions: Any,
        reps: int = 999,
        rng: Any = None,
        *,
        n_jobs: int = 1,
        progress: bool | Literal["auto"] = "auto",
    ) -> WildTestResults:
        """Test restrictions on least-squares slopes by the restricted wild cluster bootstrap.

        It takes the model's ``cluster``, or else the entities, as independent, whatever the
        ``cov_type``. With few clusters or many restrictions it has more power than `wald_test`.

        Parameters
        ----------
        restrictions : str or array
            One or several, as `wald_test` spells them: ``"x = 0"``, ``"lead1 = 0, lead2 = 0"``.
        reps, rng, n_jobs, progress
            As in a test's ``fit``.
        """
        if not self._is_least_squares:
            raise OptionError("wild_test applies only to least squares. Use wald_test.")
        return WildTestResults(self, restrictions, Engine(reps, rng, n_jobs, progress))

    def compare_errors(self) -> pd.DataFrame:
        """The standard errors: a row for each coefficient, a column for each kind that applies.

        ``attrs["df_inference"]`` has their degrees of freedom, which intervals need as well, and
        ``attrs["left_out"]`` says why these data cannot give some kind.
        """
        if self._resid is None:
            refuse_without_data()
        results, left_out = {}, {}
        for kind in dict.fromkeys([*self._cov_types(), *self._known]):
            try:
                with quietly():
                    same = kind == self.cov_type
                    results[kind] = self if same else self.get_robustcov_results(kind)
            except (DataError, LimitError) as error:
                left_out[kind] = str(error)
        frame = pd.DataFrame({kind: res.bse for kind, res in results.items()}).rename_axis("term")
        df = {kind: res.df_inference.to_dict() for kind, res in results.items()}
        frame.attrs = {"df_inference": df, "left_out": left_out}
        return frame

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
        for name in ("coefficients", *self._follow_cov_type):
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
        if self.use_t:
            header.append("df")
            for row, df in zip(rows, self.df_inference, strict=True):
                row.append(f"{df:.1f}" if df < 10 and df % 1 else f"{df:.0f}")
        return Table(rows, header, f"{title}; standard errors {self.cov_description}")
