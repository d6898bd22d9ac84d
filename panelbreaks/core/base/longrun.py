"""The sample and the lags of the tests for unit roots and cointegration in long panels."""

from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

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
from panelbreaks.core.algebra.spells import in_order, spell_blocks
from panelbreaks.core.arrays import CACHE_CELLS, BoolArray, FloatArray, divide
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.covariance.named import newey_west_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.walks import observed_terms, walk_bootstrap, walk_nulls
from panelbreaks.core.results.longrun import TRENDS, Measured

Trend = Literal["c", "ct", "n"]
NullModel = Literal["auto", "cycle", "sieve"] | None

#: The cost of a search grows with the square of its lags; the bootstrap allows for what is left.
_MOST_DEFAULT_LAGS = 4
#: The t ratio of the mean difference beyond which a series is said to trend.
_TRENDING = 4.0


def has_trend(steps: FloatArray) -> bool:
    """Whether the mean changes (T,) go steadily one way."""
    return bool(abs(steps.mean()) * len(steps) ** 0.5 > _TRENDING * steps.std())


def entity_regressions(levels: Levels, orders: Orders, *, coefficients: bool = False) -> Estimates:
    """The regressions of the observed outcome, as arrays (N, 1)."""
    fits, blocks = [], spell_blocks(levels.mask, CACHE_CELLS // 2)
    for rows, span in blocks:
        part = levels.during(span)[rows]
        outcome = Outcomes(part.y[..., None], orders.lags[-1])
        design = CorrectionDesign(part, orders, coefficients=coefficients)
        fits.append(vars(design.fit(outcome)[0]))
    return Estimates(
        **{name: in_order(blocks, [fit[name] for fit in fits], -2) for name in fits[0]}
    )


class LongRunModel(PanelModel):
    """A test of the coefficient on the lagged level in each entity's own regression."""

    trend: str
    #: The cross-section averages in each regression, besides the formula's regressors.
    _n_averages: ClassVar[int] = 0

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
        k = len(panel.names) + self._n_averages
        least = Orders(self._deterministic, range(1)).width(k, lags, leads) + LEAST_DF
        purpose = f"{type(self).__name__} with trend={self.trend!r}, {counted(lags, 'lag')}"
        if panel.names:
            purpose += f", {counted(leads, 'lead')} and {counted(k, 'regressor')}"
        return self._with_rows(panel, least, lags, leads, purpose)

    @staticmethod
    def _with_rows(panel: Panel, least: int, lags: int, leads: int, purpose: str) -> Panel:
        """The panel without the entities that have fewer than ``least`` rows for these orders."""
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

    def _attach_series(self, panel: Panel) -> None:
        """Fix the sample of a test that takes no regressors."""
        if panel.names:
            raise OptionError(
                f"{type(self).__name__} takes no regressors, but got {listing(panel.names)}. Name "
                "one series, as in 'y', and choose the deterministic terms with trend."
            )
        self.attach(self._long_enough(panel))

    def _series_orders(self, lags: int | str, max_lags: int | None) -> Orders:
        """The regressions that a unit root test chooses from."""
        if isinstance(lags, str) and lags == "auto":
            if max_lags is None:
                length = self.panel.nobs / self.panel.shape[0]
                max_lags = min(int(newey_west_lags(length)), _MOST_DEFAULT_LAGS)
            most = options.whole_number("max_lags", max_lags)
            return Orders(self._deterministic, range(most + 1), automatic=True)
        given = options.whole_number("lags (or 'auto')", lags)
        if max_lags is not None:
            raise OptionError("max_lags limits the search of lags='auto'; give one of the two.")
        return Orders(self._deterministic, range(given, given + 1))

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
        return self._on(panel), levels, orders, fit

    def _on(self, panel: Panel) -> Self:
        """The same model on a smaller sample."""
        if panel is self.panel:
            return self
        model = copy(self)
        model.attach(panel)
        return model

    @staticmethod
    def _scheme(bootstrap: str | None) -> str | None:
        scheme = options.choice("bootstrap", bootstrap, ["auto", "cycle", "sieve", None])
        return "cycle" if scheme == "auto" else scheme

    @staticmethod
    def _measure(
        statistic: Any, levels: Levels, orders: Orders, scheme: str | None, engine: Engine
    ) -> Measured:
        """A `Statistic` that has its ``laws``, on the sample and in the bootstrap."""
        terms, drawn = observed_terms(statistic, levels), None
        if scheme is not None:
            drawn = walk_bootstrap(scheme, walk_nulls(levels, orders), statistic, engine)
        return Measured(
            statistic.laws, statistic.combine(terms.mean(axis=1))[:, 0], terms[0], drawn
        )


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
