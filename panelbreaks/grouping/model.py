"""The options and steps of `SlopeGroups`."""

from dataclasses import replace
from typing import Any, Literal, Unpack

from panelbreaks.core import options
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import OptionError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.grouping import checks, uncertainty
from panelbreaks.grouping.classo import ClassifierLasso
from panelbreaks.grouping.continuum import continuum_pvalue
from panelbreaks.grouping.design import GroupDesign
from panelbreaks.grouping.results import Findings, SlopeGroupsResults
from panelbreaks.grouping.selection import Selection


class SlopeGroups(RegressionModel):
    """Find groups of entities that share their slopes or their time effects, and test how many.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway", "time", "none"}
        The fixed effects to remove. With "none" the intercept is one of the slopes.
    vary : {"slopes", "time", "both"}
        What differs by group. "time" gives each group its own time effects, and all groups the
        same slopes (Bonhomme and Manresa 2015).
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.
    fixed : list of str, optional
        Controls, which have one slope for all groups.

    Notes
    -----
    A search for groups always finds some, so the tests and the standard errors search again in
    every bootstrap sample. The search itself is the same for every seed.

    References
    ----------
    Lin, C.-C. and Ng, S. (2012). Estimation of panel data models with parameter heterogeneity when
    group membership is unknown. Journal of Econometric Methods 1.

    Bonhomme, S. and Manresa, E. (2015). Grouped patterns of heterogeneity in panel data.
    Econometrica 83.

    Su, L., Shi, Z. and Phillips, P. (2016). Identifying latent structures in panel data.
    Econometrica 84.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.regression_panel(30, 40, rng=0)
    >>> data["y"] += 3 * data["x1"] * (data["entity"] > 20)
    >>> res = SlopeGroups.from_formula("y ~ x1", data, entity="entity", time="time").fit(rng=0)
    >>> res.n_groups, res.labels.value_counts().tolist()
    (2, [20, 10])
    """

    allowed_effects = ("entity", "twoway", "time", "none")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        vary: Literal["slopes", "time", "both"] = "slopes",
        **shared: Unpack[SharedOptions],
    ) -> None:
        self.vary = options.choice("vary", vary, ["slopes", "time", "both"])
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        self._require_regressors(panel)
        if vary != "time" and not self.varying:
            raise OptionError("fixed names every term, which leaves no slope to differ.")
        if vary == "time" and self.fixed:
            raise OptionError(
                "With vary='time' every slope is the same for all groups, so fixed has no use. "
                "Leave it out, or pass vary='both'."
            )
        panel.require("SlopeGroups", entities=2, periods=3)
        panel = self._trimmed(panel, self.n_entity_terms + 1, "SlopeGroups")
        panel.require("SlopeGroups", periods=3)
        self.attach(panel)

    @property
    def _timed(self) -> bool:
        """Whether each group has its own time effects."""
        return self.vary != "slopes"

    @property
    def _has_constant(self) -> bool:
        return super()._has_constant and not self._timed

    @property
    def _grouped(self) -> list[int]:
        """The columns whose slopes differ by group."""
        terms = [] if self.vary == "time" else self.varying
        return [self._regressor_names.index(term) for term in terms]

    def grid_terms(self) -> Terms:
        terms = super().grid_terms()
        return replace(terms, time=terms.time or self._timed)

    def fit(
        self,
        n_groups: int | None = None,
        *,
        max_groups: int = 6,
        method: Literal["kmeans", "classo"] = "kmeans",
        penalty: float | None = None,
        distance: Literal["relative", "absolute"] | None = None,
        jackknife: bool = False,
        alpha: float = 0.05,
        bootstrap: Literal["auto", "panel-sieve", "entity"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> SlopeGroupsResults:
        """Find the groups, and estimate their slopes.

        Parameters
        ----------
        n_groups : int, optional
            By default, the fewest groups that the test against one more does not reject. With
            ``bootstrap=None``, the number with the least information criterion.
        max_groups : int
            The most groups to choose, if ``n_groups`` is not given.
        method : {"kmeans", "classo"}
            Least squares over all groupings, or the classifier-Lasso.
        penalty : float, optional
            The C-Lasso's ``c`` in ``lambda = c T^(-1/3)``; by default 0.2, as in Stata's
            ``classifylasso``. It depends on the units of the variables.
        distance : {"relative", "absolute"}, optional
            How the C-Lasso assigns an entity that is on no centre: by its distance over the
            centre's length, as in Stata and by default, or by the distance, as in R's ``classo``.
        jackknife : bool
            Remove the bias that a lagged outcome causes, by the half-panel jackknife.
        alpha : float
            The level of the tests.
        bootstrap : {"auto", "panel-sieve", "entity", None}
            One sign for each period, or for each entity in each period. "auto" is "entity" below
            12 periods or with grouped time effects. With None the standard errors take the groups
            as known.
        reps : int
            Bootstrap replications for one group against more. The other draws take up to 199.
        rng : int, SeedSequence or Generator, optional
            Without one, a seed is drawn and kept in ``res.seed``.
        n_jobs : int
            joblib workers. The result does not depend on it.
        progress : bool or "auto"
            "auto" shows a bar only on long work.

        Returns
        -------
        SlopeGroupsResults
        """
        engine, varying, timed = Engine(reps, rng, n_jobs, progress), self._grouped, self._timed
        given = None if n_groups is None else options.whole_number("n_groups", n_groups, 1)
        most = options.whole_number("max_groups", max_groups, 1)
        alpha, jackknife = (
            options.number("alpha", alpha, 0, 1),
            options.flag("jackknife", jackknife),
        )
        classo = checks.classifier(method, self.vary, penalty, distance)
        plan = checks.plan(self.panel, bootstrap, timed)
        checks.size(
            plan, engine.reps, given or most, len(varying), timed=timed, classo=bool(classo)
        )

        found = self._findings(plan, engine, classo, given, most, alpha)
        notes = checks.lag_notes(self.panel, self.n_entity_terms, jackknife=jackknife)
        return SlopeGroupsResults(
            self, found, notes, classo, jackknife=jackknife, alpha=alpha, given=given is not None
        )

    def _findings(
        self,
        plan: Plan,
        engine: Engine,
        classo: ClassifierLasso | None,
        given: int | None,
        most: int,
        alpha: float,
    ) -> Findings:
        """The groups, their tests, and how sure they are."""
        design = GroupDesign(self.regression(), self._grouped, self._timed)
        most = min(most, checks.enough_entities(design, given or 1))
        selection = Selection(design, plan, engine, alpha, classo)
        count = given or selection.choose(most)
        chosen, notes = selection.solution(count), []

        more = plan.modelled and selection.rejects(count)
        regrouping = distinct = None
        if plan.modelled and chosen.count > 1:
            null_model = selection.latest.null_model
            # Paths that vary continuously are just serially correlated errors, and so one group.
            may_merge, has_gaps = self.vary == "time" and not given, False
            if may_merge or not more:
                has_gaps = continuum_pvalue(null_model, selection.smaller_engine(0, 2)) <= alpha
            if may_merge and not has_gaps:
                notes.append(checks.serial_note(count))
                chosen, count = selection.solution(1), 1
            else:
                distinct = has_gaps and not more
                regrouping = uncertainty.regrouping(
                    null_model, chosen, selection.smaller_engine(0, 1)
                )
            if distinct is False:
                notes.append(checks.summary_note(chosen.count, more=more, timed=design.timed))
        notes += [*checks.group_notes(design, chosen, count), *selection.latest.notes()]
        if classo is not None:
            notes += checks.unit_notes(design)
        test = selection.statistic, selection.law, selection.run
        return Findings(chosen.labels, regrouping, distinct, selection.table(), test, notes)
