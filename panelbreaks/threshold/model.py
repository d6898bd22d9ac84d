"""The options and steps of `ThresholdRegression`."""

from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import DataError, OptionError, counted, listing
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.pvalues import bootstrap_pvalue, count_rejections
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.threshold import checks
from panelbreaks.threshold.bootstrap import SCHEMES, ThresholdResampler
from panelbreaks.threshold.results import ThresholdResults, ThresholdTest
from panelbreaks.threshold.search import ThresholdSearch, grid_of

#: Each refinement makes the grid 25 times finer, so these reach every value of 6 million rows.
_MOST_REFINEMENTS = 3


class ThresholdRegression(RegressionModel):
    """Count, locate and test the values of a variable at which the slopes change (Hansen 1999).

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    threshold : str or array
        The variable that sets the regime: a term such as ``"L(debt)"``, which need not be a
        regressor, or a value for each row. It must be exogenous.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway", "time", "none"}
        The effects do not switch. With "none", the formula's intercept does.
    fixed : list of str, optional
        Terms that do not switch.
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.

    References
    ----------
    Hansen, B. E. (1999). Threshold effects in non-dynamic panels: estimation, testing, and
    inference. Journal of Econometrics 93.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.regression_panel(50, 20, rng=0)
    >>> data["y"] += data["x1"] * (data["x2"] >= 1)
    >>> res = pb.ThresholdRegression.from_formula(
    ...     "y ~ x1 + x2", data, entity="entity", time="time", threshold="x2", fixed="x2"
    ... ).fit(rng=0)
    >>> [round(value, 1) for value in res.thresholds]
    [1.0]
    """

    allowed_effects = ("entity", "twoway", "time", "none")
    fits_its_panel = False

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        threshold: Any = None,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        effects: Literal["entity", "twoway", "time", "none"] = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        panel = self._specify(endog, exog, entity, time, missing, Specification(effects, **shared))
        if not self.varying:
            raise OptionError(
                "Nothing can switch: the model needs a regressor that is not in fixed."
            )
        panel, self.threshold, self._values = checks.read_threshold(panel, threshold, missing)
        panel.require("ThresholdRegression", entities=2, periods=3)
        self.attach(self._trimmed(panel, self.n_entity_terms + 1, "ThresholdRegression"))

    @classmethod
    def _extra_terms(cls, options: dict[str, Any]) -> list[str]:
        named = [options["threshold"]] if isinstance(options.get("threshold"), str) else []
        return [*super()._extra_terms(options), *named]

    @property
    def threshold_values(self) -> FloatArray:
        """The threshold variable (N, T)."""
        return np.where(self.panel.mask, self._values[self.panel.rows], 0.0)

    def grid_terms(self) -> Terms:
        varying = [self._regressor_names.index(term) for term in self.varying]
        return replace(super().grid_terms(), varying=varying)

    def fit(
        self,
        n_thresholds: int | None = None,
        *,
        max_thresholds: int = 3,
        trim: float = 0.05,
        alpha: float = 0.05,
        compat: Literal["hansen"] | None = None,
        bootstrap: Literal["auto", "panel-sieve", "entity", "hansen"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | Literal["auto"] = "auto",
    ) -> ThresholdResults:
        """Estimate and test the thresholds.

        Parameters
        ----------
        n_thresholds : int, optional
            How many to estimate. By default, sequential tests choose.
        max_thresholds : int
            The most to consider; fewer if ``trim`` leaves no room.
        trim : float
            The smallest regime, as a share of the rows.
        alpha : float
            The level of the sequential tests.
        compat : {None, "hansen"}
            Follow Hansen's program, to match its numbers: drop each entity's last demeaned row,
            trim by distinct values, and never refine the grid.
        bootstrap : {"auto", "panel-sieve", "entity", "hansen", None}
            "auto" is "entity" below 12 periods, else "panel-sieve". "hansen" resamples whole
            entities' residuals, and needs a balanced panel with homoskedastic errors.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        ThresholdResults
        """
        panel, engine = self.panel, Engine(reps, rng, n_jobs, progress)
        trim, alpha = options.number("trim", trim, 0, 0.5), options.number("alpha", alpha, 0, 1)
        given = None if n_thresholds is None else options.whole_number("n_thresholds", n_thresholds)
        most = max(options.whole_number("max_thresholds", max_thresholds, 1), given or 0)
        plan = Plan.of(panel, options.choice("bootstrap", bootstrap, SCHEMES))
        if bootstrap == "hansen" and not panel.balanced:
            raise OptionError("bootstrap='hansen' needs a balanced panel. Use bootstrap='auto'.")
        kept = self._rows_kept(options.choice("compat", compat, [None, "hansen"]))

        search, partitions = self._search(most, trim, kept)
        self._check_room(len(partitions) - 1, given or 1, trim)
        tests = [ThresholdTest.of(search, null, trim) for null in partitions[:-1]]
        first = ThresholdResampler(plan, engine, search, *partitions[:2])
        drawn, notes = first.run(), first.notes()
        del first
        tests[0].draws = None if drawn is None else drawn.distribution

        def pvalue(s: int) -> float:
            test = tests[s]
            if plan.scheme is None:
                return test.pvalue(test.statistic)
            if test.draws is None:
                test.draws = ThresholdResampler(
                    plan, engine, search, *partitions[s : s + 2]
                ).draws()
            return bootstrap_pvalue(test.statistic, test.draws)

        if given is None:
            count = count_rejections(map(pvalue, range(len(tests))), alpha)
        else:
            count = len([pvalue(s) for s in range(given)])
        splits, n_values = partitions[count], len(np.unique(search.ordered))
        notes += checks.variable_notes(panel, self.threshold, search.q, n_values)
        notes += checks.smooth_notes(search, splits, self.threshold, n_values)
        if given is None and count == most:
            text = f"The count reached max_thresholds={most}; there may be more."
            notes.append(note("thresholds-at-limit", text))
        return ThresholdResults(
            self,
            search,
            splits,
            tests,
            drawn,
            notes,
            scales=checks.variance_ratios(search, splits),
            trim=trim,
            alpha=alpha if given is None else None,
        )

    def _rows_kept(self, compat: str | None) -> BoolArray | None:
        """The cells that Hansen's program keeps, if it is followed."""
        if compat is None:
            return None
        plain = self.effects == "entity" and self.n_entity_terms == 1
        if not plain or self.absorb or self.weights or not self.panel.balanced:
            raise OptionError(
                "compat='hansen' is for a balanced panel with entity effects alone, and no "
                "weights. Use compat=None."
            )
        return self.panel.mask & (np.arange(self.panel.shape[1]) < self.panel.shape[1] - 1)

    def _search(
        self, most: int, trim: float, kept: BoolArray | None
    ) -> tuple[ThresholdSearch, list[IntArray]]:
        """The search on a grid that is fine enough, and its thresholds of each number."""
        regression, q, k = self.regression(), self.threshold_values, len(self.varying)
        regression.fit()  # raises if the model without thresholds cannot be estimated
        checks.check_threshold(self.panel, self.threshold, q)
        most = min(most, (regression.df_resid - 1) // k)
        grid = grid_of(np.unique(q[self.panel.mask]))
        for _ in range(_MOST_REFINEMENTS + 1):
            search = ThresholdSearch(regression, k, q, grid, trim, kept)
            partitions = search.partitions(most)
            if kept is not None or len(grid := search.finer_grid(partitions[-1])) == len(
                search.grid
            ):
                break
        return search, partitions

    def _check_room(self, found: int, needed: int, trim: float) -> None:
        if found < needed:
            raise DataError(
                f"{self.threshold} leaves room for {counted(found, 'threshold')}, not {needed}. "
                f"Each regime needs {100 * trim:g}% of the rows, with ties kept together, and its "
                f"own variation in {listing(self.varying)}. Lower trim, or list in fixed the terms "
                "that do not vary within a regime."
            )
