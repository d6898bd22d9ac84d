"""The options and checks of `SlopeHeterogeneity`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.data.keys import check_grid_size
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.slopes.bootstrap import SCHEMES, DeltaResampler, block_size, whitening
from panelbreaks.slopes.comparison import HacComparison
from panelbreaks.slopes.design import DeltaFit, EntityRegressions, estimate
from panelbreaks.slopes.draws import NullLags
from panelbreaks.slopes.hac import hac_options
from panelbreaks.slopes.notes import cautions
from panelbreaks.slopes.results import SlopeHeterogeneityResults


class SlopeHeterogeneity(RegressionModel):
    """Test whether the slopes differ across entities (Pesaran and Yamagata 2008).

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    partial : list of str, optional
        Regressors whose slopes may differ under the null.
    csa : bool or list of str, optional
        Terms whose cross-section averages are partialled out, to absorb common factors. True
        is the outcome and every regressor that is not its lag.
    csa_lags : int, dict or "auto"
        Lags of the averages: for all, by term, or ``floor(T ** (1 / 3))``.
    constant : bool, optional
        Whether each entity has its own constant. By default it has, unless the formula has
        ``0 +``.
    effects : {"entity", "twoway"}
        "twoway" also removes time effects, from the outcome and the regressors.
    absorb, entity_trends, weights, cluster, csa_sample
        As in `PanelRegression`.
    fixed : list of str, optional
        Controls, which have one slope for all entities and are not tested.

    Notes
    -----
    The asymptotic p-values are those of Stata's ``xthst``. They reject a true null most of the
    time when errors are serially correlated; the default bootstrap does not.

    References
    ----------
    Bersvendsen, T. and Ditzen, J. (2021). Testing for slope heterogeneity in Stata. Stata
    Journal 21.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> res = pb.SlopeHeterogeneity.from_formula(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year",
    ... ).fit(rng=0)
    >>> round(res.statistic, 3), round(res.statistic_adj, 3)
    (6.328, 6.694)
    """

    allowed_effects = ("entity", "twoway")
    _constant_is_optional = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        partial: Any = None,
        constant: bool | None = None,
        effects: Literal["entity", "twoway"] = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        self._require_regressors(panel)
        if constant is not None or not isinstance(endog, Panel):
            panel = replace(panel, intercept=constant is None or options.flag("constant", constant))
        if (self.entity_trends or self.absorb) and not panel.intercept:
            raise OptionError(
                "absorb and entity_trends need the constants that '0 +' or constant=False removes."
            )
        if self.specification.has("time") and not panel.intercept:
            raise OptionError(
                "effects='twoway' gives each entity a constant, which '0 +' or constant=False "
                "removes; drop one of the two."
            )
        self._partialled = sorted(panel.find("partial", partial, panel.names))
        self.partial = [panel.names[j] for j in self._partialled]
        if both := [name for name in self.partial if name in self.fixed]:
            raise OptionError(
                f"{listing(both)} is in partial, which gives each entity its own slope, and in "
                "fixed, which gives all the same one. Choose one."
            )
        tested = [name for name in self.varying if name not in self.partial]
        self._tested = [panel.names.index(name) for name in tested]
        if not tested:
            option = "fixed" if self.fixed else "partial"
            raise OptionError(f"{option} names every regressor, which leaves no slope to test.")
        columns = len(self.varying) + self.n_entity_terms - (not panel.intercept)
        purpose = f"SlopeHeterogeneity with {counted(columns, 'coefficient')} per entity"
        if panel.shape[1] < columns + 2 <= panel.shape[1] + len(tested) - 1:
            raise DataError(
                f"{purpose} needs at least {columns + 2} periods; the sample has {panel.shape[1]}. "
                "List the controls in fixed: a term with one slope for all costs no periods."
            )
        self.panel = panel = self._trimmed(panel, columns + 2, purpose)
        lost = self._design.unidentified
        if lost.any():
            terms = listing(np.array(panel.names)[self._tested][lost.any(axis=0)])
            if (~lost.any(axis=1)).sum() < 2:
                raise DataError(
                    f"{terms} is constant, or collinear with other terms, within nearly every "
                    "entity, so the entities have no slope of their own for it. List the term "
                    "in fixed or in partial, or drop it."
                )
            panel = panel.drop_entities(lost.any(axis=1), f"no separate variation in {terms}")
            del self._design
        panel.require(purpose, entities=2)
        check_grid_size(panel.shape[0], int(panel.positions[-1]) + 1, panel.nobs)
        self.attach(panel)

    def _regressions(self, tested: list[int]) -> EntityRegressions:
        """Each entity's regression on ``tested``, with the other regressors partialled out."""
        own = [j for j in self._partialled if j not in tested]
        controls = [j for j in self._controls if j not in tested]
        return EntityRegressions.of(
            self.regression().changed(varying=tested, own=own, controls=controls)
        )

    @property
    def _controls(self) -> list[int]:
        return [self.panel.names.index(name) for name in self.fixed]

    def grid_terms(self) -> Terms:
        return replace(super().grid_terms(), entity=self.panel.intercept)

    @cached_property
    def _design(self) -> EntityRegressions:
        return self._regressions(self._tested)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_design"}

    def fit(
        self,
        cov_type: Literal["nonrobust", "HAC"] | None = None,
        *,
        kernel: Literal["qs", "bartlett", "truncated"] = "qs",
        bandwidth: float | None = None,
        prewhiten: bool = False,
        ar: bool = False,
        compat: Literal["xthst"] | None = None,
        whiten: bool = False,
        bootstrap: Literal["auto", "panel-sieve", "sieve", "block"] | None = "auto",
        block_length: int | None = None,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> SlopeHeterogeneityResults:
        """Run the test.

        Parameters
        ----------
        cov_type : {"nonrobust", "HAC"}, optional
            The standard delta, or that of Blomquist and Westerlund (2013), with standard errors
            to match. By default, the standard delta and "auto" standard errors.
        kernel : {"qs", "bartlett", "truncated"}
        bandwidth : float, optional
            By default, chosen for each entity from its data.
        prewhiten : bool
            Filter the scores with a VAR(1) first.
        ar : bool
            xthst's degrees of freedom for a pure autoregression. Not with HAC.
        compat : {None, "xthst"}
            Copy the Stata program's HAC steps, errors included, to compare numbers.
        whiten : bool
            Test the regression in quasi-differences, by the errors' pooled autocorrelation. This
            gains power on persistent outcomes. The coefficients stay those of the model as written.
        bootstrap : {"auto", "panel-sieve", "sieve", "block", None}
            "auto" is the panel sieve, which also holds on trending outcomes and irregular waves.
        block_length : int, optional
            Periods in a block, for ``bootstrap="block"``; by default ``2 T ** (1 / 3)``.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        SlopeHeterogeneityResults
        """
        hac = hac_options(cov_type, kernel, bandwidth, prewhiten, ar, compat)
        plan = Plan.of(self.panel, options.choice("bootstrap", bootstrap, SCHEMES), by_entity=False)
        block_length = block_size(bootstrap, block_length, self.panel.shape[1])
        engine = Engine(reps, rng, n_jobs, progress)

        design = self._design
        # The design is as large as the sample, and the result keeps this model.
        self.__dict__.pop("_design", None)
        fit = tested = estimate(self.panel, design, hac, ar)
        rho = whitening(fit) if options.flag("whiten", whiten) else None
        if rho is not None:
            tested = estimate(self.panel, design.whitened(rho), hac, ar)
        resampler = DeltaResampler(plan, engine, tested, self._lags(tested, rho), block_length)

        return SlopeHeterogeneityResults(
            self,
            replace(fit.observed, distances=tested.observed.distances),
            resampler.run(),
            resampler.notes() + cautions(tested, rho, averaged=bool(self.csa_lags)),
            adjustment=tested.adjustment,
            hac=hac,
            params=fit.params,
            resid=fit.null_resid,
            df_resid=self.panel.nobs - fit.design.effects.rank - len(fit.params),
            entity_params=fit.slopes,
            entity_cov=fit.entity_cov,
            cov_given=cov_type is not None,
            whitening=rho,
        )

    def compare_hac(self, alpha: float = 0.05, **hac_options: Any) -> HacComparison:
        """The standard and the HAC test side by side, with a CD test of each variable.

        This is xthst's ``comparehac``, so the p-values are asymptotic.

        Parameters
        ----------
        alpha : float
            The level at which the two tests may disagree.
        **hac_options
            ``kernel``, ``bandwidth``, ``prewhiten`` and ``compat``, as in `fit`.
        """
        standard = self.fit(bootstrap=None)
        return HacComparison(standard, self.fit("HAC", bootstrap=None, **hac_options), alpha)

    def _lags(self, fit: DeltaFit, rho: float | None) -> NullLags | None:
        """The lagged outcomes, if there are any, as the null model has them."""
        lags = outcome_lags(self.panel)
        if not lags:
            return None

        def regressions(columns: list[int]) -> EntityRegressions:
            if columns == self._tested:
                return fit.design
            design = self._regressions(columns)
            return design if rho is None else design.whitened(rho)

        pooled = [j for j in self._controls if j in lags] + self._tested
        columns, params = [j for j in self._partialled if j in lags] + pooled, fit.params
        if pooled != self._tested:
            params = regressions(pooled).pooled_slopes()
        moving = {columns.index(j): lag for j, lag in lags.items()}
        return NullLags.of(regressions(columns), params, moving, bool(self.csa_lags))
