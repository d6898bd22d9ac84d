"""The options and checks of `PanelRegression`."""

import copy
from dataclasses import replace
from functools import cache
from itertools import compress
from typing import Any, Literal, Self, Unpack

import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.base.model import FormulaCall
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.covariance.kinds import CovType
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, LimitError, OptionError, counted, listing, spell
from panelbreaks.core.options import Missing
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.imputation import imputable
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.regression.groups import Groups, stated_groups
from panelbreaks.regression.instrumented import InstrumentedResults
from panelbreaks.regression.method import FitMethod, MethodName, fit_method
from panelbreaks.regression.notes import dynamic_notes, rare_notes
from panelbreaks.regression.results import PanelRegressionResults

#: The standard errors take a matrix of this order for each period.
MOST_SLOPES = 500
#: Slopes times cells of the grid, or for a mean group, times entities' slopes: 2 GB an array.
MOST_NUMBERS = 250_000_000


class PanelRegression(RegressionModel):
    """A panel regression to report: fixed effects, mean group, pooled CCE or CCE-MG.

    A formula such as ``"y ~ w | firm + year | x ~ z"``, or a fit with instruments, makes it 2SLS.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway", "time", "none"}
        With "none", the formula's intercept is a coefficient.
    absorb : str or list, optional
        Further effects: columns or their crossings, as ``["region^year", "industry"]``, or
        labels for the rows.
    entity_trends : int
        The degree of each entity's own trend.
    weights : str or array, optional
        Analytic weights, as Stata's ``aweight``. A zero drops the row.
    cluster : str, array, or a list of two, optional
        The units that are independent, if not the entities. Standard errors follow them.
    csa : bool or list of str, optional
        Terms on whose cross-section averages each entity has its own loading (CCE). True is the
        outcome and every regressor that is not its lag.
    csa_lags : int, dict or "auto"
        Lags of the averages: for all, by term, or ``floor(T ** (1 / 3))``.
    csa_sample : {"estimation", "all"}
        Average over the rows that are fitted, or over all that have the term (xtdcce2's
        ``fullsample``). Averages are weighted if the fit is.
    break_dates, break_date : label or list of labels, optional
        Each is the last period of an old regime. Every regime gets its own slopes.
    fixed : list of str, optional
        Terms that keep one slope over all regimes, groups and, in a mean group, entities
        (xtdcce2's ``pooled()``).
    groups : str or array, optional
        A column, an index level, one label per row, or a Series indexed by entity. Every group
        gets its own slopes.

    References
    ----------
    Pesaran, M. H. and Smith, R. (1995). Estimating long-run relationships from dynamic
    heterogeneous panels. Journal of Econometrics 68.

    Pesaran, M. H. (2006). Estimation and inference in large heterogeneous panels with a
    multifactor error structure. Econometrica 74.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.PanelRegression.from_formula(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", csa=True,
    ... ).fit()
    >>> res.params.round(4).tolist()
    [0.0356, 0.0022, -0.0145]
    """

    allowed_effects = ("entity", "twoway", "time", "none")
    takes_instruments = keeps_divided_slopes = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        groups: Any = None,
        **shared: Unpack[SharedOptions],
    ) -> None:
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        if not panel.names:
            raise DataError("PanelRegression needs at least one regressor, as in 'y ~ x'.")
        self._groups = None if groups is None else Groups.read(groups, panel)
        if self._groups is not None:
            panel = self._groups.complete(panel, missing)
        self.untrimmed_panel = panel
        self._keep_entities_with(self.n_entity_terms + 1)
        self._divide(options.either("break_dates", break_dates, "break_date", break_date))

    def _divide(self, dates: Any) -> None:
        """Give each regime between these dates, or each group, its own slopes."""
        self._dates = options.as_list(dates)
        if self._groups is not None and self._dates:
            raise OptionError("Give break_dates or groups, not both.")
        if not self.varying and (self._groups is not None or self._dates):
            raise OptionError("fixed names every term, which leaves no slope to differ.")
        cuts = self.grid_terms().cuts
        self.break_dates = tuple(self.panel.label(cut - 1) for cut in cuts)

    @classmethod
    def _built(cls, panel: Panel, options: dict[str, Any], call: FormulaCall) -> Self:
        if options.get("groups") is not None:
            options["groups"] = stated_groups(options["groups"], call.data)
            options["groups"].attrs["missing"] = call.missing
        return super()._built(panel, options, call)

    def _keep_entities_with(self, least: int) -> None:
        purpose = f"PanelRegression with {counted(least - 1, 'coefficient')} per entity"
        self.attach(
            self._trimmed(self.untrimmed_panel, least, purpose if least > 2 else "PanelRegression")
        )

    def grid_terms(self) -> Terms:
        panel = self.panel
        cuts = [column + 1 for column in panel.locate("break_dates", self._dates)]
        if panel.shape[1] in cuts:
            raise OptionError(
                "Each of break_dates is the last period of an old regime, and so before "
                f"{spell(panel.periods[-1])}."
            )
        terms = replace(super().grid_terms(), cuts=cuts)
        if self._groups is not None:
            codes, labels = self._groups.on_grid(panel)
            terms = replace(terms, groups=codes, n_groups=len(labels))
        elif not cuts:
            return terms
        return replace(terms, varying=[self._regressor_names.index(term) for term in self.varying])

    def _parts(self) -> pd.Index:
        """The labels of the groups, or the numbers of the regimes."""
        if self._groups is not None:
            return self._groups.on_grid(self.panel)[1]
        return pd.RangeIndex(1, len(self._dates) + 2, name="regime")

    def suffixes(self) -> list[str]:
        """What follows a term's name in each group or regime."""
        parts = self._parts()
        if self._groups is not None:
            return [f":{parts.name}[{spell(label)}]" for label in parts]
        return [f":regime{number}" for number in parts] if self._dates else [""]

    def _names(self, regression: Regression, by_entity: bool) -> list[str]:
        suffixes = self.suffixes()
        if suffixes == [""]:
            return regression.names
        count, (n, periods) = len(suffixes) * len(self.varying), self.panel.shape
        if count > MOST_SLOPES or count * n * max(periods, count * by_entity) > MOST_NUMBERS:
            raise LimitError(
                f"Slopes by group or regime are limited to {MOST_SLOPES}, and to {MOST_NUMBERS:,} "
                f"numbers in their columns; here there are {count:,} on {n:,} x {periods:,} cells. "
                "Use fewer groups, or list terms in fixed. For a slope per entity, see "
                "params_by_entity."
            )
        return [term + suffix for suffix in suffixes for term in self.varying] + self.fixed

    def fit(
        self,
        method: MethodName = "pooled",
        *,
        cov_type: CovType = "auto",
        bandwidth: int | None = None,
        jackknife: bool = False,
        treatment: str | None = None,
        robust: bool = False,
        break_dates: Any = None,
        break_date: Any = None,
    ) -> PanelRegressionResults:
        """Estimate the slopes.

        Parameters
        ----------
        method : str
            "pooled" is one slope for all, and "mean-group" the mean of the entities' own; with
            ``csa`` these are pooled CCE and CCE-MG. "bias-corrected" is pooled, and free of the
            bias of a lagged outcome however short the panel (Breitung, Kripfganz and Hayakawa
            2022). "imputation" is the mean effect of a treatment that entities adopt at different
            dates (Borusyak, Jaravel and Spiess 2024). "random-effects" is GLS with random entity
            effects (Swamy and Arora 1972). "fmols" is the group mean of fully modified slopes, for
            cointegrated series (Pedroni 2000). "amg" is the augmented mean group (Eberhardt and
            Teal 2010).
        cov_type : str
            "auto" allows for serial correlation, common or regional shocks and heteroskedasticity.
            See `PanelRegressionResults.get_robustcov_results` for the others.
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay", or for the long-run variances of "fmols".
        jackknife : bool
            Remove the bias that a lagged outcome causes, by the half-panel jackknife.
        treatment : str, optional
            For "imputation", the regressor that is zero in untreated rows, if there are several.
        robust : bool
            For a mean group, "fmols" or "amg": give outlying entities less weight in the mean, as
            Stata's ``xtmg, robust`` does. For robust standard errors, see ``cov_type``.
        break_dates, break_date : label or list of labels, optional
            In place of the constructor's.

        Returns
        -------
        PanelRegressionResults
        """
        model, dates = self, options.either("break_dates", break_dates, "break_date", break_date)
        if dates is not None:
            model = copy.copy(self)
            model._divide(dates)
        return model._fitted(method, jackknife, treatment, cov_type, bandwidth, robust)[0]

    def _fitted(
        self,
        method: str,
        jackknife: bool = False,
        treatment: str | None = None,
        cov_type: str = "auto",
        bandwidth: int | None = None,
        robust: bool = False,
    ) -> tuple[PanelRegressionResults, Estimate]:
        """The result, and the estimate behind it, whose `Linear` is built only once."""
        estimator = fit_method(self, method, jackknife, treatment, robust, bandwidth)
        if "bandwidth" in estimator.takes:
            bandwidth = None
        if self.panel.endogenous and estimator.by_entity:
            self._check_instrumented_group()
        if estimator.treatment is not None:
            model = self._with_comparisons(estimator.treatment)
        else:
            model = self._for_method(estimator)
        regression = estimator.regression(model)
        names = model._names(regression, estimator.by_entity)
        found = estimator(regression, names, self.fixed)
        found = replace(found, linear=cache(found.linear))
        notes = [*found.notes, *dynamic_notes(model, method, jackknife), *rare_notes(model)]
        kind = InstrumentedResults if self.panel.endogenous else PanelRegressionResults
        results = kind(model, regression.terms, found, names, notes, estimator, cov_type, bandwidth)
        return results, found

    def _check_instrumented_group(self) -> None:
        if held := [name for name in self.panel.endogenous if name in self.fixed]:
            raise OptionError(
                f"A mean group cannot hold the instrumented {listing(held)} fixed. Leave it out of "
                "fixed, or use fit()."
            )
        self.regression().check_regressors()

    def on_instruments(self, outcome: str) -> Self:
        """The least-squares model of ``outcome`` on the instruments and the controls.

        That is a first stage, or for the model's own outcome the reduced form. With regimes or
        groups, each of their slopes and instruments is a column of its own.
        """
        panel, untrimmed = self.panel, self.untrimmed_panel
        if (suffixes := self.suffixes()) != [""]:
            regression = self.regression()
            names, excluded = self._names(regression, False), list(panel.instruments)
            if len(regression.z) > len(excluded):
                excluded = [name + suffix for suffix in suffixes for name in excluded]
            panel = untrimmed = replace(
                panel,
                x=panel.unscaled(regression.x),
                names=names,
                intercept=False,
                extra=panel.columns,
                endogenous=tuple(compress(names, regression.endogenous)),
                instruments=dict(zip(excluded, panel.unscaled(regression.z), strict=True)),
            )
        model = copy.copy(self)
        model._dates, model._groups, model.break_dates, model._param_names = [], None, (), None
        model.attach(derived.on_instruments(panel, outcome))
        same = untrimmed is panel
        model.untrimmed_panel = model.panel if same else derived.on_instruments(untrimmed, outcome)
        fixed = [name for name in self.fixed if name in model.panel.names]
        model.specification = replace(self.specification, fixed=fixed)
        model.formula = model.panel.formula
        return model

    def _with_comparisons(self, treatment: str) -> Self:
        """The model without the treated rows whose untreated outcome cannot be imputed."""
        known = imputable(self.regression(), self._regressor_names.index(treatment))
        model = copy.copy(self)
        model.attach(self.panel.keep_cells(known, "treated, with no untreated comparison"))
        return model

    def _for_method(self, estimator: FitMethod) -> Self:
        """The model without the entities that are too short for the method."""
        by_entity, jackknife = estimator.by_entity, estimator.jackknife
        if not by_entity and not jackknife:
            return self
        if by_entity and not self.varying:
            raise OptionError("fixed names every term, which leaves no slope for a mean group.")
        slopes = (len(self._dates) + 1) * len(self.varying)
        slopes += len(self.panel.instruments) - len(self.panel.endogenous)
        columns = self.n_entity_terms + slopes * by_entity + estimator.uses_up
        least = (columns + 1) * (1 + jackknife)
        longest = self.panel.mask.sum(axis=1).max()
        if by_entity and not jackknife and longest > least:
            least += 1  # with one degree of freedom an entity's slopes have very heavy tails
        if least <= self.panel.mask.sum(axis=1).min():
            return self
        model = copy.copy(self)
        what = "The jackknife" if jackknife else "The mean group"
        self.panel.require(
            f"{what}, with {counted(columns, 'coefficient')} per entity,", periods=least
        )
        model._keep_entities_with(least)
        return model
