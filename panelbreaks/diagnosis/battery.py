"""Run each test on a candidate regression, with its effects, averages and regimes in place."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.breaks.model import PanelBreakTest
from panelbreaks.cips.model import CIPSTest
from panelbreaks.cointegration.model import CointegrationTest
from panelbreaks.core import options
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, FloatArray, einsum
from panelbreaks.core.base.results import PanelTestResults
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, PanelError, listing
from panelbreaks.dating.model import MultipleBreaks
from panelbreaks.dependence.model import _Variable, residual_cd
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.slopes.model import SlopeHeterogeneity
from panelbreaks.smooth.model import SmoothChangeTest
from panelbreaks.unitroot.model import FixedTUnitRoot

#: A test's result, or why it could not run.
Outcome = PanelTestResults | str

#: The models that may stand behind each name.
TESTS: dict[str, tuple[Any, ...]] = {
    "dependence": (_Variable,),
    "unit_root": (CIPSTest, FixedTUnitRoot),
    "cointegration": (CointegrationTest,),
    "residual_unit_root": (CIPSTest, FixedTUnitRoot),
    "heterogeneity": (SlopeHeterogeneity,),
    "slope_break": (PanelBreakTest,),
    "multiple_breaks": (MultipleBreaks,),
    "smooth_change": (SmoothChangeTest,),
}
LEFT_OUT = "It was left out with skip."
#: CIPS needs periods, and the fixed-T test entities; from this many on, either has enough.
LONG = 20
#: Arguments that say what the sample is, which only `diagnose` itself takes.
_SAMPLE = {"self", "endog", "exog", "entity", "time", "missing", "series"}


def _arguments(function: Any) -> set[str]:
    return set(inspect.signature(function).parameters) - _SAMPLE


def _takes(model: Any) -> set[str]:
    return _arguments(model.__init__) | _arguments(model.fit)


def read_skip(skip: Any) -> set[str]:
    """The names of the tests to leave out."""
    return {options.choice("Each of skip", name, list(TESTS)) for name in options.as_list(skip)}


def read_options(given: Any) -> dict[str, dict[str, Any]]:
    """The options of each test, checked against what it takes."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise OptionError(
            "options must hold a dict for each test, as in {'multiple_breaks': {'trim': 0.1}}; "
            f"got {given!r}."
        )
    for name, chosen in given.items():
        models = TESTS[options.choice("Each key of options", name, list(TESTS))]
        if not any(set(chosen) <= _takes(model) for model in models):
            known = "; or ".join(listing(sorted(_takes(model)), 30) for model in models)
            raise OptionError(f"options[{name!r}] holds {listing(chosen)}, but takes {known}.")
    return {name: dict(chosen) for name, chosen in given.items()}


