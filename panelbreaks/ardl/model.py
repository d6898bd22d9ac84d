"""The options and the sample of `PanelARDL`."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from panelbreaks.ardl import checks
from panelbreaks.ardl.estimators import ESTIMATORS, exactly_fitted
from panelbreaks.ardl.history import History, Orders, column_names, column_rounding, differences
from panelbreaks.ardl.inference import LEAST_DF, Inference
from panelbreaks.ardl.orders import MOST_CHOSEN_LAGS, SPARE_PERIODS, choose_orders, read_orders
from panelbreaks.ardl.results import PanelARDLResults
from panelbreaks.core import options
from panelbreaks.core.base.model import FormulaCall
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, quietly
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification


class PanelARDL(RegressionModel):
    """Long-run slopes in a panel that adjusts towards them: pooled mean group, or CS-ARDL.

    The formula is the long-run relation, in levels and without lags. From ``y ~ x`` the model is

    ``D(y) = phi_i (L(y) - theta x) + short-run terms + constant_i + error``,

    where `fit` chooses the lags, and which coefficients the entities share.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    csa : bool or list of str, optional
        Terms on whose cross-section averages each entity has its own loading (CS-ARDL). True is
        the outcome and every regressor.
    csa_lags : int, dict or "auto", optional
        Lags of the averages: for all, or by term. The model is dynamic and needs some, so with
        ``csa`` the default is "auto", ``floor(T ** (1 / 3))``.
    csa_sample : {"estimation", "all"}
        The rows that are averaged: those of the sample, or all that have the term.
    entity_trends : int
        The degree of each entity's own trend.

    References
    ----------
    Pesaran, M. H., Shin, Y. and Smith, R. P. (1999). Pooled mean group estimation of dynamic
    heterogeneous panels. Journal of the American Statistical Association 94.

    Chudik, A. and Pesaran, M. H. (2015). Common correlated effects estimation of heterogeneous
    dynamic panel data models with weakly exogenous regressors. Journal of Econometrics 188.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> model = pb.PanelARDL.from_formula(
    ...     "log_rgdpo ~ log_ck", pb.datasets.load_solow(), entity="isocode", time="year",
    ...     csa=True, csa_lags=3,
    ... )
    >>> model.fit("mean-group").params.round(4).tolist()
    [0.1943]
    """

    allowed_effects = ("entity",)
    fits_its_panel = False
    #: On a result's model, the lag orders, and which of their columns are in the regression.
    _orders: Orders
    _columns: list[int]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: str = "drop",
        csa: Any = None,
        csa_lags: Any = None,
        csa_sample: str = "estimation",
        entity_trends: int = 0,
    ) -> None:
        if csa_lags is None:
            csa_lags = "auto" if any(options.as_list(csa)) else 0
        asked = Specification(
            entity_trends=entity_trends, csa=csa, csa_lags=csa_lags, csa_sample=csa_sample
        )
        panel = self._specify(endog, exog, entity, time, missing, asked)
        checks.check_relation(panel)
        self.untrimmed_panel, self._history = panel, History.of_sample(panel)
        panel.require("PanelARDL", entities=2, periods=self.n_entity_terms + 2)
        self.attach(panel)

    @classmethod
    def _built(cls, panel: Panel, options: dict[str, Any], call: FormulaCall) -> Self:
        model = super()._built(panel, options, call)
        panel = model.untrimmed_panel
        if panel.losses and panel.design is not None:  # lags also see the rows that were left out
            memory = panel.design.memory
            outside = {name: call.environment.namespace[name] for name in memory.outside}
            design = replace(panel.design, memory=replace(memory, names=memory.names | outside))
            with quietly():
                model._history, _ = History.of_frame(
                    replace(panel, design=design), call.data, call.entity, call.time
                )
        return model

    def fit(
        self,
        method: str = "pmg",
        *,
        lags: Any = 1,
        cov_type: str = "auto",
        bandwidth: int | None = None,
        compat: str | None = None,
    ) -> PanelARDLResults:
        """Estimate the long-run slopes.

        Parameters
        ----------
        method : {"pmg", "mean-group", "pooled"}
            The entities share the long-run slopes, nothing, or everything but their constants
            and loadings (dynamic fixed effects).
        lags : int, list, dict or "auto"
            The lags of the levels, as in ARDL(p, q): one order for all variables; a list, the
            outcome's first; or a dict by name, with 1 for the rest. One lag puts ``D(x)`` in the
            short run, and two add ``L(D(x))`` and ``L(D(y))``. "auto" chooses each variable's
            order by the corrected AIC.
        cov_type : str
            "auto" allows for common shocks, for unequal variances, and for the bias of a short
            panel. The published errors are "nonrobust", and for the mean group "nonparametric".
            See `PanelARDLResults.get_robustcov_results` for the others.
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay".
        compat : {None, "xtpmg"}
            Give the standard errors of Stata's ``xtpmg``, and the statistic of its
            ``hausman, sigmamore``. The estimates are the same.

        Returns
        -------
        PanelARDLResults
        """
        estimator = ESTIMATORS[options.choice("method", method, list(ESTIMATORS))]
        if options.choice("compat", compat, [None, "xtpmg"]):
            published = "nonparametric" if method == "mean-group" else "nonrobust"
            if cov_type not in ("auto", published):
                raise OptionError(
                    f"compat='xtpmg' sets the standard errors, so it cannot go with "
                    f"cov_type={cov_type!r}. Give one of the two."
                )
            cov_type = published
        most = self._most_lags() if isinstance(lags, str) and lags == "auto" else None
        orders = read_orders(lags, self._variables) if most is None else self._chosen(most)
        model = self._with_orders(orders, estimator.by_entity)
        inference = model._estimate(method)
        return PanelARDLResults(model, inference, method, most, compat, cov_type, bandwidth)

    @property
    def _variables(self) -> list[str]:
        return [self.panel.outcome, *self.panel.names]

    def _width(self, orders: Orders) -> int:
        """The number of coefficients in an entity's own regression."""
        return self.n_entity_terms + sum(orders) + len(orders) - 1

    def _most_lags(self) -> int:
        """The cube root of T, or as many lags as the typical entity has the periods for."""
        panel = self.untrimmed_panel
        periods = np.median(panel.mask.sum(axis=1)) - max(self.csa_lags.values(), default=0)
        most = min(int(np.cbrt(panel.shape[1]) + 1e-9), MOST_CHOSEN_LAGS)
        while most > 1:
            if periods - most >= self._width((most,) * len(self._variables)) + SPARE_PERIODS:
                break
            most -= 1
        return most

    def _chosen(self, most: int) -> Orders:
        orders = (most,) * len(self._variables)
        if most == 1:
            return orders
        with quietly():
            model = self._on_sample(self._with_lags(orders), orders, self.n_entity_terms + 1)
        return choose_orders(model._error_correction(), orders)

    def _with_lags(self, orders: Orders) -> Panel:
        """The sample of the cells that have every lag."""
        panel = self.untrimmed_panel
        if max(orders) >= len(self._history.times):
            raise DataError(
                f"{counted(max(orders), 'lag')} need more periods than that; the data have "
                f"{len(self._history.times)}. Use fewer lags."
            )
        complete = np.isfinite(self._history.on_grid(orders, panel).sum(axis=0))
        if complete.any():
            broken = ~complete.any(axis=1)
            panel = panel.drop_entities(broken, f"fewer than {max(orders) + 1} periods in a row")
            complete = np.isfinite(self._history.on_grid(orders, panel).sum(axis=0))
        return panel.keep_cells(complete, "lost to lags and differences")

    def _on_sample(self, panel: Panel, orders: Orders, least: int) -> Self:
        """The model with these orders, on the entities that have ``least`` periods."""
        model = copy.copy(self)
        model._orders = orders
        model._columns = list(range(len(orders) + len(differences(orders))))
        purpose = (
            f"{checks.describe_orders(orders)} with {counted(least - LEAST_DF, 'coefficient')} "
            "per entity"
        )
        model.attach(model._trimmed(panel, least, purpose))
        return model

    def _with_orders(self, orders: Orders, by_entity: bool) -> Self:
        """The model on the entities that have the periods, and the variation, for a method."""
        least = (self._width(orders) if by_entity else self.n_entity_terms) + LEAST_DF
        panel = self._with_lags(orders)
        while True:
            model = self._on_sample(panel, orders, least)
            regression = model._error_correction()
            model._columns = checks.usable_columns(
                regression, len(orders), panel.outcome, by_entity
            )
            exact = exactly_fitted(regression)
            if not by_entity or not exact.any():
                return model
            checks.require_errors(exact, panel.outcome)
            unfit = panel.entities.isin(model.panel.entities[exact])
            panel = panel.drop_entities(unfit, "an outcome that is constant or fitted exactly")

    def _error_correction(self) -> Regression:
        """The regression of the outcome's change on its lag, the regressors and the short run."""
        change, *columns = np.nan_to_num(self._history.on_grid(self._orders, self.panel))
        outcome, *names = column_names(self._variables, self._orders)
        panel = replace(
            self.panel,
            y=change * self.panel.mask,
            x=np.array([columns[j] for j in self._columns]),
            outcome=outcome,
            names=[names[j] for j in self._columns],
            design=None,
            spellings=None,
            rounding=column_rounding(self.panel, self._orders),
        )
        return Regression(panel, self.grid_terms())

    def _estimate(self, method: str, neighbours: bool = True) -> Inference:
        fit = ESTIMATORS[method](self._error_correction(), len(self.panel.names))
        return Inference(fit, neighbours)
