"""Run the rules on the user's regression, and take the mends that the evidence requires."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from panelbreaks.core.errors import DataError, PanelError, listing
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.fits import fit_pooled
from panelbreaks.diagnosis import rules, series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.estimates import (
    Slope,
    Units,
    linear_slopes,
    paired_noise,
    shift_pvalue,
    slopes_of,
    spread,
    trimmed,
)
from panelbreaks.diagnosis.influence import omission
from panelbreaks.diagnosis.rules import Rule
from panelbreaks.diagnosis.steps import Evidence

LEADS, TRIMMED, COMPONENTS = "leads", "trimmed mean group", "principal components"
CORRECTED = ", corrected"
#: More components than this leave a persistent regressor little variation to tell by.
_MOST_COMPONENTS = 3
#: A mend costs little precision if it widens no interval by more than this.
CHEAP = 1.25
#: The p-value below which such a mend is taken, once a test has shown its fault.
_WEAK_EVIDENCE = 0.1


@dataclass(frozen=True)
class Shift:
    """One estimate beside the one that it checks, with the p-value of that comparison alone.

    ``expected`` says that its fault is known to be there, so that it cannot be a false alarm.
    """

    slope: Slope
    base: Slope
    pvalue: float
    expected: bool = False


@dataclass(frozen=True, eq=False)
class Check:
    """A model with one fault mended. One that cannot be recommended has no rule and no model."""

    name: str
    shifts: list[Shift]
    rule: Rule | None = None
    model: Candidate | None = None

    @property
    def strongest(self) -> Shift:
        """The comparison with the least p-value."""
        return min(self.shifts, key=lambda shift: shift.pvalue)


class Baseline:
    """A model that the checks start from."""

    def __init__(self, model: Candidate, units: Units) -> None:
        self.model, self.units = model, units
        self.linear = model.linear()
        self.slopes = slopes_of(model, units, self.linear)
        self.done: dict[Rule, list[Check]] = {}

    def _paired(self, slopes: list[Slope], tries: int = 1) -> list[Shift]:
        """``tries`` is the number of models among which the data chose this one."""
        shifts = []
        for slope in slopes:
            base = slope.counterpart(self.slopes)
            pvalue = shift_pvalue(slope, base, paired_noise(slope, base), self.units.count - 1)
            shifts.append(Shift(slope, base, min(1.0, tries * pvalue)))
        return shifts

    def check(self, rule: Rule, found: Evidence) -> list[Check]:
        """The rule's check, and any that goes with it. It raises if the sample has none."""
        if isinstance(rule.mend, str):
            left = omission(self.model, self.slopes, self.linear, self.units, rule.mend)
            pairs = [(s, s.counterpart(self.slopes)) for s in slopes_of(left.model, self.units)]
            shifts = [Shift(*pair, left.pvalue(*pair)) for pair in pairs]
            return [Check(left.name, shifts, rule, left.model)]
        model = rule.mend(self.model, found)
        slopes = slopes_of(model, self.units)
        if rule is rules.MEAN_GROUP:
            slopes = [each for each in slopes if each.term not in self.model.specification.fixed]
            if any(2 * each.n_entities <= self.model.panel.shape[0] for each in slopes):
                raise DataError("Most entities have no slope of their own for the focus.")
            tamed = [trimmed(model, each, self.units) for each in slopes]
            whole = Check(rule.name, self._paired(slopes), rule, model)
            return [whole, Check(TRIMMED, self._paired(tamed))]
        name = "jackknife" if rule is rules.LAG and model.jackknife else rule.name
        tries = model.panel.shape[1] - 1 if rule is rules.REGIMES else 1
        shifts = [replace(s, expected=rule.is_expected(found)) for s in self._paired(slopes, tries)]
        return [Check(name, shifts, rule, model)]

    @cached_property
    def components(self) -> Check | None:
        """With each entity's loadings on the first principal components of the focus.

        Averages remove only as many shocks as there are averages. A shock biases a slope only if
        the regressor has it, so those of the regressor are the ones to remove.
        """
        model = self.model
        regression, params = model.result.regression(), model.result.params
        panel, own = regression.panel, model.model.n_entity_terms
        count = min(_MOST_COMPONENTS, int(series.length(panel)) // 3 - own, panel.shape[0] // 4)
        laws = derived.selected(panel, series.dummies(panel) | series.common(panel)).names
        slopes = [each for each in self.slopes if regression.names[each.column] not in laws]
        plain = model.method == "pooled" and not model.dynamic and model.has_entity_effects
        if count < 1 or not slopes or not plain:
            return None
        x = self.linear.x[[each.column for each in slopes]]
        x = (x / np.linalg.norm(x, axis=(1, 2), keepdims=True)).reshape(-1, panel.shape[1])
        paths = np.linalg.eigh(x.T @ x)[1].T[-count:]
        richer = regression.changed(averages=[*regression.terms.averages, *paths])
        try:
            fit = fit_pooled(richer, list(params.index), model.jackknife)
        except PanelError:
            return None
        every = linear_slopes(fit.linear(), fit.params, panel, self.units)
        named = [replace(every[s.column], term=s.term, part=s.part, last=s.last) for s in slopes]
        return Check(COMPONENTS, self._paired(named))

    @cached_property
    def leads(self) -> Check | None:
        """The estimate less the gap that adopters had opened just before they adopted.

        That gap is fitted on untreated rows alone (Borusyak, Jaravel and Spiess 2024), in the last
        third of the periods that a typical adopter has before adoption.
        """
        model, name = self.model, self.model.adoption
        if name is None or not model.has_entity_effects or not model.timed:
            return None
        panel, column = model.panel, model.panel.names.index(name)
        dates = series.adoption_dates(panel, column)
        assert dates is not None
        untreated = panel.mask & (panel.x[column] == 0)
        counts = untreated.sum(axis=1)
        span = max(1, int(np.median(counts[np.isfinite(dates) & (counts > 0)])) // 3)
        lead = {"before_adoption": 1.0 * (panel.positions >= dates[:, None] - span)}
        before = Candidate(
            derived.with_columns(panel, lead).keep_cells(untreated, "after adoption"),
            model.specification,
            dict.fromkeys(lead, model.focus[name]),
        )
        try:
            (gap,) = slopes_of(before.without([name]).without_absorbed(), self.units)
        except PanelError:
            return None
        base = gap.counterpart(self.slopes)
        influences = base.influences - gap.influences
        error = base.error * spread(influences) / spread(base.influences)
        net = replace(
            base, estimate=base.estimate - gap.estimate, error=error, influences=influences
        )
        return Check(
            LEADS,
            [
                Shift(
                    net,
                    base,
                    shift_pvalue(
                        net, base, gap.widening * spread(gap.influences), self.units.count - 1
                    ),
                )
            ],
        )


@dataclass
class Checker:
    """The checks of one regression, and the model that they lead to.

    Attributes
    ----------
    checks : list of Check
        Each mends one fault of the user's own model.
    untried : dict
        Why a check that applies could not run.
    taken : list of Check
        The recommended model's mends, each beside the model with the earlier ones.
    objections : dict
        Why a check that matters was not taken.
    """

    own: Baseline
    found: Evidence
    checks: list[Check] = field(default_factory=list)
    untried: dict[str, str] = field(default_factory=dict)
    taken: list[Check] = field(default_factory=list)
    objections: dict[Rule, str] = field(default_factory=dict)
    _baselines: dict[Check, Baseline] = field(default_factory=dict)

    def __post_init__(self) -> None:
        start = self.best = self.own
        for rule in rules.RULES:
            base = start if rule.adds_bias else self.own
            checks = self._run(rule, base)
            if base is not self.own:
                checks = [replace(check, name=check.name + CORRECTED) for check in checks]
            self.checks += checks
            self.checks += [each for each in [self._probe(rule, self.own)] if each is not None]
            if checks and rule.is_known(self.found) and start is self.own:
                start = self._baseline(checks[0])
        quiet = {c.rule for c in self.checks if c.rule and not self._is_called_for(c)}
        for rule in rules.RULES:
            if rule in quiet:
                continue
            checks = self._run(rule, self.best)
            if checks and self._is_taken(rule, *checks):
                self.taken.append(checks[0])
                self.best = self._baseline(checks[0])
                if rule in (rules.ENTITY_EFFECTS, rules.TIME_EFFECTS):
                    quiet.clear()  # what those effects remove was noise in the other checks

    def _baseline(self, check: Check) -> Baseline:
        if check not in self._baselines:
            assert check.model is not None
            self._baselines[check] = Baseline(check.model, self.own.units)
        return self._baselines[check]

    def _run(self, rule: Rule, base: Baseline) -> list[Check]:
        if rule not in base.done:
            base.done[rule] = []
            try:
                if rule.applies(base.model, self.found):
                    base.done[rule] = base.check(rule, self.found)
            except PanelError as error:
                self.untried.setdefault(rule.name, str(error))
        return base.done[rule]

    def _probe(self, rule: Rule, base: Baseline) -> Check | None:
        """The check that follows a rule's, and shows a fault for which there is no model here."""
        if rule is rules.AVERAGES and self._shocks_suspected:
            return base.components
        return base.leads if rule is rules.IMPUTATION else None

    @property
    def _shocks_suspected(self) -> bool:
        """Whether common shocks may stay beside averages.

        The CD test misses those whose loadings average to zero, as a biased slope can make them.
        So a shift with averages is a sign too, unless feedback accounts for it.
        """
        found, checks = self.found, [c for c in self.checks if c.rule is rules.AVERAGES]
        moved = any(check.strongest.pvalue <= found.alpha for check in checks)
        return found.remains or (moved and not found.has_feedback())

    def unmended(self, rule: Rule) -> bool:
        """Whether the check that follows a rule's still matters in the recommended model.

        That check needs pooled slopes, and the mean group, which is the last mend, cannot help.
        """
        pooled = [check for check in self.taken if check.rule is not rules.MEAN_GROUP]
        return self.matters(self._probe(rule, self._baseline(pooled[-1]) if pooled else self.own))

    @property
    def comparisons(self) -> int:
        """How many comparisons share alpha."""
        return max(1, sum(len(check.shifts) for check in self.checks))

    def pvalue(self, shift: Shift) -> float:
        """A comparison's p-value, adjusted by Bonferroni's bound unless its fault is known."""
        return shift.pvalue if shift.expected else min(1.0, shift.pvalue * self.comparisons)

    def matters(self, check: Check | None) -> bool:
        """Whether a check moves any focus term by more than its noise."""
        return check is not None and self.pvalue(check.strongest) <= self.found.alpha

    def would_matter(self, rule: Rule) -> bool:
        """Whether a rule's check matters, even if the tests did not call for it."""
        model = self.own.model
        if not model.has_entity_effects or (rule is rules.DIFFERENCES and model.dynamic):
            return False
        ran = [check for check in self.checks if check.rule is rule]
        try:
            return self.matters((ran or self.own.check(rule, self.found))[0])
        except PanelError:
            return False

    def _is_called_for(self, check: Check) -> bool:
        """Whether a check matters, or its fault is certain, or is likely and cheap to mend."""
        assert check.rule is not None
        cheap = all(shift.slope.error <= CHEAP * shift.base.error for shift in check.shifts)
        likely = self.found.rejects(check.rule.sign) and check.strongest.pvalue <= _WEAK_EVIDENCE
        certain = check.rule.corrects and not check.rule.sign
        return self.matters(check) or certain or (cheap and likely)

    def _is_taken(self, rule: Rule, check: Check, companion: Check | None = None) -> bool:
        if not self._is_called_for(check):
            return False
        objection = self._objection(rule, check, companion)
        if objection and self.matters(check):
            self.objections[rule] = objection
        return not objection

    def _moves_one_series(self, check: Check) -> bool:
        """Whether a check's clearest shift is in a regressor that is the same for all entities."""
        model = self.best.model
        national = derived.selected(model.panel, series.common(model.panel)).names
        return check.strongest.base.term in map(model.focus.get, national)

    def _objection(self, rule: Rule, check: Check, companion: Check | None) -> str:
        """Why a mend would not give a consistent answer to the user's question, on their sample."""
        assert check.model is not None
        model, found, leads = self.best.model, self.found, self.best.leads
        if lost := set(model.focus.values()) - set(check.model.focus.values()):
            return f"that model has no slope for {listing(sorted(lost))}"
        if 2 * check.model.result.n_entities <= self.own.model.result.n_entities:
            return "that model would leave out most of the entities"
        no_shocks = found.can_reject("dependence") and not found.suggests("dependence")
        if rule is rules.AVERAGES and no_shocks and not self.matters(self._probe(rule, self.own)):
            return "the residuals show no common shocks"
        if rule.adds_bias and model.dynamic and not check.model.corrected:
            return "that model adds to the bias of a lagged outcome"
        diverge = leads is not None and leads.strongest.pvalue <= found.alpha
        if rule.by_timing and model.adoption and not diverge:
            return (
                "the adopters are not seen to diverge before they adopt, and that model also "
                "takes up any effect that builds over time (Wolfers 2006)"
            )
        if rule.by_timing and model.adoption:
            left = self._baseline(check).leads
            if left is None or left.strongest.pvalue <= _WEAK_EVIDENCE:
                return "that model does not account for the gap before adoption"
        if rule is rules.REGIMES and list(model.focus) == [model.adoption]:
            return "a policy's effect often changes with time, and your estimate is its mean"
        if rule is rules.REGIMES and not found.changes:
            if self._moves_one_series(check):
                return "that slope rests on one series, and no test finds a break in it"
            if found.has_feedback():
                return "feedback biases the slopes of short regimes, and no test finds a break"
        if companion is not None:
            place = check.shifts.index(check.strongest)
            whole, tamed = check.shifts[place], companion.shifts[place]
            gaps = [each.slope.estimate - each.base.estimate for each in (whole, tamed)]
            if tamed.pvalue > found.alpha or gaps[0] * gaps[1] < 0:
                return "a few entities with extreme slopes swing that mean"
        return ""
