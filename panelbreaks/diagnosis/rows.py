"""Each test's row: found, not found or could not tell, and why."""

from dataclasses import dataclass
from typing import Any

from panelbreaks.core.errors import listing
from panelbreaks.core.records.notes import find_note
from panelbreaks.diagnosis.candidate import described
from panelbreaks.diagnosis.steps import CHANGE, OF_SLOPES, Evidence

FOUND, NOT_FOUND, UNKNOWN, POSSIBLE = "found", "not found", "could not tell", "not ruled out"
#: Significant at alpha, but not at the test's share of it.
BORDERLINE = "borderline"
CHANGING_EFFECT = "an effect that changes after staggered adoption"
TITLES = {
    "dependence": "Common shocks",
    "unit_root": "Unit root",
    "cointegration": "Cointegration",
    "residual_unit_root": "Unit root in residuals",
    "feedback": "Feedback",
    "growth": "Changing effect",
    "curvature": "Curvature",
    "attrition": "Attrition",
    "heterogeneity": "Slope heterogeneity",
    "slope_break": "One break",
    "multiple_breaks": "Several breaks",
    "smooth_change": "Drift",
    "entity_breaks": "Entity-specific breaks",
}
_FIRST_STAGE = "first_stage_{}"
TITLES |= {_FIRST_STAGE.format(name): f"{TITLES[name]}, first stage" for name in OF_SLOPES}
#: What a rejection means, and what its absence does.
_MEANINGS = {
    "dependence": ("the residuals move together", "no sign that the residuals move together"),
    "feedback": ("or else measurement error in the regressor", "no sign of feedback"),
    "curvature": ("the regressor's square belongs in the model", "no sign of curvature"),
    "attrition": ("the outcome is unusual just before exit", "no sign of selective exit"),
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
#: The tests whose null hypothesis is the misspecification.
ROOT_TESTS = ("unit_root", "residual_unit_root")
_ROOTS = {
    "stationary": (NOT_FOUND, "the outcome is stationary, in some entities at least"),
    "dynamic": (POSSIBLE, "but the outcome settles, given the regressors"),
    "cointegrated": (POSSIBLE, "but the regressors account for it"),
    "reverts": (POSSIBLE, "but the residuals revert too quickly for one"),
    "spurious": (POSSIBLE, "a unit root is not rejected"),
}


@dataclass(frozen=True)
class Row:
    """A test's answer. ``problem`` says that the user's model does not allow for what it found.

    ``model`` says what the test ran on, and ``is_plain`` that ``why`` adds nothing to the answer.
    """

    answer: str
    why: str
    problem: bool = False
    pvalue: float | None = None
    model: str = ""
    is_plain: bool = False


def shown_answer(name: str, row: Row) -> str:
    """The answer as it is printed. Rejecting a unit root is good news, and is worded so."""
    return "ruled out" if name in ROOT_TESTS and row.answer == NOT_FOUND else row.answer


def read_tests(found: Evidence) -> tuple[dict[str, Row], dict[str, Any], list[str]]:
    """Each test's row and its outcome, in the order of the steps; and the findings in words."""
    rows = _rows(found)
    outcomes = {name: found.outcomes[name] for name in rows if name in found.outcomes}
    words = _findings(found, rows)
    if (first := found.first_stage) is not None:
        more = _rows(first)
        rows |= {_FIRST_STAGE.format(name): row for name, row in more.items()}
        outcomes |= {_FIRST_STAGE.format(name): first.outcomes[name] for name in more}
        words += [f"{each} in the first stage" for each in _findings(first, more)]
    return rows, outcomes, words


def _rows(found: Evidence) -> dict[str, Row]:
    own, rows = found.signs.own, {}
    averaged, n_entities = own.method == "mean-group", own.result.n_entities
    for name in TITLES:
        result = found.outcomes.get(name)
        if isinstance(result, str):
            rows[name] = Row(UNKNOWN, cause_of(result))
        elif result is not None or name in found.t_tests:
            answer, why, problem = _answer(found, name)
            if averaged and problem and name == "heterogeneity":
                why, problem = "but your mean group allows for it", False
            limits = _untested(found, result) if answer != UNKNOWN else ""
            if result is not None and result.n_entities < n_entities:
                limits += f"; on {result.n_entities:,} of {n_entities:,} entities"
            is_plain = answer == NOT_FOUND and name in _MEANINGS and not limits
            pvalue, model = found.pvalue(name), _ran_on(found, name)
            rows[name] = Row(answer, why + limits, problem, pvalue, model, is_plain)
    return rows


def _ran_on(found: Evidence, name: str) -> str:
    if name in ("unit_root", "cointegration"):
        return "your series in levels"
    changes = found.ran_on[name]
    model = "your model"
    if found.model.panel.endogenous and name in (*OF_SLOPES, "feedback"):
        model = "the reduced form" if found.stage is None else f"the first stage of {found.stage}"
    return f"{model}, {described(changes)}" if changes else model


def _answer(found: Evidence, name: str) -> tuple[str, str, bool]:
    result: Any = found.outcomes.get(name)
    if not getattr(result, "has_power", True):
        return UNKNOWN, "too few periods or entities to see shocks beyond the effects", False
    if result is not None and not found.can_reject(name):
        return UNKNOWN, f"{result.reps} replications are too few to reject; raise reps", False
    if name in ROOT_TESTS and found.suggests(name) and not found.rejects(name):
        problem = name == "unit_root" and found.roots == "spurious"
        return (
            BORDERLINE,
            f"rejected, but not at {found.levels[name]:.2g}, its share of alpha",
            problem,
        )
    if name == "unit_root":
        return *_ROOTS[found.roots], found.roots == "spurious"
    if name == "residual_unit_root":
        if found.rejects(name):
            return NOT_FOUND, "the residuals are stationary", False
        return (
            POSSIBLE,
            "a unit root is not rejected" if found.roots == "spurious" else "little power",
            False,
        )
    present, absent = _MEANINGS[name]
    if found.rejects(name):
        why = present.format(dates=listing(result.reported_dates(), 6)) if result else present
        if found.gradual and name == "multiple_breaks":
            why += "; a smooth path fits better"
        return FOUND, why, name != "cointegration"
    if name == "cointegration" and found.roots in ("cointegrated", "reverts"):
        return UNKNOWN, "this test cannot see it, but the residuals revert", False
    if found.suggests(name):
        return BORDERLINE, f"p is above {found.levels[name]:.2g}, its share of alpha", False
    if name in CHANGE and find_note(getattr(result, "notes", ()), "few-periods"):
        return UNKNOWN, "too few periods and entities to see a change", False
    return NOT_FOUND, absent, False


def cause_of(message: str) -> str:
    """What an error says of the sample. Its remedy is for the model's own options, so it goes."""
    first = message.partition(". ")[0].removesuffix(".")
    is_word = first.partition(" ")[0][1:].islower()  # and not a name such as CIPSTest
    return first[0].lower() + first[1:] if is_word else first


def _untested(found: Evidence, result: Any) -> str:
    """The focus terms that a test had to hold as controls."""
    model, held = found.tested(found.model), getattr(getattr(result, "model", None), "fixed", ())
    left = set(held) - set(model.held)
    untested = [term for term, weights in model.focus.items() if left.intersection(weights)]
    return f"; {listing(untested, 3)} not tested" if untested else ""


def _findings(found: Evidence, rows: dict[str, Row]) -> list[str]:
    """The tests' findings in words. A change over time is one, however many tests see it."""
    change = "drift" if found.gradual else "breaks" if found.dates[1:] else "a break"
    words = {
        "dependence": "common shocks",
        "unit_root": "a unit root",
        "feedback": "feedback",
        "growth": CHANGING_EFFECT,
        "curvature": "curvature",
        "attrition": "attrition",
        "heterogeneity": "unequal slopes",
        **dict.fromkeys(CHANGE, change),
    }
    if not found.changes:
        words["entity_breaks"] = "breaks at the entities' own dates"
    if found.model.panel.endogenous and found.stage is None:
        words |= {name: f"{words[name]} in the reduced form" for name in OF_SLOPES if name in words}
    return list(
        dict.fromkeys(w for name, w in words.items() if name in rows and rows[name].problem)
    )
