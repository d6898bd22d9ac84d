"""Run each test on a candidate regression, which the test gets as its specification."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from panelbreaks.breaks.model import PanelBreakTest
from panelbreaks.cips.model import CIPSTest
from panelbreaks.cointegration.model import CointegrationTest
from panelbreaks.core import options
from panelbreaks.core.arrays import BoolArray, FloatArray, spread_sample
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, PanelError, listing, warn
from panelbreaks.core.regression import derived
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.dating.model import MultipleBreaks
from panelbreaks.dependence.model import _Variable, cd_test
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.entitybreaks.model import EntityBreaks
from panelbreaks.regression.groups import Groups
from panelbreaks.slopes.model import SlopeHeterogeneity
from panelbreaks.smooth.model import SmoothChangeTest
from panelbreaks.unitroot.model import FixedTUnitRoot

if TYPE_CHECKING:
    from panelbreaks.diagnosis.signs import Signs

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
    "entity_breaks": (EntityBreaks,),
}
LEFT_OUT = "It was left out with skip."
_NO_ENTITY_EFFECTS = "It needs entity effects, beside which the focus has no slope."
#: `EntityBreaks` would take most of the time on more cells than this, and gain little power.
_MOST_CELLS_BY_ENTITY, _ENOUGH_ENTITIES = 300_000, 500
#: Arguments that say what the sample is, which only `diagnose` itself takes.
_SAMPLE = {"self", "endog", "exog", "entity", "time", "missing", "series"}


def _arguments(function: Any) -> set[str]:
    return set(inspect.signature(function).parameters) - _SAMPLE


def _takes(model: Any) -> set[str]:
    return _arguments(model.__init__) | _arguments(model.fit)


def read_skip(skip: Any) -> set[str]:
    """The names of the tests to leave out."""
    return {options.choice("Each of skip", name, list(TESTS)) for name in options.as_list(skip)}


def read_options(given: Any, skip: set[str]) -> dict[str, dict[str, Any]]:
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
        if chosen and name in skip:
            warn(f"options[{name!r}] has no effect, since skip leaves that test out.")
    return {name: dict(chosen) for name, chosen in given.items()}


class Battery:
    """The tests of one diagnosis.

    ``inference`` holds the options of every ``fit``: the bootstrap, its seed and so on.
    ``announce`` is told the name of each test as it starts.
    """

    def __init__(
        self,
        inference: dict[str, Any],
        trend: str,
        skip: set[str],
        chosen: dict[str, dict[str, Any]],
        announce: Callable[[str], None],
    ) -> None:
        self.announce = announce
        self.inference, self.trend, self.skip, self.chosen = inference, trend, skip, chosen

    def _first(self, name: str, *attempts: Callable[[], PanelTestResults]) -> Outcome:
        """The first attempt that the sample supports, or else why the first one failed."""
        if name in self.skip:
            return LEFT_OUT
        self.announce(name)
        causes = []
        for attempt in attempts:
            try:
                return attempt()
            except PanelError as error:
                if isinstance(error, OptionError) and name in self.chosen:
                    raise OptionError(f"In options[{name!r}]: {error}") from error
                causes.append(str(error))
        return causes[0]

    def _fit(self, name: str, model: Any, panel: Panel, **settings: Any) -> PanelTestResults:
        settings = self.inference | settings | self.chosen.get(name, {})
        built = {key: settings.pop(key) for key in _arguments(model.__init__) & set(settings)}
        return model(panel, None, **built).fit(**settings)

    def dependence(self, signs: "Signs") -> Outcome:
        """The CD test of the residuals. Without options it is the one that the checks read."""
        if not (chosen := self.chosen.get("dependence")):
            return self._first("dependence", lambda: signs.dependence)
        settings = {"rng": self.inference["rng"], "progress": False} | chosen
        return self._first("dependence", lambda: cd_test(signs.start.result, **settings))

    def unit_root(self, candidate: Candidate) -> Outcome:
        """The unit root test of the outcome's level."""
        name, values = series.level_of_outcome(candidate.panel)
        level = derived.alone(candidate.panel, values, name)
        return self._unit_root("unit_root", level, candidate, self.trend)

    def residual_unit_root(self, candidate: Candidate, resid: FloatArray) -> Outcome:
        """The same test of the outcome less the pooled slopes' part of it.

        Slopes that all entities share cannot fit any one entity's walk, so the test keeps its law.
        """
        errors = derived.alone(candidate.model.panel, resid, "residuals")
        return self._unit_root("residual_unit_root", errors, candidate, "auto")

    def _unit_root(self, name: str, panel: Panel, candidate: Candidate, trend: str) -> Outcome:
        if trend == "auto" and candidate.specification.entity_trends:
            trend = "ct"

        def cips() -> PanelTestResults:
            return self._fit(name, CIPSTest, panel, trend=self._trend(panel, trend))

        def fixed_t() -> PanelTestResults:
            terms = "c" if trend == "auto" else trend
            demean = candidate.timed or bool(candidate.specification.csa)
            settings = {"trend": terms, "breaks": 0, "demean": demean, "ma_order": "auto"}
            if "break_dates" in self.chosen.get(name, ()):
                del settings["breaks"]
            return self._fit(name, FixedTUnitRoot, panel, **settings)

        asked = set(self.chosen.get(name, ()))
        attempts = [cips] if trend != "ctt" and asked <= _takes(CIPSTest) else []
        if asked <= _takes(FixedTUnitRoot) or not attempts:
            attempts.append(fixed_t)
        if series.length(panel) < series.LONG <= panel.shape[0]:
            attempts.reverse()
        return self._first(name, *attempts)

    @staticmethod
    def _trend(panel: Panel, trend: str) -> str:
        if trend == "auto":
            return "ct" if series.trends(panel) else "c"
        return trend.replace("ctt", "ct")

    def cointegration(self, candidate: Candidate, persistent: BoolArray) -> Outcome:
        """Westerlund's test, of the outcome on the regressors that may have a unit root."""
        levels = replace(
            derived.selected(candidate.panel, persistent), endogenous=(), instruments={}
        )
        trended = self.trend == "auto" and candidate.specification.entity_trends
        trend = "ct" if trended else self._trend(levels, self.trend)
        name = "cointegration"
        return self._first(name, lambda: self._fit(name, CointegrationTest, levels, trend=trend))

    def slopes(self, name: str, candidate: Candidate, **settings: Any) -> Outcome:
        """A test of the focus's slopes. Failing that, its dummies are held as controls too."""

        def run(held: list[str]) -> PanelTestResults:
            panel, keywords = _for_tests(candidate)
            keywords["fixed"] = list(dict.fromkeys([*keywords["fixed"], *held]))
            if name == "entity_breaks":
                panel = _some_entities(panel)
            if name == "heterogeneity":
                keywords |= _own_controls(panel, keywords["fixed"], self.chosen.get(name, {}))
            return self._fit(name, TESTS[name][0], panel, **keywords | settings)

        if not candidate.has_entity_effects:
            return LEFT_OUT if name in self.skip else _NO_ENTITY_EFFECTS
        panel = candidate.panel
        tested = ~np.isin(panel.names, candidate.held)
        dummies = tested & series.dummies(panel)
        if not dummies.any() or (dummies == tested).all():
            return self._first(name, lambda: run([]))
        held = derived.selected(panel, dummies).names
        if name == "heterogeneity":  # or else it would keep only entities that have every dummy
            return self._first(name, lambda: run(held))
        return self._first(name, lambda: run([]), lambda: run(held))


