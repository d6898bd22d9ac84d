"""The options and checks of `FixedTUnitRoot`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray, data_order, einsum
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing, spell
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.options import Progress
from panelbreaks.unitroot import candidates as search
from panelbreaks.unitroot import serial, statistic
from panelbreaks.unitroot.bootstrap import MinimumDraw
from panelbreaks.unitroot.factors import MOST_FACTORS, Factors, FactorSearch
from panelbreaks.unitroot.forms import Forms
from panelbreaks.unitroot.notes import (
    dependence_notes,
    neighbour_notes,
    no_variation,
    only_rounding,
    option_notes,
    sample_notes,
)
from panelbreaks.unitroot.results import FixedTUnitRootResults
from panelbreaks.unitroot.statistic import Differences

_DEGREES = {"c": 0, "ct": 1, "ctt": 2}


class FixedTUnitRoot(PanelModel):
    """Test for a unit root in a short panel with breaks (Karavias and Tzavalis 2014).

    Parameters
    ----------
    endog : Series or array
        The series, in long form. With `from_formula`, write ``"y ~ 1"`` or just ``"y"``.
    exog : None
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    trend : {"c", "ct", "ctt"}
        Each entity's intercept, plus its linear trend, plus its quadratic trend.
    breaks : int
        How many common breaks at unknown dates; 0 is the test without breaks.
    break_dates, break_date : label or list of labels, optional
        Known dates, each the last period of the old regime. They replace ``breaks``.
    null_break : bool
        Let the levels and trends break under the null too. Unknown dates are then estimated
        from the differences first.
    demean : bool
        Remove each period's mean over entities, which absorbs shocks that hit all alike.
    effects : {"entity", "twoway"}
        "twoway" is another spelling of ``demean=True``.
    csa : {"auto", True, False}
        Remove common factors, on which each entity has its own loading. "auto" removes those
        that the data show, two at most; True always takes the cross-section average for one.
        False is the paper's statistic.
    entity_order : list of labels or str, optional
        The entities in spatial order, or a numeric column that ranks them, for the block
        bootstrap.

    Notes
    -----
    The theory has N large and T fixed. The first period is the initial value, and the test
    rejects for small statistics.

    References
    ----------
    Karavias, Y. and Tzavalis, E. (2014). Testing for unit roots in panels with structural
    changes, spatial and temporal dependence when the time dimension is finite. Granger Centre
    Discussion Paper 14/03.

    Examples
    --------
    >>> import numpy as np
    >>> import panelbreaks as pb
    >>> data = pb.datasets.load_growth().query("year >= 1996")
    >>> res = pb.FixedTUnitRoot.from_formula(
    ...     "np.log(rgdpna)", data, entity="isocode", time="year", trend="ct", csa=False
    ... ).fit(ma_order=1, rng=0)
    >>> round(res.statistic, 4), res.break_dates
    (-2.9254, (2005,))
    """

    #: For a model that was saved before it had this option.
    csa: Any = False

    allowed_effects = ("entity", "twoway")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Literal["drop", "raise"] = "drop",
        trend: Literal["c", "ct", "ctt"] = "c",
        breaks: int = 1,
        break_dates: Any = None,
        break_date: Any = None,
        null_break: bool = False,
        demean: bool = False,
        effects: Literal["entity", "twoway"] = "entity",
        csa: bool | Literal["auto"] = "auto",
        entity_order: Any = None,
    ) -> None:
        self.trend = options.choice("trend", trend, list(_DEGREES))
        self.breaks = options.whole_number("breaks", breaks)
        self.null_break = options.flag("null_break", null_break)
        twoway = options.choice("effects", effects, self.allowed_effects) == "twoway"
        self.demean = options.flag("demean", demean) or twoway
        if not isinstance(csa, bool | np.bool_) and not (isinstance(csa, str) and csa == "auto"):
            raise OptionError(f"csa must be 'auto', True or False; got {csa!r}.")
        self.csa = csa
        break_dates = options.either("break_dates", break_dates, "break_date", break_date)
        self.known_dates = break_dates is not None
        known = options.as_list(break_dates)
        if self.known_dates:
            if breaks not in (1, len(known)):
                raise OptionError(f"breaks={breaks}, but break_dates has {len(known)}; give one.")
            self.breaks = len(known)
        panel = self._read(endog, exog, entity, time, missing)
        if panel.names:
            raise OptionError(
                f"FixedTUnitRoot takes no regressors, but got {listing(panel.names)}. Write "
                "'y ~ 1', and choose the deterministic terms with trend."
            )
        degree = _DEGREES[trend]
        purpose = f"FixedTUnitRoot with trend={trend!r} and {counted(self.breaks, 'break')}"
        least = search.fewest_differences(self.breaks, degree) + 1
        panel.require(purpose, entities=2, periods=least)
        mask = panel.on_calendar(panel.mask)
        pairs = (mask[:, 1:] & mask[:, :-1]).sum(axis=1)
        panel = panel.drop_entities(pairs < 2, "fewer than 2 pairs of consecutive periods")
        rounded = only_rounding(panel, degree)
        if np.count_nonzero(~rounded) < 2:
            raise no_variation(panel)
        panel = panel.drop_entities(rounded, "nothing but rounding about the deterministic terms")
        panel.require(purpose, entities=2, periods=least)
        self._dates = self._known_dates(panel, known) if self.known_dates else self._search(panel)
        self.attach(panel)
        self.max_ma_order = search.largest_order(self._forms(0), self._dates)
        if self.max_ma_order < 0:
            raise DataError(
                f"{purpose} needs more periods than the sample's {panel.shape[1]}: no regime is "
                "long enough to tell a unit root from the trend. Use fewer breaks or trends."
            )
        self._order = None if entity_order is None else self._spatial_order(entity_order)

    @classmethod
    def _extra_terms(cls, options: dict[str, Any]) -> list[str]:
        order = options.get("entity_order")
        return [order] if isinstance(order, str) else []

    def _at(self, dates: Any) -> "FixedTUnitRoot":
        """The same model with known break dates."""
        order = None if self._order is None else self.panel.entities[self._order]
        kept = {name: getattr(self, name) for name in ("trend", "null_break", "demean", "csa")}
        model = type(self)(self.panel, break_dates=dates, entity_order=order, **kept)
        model.formula = self.formula
        return model

    def _forms(self, order: int) -> Forms:
        return Forms(int(self.panel.positions[-1]), _DEGREES[self.trend], order, self.null_break)

    def _search(self, panel: Panel) -> IntArray:
        periods = int(panel.positions[-1])
        dates = search.all_dates(periods, self.breaks, _DEGREES[self.trend], panel.shape[0])
        dates = dates[np.isin(dates, panel.positions).all(axis=1)]
        if not len(dates):
            raise DataError(
                "Every candidate date falls in a gap; use fewer breaks or more periods."
            )
        return dates

    def _known_dates(self, panel: Panel, labels: list[Any]) -> IntArray:
        dates = panel.positions[panel.locate("break_dates", labels)]
        degree = _DEGREES[self.trend]
        first, last = search.MARGINS[degree][0], panel.positions[-1] - search.MARGINS[degree][1]
        if ((dates < first) | (dates > last)).any() or (np.diff(dates) <= degree).any():
            allowed = panel.periods[(panel.positions >= first) & (panel.positions <= last)]
            span = (
                f"from {spell(allowed[0])} to {spell(allowed[-1])}"
                if len(allowed)
                else "outside the gaps"
            )
            raise OptionError(
                f"With trend={self.trend!r}, break_dates must lie {span}, at least "
                f"{counted(degree + 1, 'period')} apart; got {listing(labels)}."
            )
        return dates[None]

    def _spatial_order(self, given: Any) -> IntArray:
        panel = self.panel
        if isinstance(given, str):
            if given not in panel.extra:
                raise OptionError("entity_order can name a column only in from_formula.")
            return np.argsort(panel.extra[given].sum(1) / panel.mask.sum(1), kind="stable")
        listed = pd.Index(options.as_list(given))
        if not listed.is_unique:
            raise OptionError(f"entity_order repeats {listing(listed[listed.duplicated()])}.")
        rank = listed.get_indexer(panel.entities)
        if (rank < 0).any():
            raise OptionError(f"entity_order lacks {listing(panel.entities[rank < 0])}.")
        return np.argsort(rank)

    def fit(
        self,
        ma_order: int | Literal["auto"] = "auto",
        *,
        variance: Literal["robust", "gaussian", "iid"] = "robust",
        cov_type: Literal["robust", "gaussian", "iid"] | None = None,
        break_dates: Any = None,
        break_date: Any = None,
        bootstrap: Literal["auto", "entity", "block"] | None = "auto",
        block_length: int | None = None,
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> FixedTUnitRootResults:
        """Run the test.

        Parameters
        ----------
        ma_order : int or "auto"
            The errors may be correlated up to this lag; at most ``max_ma_order``. "auto" takes
            it from the autocovariances of the differences.
        variance : {"robust", "gaussian", "iid"}
            The paper's (21), (17) and (8). Only the first allows heteroskedasticity. The last
            allows neither serial correlation nor factors, so "auto" then looks for none.
        cov_type : optional
            Another spelling of ``variance``.
        break_dates, break_date : label or list of labels, optional
            Known dates, in place of the constructor's.
        bootstrap : {"auto", "entity", "block", None}
            "auto" is "block" if the model has an ``entity_order``, else "entity".
        block_length : int, optional
            Neighbours in a block; by default ``sqrt(N)``.
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        FixedTUnitRootResults
        """
        variance = options.either("variance", variance, "cov_type", cov_type, "robust")
        known = options.either("break_dates", break_dates, "break_date", break_date)
        if known is not None:
            return self._at(known).fit(
                ma_order,
                variance=variance,
                bootstrap=bootstrap,
                block_length=block_length,
                reps=reps,
                rng=rng,
                n_jobs=n_jobs,
                progress=progress,
            )
        order = self._checked_order(ma_order, variance)
        scheme, reason, length = self._scheme(bootstrap, block_length)
        engine = Engine(reps, rng, n_jobs, progress)

        sought = bool(self.csa) and variance != "iid"
        finder, dates = self._factor_search()
        forms, factors = self._specified(finder, dates, order, MOST_FACTORS if sought else 0)
        candidates, q = self._tabulate(forms, factors, dates)
        data = factors.data
        path, variances, law = statistic.standardise(
            q, variance, forms, data._replace(u=factors.linearised), candidates
        )
        best = int(path.argmin())
        phi, corrected = self._roots(forms, data, candidates.dates[best], q[:, best].sum())

        drawn = None
        if scheme is not None:
            draw = MinimumDraw(q[self._draw_order(scheme, data)], variances, length)
            drawn = engine.bootstrap(scheme, reason, draw.counts, max(q.shape), draw.statistics)

        published = None
        if len(factors.paths) or forms.order != (order or 0):
            published = self._published(finder.without_factors(), dates, order or 0, variance)
        notes = dependence_notes(replace(finder, order=forms.order), factors, sought=sought)
        if scheme != "block":
            notes += neighbour_notes(finder, factors, self._draw_order("block", data))
        notes += sample_notes(forms, finder.within_regimes(factors))
        notes += option_notes(
            null_break=self.null_break and not self.breaks,
            entity_order=self._order is not None and scheme != "block",
            unordered=scheme == "block" and self._order is None,
        )
        return FixedTUnitRootResults(
            self,
            np.searchsorted(self.panel.positions, candidates.dates),
            path,
            law,
            drawn,
            notes,
            phi=phi,
            phi_corrected=corrected,
            ma_order=forms.order,
            order_is_chosen=order is None,
            variance=variance,
            factors=factors,
            published=published,
        )

    def _checked_order(self, ma_order: Any, variance: str) -> int | None:
        """The order of serial correlation, or None if the data are to choose it."""
        options.choice("variance", variance, ["robust", "gaussian", "iid"])
        if variance == "iid" and self.csa and self.csa != "auto":
            raise OptionError("variance='iid' assumes independent entities, so csa=False.")
        if isinstance(ma_order, str) and ma_order == "auto":
            return 0 if variance == "iid" else None
        if options.whole_number("ma_order (a lag, or 'auto')", ma_order) > self.max_ma_order:
            raise OptionError(
                f"ma_order={ma_order} is too large for these periods, trend and breaks: the "
                f"largest feasible ma_order is {self.max_ma_order}."
            )
        if variance == "iid" and ma_order:
            raise OptionError("variance='iid' assumes no serial correlation, so ma_order=0.")
        return int(ma_order)

    def _factor_search(self) -> tuple[FactorSearch, IntArray]:
        """The search, and the dates to test: with ``null_break``, those that the data point to."""
        raw = Differences.of(*map(self.panel.on_calendar, (self.panel.y, self.panel.mask)))
        forms, dates = self._forms(0), self._dates
        if self.null_break and len(dates) > 1:
            u = raw.demeaned().u if self.demean else raw.u
            dates = dates[[search.least_squares_dates(u, raw.mask, dates, forms.degree)]]
        return FactorSearch(raw, self.demean, *statistic.drift_terms(forms, dates[0]), 0), dates

    def _specified(
        self, finder: FactorSearch, dates: IntArray, order: int | None, most_factors: int
    ) -> tuple[Forms, Factors]:
        """The forms at the given or chosen order, net of as many factors as leave one to test."""
        forced = bool(self.csa) and self.csa != "auto"
        average, degree = forced or finder.average_moves, _DEGREES[self.trend]
        for count in range(most_factors, int(forced) - 1, -1):
            factors = replace(finder, order=order or 0).find(count, average=average)
            most = self._largest_order(factors, dates)
            chosen = order
            if chosen is None:
                chosen = serial.suitable_order(finder.within_regimes(factors), degree, most)
                if chosen > 1:
                    factors = replace(finder, order=chosen).find(count, average=average)
            forms = replace(self._forms(chosen), factors=factors.paths)
            if chosen <= (most := self._largest_order(factors, dates)):
                return forms, factors
        cause = "With csa=True" if forced else "At the estimated dates"
        raise OptionError(
            f"{cause} the regimes are too short for ma_order={chosen}"
            + (f": the largest feasible ma_order is {most}." if most >= 0 else ".")
        )

    def _largest_order(self, factors: Factors, dates: IntArray) -> int:
        if dates is self._dates and not len(factors.paths):
            return self.max_ma_order
        return search.largest_order(replace(self._forms(0), factors=factors.paths), dates)

    def _published(
        self, plain: Factors, dates: IntArray, order: int, variance: str
    ) -> tuple[float, Law]:
        """The paper's statistic, which removes no factor, and its limit law."""
        forms = self._forms(order)
        candidates, q = self._tabulate(forms, plain, dates)
        path, _, law = statistic.standardise(q, variance, forms, plain.data, candidates)
        return float(path.min()), law

    def _scheme(self, bootstrap: str | None, length: int | None) -> tuple[str | None, str, int]:
        """The bootstrap, why it is that one, and the entities in a block."""
        scheme = options.choice("bootstrap", bootstrap, ["auto", "entity", "block", None])
        reasons, n = [], self.panel.shape[0]
        if bootstrap == "auto":
            scheme = "entity" if self._order is None else "block"
            given = "no" if self._order is None else "an"
            reasons.append(f"chosen as {given} entity_order is given")
        if scheme != "block":
            if length is not None:
                raise OptionError("block_length needs bootstrap='block', or an entity_order.")
            return scheme, "".join(reasons), 1
        if length is None:
            length = max(1, min(round(n**0.5), n // 4))
        elif options.whole_number("block_length", length, 1) > n // 2:
            raise OptionError(f"block_length can be at most half the {n} entities.")
        return scheme, "; ".join([*reasons, f"blocks of {length}"]), int(length)

    def _draw_order(self, scheme: str, data: Differences) -> IntArray:
        if scheme == "entity":
            return data_order(data.u)
        return np.arange(len(data.u)) if self._order is None else self._order

    def _roots(
        self, forms: Forms, data: Differences, dates: IntArray, total: float
    ) -> tuple[float, float]:
        """The within estimate of phi, and the corrected one, whose numerator is ``total``."""
        top, bottom = statistic.within_moments(forms, data, dates)
        rounding = self.panel.rounding_of([self.panel.outcome])[0] @ data.mask.sum(axis=1)
        if bottom <= max(1e-22 * np.vdot(data.u, data.u), rounding):
            raise no_variation(self.panel)
        return 1 + top / bottom, 1 + total / bottom

    def _tabulate(
        self, forms: Forms, factors: Factors, dates: IntArray
    ) -> tuple[search.Candidates, FloatArray]:
        """The candidates that have a variance, and each entity's form (N, M) at them."""
        _, u, mask = factors.data
        candidates = search.Candidates.of(dates, forms.periods)
        table = factors.by_entity(lambda values: forms.table(values, mask, candidates.segments))
        q = candidates.total(table)
        scale = np.square(einsum("nt,nt->n", u, u)).sum()
        varies = einsum("nm,nm->m", q, q) > 1e-24 * scale
        if not varies.any() or np.abs(u).max() <= 1e-13 * np.abs(self.panel.y).max():
            raise no_variation(self.panel)
        if varies.all():
            return candidates, q
        return search.Candidates.of(dates[varies], forms.periods), q[:, varies]
