"""Run the checks on the user's regression, and make the corrections that the evidence requires."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from panelbreaks.core.errors import PanelError, listing
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks.base import CHEAP, WEAK_EVIDENCE, Baseline, Check, Shift, Trial
from panelbreaks.diagnosis.estimates import SampleUnits
from panelbreaks.diagnosis.signs import Signs


class ModelSearch:
    """The checks of one regression, and the model that they lead to.

    ``announce`` is told the name of each check as it starts.

    Attributes
    ----------
    own, best : Baseline
        The user's model, and the recommended one.
    trials : list of Trial
        Each changes one thing in the user's model.
    failed : dict
        Why a check that applies could not run.
    taken : list of Trial
        The recommended model's corrections, each beside the model with the earlier ones.
    objections : dict
        Why a check that matters was not taken.
    """

    def __init__(
        self, signs: Signs, checks: Sequence[Check], announce: Callable[[str], None]
    ) -> None:
        self.signs, self.alpha, self.checks = signs, signs.alpha, checks
        self.units = SampleUnits(signs.own.panel)
        self._baselines: dict[Candidate, Baseline] = {}
        self._causes: dict[Check, str] = {}
        self.own = self.best = self.best_pooled = self.baseline(signs.own)
        self.own.slopes  # noqa: B018 - an error in the user's own model is raised, not reported
        self.trials: list[Trial] = []
        self.failed: dict[Check, str] = {}
        self.taken: list[Trial] = []
        self.objections: dict[Check, str] = {}
        self._check(announce)
        announce("the model to report")
        self._correct()
        for baseline in self._baselines.values():
            baseline.lighten()

    def _check(self, announce: Callable[[str], None]) -> None:
        unbiased = self.own
        for place, check in enumerate(self.checks):
            announce(check.name)
            if not any(later.reads_scores for later in self.checks[place:]):
                self.own.lighten()
            base = unbiased if check.adds_bias else self.own
            trial = self.run(check, base)
            if trial is None:
                if check in self._causes:
                    self.failed[check] = self._causes[check]
                continue
            if base is not self.own:
                trial = replace(trial, name=f"{trial.name}, corrected", on_corrected=True)
            self.trials.append(trial)
            if unbiased is self.own and check.removes_bias(self) and trial.model is not None:
                unbiased = self.baseline(trial.model)

    def _lightened(self, trial: Trial) -> Trial:
        """A check's own copy of a very large sample is kept only if the check may be taken.

        Later checks only add comparisons, so one that is not called for now never is.
        """
        model, own = trial.model, self.own.model
        if model is None or not own.is_large or model.result.panel.x is own.result.panel.x:
            return trial
        if self._is_called_for(trial) or trial.check.removes_bias(self):
            return trial
        fit = copy.copy(trial.fit or model.result)
        fit.remove_data()
        return replace(trial, model=None, fit=fit)

    def _correct(self) -> None:
        """Go down the checks, and take each correction that is still needed beside the others."""
        needless = {trial.check for trial in self.trials if not self._is_called_for(trial)}
        for check in self.checks:
            if check.no_model or check in needless:
                continue
            trial = self.run(check, self.best)
            if trial is None or trial.model is None or not self._is_called_for(trial):
                continue
            if objection := self._objection(trial, trial.model):
                if self.matters(trial):
                    self.objections[check] = objection
                continue
            self.taken.append(trial)
            self.best = self.baseline(trial.model)
            if trial.model.method != "mean-group":
                self.best_pooled = self.best
            if check.renews:
                needless.clear()

    def baseline(self, model: Candidate) -> Baseline:
        """A model as the start of further checks."""
        if model not in self._baselines:
            self._baselines[model] = Baseline(model, self.units)
        return self._baselines[model]

    def run(self, check: Check, base: Baseline) -> Trial | None:
        """A check on some model; None if it does not apply, or cannot run."""
        if check not in base.trials:
            base.trials[check] = None
            try:
                if check.applies(base.model, self):
                    base.trials[check] = self._lightened(check.run(base, self))
            except PanelError as error:
                self._causes[check] = str(error)
        return base.trials[check]

    def trial_of(self, check: Check) -> Trial | None:
        """A check's row in the table, if it has run."""
        return next((trial for trial in self.trials if trial.check is check), None)

    def has_taken(self, check: Check) -> bool:
        """Whether the recommended model has a check's correction."""
        return any(trial.check is check for trial in self.taken)

    @cached_property
    def distrust(self) -> str:
        """Why even the recommended model is biased; blank if no check finds that."""
        return next(filter(None, (check.distrust(self) for check in self.checks)), "")

    @cached_property
    def doubts(self) -> list[str]:
        """The biases that a check finds and cannot remove."""
        return [text for check in self.checks if (text := check.doubt(self))]

    @property
    def comparisons(self) -> int:
        """How many comparisons share alpha."""
        return max(1, sum(len(trial.shifts) for trial in self.trials))

    def pvalue(self, trial: Trial, shift: Shift) -> float:
        """A comparison's p-value, adjusted by Bonferroni's bound.

        If the bias is known to be there, only the check's own comparisons count.
        """
        return min(1.0, shift.pvalue * (len(trial.shifts) if trial.expected else self.comparisons))

    def matters(self, trial: Trial | None) -> bool:
        """Whether a check changes any focus term significantly."""
        return trial is not None and self.pvalue(trial, trial.strongest) <= self.alpha

    def _is_called_for(self, trial: Trial) -> bool:
        """Whether a check matters, or its bias is certain, or is likely and cheap to remove."""
        if self.matters(trial) or trial.check.is_certain(self):
            return True
        cheap = all(shift.slope.error <= CHEAP * shift.base.error for shift in trial.shifts)
        return cheap and trial.strongest.pvalue <= WEAK_EVIDENCE and trial.check.has_sign(self)

    def _objection(self, trial: Trial, model: Candidate) -> str:
        """Why a model would not answer the user's question consistently, on the user's sample."""
        best = self.best.model
        if lost := [term for term in best.focus if term not in model.focus]:
            return f"that model has no slope for {listing(lost)}"
        if any(shift.slope.loses_first_stage(shift.base) for shift in trial.shifts):
            return "that model destroys the first stage"
        if 2 * model.result.n_entities <= self.own.model.result.n_entities:
            return "that model would leave out most of the entities"
        if trial.check.adds_bias and best.dynamic and not model.corrected:
            return "that model adds to the bias of a lagged outcome"
        return trial.check.objection(trial, self)
