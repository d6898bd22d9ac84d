"""What the two tests built on error-correction regressions share: their sample and results."""

from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.correction import (
    LEAST_DF,
    CorrectionDesign,
    Estimates,
    Levels,
    Orders,
    Outcomes,
    usable_rows,
)
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, counted
from panelbreaks.core.inference.bootstrap import Bootstrap, Engine
from panelbreaks.core.inference.pvalues import bootstrap_pvalue
from panelbreaks.core.inference.walks import LEAST_WALK_SHARE, Statistic, Walks
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.records.notes import CAUTION_MARK as CAUTION
from panelbreaks.core.report import plotting
from panelbreaks.core.results.base import PanelTestResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The number of deterministic terms, and their name.
TRENDS = {"c": (1, "a constant"), "ct": (2, "a constant and a trend"), "n": (0, "no constant")}


@dataclass(frozen=True)
class WalkBootstrap:
    """The draws (statistics, reps), the record of the first, and about its draws by the sieve."""

    record: Bootstrap
    draws: FloatArray
    sieve: FloatArray


def entity_regressions(levels: Levels, orders: Orders, *, coefficients: bool = False) -> Estimates:
    """The regressions of the observed outcome, as arrays (N, 1)."""
    fits = []
    for part in levels.pieces():
        outcome = Outcomes(part.y[..., None], orders.lags[-1])
        design = CorrectionDesign(part, orders, coefficients=coefficients)
        fits.append(vars(design.fit(outcome)[0]))
    return Estimates(**{name: np.concatenate([fit[name] for fit in fits], -2) for name in fits[0]})


class LongRunModel(PanelModel):
    """A test of the coefficient on the lagged level in each entity's own regression."""

    trend: str

    def _regressors(self, panel: Panel, y: FloatArray, mask: BoolArray) -> FloatArray:
        """The levels (k, N or 1, T), on the calendar, that the outcome may return to."""
        raise NotImplementedError

    @property
    def _deterministic(self) -> int:
        return TRENDS[self.trend][0]

    def _centred(self, values: FloatArray, mask: BoolArray) -> FloatArray:
        """Levels less each entity's mean if a constant absorbs it, which saves digits."""
        if not self._deterministic:
            return values
        return (values - divide(values.sum(axis=-1), mask.sum(axis=-1))[..., None]) * mask

    def _levels(self, panel: Panel) -> Levels:
        mask = panel.on_calendar(panel.mask)
        y = self._centred(panel.on_calendar(panel.y), mask)
        return Levels(y, self._regressors(panel, y, mask), mask)

    def _long_enough(self, panel: Panel, lags: int = 0, leads: int = 0) -> Panel:
        """The panel without the entities that are too short for these orders."""
        k = max(len(panel.names), 1)
        least = Orders(self._deterministic, range(1)).width(k, lags, leads) + LEAST_DF
        purpose = f"{type(self).__name__} with trend={self.trend!r}, {counted(lags, 'lag')}"
        if panel.names:
            purpose += f", {counted(leads, 'lead')} and {counted(k, 'regressor')}"
        panel.require(purpose, entities=2, periods=least + lags + leads + 1)
        short = usable_rows(panel.on_calendar(panel.mask), lags, leads).sum(axis=1) < least
        rows = f"{least} periods that end a run of {lags + leads + 2} consecutive ones"
        if np.count_nonzero(~short) < 2:
            raise DataError(
                f"{purpose} needs at least 2 entities with {rows}; the sample has "
                f"{np.count_nonzero(~short)}. Use fewer terms or, if the periods are waves, "
                "number them 1, 2, 3, ..."
            )
        return panel.drop_entities(short, f"fewer than {rows}")

    def _estimate(self, orders: Orders) -> tuple[Self, Levels, Orders, Estimates]:
        """The model on the entities that these orders can use, and their regressions.

        Lags that no entity has the rows for are taken out of the orders.
        """
        panel = self._long_enough(self.panel, orders.lags[0], orders.leads[0])
        while True:
            levels = self._levels(panel)
            orders = _feasible(orders, levels)
            fit, exact = _fit_beyond_rounding(panel, levels, orders)
            if not exact.any():
                break
            if np.count_nonzero(~exact) < 2:
                raise DataError(
                    f"{panel.outcome} is constant, or its regression fits exactly but for "
                    f"rounding, in {exact.sum()} of {len(exact)} entities, so there is nothing to "
                    "test. Check that it is not an identity or a trend, and differs between "
                    "entities."
                )
            panel = panel.drop_entities(exact, "an outcome that is constant or fitted exactly")
        model = self
        if panel is not self.panel:
            model = copy(self)
            model.attach(panel)
        return model, levels, orders, fit

    @staticmethod
    def _scheme(bootstrap: str | None) -> str | None:
        scheme = options.choice("bootstrap", bootstrap, ["auto", "cycle", "sieve", None])
        return "cycle" if scheme == "auto" else scheme

    @staticmethod
    def _bootstrap(
        scheme: str | None, null_models: tuple[Walks, Walks], statistic: Statistic, engine: Engine
    ) -> WalkBootstrap | None:
        """The draws from the first of the `walk_nulls`, with the record that a result keeps."""
        if scheme is None:
            return None
        null_model, sieve = null_models
        reason = (
            "one sign per period keeps the dependence between entities, changing variances and "
            "each entity's serial correlation"
        )
        if scheme == "cycle":
            reason += f"; {null_model.describe()}"
        if (full := null_model.full_draws(engine.reps)) < engine.reps:
            reason += f"; mean and spread from {full} replications on every entity"
        draws = null_model.bootstrap(statistic, engine)
        rival = (
            draws if sieve is null_model else null_model.restate(draws, sieve, statistic, engine)
        )
        record = Bootstrap(scheme, BootstrapInfo(reason), draws[0], engine.seed)
        return WalkBootstrap(record, draws, rival[0])


