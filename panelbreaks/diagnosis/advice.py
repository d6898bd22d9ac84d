"""What a diagnosis says, in plain words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core.errors import listing
from panelbreaks.core.regression.omission import is_alone
from panelbreaks.core.results.methods import joined
from panelbreaks.diagnosis import rules, series
from panelbreaks.diagnosis.checks import (
    CHEAP,
    COMPONENTS,
    CORRECTED,
    LEADS,
    TRIMMED,
    Check,
    Checker,
    Shift,
)
from panelbreaks.diagnosis.estimates import Slope
from panelbreaks.diagnosis.report.cautions import open_questions
from panelbreaks.diagnosis.rows import CHANGING_EFFECT, TITLES, cause_of
from panelbreaks.diagnosis.steps import CHANGE

STANDS, LESS_CERTAIN, SENSITIVE = "stands", "less certain", "sensitive"
MOVES, UNTRUSTED = "moves", "cannot be trusted"
#: A unit carries an estimate if it has this share of its variation, or of its standard error.
_CARRIES = 0.5
#: With fewer periods, the jackknife leaves much of a bias of order 1/T.
_FEWEST_TO_CORRECT = 10
#: Part of the note of any test that finds a lagged outcome beside autocorrelated errors.
_INCONSISTENT = "so least squares is inconsistent"
#: The bootstrapped tests that decide whether a check runs.
_GATES = {
    rules.DIFFERENCES: ("unit_root", "cointegration", "residual_unit_root"),
    rules.REGIMES: CHANGE,
    rules.MEAN_GROUP: ("heterogeneity",),
}
#: What a mend does to the meaning of a slope, where it does anything.
_MEANINGS = {
    rules.ENTITY_EFFECTS: "The slopes then come from changes within entities alone.",
    rules.TIME_EFFECTS: "The slopes then compare entities within a period.",
    rules.AVERAGES: "Each entity gets its own loadings on cross-section averages (CCE), and the "
    "slopes come from what it does not share with the others.",
    rules.IMPUTATION: "Imputation compares each treated row with what the untreated rows predict "
    "for it, and gives the mean effect on the treated.",
    rules.DIFFERENCES: "With the lags that are added, the slope of a first difference is its "
    "lasting effect, as far as that arrives within them.",
    rules.MEAN_GROUP: "The mean group estimates the mean of the entities' slopes, where a pooled "
    "slope weights each by its variation.",
}


@dataclass(frozen=True)
class Advice:
    """The words of a diagnosis.

    Attributes
    ----------
    findings : list of str
        The name of each fault.
    steps : list of str
        Each way in which the recommended model differs from the user's, and what that means.
    model : str
        The recommended model's mends; empty if it is the user's own.
    verdict, headline : str
        The answer in a word or two, and in a sentence or two. Release 0.2.0 saved neither.
    """

    findings: list[str]
    steps: list[str]
    cautions: list[str]
    model: str
    code: str
    verdict: str = ""
    headline: str = ""
    notes: list[str] = field(default_factory=list)


def advise(checker: Checker, reported: dict[str, float], findings: list[str], code: str) -> Advice:
    """Put the checks into words; ``reported`` is the user's own error of each slope."""
    for check in checker.checks:
        if checker.matters(check) and check.rule is rules.IMPUTATION:
            findings = list(dict.fromkeys([*findings, CHANGING_EFFECT]))
        elif checker.matters(check) and check.name == LEADS:
            findings = [*findings, "trends before adoption"]
    verdict, headline = _headline(checker, reported)
    if borderline := _borderline(checker):
        headline += f" This is borderline: {borderline}."
    mends = _under(checker.best.model.mends) if checker.taken else ""
    notes = [f"No check by {name}: {cause_of(why)}." for name, why in checker.untried.items()]
    if any(check.name.endswith(CORRECTED) for check in checker.checks):
        notes.append(
            "A check named 'corrected' has the correction for the bias of order 1/T too. Its "
            "p-value is for the shift from the corrected model, not from yours."
        )
    cautions = [*_carriers(checker, headline), *open_questions(checker)]
    return Advice(findings, _steps(checker), cautions, mends, code, verdict, headline, notes)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def _stated(slope: Slope, error: float | None = None) -> str:
    return f"{_figure(slope.estimate)} ({_figure(slope.error if error is None else error)})"


def _under(mends: Any) -> str:
    """Mends as a phrase: "without state DC and with time effects"."""
    omitted = [mend for mend in mends if mend.startswith("without ")]
    added = [mend for mend in mends if mend not in omitted]
    return joined([*omitted, *([f"with {joined(added)}"] if added else [])])


def _how(check: Check) -> str:
    if check.model is not None:
        return _under(check.model.mends[-1:])
    ways = {LEADS: "net of the gap before adoption", COMPONENTS: f"with {COMPONENTS}"}
    return ways.get(check.name, f"by the {TRIMMED}")


