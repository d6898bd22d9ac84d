"""What a diagnosis says, in plain words."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from panelbreaks.core.errors import counted
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.results.methods import joined
from panelbreaks.diagnosis.candidate import described
from panelbreaks.diagnosis.checks.base import CHEAP, Trial
from panelbreaks.diagnosis.estimates import HOLDS, OVERTURNS, WEAKENS, Slope
from panelbreaks.diagnosis.search import ModelSearch
from panelbreaks.diagnosis.verdict import (
    LESS_CERTAIN,
    MOVES,
    SENSITIVE,
    STANDS,
    UNTRUSTED,
    VERDICTS,
    Judgement,
    Replication,
    deciding,
)

#: A headline names this many checks with one result, and tells the story of this many terms.
_MOST_CHECKS_NAMED, _MOST_STORIES = 3, 2
#: With more regressors than this, some are surely controls.
_MOST_WITHOUT_FOCUS = 3
#: A term in a stored sentence stands between these marks, to be given its label last.
_TERM = re.compile("\x02([^\x03]*)\x03")
_VERBS = {
    STANDS: ("stands", "stand"),
    LESS_CERTAIN: ("is less certain", "are less certain"),
    SENSITIVE: ("is sensitive", "are sensitive"),
    MOVES: ("moves", "move"),
    UNTRUSTED: ("cannot be trusted", "cannot be trusted"),
    None: ("shows no effect", "show no effect"),
}


@dataclass(frozen=True)
class Advice:
    """The words of a diagnosis.

    Attributes
    ----------
    findings : list of str
        The name of each misspecification.
    steps : list of str
        Each way in which the recommended model differs from the user's, and what that means.
    cautions : list of str
        Only releases 0.2.0 and 0.3.0 saved any here; they are now among the diagnosis's notes.
    model : str
        The recommended model's changes; empty if it is the user's own.
    verdict : str
        The answer in a word or two. Release 0.2.0 saved none, and no headline.
    story, headline : str
        What the checks came to; and that with what to report. `labelled` renders both.
    methods : tuple of str
        Each check's phrase in the paragraph of methods.
    """

    findings: list[str]
    steps: list[str]
    cautions: list[str]
    model: str
    code: str
    verdict: str = ""
    headline: str = ""
    story: str = ""
    methods: tuple[str, ...] = field(default=())


def labelled(text: str, label: Callable[[str], str] = str) -> str:
    """A stored sentence, with a label for each of its terms."""
    return _TERM.sub(lambda found: label(found[1]), text)


def advise(
    search: ModelSearch, judgements: list[Judgement], findings: list[str], code: str
) -> Advice:
    """Put the checks into words; ``findings`` are those of the tests."""
    found = [trial.check.finding(search) for trial in search.trials if search.matters(trial)]
    worst, *others = deciding(judgements)
    told = [worst, *(each for each in others if each.verdict == worst.verdict)][:_MOST_STORIES]
    if len(judgements) == 1:
        sentences = _story(worst)
    elif worst.verdict == STANDS:
        count = counted(len(search.trials), "check")
        sentences = [_overview(judgements), f"No finding weakens in any of the {count}."]
    else:
        told = told[:1] if worst.verdict == UNTRUSTED else told
        sentences = [_overview(judgements), *(text for each in told for text in _story(each))]
    sentences += [*search.doubts, _not_checked(worst)]
    story = " ".join(filter(None, sentences))
    return Advice(
        findings=list(dict.fromkeys([*findings, *filter(None, found)])),
        steps=_steps(search),
        cautions=[],
        model=described(search.best.model.changes),
        code=code,
        verdict=worst.verdict,
        headline=" ".join(filter(None, [story, _what_to_report(worst), _borderline(search)])),
        story=story,
        methods=tuple(dict.fromkeys(each.method or each.check.method for each in search.trials)),
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def _stated(slope: Slope) -> str:
    return f"{_figure(slope.estimate)} ({_figure(slope.error)})"


def _term(slope: Slope) -> str:
    return f"\x02{slope.term}\x03" + (f" in {slope.part}" if slope.part else "")


def _some(words: list[str], most: int, rest: str) -> str:
    if len(words) > most + 1:
        words = [*words[:most], rest.format(len(words) - most)]
    return joined(words)


def _listed(replications: list[Replication]) -> str:
    """Estimates as a list: "-0.014 (0.032) with entity trends and ..."."""
    words = [f"{_stated(each.slope)} {each.how}" for each in replications]
    return _some(words, _MOST_CHECKS_NAMED, "likewise in {} more checks")


def _overview(judgements: list[Judgement]) -> str:
    """Every term's verdict, in one sentence."""
    groups: dict[str | None, list[str]] = {verdict: [] for verdict in [*VERDICTS[::-1], None]}
    for each in judgements:
        is_null = not each.is_finding and each.verdict not in (MOVES, UNTRUSTED)
        groups[None if is_null else each.verdict].append(_term(each.yours))
    clauses = [
        f"{_some(terms, 4, '{} more')} {_VERBS[verdict][len(terms) > 1]}"
        for verdict, terms in groups.items()
        if terms
    ]
    return f"Of the {len(judgements)} estimates, {'; '.join(clauses)}."