def _fit_beyond_rounding(
    panel: Panel, levels: Levels, orders: Orders
) -> tuple[Estimates, BoolArray]:
    """The entities' regressions, and which of them leave nothing but rounding error."""
    floor, of_x = panel.rounding_of([panel.outcome])[0], panel.rounding_of(panel.names)
    fit = entity_regressions(levels, orders, coefficients=bool(of_x.any()))
    if of_x.any():  # an identity passes the regressors' rounding on, times their slopes
        floor = floor + (of_x * np.square(fit.on_levels[orders.deterministic :, :, 0])).sum(axis=0)
    return fit, (fit.ssr[:, 0] <= floor * fit.df[:, 0]) | (fit.variation[:, 0] <= 0)


def _feasible(orders: Orders, levels: Levels) -> Orders:
    """The orders without the lags and leads that no entity has the rows for."""

    def fits(lags: int, leads: int) -> bool:
        return bool(orders.allowed(levels.mask, len(levels.x), lags, leads).any())

    lags, leads = orders.lags[0], orders.leads[0]
    while lags + 1 in orders.lags and fits(lags + 1, orders.leads[0]):
        lags += 1
    while leads + 1 in orders.leads and fits(orders.lags[0], leads + 1):
        leads += 1
    return replace(
        orders, lags=range(orders.lags[0], lags + 1), leads=range(orders.leads[0], leads + 1)
    )