def _values(slopes: list[Slope], base: Slope) -> str:
    """What some slopes give for the term of ``base``, in each of their regimes."""
    same = [slope for slope in slopes if slope.term == base.term]
    if len(same) > 1 and not base.part:
        return joined([f"{_stated(slope)} in {slope.part}" for slope in same])
    return _stated(base.counterpart(same))


def _headline(checker: Checker, reported: dict[str, float]) -> tuple[str, str]:
    own, best = checker.own.slopes, checker.best
    moving = [check for check in checker.checks if checker.matters(check)]
    decisive = [check for check in checker.taken if checker.matters(check)] if moving else []
    strongest = min(decisive or moving, key=lambda check: check.strongest.pvalue, default=None)
    slope = own[0]
    if strongest is not None:
        moved = [s for s in strongest.shifts if checker.pvalue(s) <= checker.found.alpha]
        slope = moved[0].base.counterpart(own)
    yours = _stated(slope, reported[slope.label])
    if doubt := _distrust(checker):
        return (
            UNTRUSTED,
            f"No model here can be trusted for {slope.label}, {yours} in yours. {doubt}",
        )
    if strongest is not None and decisive:
        assert strongest.rule is not None
        kept = [each for each in best.slopes if each.term == slope.term] or [moved[0].slope]
        return MOVES, (
            f"The estimate of {slope.label} moves from {yours} to {_values(kept, slope)} "
            f"{_under(best.model.mends)}: {strongest.rule.cause}. "
            f"{_conclusion(slope, reported[slope.label], kept, checker.found.alpha)}"
        )
    refit = "refit() is your model"
    if checker.taken:
        refit = f"refit() is your model {_under(best.model.mends)}"
        if any(each.term == slope.term for each in best.slopes):
            refit += f", and gives {_values(best.slopes, slope)}"
    if strongest is not None:
        checked = _values([shift.slope for shift in strongest.shifts], slope)
        return SENSITIVE, (
            f"The estimate of {slope.label}, {yours}, is sensitive: it is {checked} "
            f"{_how(strongest)}. But {_why_not(checker, strongest)}, so {refit}."
        )
    precaution = f" As a precaution, {refit}." if checker.taken else ""
    if doubt := _less_certain(checker, reported):
        return LESS_CERTAIN, doubt + precaution
    if len(own) > 1:
        text = f"The estimates of {listing([each.label for each in own])} stand: no check moves one"
    else:
        text = f"The estimate of {slope.label} stands at {yours}: no check moves it"
    return STANDS, f"{text} by more than its noise.{precaution}"


def _sign(slope: Slope, error: float, alpha: float) -> int:
    """The sign that an estimate's interval shows; zero if it holds zero."""
    clear = abs(slope.estimate) > stats.t.isf(alpha / 2, slope.df) * error
    return int(np.sign(slope.estimate)) if clear else 0


def _conclusion(yours: Slope, error: float, mended: list[Slope], alpha: float) -> str:
    """What a move does to the study's conclusion."""
    before, after = _sign(yours, error, alpha), {_sign(s, s.error, alpha) for s in mended}
    if after == {before}:
        same = "Its sign stands" if before else "Neither differs from zero"
        return f"{same}; report refit() beside yours."
    if after == {0}:
        return "It then no longer differs from zero; report refit() beside yours."
    return "Report refit() beside yours."


def _less_certain(checker: Checker, reported: dict[str, float]) -> str:
    """How the first such estimate is less certain than its user takes it to be; else blank."""
    alpha = checker.found.alpha
    carried = {shift.base.label: (check, shift) for check, shift in _carried(checker)}
    for slope in checker.own.slopes:
        yours = reported[slope.label]
        if slope.label in carried:
            check, shift = carried[slope.label]
            return (
                f"The estimate of {slope.label}, {_stated(slope, yours)}, rests on "
                f"{check.name.removeprefix('without ')}. Without it, it is {_stated(shift.slope)}; "
                f"with it, a standard error that covers is {_figure(slope.error)}."
            )
        lost = _sign(slope, yours, alpha) and not _sign(slope, slope.error, alpha)
        if lost or slope.error > CHEAP * yours:
            return (
                f"The estimate of {slope.label} stands at {_figure(slope.estimate)}, but is less "
                f"certain than reported: its standard error is {_figure(slope.error)}, not "
                f"{_figure(yours)}{', and its interval then holds zero' if lost else ''}."
            )
    return ""