def _story(judged: Judgement) -> list[str]:
    """Whether one term's finding survives, which checks it does not, and their range."""
    if not judged.is_finding:
        return [*_no_effect(judged), _range(judged), _first_stages(judged)]
    told = judged.decisive.check if judged.verdict == MOVES and judged.decisive else None

    def others(result: str) -> list[Replication]:
        return [each for each in judged.with_result(result) if each.trial.check is not told]

    sentences = [_answer(judged)]
    if overturning := others(OVERTURNS):
        sentences.append(f"It is overturned, at {_listed(overturning)}.")
    if weakening := others(WEAKENS):
        sentences.append(f"It weakens to {_listed(weakening)}.")
    if shifting := [each for each in others(HOLDS) if each.matters]:
        sentences.append(f"It keeps its sign but shifts significantly, to {_listed(shifting)}.")
    return [*sentences, _robust_errors(judged), _range(judged), _first_stages(judged)]


def _answer(judged: Judgement) -> str:
    term, yours, search = _term(judged.yours), _stated(judged.yours), judged.search
    if judged.verdict == UNTRUSTED:
        return f"No model here can be trusted for {term}, {yours} in yours. {search.distrust}"
    if judged.decisive is not None:
        return (
            f"The estimate of {term} moves from {yours} to {_recommended(judged)} "
            f"{described(search.best.model.changes)}: {judged.decisive.check.cause}."
        )
    if judged.verdict == STANDS:
        return f"The estimate of {term} stands at {yours}."
    if judged.verdict == SENSITIVE:
        how = (
            "does not survive every check"
            if judged.with_result(OVERTURNS)
            else "depends on the model"
        )
        return f"The estimate of {term}, {yours}, is sensitive: it {how}."
    return f"The estimate of {term}, {yours}, is less certain than reported."


def _no_effect(judged: Judgement) -> list[str]:
    """The story of an estimate that is not significant to begin with."""
    alpha, (lower, upper) = judged.search.alpha, judged.robust.limits(judged.search.alpha)
    sentences = [
        f"No effect of {_term(judged.yours)} is shown, so there is no finding to defend: the "
        f"estimate is {_stated(judged.yours)}. In your model, robust errors rule out effects below "
        f"{_figure(lower)} or above {_figure(upper)}."
    ]
    if judged.verdict in (MOVES, UNTRUSTED):
        sentences.append(_answer(judged))
    clear = [each for each in judged.informative if each.slope.sign(alpha)]
    if clear:
        sentences.append(f"These checks do find one, each taken alone: {_listed(clear)}.")
    else:
        sentences.append("No check finds one.")
    differing = [each for each in judged.unsettled if each not in clear]
    if differing and judged.verdict == SENSITIVE:
        sentences.append(f"The estimate itself is sensitive: it is {_listed(differing)}.")
    return sentences


