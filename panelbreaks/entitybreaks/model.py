"""The options and steps of `EntityBreaks`."""

from typing import Any, Literal, Unpack

from panelbreaks.core import options
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import LimitError, OptionError, counted
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.entitybreaks.bootstrap import SCHEMES, EntityResampler
from panelbreaks.entitybreaks.fits import OwnFits
from panelbreaks.entitybreaks.pvalues import MeanLaw, holm, step_down
from panelbreaks.entitybreaks.results import EntityBreaksResults

#: The step-down method keeps every entity's statistic in every replication.
MOST_DRAWS = 100_000_000
#: Each entity has two sets of this many slopes at most.
MOST_SLOPES = 30


class EntityBreaks(RegressionModel):
    """Test whether entities' own slopes break, each at its own date, and say whose.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway"}
        The fixed effects to remove.
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.
    fixed : list of str, optional
        Controls, which have one slope for all entities and periods.

    Notes
    -----
    The statistic is the mean of the entities' sup-F statistics. Under the null each entity has
    slopes of its own, so slope heterogeneity is no evidence of a break. A regressor is taken net of
    the entity's constant, trend and averages before its slope breaks, so its origin does not
    matter.

    References
    ----------
    Andrews, D. (1993). Tests for parameter instability and structural change with unknown change
    point. Econometrica 61.

    Romano, J. and Wolf, M. (2005). Stepwise multiple testing as formalized data snooping.
    Econometrica 73.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.regression_panel(20, 60, rng=0)
    >>> data["y"] += 3 * data["x1"] * (data["entity"] == 7) * (data["time"] > 40)
    >>> res = EntityBreaks.from_formula("y ~ x1", data, entity="entity", time="time").fit(rng=0)
    >>> res.breaking
    [7]
    """

    allowed_effects = ("entity", "twoway")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["entity", "twoway"] = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        self._require_regressors(panel)
        slopes = len(self.varying)
        if not slopes:
            raise OptionError("fixed names every regressor, which leaves no slope to test.")
        if slopes > MOST_SLOPES:
            raise LimitError(
                f"EntityBreaks tests at most {MOST_SLOPES} slopes; the model has {slopes}. List "
                "the controls in fixed."
            )
        purpose = f"EntityBreaks with {counted(slopes, 'slope')} in each regime"
        self.attach(self._trimmed(panel, self.n_entity_terms + 2 * slopes + 2, purpose))

    def fit(
        self,
        *,
        trim: float = 0.15,
        alpha: float = 0.05,
        bootstrap: Literal["auto", "panel-sieve"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> EntityBreaksResults:
        """Run the test.

        Parameters
        ----------
        trim : float
            The least share of an entity's own observations in each regime.
        alpha : float
            The chance that ``breaking`` names any entity that does not break.
        bootstrap : {"auto", "panel-sieve", None}
            "auto" is "panel-sieve". With None, the adjusted p-values are Holm's.
        reps : int
            Bootstrap replications.
        rng : int, SeedSequence or Generator, optional
            Without one, a seed is drawn and kept in ``res.seed``.
        n_jobs : int
            joblib workers. The result does not depend on it.
        progress : bool or "auto"
            "auto" shows a bar only on long work.

        Returns
        -------
        EntityBreaksResults
        """
        panel, engine = self.panel, Engine(reps, rng, n_jobs, progress)
        trim, alpha = options.number("trim", trim, 0, 0.5), options.number("alpha", alpha, 0, 1)
        # An entity's statistic is the same for either sign of its errors.
        plan = Plan.of(panel, options.choice("bootstrap", bootstrap, SCHEMES), by_entity=False)
        if plan.modelled and panel.shape[0] * engine.reps > MOST_DRAWS:
            raise LimitError(
                f"EntityBreaks keeps at most {MOST_DRAWS:,} draws, one for each entity and "
                f"replication. With {panel.shape[0]:,} entities, reps can be at most "
                f"{MOST_DRAWS // panel.shape[0]:,}."
            )

        pooled = self.regression().fit(panel.names)
        params, resid, df = pooled.params, pooled.resid, pooled.df
        del pooled  # and its net regressors
        regression = self.regression()
        fits = OwnFits(regression, [panel.names.index(name) for name in self.varying], trim)
        statistics, slopes = fits.statistics[fits.tested], fits.restrictions[fits.tested]

        resampler = EntityResampler(plan, engine, regression, fits)
        if plan.modelled:
            draws, by_entity = resampler.by_entity()
            run, pvalues = resampler.run(draws), step_down(statistics, by_entity)
        else:
            run, pvalues = None, holm(statistics, slopes, trim)

        return EntityBreaksResults(
            self,
            fits,
            pvalues,
            MeanLaw.of(slopes, trim),
            run,
            fits.notes() + resampler.notes(),
            pooled=(params, resid, df),
            trim=trim,
            alpha=alpha,
        )