def _why_not(checker: Checker, check: Check) -> str:
    """Why the recommended model lacks the mend of a check that matters."""
    if check.rule in checker.objections:
        return checker.objections[check.rule]
    if check.name.startswith(TRIMMED):
        return "that mean describes only the entities with middling slopes"
    if not checker.taken:
        return "that check also corrects a bias of order 1/T, and without this no shift is seen"
    mends = _under(checker.best.model.mends)
    return f"that shift is within its noise once the model is fitted {mends}"


def _distrust(checker: Checker) -> str:
    """Why the recommended model is biased too, and what would be needed; blank if it is not."""
    found, best = checker.found, checker.best
    model, taken = best.model, [check.rule for check in checker.taken]
    if checker.unmended(rules.IMPUTATION):
        return (
            "The adopters were moving away from the others before they adopted. A better "
            "comparison group is needed."
        )
    if model.dynamic and model.has_entity_effects:
        notes = [n for res in found.outcomes.values() for n in getattr(res, "notes", ())]
        if any(_INCONSISTENT in note for note in notes):
            return (
                "The errors are autocorrelated beside a lagged outcome, which biases every "
                "estimator here. Add a further lag of the outcome, and diagnose again."
            )
    biased = model.dynamic or rules.FEEDBACK in taken
    short = series.length(model.panel) < _FEWEST_TO_CORRECT
    if biased and short and model.has_entity_effects and model.method != "bias-corrected":
        return (
            f"With {'a lagged outcome' if model.dynamic else 'feedback'} and so few periods, much "
            "of the bias of order 1/T stays. Instruments are needed (Arellano and Bond 1991)."
        )
    if checker.unmended(rules.AVERAGES):
        return (
            "Common shocks bias it, and there are more of them than cross-section averages "
            "remove. Interactive effects are needed (Bai 2009)."
        )
    return ""


def _borderline(checker: Checker) -> str:
    """What a slightly different level, or another seed, could change."""
    found = checker.found
    least = min(checker.checks, key=lambda check: check.strongest.pvalue, default=None)
    if least is not None and 0.5 <= checker.pvalue(least.strongest) / found.alpha <= 2:
        return f"the shift {_how(least)} has a p-value of {checker.pvalue(least.strongest):.3f}"
    for rule, names in _GATES.items():
        for name in names:
            level = found.levels.get(name, 0.0) if rule is rules.DIFFERENCES else found.alpha
            if found.is_near(name, level) and checker.would_matter(rule):
                return f"with another seed, the test for {TITLES[name].lower()} could go either way"
    return ""


def _steps(checker: Checker) -> list[str]:
    """Each mend that was taken, and each one that matters and was not."""
    steps = []
    for check in checker.taken:
        assert check.rule is not None and check.model is not None
        why = f"because {check.rule.cause}"
        if not checker.matters(check) and check.rule.sign:
            why = (
                f"in case {check.rule.cause}: the shift is in doubt, but it costs little precision"
            )
        text = f"refit() is fitted {_how(check)}, {why}. {_MEANINGS.get(check.rule, '')}"
        if check.rule is rules.LAG and checker.found.roots != "spurious":
            text += "For lasting effects, see refit().long_run()."
        if check.rule is rules.REGIMES:
            text += f"A new regime starts after {listing(check.model.break_dates, 6)}."
            if checker.found.gradual:
                text += " Read the regimes as stages of a smooth path, not as events."
        steps.append(text.strip())
    taken, left = [check.rule for check in checker.taken], dict[str, list[str]]()
    for check in checker.checks if checker.taken else ():
        if checker.matters(check) and check.rule is not None and check.rule not in taken:
            left.setdefault(_why_not(checker, check), []).append(_how(check))
    return steps + [f"It is not fitted {' or '.join(ways)}: {why}." for why, ways in left.items()]


def _carried(checker: Checker) -> list[tuple[Check, Shift]]:
    """The slopes most of whose standard error is due to the most influential unit."""
    return [
        (check, shift)
        for check in checker.checks
        if check.rule is rules.UNIT
        for shift in check.shifts
        if shift.slope.error < _CARRIES * shift.base.error
    ]


def _carriers(checker: Checker, headline: str) -> list[str]:
    """Any unit on which a slope rests, unless the headline names it."""
    units, found = checker.own.units, {}
    for check, shift in _carried(checker):
        unit = check.name.removeprefix("without ")
        found[unit] = (
            f"{shift.base.label} rests on {unit}: without it, it is {_stated(shift.slope)}."
        )
    for slope in checker.own.slopes if units.count > 3 else ():
        place = int(slope.shares.argmax())
        unit, share = units.named(place), slope.shares[place]
        if is_alone(slope.shares)[place]:
            found[unit] = f"{slope.label} has no estimate without {unit}."
        elif share > _CARRIES and unit not in found:
            found[unit] = f"{share:.0%} of the variation behind {slope.label} is that of {unit}."
    return [text for unit, text in found.items() if unit not in headline][:3]
