"""Judge each check as a replication is judged, and each focus term by its checks."""

from dataclasses import dataclass
from functools import cached_property

from panelbreaks.diagnosis.checks.base import Check, Trial
from panelbreaks.diagnosis.estimates import HOLDS, OVERTURNS, Slope, result_of
from panelbreaks.diagnosis.search import ModelSearch

STANDS, LESS_CERTAIN, SENSITIVE = "stands", "less certain", "sensitive"
MOVES, UNTRUSTED = "moves", "cannot be trusted"
#: From best to worst.
VERDICTS = (STANDS, LESS_CERTAIN, SENSITIVE, MOVES, UNTRUSTED)


@dataclass(frozen=True, eq=False)
class Replication:
    """One row of the table of checks. ``pvalue`` is that of its shift, adjusted."""

    trial: Trial
    name: str
    how: str
    slope: Slope
    pvalue: float
    matters: bool
    result: str
    loses_first_stage: bool


@dataclass(frozen=True, eq=False)
class Judgement:
    """What the checks come to for one of the user's slopes.

    Attributes
    ----------
    yours, robust : Slope
        The estimate with the user's own standard error, and with the default one.
    """

    search: ModelSearch
    yours: Slope
    robust: Slope

    @cached_property
    def replications(self) -> list[Replication]:
        """Each check's estimate of it."""
        search, found = self.search, []
        for trial in search.trials:
            for shift in trial.shifts:
                if self._is_about(shift.base):
                    slope, pvalue = shift.slope, search.pvalue(trial, shift)
                    limits = slope.limits(search.alpha)
                    result = result_of(slope.estimate, limits, self.yours.estimate)
                    words, matters = trial.check.row(trial, slope), pvalue <= search.alpha
                    lost = slope.loses_first_stage(self.robust)
                    found.append(Replication(trial, *words, slope, pvalue, matters, result, lost))
        return found

    @property
    def informative(self) -> list[Replication]:
        """The checks that leave a first stage, without which an estimate says little."""
        return [each for each in self.replications if not each.loses_first_stage]

    def _is_about(self, slope: Slope) -> bool:
        return slope.counterpart(self.search.own.slopes) is self.robust

    def with_result(self, result: str) -> list[Replication]:
        """The checks that have a result, first those furthest from the user's estimate."""
        chosen = [each for each in self.informative if each.result == result]
        return sorted(chosen, key=lambda each: -self._distance(each.slope))

    def _distance(self, slope: Slope) -> float:
        return abs(slope.estimate - self.yours.estimate) / max(slope.error, 1e-300)

    @cached_property
    def missing(self) -> list[Check]:
        """The checks that apply, and gave no estimate of it."""
        done = {each.trial.check for each in self.replications}
        tried = {*self.search.failed, *(trial.check for trial in self.search.trials)}
        return [check for check in self.search.checks if check in tried - done]

    @property
    def is_finding(self) -> bool:
        """Whether the estimate is significant to begin with."""
        return bool(self.yours.sign(self.search.alpha) or self.robust.sign(self.search.alpha))

    @cached_property
    def decisive(self) -> Trial | None:
        """The correction in the recommended model that most clearly moves it."""
        search = self.search
        if not any(map(search.matters, search.trials)):
            return None
        moves = [
            (shift.pvalue, place)
            for place, trial in enumerate(search.taken)
            for shift in trial.shifts
            if self._is_about(shift.base) and search.pvalue(trial, shift) <= search.alpha
        ]
        return search.taken[min(moves)[1]] if moves else None

    @cached_property
    def unsettled(self) -> list[Replication]:
        """The checks that overturn it or shift it, unless the evidence is against their shift."""
        shifted = [
            each
            for each in self.informative
            if each.matters and each.result != OVERTURNS
            if each.result != HOLDS or not each.trial.check.is_dismissed(each.trial, self.search)
        ]
        return [*self.with_result(OVERTURNS), *sorted(shifted, key=lambda each: each.pvalue)]

    @cached_property
    def verdict(self) -> str:
        """The answer in a word or two.

        It does not read the user's own standard error, so a fit and its formula get the same. An
        estimate whose robust interval holds zero never stands.
        """
        search = self.search
        if search.distrust:
            return UNTRUSTED
        if self.decisive is not None:
            return MOVES
        if self.unsettled:
            return SENSITIVE
        doubts = (
            not self.robust.sign(search.alpha),
            any(each.result != HOLDS or each.matters for each in self.replications),
            any(
                each.loses_first_stage and each.trial.check.bears(search)
                for each in self.replications
            ),
            any(check.bears(search) for check in self.missing),
            bool(search.doubts),
        )
        return LESS_CERTAIN if any(doubts) else STANDS


def deciding(judgements: list[Judgement]) -> list[Judgement]:
    """The terms that the verdict is about: the worst first, and among equals the clearest.

    Beside a finding, a term that is not significant counts only if a check shifts it.
    """
    counted = [
        each
        for each in judgements
        if each.is_finding or each.decisive or any(row.matters for row in each.replications)
    ]

    def order(each: Judgement) -> tuple[int, bool, float]:
        clarity = abs(each.robust.estimate) / max(each.robust.error, 1e-300)
        return -VERDICTS.index(each.verdict), not each.is_finding, -clarity

    return sorted(counted or judgements, key=order)