def _robust_errors(judged: Judgement) -> str:
    yours, robust, alpha = judged.yours, judged.robust, judged.search.alpha
    error = f"With robust errors its standard error is {_figure(robust.error)}"
    if not robust.sign(alpha):
        return f"{error}, and its interval holds zero."
    widths = [np.ptp(each.limits(alpha)) for each in (yours, robust)]
    return f"{error}, and it is still significant." if widths[1] > CHEAP * widths[0] else ""


def _range(judged: Judgement) -> str:
    rows = sorted(judged.informative, key=lambda each: each.slope.estimate)
    ends = [f"{_figure(each.slope.estimate)} {each.how}" for each in [*rows[:1], *rows[1:][-1:]]]
    if len(rows) < 2:
        return f"The one check gives {ends[0]}." if rows else "No check gives an estimate."
    if len(rows) < len(judged.replications):
        return f"The {len(rows)} checks that keep a first stage run from {ends[0]} to {ends[1]}."
    holds = judged.is_finding and len(judged.with_result(HOLDS)) == len(rows)
    if holds and judged.verdict in (STANDS, LESS_CERTAIN):
        return f"It holds in all {len(rows)} checks, which run from {ends[0]} to {ends[1]}."
    return f"The {len(rows)} checks run from {ends[0]} to {ends[1]}."


def _first_stages(judged: Judgement) -> str:
    lost = [each for each in judged.replications if each.loses_first_stage]
    falls = [f"to {each.slope.first_stage_f:.2g} {each.how}" for each in lost]
    if not falls:
        return ""
    return (
        f"The first stage's effective F falls from {judged.robust.first_stage_f:.3g} "
        f"{joined(falls)}. A check that only destroys the first stage says little either way."
    )


def _not_checked(judged: Judgement) -> str:
    bearing = [check.name for check in judged.missing if check.bears(judged.search)]
    rest = [check.name for check in judged.missing if not check.bears(judged.search)]
    if not bearing:
        return f"Not checked: {', '.join(rest)}." if rest else ""
    others = f"; and {', '.join(rest)}" if rest else ""
    return f"Not checked: {joined(bearing)}, which could change the answer{others}."


def _best_slopes(judged: Judgement) -> list[Slope]:
    return [slope for slope in judged.search.best.slopes if slope.term == judged.yours.term]


def _recommended(judged: Judgement) -> str:
    """What the recommended model gives for a term, in each of its regimes."""
    slopes = _best_slopes(judged)
    if len(slopes) > 1 and not judged.yours.part:
        return joined([f"{_stated(slope)} in {slope.part}" for slope in slopes])
    return _stated(judged.yours.counterpart(slopes))


def _what_to_report(judged: Judgement) -> str:
    search = judged.search
    if judged.verdict == UNTRUSTED:
        return ""
    if judged.verdict == MOVES:
        before = judged.yours.sign(search.alpha)
        after = {slope.sign(search.alpha) for slope in _best_slopes(judged)}
        if before and after == {before}:
            return "Its sign stands; report refit() beside yours."
        if before and after == {0}:
            return "Corrected, it no longer differs from zero; report refit() beside yours."
        return "Report refit() beside yours."
    refit = "refit() is your model"
    if search.taken:
        refit += f" {described(search.best.model.changes)}, and gives {_recommended(judged)}"
    shifted = judged.unsettled or [each for each in judged.replications if each.matters]
    if shifted:
        first = shifted[0]
        why = _why_not(search, first.trial)
        return f"The estimate {first.how} is not preferred: {why}. So {refit}."
    return f"As a precaution, {refit}." if search.taken else ""


def _why_not(search: ModelSearch, trial: Trial) -> str:
    """Why the recommended model lacks the change of a check that differs from the user's."""
    if any(shift.slope.loses_first_stage(shift.base) for shift in trial.shifts):
        return "that model destroys the first stage"
    if why := search.objections.get(trial.check) or trial.check.no_model:
        return why
    if not search.matters(trial):
        return "the shift is within its sampling error, and the data cannot say which is right"
    if not search.taken:
        return "that check also corrects a bias of order 1/T, and without this no shift is seen"
    changes = described(search.best.model.changes)
    return f"that shift is not significant once the model is fitted {changes}"


