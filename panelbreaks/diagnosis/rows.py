"""Each test's row: found, not found or could not tell, and why."""

from dataclasses import dataclass
from typing import Any

from panelbreaks.core.errors import listing
from panelbreaks.core.results.methods import joined
from panelbreaks.diagnosis.steps import CHANGE, Evidence

FOUND, NOT_FOUND, UNKNOWN, POSSIBLE = "found", "not found", "could not tell", "not ruled out"
CHANGING_EFFECT = "an effect that changes after staggered adoption"
TITLES = {
    "dependence": "Common shocks",
    "unit_root": "Unit root",
    "cointegration": "Cointegration",
    "residual_unit_root": "Unit root in residuals",
    "feedback": "Feedback",
    "growth": "Changing effect",
    "heterogeneity": "Unequal slopes",
    "slope_break": "One break",
    "multiple_breaks": "Several breaks",
    "smooth_change": "Drift",
    "entity_breaks": "Own breaks",
}
#: What a rejection means, and what its absence does.
_MEANINGS = {
    "dependence": ("the residuals move together", "no sign that the residuals move together"),
    "feedback": ("next period's regressor goes with the error", "no sign of feedback"),
    "growth": ("it changes with the time since adoption", "no sign that the effect changes"),
    "heterogeneity": ("the entities' slopes differ", "no sign that the entities' slopes differ"),
    "slope_break": ("clearest after {dates}", "no sign of a break in the slopes"),
    "multiple_breaks": ("dated after {dates}", "no sign of breaks in the slopes"),
    "smooth_change": ("the slopes move over time", "no sign of drift in the slopes"),
    "entity_breaks": (
        "some entities' slopes break",
        "no sign of breaks at the entities' own dates",
    ),
    "cointegration": (
        "the outcome returns to a long-run relation",
        "no sign of return to a long-run relation",
    ),
}
_ROOTS = {
    "stationary": (NOT_FOUND, "the outcome is stationary, in some entities at least"),
    "dynamic": (POSSIBLE, "but the outcome settles, given the regressors"),
    "cointegrated": (POSSIBLE, "but no fault: the regressors account for it"),
    "reverts": (POSSIBLE, "but the residuals revert too quickly for one"),
    "spurious": (POSSIBLE, "the outcome may wander"),
}
#: The note of a test that takes each period as one observation, and has too few.
_TOO_FEW_PERIODS = "The test relies on many periods"


@dataclass(frozen=True)
class Row:
    """A test's answer. ``problem`` says that the user's model does not allow for what it found.

    ``model`` says what the test ran on.
    """

    answer: str
    why: str
    problem: bool = False
    pvalue: float | None = None
    model: str = ""


def read_rows(found: Evidence, *, averaged: bool, n_entities: int) -> dict[str, Row]:
    """The rows in the order of the steps; ``averaged`` says that the user's fit is a mean group."""
    rows = {}
    for name in TITLES:
        result = found.outcomes.get(name)
        if isinstance(result, str):
            rows[name] = Row(UNKNOWN, cause_of(result))
        elif result is not None or name in found.t_tests:
            answer, why, problem = _answer(found, name)
            if averaged and problem and name == "heterogeneity":
                why, problem = "but no fault: your mean group allows for them", False
            if result is not None and result.n_entities < n_entities:
                why += f"; on {result.n_entities:,} of {n_entities:,} entities"
            rows[name] = Row(answer, why, problem, found.pvalue(name), _ran_on(found, name))
    return rows


def _ran_on(found: Evidence, name: str) -> str:
    if name in ("unit_root", "cointegration"):
        return "your series in levels"
    mends = found.ran_on[name]
    return f"your model, with {joined(list(mends))}" if mends else "your model"


def _answer(found: Evidence, name: str) -> tuple[str, str, bool]:
    result: Any = found.outcomes.get(name)
    if not getattr(result, "has_power", True):
        return UNKNOWN, "too few periods or entities to see shocks beyond the effects", False
    if result is not None and not found.can_reject(name):
        return UNKNOWN, f"{result.reps} replications are too few to reject; raise reps", False
    if name == "unit_root":
        return *_ROOTS[found.roots], found.roots == "spurious"
    if name == "residual_unit_root":
        if found.rejects(name):
            return NOT_FOUND, "the residuals are stationary", False
        return (
            POSSIBLE,
            "the residuals may wander" if found.roots == "spurious" else "little power",
            False,
        )
    present, absent = _MEANINGS[name]
    if found.rejects(name):
        why = present.format(dates=listing(result.reported_dates(), 6)) if result else present
        if found.gradual and name == "multiple_breaks":
            why += "; a smooth path fits better"
        return FOUND, why + _untested(found, result), name != "cointegration"
    if name == "cointegration" and found.roots in ("cointegrated", "reverts"):
        return UNKNOWN, "this test cannot see it, but the residuals revert", False
    if name in CHANGE and any(note.startswith(_TOO_FEW_PERIODS) for note in result.notes):
        return UNKNOWN, "too few periods and entities to see a change", False
    if found.suggests(name):
        absent = f"borderline: p is above {found.levels[name]:.2g}, this test's share of alpha"
    return NOT_FOUND, absent + _untested(found, result), False


def cause_of(message: str) -> str:
    """What an error says of the sample. Its remedy is for the model's own options, so it goes."""
    first = message.partition(". ")[0].removesuffix(".")
    word = first.partition(" ")[0]
    plain = word in ("It", "The", "Every", "Most", "No", "Averages", "Beside", "There")
    return first[0].lower() + first[1:] if plain else first


def _untested(found: Evidence, result: Any) -> str:
    """The focus terms that a test had to hold as controls."""
    model, held = found.model, getattr(getattr(result, "model", None), "fixed", ())
    untested = [
        model.focus[name] for name in held if name in model.focus and name not in model.held
    ]
    return f"; {listing(untested, 3)} not tested" if untested else ""


def findings(found: Evidence, rows: dict[str, Row]) -> list[str]:
    """The tests' faults in words. A change over time is one, however many tests see it."""
    change = "drift" if found.gradual else "breaks" if found.dates[1:] else "a break"
    words = {
        "dependence": "common shocks",
        "unit_root": "a unit root",
        "feedback": "feedback",
        "growth": CHANGING_EFFECT,
        "heterogeneity": "unequal slopes",
        **dict.fromkeys(CHANGE, change),
    }
    if not found.changes:
        words["entity_breaks"] = "breaks at the entities' own dates"
    return list(
        dict.fromkeys(w for name, w in words.items() if name in rows and rows[name].problem)
    )