class Battery:
    """The tests of one diagnosis. None runs twice on the same regression.

    ``inference`` holds the options of every ``fit``: the bootstrap, its seed and so on.
    """

    def __init__(
        self,
        inference: dict[str, Any],
        trend: str,
        skip: set[str],
        chosen: dict[str, dict[str, Any]],
    ) -> None:
        self.inference, self.trend, self.skip, self.chosen = inference, trend, skip, chosen
        self._done: dict[tuple[Any, ...], Outcome] = {}

    def _once(self, name: str, key: Any, *attempts: Callable[[], PanelTestResults]) -> Outcome:
        """The first attempt that the sample supports, or else why the first one failed."""
        if name in self.skip:
            return LEFT_OUT
        if (name, key) not in self._done:
            causes = []
            for attempt in attempts:
                try:
                    self._done[name, key] = attempt()
                    break
                except PanelError as error:
                    if isinstance(error, OptionError) and name in self.chosen:
                        raise OptionError(f"In options[{name!r}]: {error}") from error
                    causes.append(str(error))
            else:
                self._done[name, key] = causes[0]
        return self._done[name, key]

    def _fit(self, name: str, model: Any, panel: Panel, **settings: Any) -> PanelTestResults:
        settings = self.inference | settings | self.chosen.get(name, {})
        built = {key: settings.pop(key) for key in _arguments(model.__init__) & set(settings)}
        return model(panel, None, **built).fit(**settings)

    def dependence(self, candidate: Candidate, *, own_slopes: bool) -> Outcome:
        """The CD test of the residuals, which are each entity's own if ``own_slopes``."""
        own_slopes = own_slopes and candidate.can_be_fitted(by_entity=True)

        def run() -> PanelTestResults:
            panel, terms = candidate.model._panel, candidate.model._grid_terms()
            result = residual_cd(
                panel,
                (candidate.by_entity if own_slopes else candidate.pooled).resid,
                centred=terms.time,
                averages=terms.averages,
                columns=list(candidate.model._regression().x) if own_slopes else (),
            )
            if chosen := self.chosen.get("dependence"):
                return result.model.fit(**{"rng": self.inference["rng"]} | chosen)
            return result

        return self._once("dependence", (candidate.key, own_slopes), run)

    def unit_root(self, candidate: Candidate) -> Outcome:
        """The unit root test of the outcome."""
        panel = candidate.panel
        outcome = series.alone(panel, panel.y, panel.outcome)
        return self._unit_root("unit_root", panel.outcome, outcome, candidate, self.trend)

    def residual_unit_root(self, candidate: Candidate, resid: FloatArray) -> Outcome:
        """The same test of the outcome less the pooled slopes' part of it.

        Slopes that all entities share cannot fit any one entity's walk, so the test keeps its law.
        """
        errors = series.alone(candidate.model._panel, resid, "residuals")
        return self._unit_root("residual_unit_root", candidate.key, errors, candidate, "auto")

    def _unit_root(
        self, name: str, key: Any, panel: Panel, candidate: Candidate, trend: str
    ) -> Outcome:
        demean = candidate.timed or bool(candidate.averages)

        def cips() -> PanelTestResults:
            return self._fit(name, CIPSTest, panel, trend=self._trend(panel, trend))

        def fixed_t() -> PanelTestResults:
            terms = "c" if trend == "auto" else trend
            settings = {"trend": terms, "breaks": 0, "demean": demean, "ma_order": "auto"}
            if "break_dates" in self.chosen.get(name, ()):
                del settings["breaks"]
            return self._fit(name, FixedTUnitRoot, panel, **settings)

        asked = set(self.chosen.get(name, ()))
        order = [(CIPSTest, cips)] * (trend != "ctt") + [(FixedTUnitRoot, fixed_t)]
        if series.length(panel) < LONG <= panel.shape[0]:
            order.reverse()
        attempts = [run for model, run in order if asked <= _takes(model)] or [fixed_t]
        return self._once(name, (key, demean and attempts[0] is fixed_t), *attempts)

    @staticmethod
    def _trend(panel: Panel, trend: str) -> str:
        if trend == "auto":
            return "ct" if series.trends(panel) else "c"
        return trend.replace("ctt", "ct")

    def cointegration(self, candidate: Candidate, wandering: BoolArray) -> Outcome:
        """Westerlund's test, of the outcome on the regressors that may have a unit root."""

        def run() -> PanelTestResults:
            panel = candidate.panel
            levels = replace(series.select(panel, wandering), y=candidate.without_shifts(panel))
            trend = self._trend(panel, self.trend)
            return self._fit("cointegration", CointegrationTest, levels, trend=trend)

        return self._once("cointegration", (candidate.key[0], candidate.break_dates), run)

    def heterogeneity(self, candidate: Candidate) -> Outcome:
        """The delta test, of all slopes but those that too few entities have."""

        def run(*, with_dummies: bool) -> PanelTestResults:
            panel = candidate.panel
            held = series.varies_within(panel).mean(axis=1) < 0.5
            if (dummies := series.dummies(panel)).any():
                held |= dummies & (series.absorbed_by(panel, "twoway") | (not with_dummies))
            return self._fit(
                "heterogeneity",
                SlopeHeterogeneity,
                replace(panel, y=candidate.without_shifts(panel), intercept=True),
                effects=candidate.effects,
                csa=list(candidate.averages) or None,
                csa_lags=candidate.averages or 0,
                partial=None if held.all() else series.select(panel, held).names,
            )

        attempts = (lambda: run(with_dummies=True), lambda: run(with_dummies=False))
        return self._once("heterogeneity", candidate.key, *attempts)

    def change(self, candidate: Candidate, level: float) -> tuple[dict[str, Outcome], Panel | None]:
        """The three tests of change over time, and the sample whose breaks were dated."""
        names, key = ("slope_break", "multiple_breaks", "smooth_change"), candidate.key
        try:
            panel, effects = _for_change(candidate)
        except PanelError as error:
            return {name: LEFT_OUT if name in self.skip else str(error) for name in names}, None
        averages = candidate.model._grid_terms().averages
        fixed = [term for term in candidate.fixed if term in panel.names]
        free = [term for term in panel.names if term not in fixed]
        net = _net_of(panel, averages)

        def one_break() -> PanelTestResults:
            tested = free if fixed else None
            return self._fit(
                "slope_break", PanelBreakTest, net, effects=effects, coefficients=tested
            )

        def dating(held: list[str]) -> PanelTestResults:
            extra = {f"average {j}": a * panel.mask for j, a in enumerate(averages, 1)}
            settings = {"effects": effects, "fixed": held, "csa": list(extra), "alpha": level}
            sample = replace(panel, extra=panel.extra | extra)
            return self._fit("multiple_breaks", MultipleBreaks, sample, **settings)

        def drift() -> PanelTestResults:
            sample = _without_terms(net, np.isin(net.names, fixed), effects)
            sample = _without_time_effects(sample) if candidate.timed else sample
            return self._fit("smooth_change", SmoothChangeTest, sample, test="slopes")

        held = series.select(panel, series.dummies(panel) | np.isin(panel.names, fixed)).names
        again = [lambda: dating(held)] * (len(fixed) < len(held) < len(panel.names))
        attempts = zip(names, ([one_break], [lambda: dating(fixed), *again], [drift]), strict=True)
        return {
            name: self._once(name, (key, candidate.method), *each) for name, each in attempts
        }, net


def _for_change(candidate: Candidate) -> tuple[Panel, str]:
    """The sample as if it had one slope, for everyone and always, and the tests' effects.

    Time effects keep a common shock from passing for a change in the slopes. They stand in for a
    crisis dummy too, but not for a common series such as a price, whose slope can break.
    """
    panel = candidate.model._panel
    y = candidate.without_shifts(panel)
    if candidate.method == "mean-group" and candidate.can_be_fitted(by_entity=True):
        fit = candidate.by_entity
        gaps = np.nan_to_num(fit.by_entity[0] - fit.params)  # type: ignore[index]
        y = y - einsum("np,pnt->nt", gaps, candidate.model._regression().x)
    panel = replace(panel, y=y)
    if candidate.timed:
        return panel, "twoway"
    common = series.absorbed_by(panel, "twoway")
    crises = common & series.dummies(panel)
    if crises.all():
        raise DataError("Every regressor is a dummy for some periods, whose slope cannot change.")
    return _without_terms(panel, crises, "entity"), "entity" if (
        common > crises
    ).any() else "twoway"


def _without_terms(panel: Panel, terms: BoolArray, effects: str) -> Panel:
    """The sample without some regressors, and without their fitted part of the outcome."""
    if not terms.any():
        return panel
    slopes = Candidate(panel, effects).pooled.params
    y = panel.y - np.tensordot(slopes[terms], panel.x[terms], 1)
    return replace(series.select(panel, ~terms), y=y)


def _net_of(panel: Panel, averages: Any) -> Panel:
    """The sample without each entity's loadings on the averages."""
    if not len(averages):
        return panel
    loadings = Effects(panel.mask, columns=averages)
    return replace(panel, y=loadings.remove(panel.y), x=loadings.remove_each(panel.x))


def _without_time_effects(panel: Panel) -> Panel:
    """Period means serve a balanced panel, and leave a lagged outcome the lag of the outcome."""
    if not panel.balanced:
        effects = Effects(panel.mask, time=True)
        return replace(panel, y=effects.remove(panel.y), x=effects.remove_each(panel.x))
    y, x = (v - v.mean(axis=-2, keepdims=True) for v in (panel.y, panel.x))
    return replace(panel, y=y, x=x)