def _for_tests(candidate: Candidate) -> tuple[Panel, dict[str, Any]]:
    """The sample and the keywords with which a test of slopes tests the focus.

    A test starts from one slope, so the steps to each further regime or group are controls.
    """
    panel, model = candidate.panel, candidate.model
    steps = {}
    if candidate.groups is not None:
        part = Groups.read(candidate.groups, panel).on_grid(panel)[0]
    else:
        part = np.searchsorted(
            panel.locate("break_dates", [*candidate.break_dates]), range(panel.shape[1])
        )
    for code in range(1, part.max() + 1):
        for name in set(model.varying) & set(panel.names):
            column = panel.x[panel.names.index(name)] * (part == code)
            steps[f"{panel.column(name).number} * in_part_{code + 1}"] = column
    if steps:
        panel = derived.with_columns(panel, dict(sorted(steps.items())))
    return panel, candidate.specification.keywords() | {"fixed": [*candidate.held, *steps]}


def _some_entities(panel: Panel) -> Panel:
    """The sample, or of a very large one an even spread of its entities."""
    n, periods = panel.shape
    most = max(_MOST_CELLS_BY_ENTITY // periods, _ENOUGH_ENTITIES)
    if n <= most:
        return panel
    chosen = np.isin(np.arange(n), spread_sample(panel.y, most))
    return panel.keep_cells(chosen[:, None], "in entities that were left out for speed")


def _own_controls(panel: Panel, held: list[str], chosen: dict[str, Any]) -> dict[str, Any]:
    """The delta test's controls.

    A lagged outcome gets each entity's own slope, since one slope for all would be biased under
    the alternative. So does what the user lists in ``partial``.
    """
    own = [panel.names[j] for j in outcome_lags(panel) if panel.names[j] in held]
    own += [panel.names[j] for j in panel.find("partial", chosen.get("partial"), panel.names)]
    return {
        "fixed": [name for name in held if name not in own],
        "partial": list(dict.fromkeys(own)),
    }