def _borderline(search: ModelSearch) -> str:
    """What a slightly different level could change."""
    pvalues = [search.pvalue(trial, trial.strongest) for trial in search.trials]
    if not pvalues or not 0.5 <= min(pvalues) / search.alpha <= 2:
        return ""
    how = search.trials[int(np.argmin(pvalues))].how
    return f"The shift {how} is borderline, with a p-value of {min(pvalues):.3f}."


def _steps(search: ModelSearch) -> list[str]:
    """Each correction that was made, and each one that matters and was not."""
    steps, left = [], dict[str, list[str]]()
    for trial in search.taken:
        check, why = trial.check, f"because {trial.check.cause}"
        if not search.matters(trial) and not check.is_certain(search):
            why = f"in case {check.cause}: the shift is in doubt, but it costs little precision"
        steps.append(f"refit() is fitted {trial.how}, {why}. {check.advice(trial, search)}".strip())
    for trial in search.trials if search.taken else ():
        if search.matters(trial) and not trial.check.no_model and not search.has_taken(trial.check):
            left.setdefault(_why_not(search, trial), []).append(trial.how)
    return steps + [f"It is not fitted {' or '.join(ways)}: {why}." for why, ways in left.items()]


def notes_on(search: ModelSearch, judgements: list[Judgement]) -> list[str]:
    """What the checks leave open, and how to read their table."""
    own, notes = search.own.model, [each for check in search.checks for each in check.notes(search)]
    for judged in deciding(judgements):
        for row in judged.replications:
            if row.matters or (judged.is_finding and row.result != HOLDS):
                notes += row.trial.notes
    if _neighbours_could_explain(search):
        text = (
            "The checks take the entities as independent, but some share their shocks, as "
            "neighbours do, and that alone could give such a shift. If you know which entities "
            "belong together, diagnose again with those groups as cluster=."
        )
        notes.append(caution("neighbours-could-explain", text))
    if len(own.focus) == len(own.panel.names) > _MOST_WITHOUT_FOCUS:
        text = (
            f"The checks cover all {len(own.focus)} regressors, which costs them power. Name the "
            "term that your study is about as the focus."
        )
        notes.append(caution("no-focus", text))
    if own.has_many_controls:
        text = (
            "With so many controls, the checks' errors do not refit their slopes as each unit is "
            "left out, and the checks' own fits have plain clustered errors."
        )
        notes.append(note("many-controls", text))
    if any(trial.on_corrected for trial in search.trials):
        text = (
            "A check named 'corrected' has the correction for the bias of order 1/T too. Its "
            "p-value is for the shift from the corrected model, not from yours."
        )
        notes.append(note("corrected-checks", text))
    return notes


def _neighbours_could_explain(search: ModelSearch) -> bool:
    """Whether no shift would matter if neighbours widened its noise as they widen an interval.

    That interval is the recommended model's: in the user's own, a confounder widens it too.
    """
    moved = [
        (trial, shift)
        for trial in search.trials
        for shift in trial.shifts
        if search.pvalue(trial, shift) <= search.alpha
    ]
    if not moved or search.units.are_clusters or any(trial.expected for trial, _ in moved):
        return False
    best, df = search.best, max(search.units.count - 1, 1)
    alone = best.model.result.get_robustcov_results("auto", neighbours=False).cov_params()
    widening = {
        slope.term: slope.error / max(np.sqrt(slope.contrast @ alone @ slope.contrast), 1e-150)
        for slope in best.slopes
    }
    critical = stats.t.isf(search.alpha / search.comparisons / 2, df)
    return all(
        stats.t.isf(shift.pvalue / 2, df) < critical * widening.get(shift.slope.term, 1.0)
        for _, shift in moved
    )