class MeanRatioResults(PanelTestResults):
    """The result of a test whose statistic is the mean of the entities' t ratios.

    Attributes
    ----------
    statistics_by_entity : Series
        Each entity's t ratio on its lagged level.
    lags_by_entity : Series
        The lagged differences in each entity's regression.
    """

    _direction = -1
    rejection_is_violation = False
    #: What the p-value assumes when no bootstrap is run.
    _without_bootstrap: ClassVar[str]

    def _compare_nulls(self, drawn: WalkBootstrap | None) -> None:
        """Say, beside the verdict, if the sieve alone gives the other one."""
        if drawn is None:
            return
        pvalue = bootstrap_pvalue(-self.statistic, -drawn.sieve)
        if (pvalue <= 0.05) == self.rejects:
            return
        start = f"{CAUTION}At the 5% level the verdict depends on the null world: bootstrap='sieve'"
        if self.rejects:
            self.notes.append(
                f"{start}, which allows for no slow cycle and no outliers, does not reject (p is "
                f"about {pvalue:.2g}). Take the evidence as weak."
            )
        else:
            self.notes.append(
                f"{start} rejects (p is about {pvalue:.2g}). The data revert, but no more than a "
                "random walk with a slow cycle or outliers can. The sieve allows for neither, so "
                "rely on it only if you can rule both out."
            )

    def _draws(self) -> str:
        sentence = (
            "Each replication keeps the entities' drifts and responses to the regressors, gives "
            "all innovations of a period one random sign, and sums the recoloured changes to levels"
        )
        if self.bootstrap == "sieve":
            return f"{sentence}; the changes follow a short autoregression."
        return (
            f"{sentence}. The null is a random walk plus a cycle, in which the walk gives at least "
            f"{LEAST_WALK_SHARE:.0%} of the variance of the changes; it is fitted by the debiased "
            "Whittle likelihood (Sykulski et al. 2019), and outliers stay in place."
        )

    def _order_words(self, noun: str, tried: range) -> str:
        if len(tried) == 1:
            return counted(tried[0], noun)
        return f"{tried[0]} to {tried[-1]} {noun}s, chosen for each entity by {self._criterion}"

    @property
    def _criterion(self) -> str:
        return "BIC" if self._orders.automatic else "AIC"

    def _set_entities(self, tvalues: FloatArray, fit: Estimates, orders: Orders) -> None:
        self._orders = orders
        self.statistics_by_entity = self._by_entity(tvalues, "t")
        self.lags_by_entity = self._by_entity(fit.lags, "lags")
        if self.model.formula and not self.panel.intercept and self.model.trend != "n":
            self.notes.append(
                "The formula has no intercept, but the regressions have one, since trend sets the "
                "deterministic terms. To leave it out, refit with trend='n'."
            )
        if self.bootstrap is None:
            self.notes.append(self._without_bootstrap)

    def _by_entity(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values[:, 0], self.panel.entities, name=name)

    def _order_fact(self, label: str, tried: range, chosen: pd.Series) -> tuple[str, str]:
        if len(tried) == 1:
            return label, str(tried[0])
        span = f"{tried[0]} to {tried[-1]}"
        return label, f"{span} by entity ({self._criterion}), mean {chosen.mean():.2f}"

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the entities' t ratios in order, their mean, and its 5% critical value.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : dict, optional
            New names for the series or the entities, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, 1, labels=labels)
        each, name = axes[0], self.statistic_name
        ranked = self.statistics_by_entity.sort_values()
        ranks = np.arange(1, len(ranked) + 1)
        each.plot(ranks, ranked, "o", color=plotting.ESTIMATE, markersize=4, label="entities")
        each.axhline(self.statistic, color=plotting.REFERENCE, label=f"{name}, their mean")
        if np.isfinite(critical := self.critical_values["5%"]):
            each.axhline(critical, color=plotting.ALERT, linestyle="--", label="5% critical value")
        each.set(xlabel="entities, ranked", ylabel="t ratio of the lagged level")
        outcome = plotting.named(each, self.panel.outcome)
        plotting.title(each, f"{outcome}: {name}, {plotting.stated(self.pvalue)}", 70)
        plotting.rank_ticks(each.xaxis, ranks, ranked.index)
        plotting.name_outliers(each, ranks, ranked, ranked.index)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure
