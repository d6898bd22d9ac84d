"""The rules: which check runs when, and when the recommended model takes its mend."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.steps import CHANGE, Evidence


@dataclass(frozen=True)
class Rule:
    """One fault and its mend. A mend that matters is taken, unless `Checker` has an objection.

    Attributes
    ----------
    applies, mend : callable
        Of a model and the evidence: whether the check runs, and the model with the fault mended.
        A ``mend`` of "unit" or "period" leaves out the most influential one.
    cause : str
        Why the estimate moves, if it does.
    sign : str
        The test that shows the fault. If it rejects, a mend that costs little precision is taken
        on weaker evidence.
    by_timing : bool
        Whether the mend would also take up a policy's effect that changes after its adoption.
    adds_bias, corrects : bool
        Whether the mend adds to a bias of order 1/T, or removes one. Where there is such a bias,
        the first kind starts from the corrected model, or it would only find that bias again.
    """

    name: str
    applies: Callable[[Candidate, Evidence], Any]
    mend: Callable[[Candidate, Evidence], Candidate] | str
    cause: str
    sign: str = ""
    by_timing: bool = False
    adds_bias: bool = False
    corrects: bool = False

    def is_known(self, found: Evidence) -> bool:
        """Whether it corrects a bias that is known to be there."""
        return self.corrects and (not self.sign or found.rejects(self.sign))

    def is_expected(self, found: Evidence) -> bool:
        """Whether its shift can be no false alarm, because the bias is known to be there."""
        return self.is_known(found) or (self is IMPUTATION and found.rejects(self.sign))


def _is_within(model: Candidate) -> bool:
    """Whether it has entity effects, and an estimator that further mends can build on."""
    return model.has_entity_effects and model.method != "imputation"


ENTITY_EFFECTS = Rule(
    "entity effects",
    lambda model, found: not model.has_entity_effects,
    lambda model, found: model.with_effects("entity"),
    "lasting differences between entities go with the regressor",
)
TIME_EFFECTS = Rule(
    "time effects",
    lambda model, found: not model.timed and model.specification.csa == [],
    lambda model, found: model.with_effects("time"),
    "shocks to all entities move the regressor too",
    sign="dependence",
)
UNIT = Rule(
    "without one unit",
    lambda model, found: model.panel.units.count > 3,
    "unit",
    "that one has a slope unlike the others', and much of the weight",
)
PERIOD = Rule(
    "without one period",
    lambda model, found: model.panel.shape[1] > 3 and model.method != "imputation",
    "period",
    "that period has a slope unlike the others', and much of the weight",
)
LAG = Rule(
    "bias-corrected",
    lambda model, found: _is_within(model) and model.dynamic and not model.corrected,
    lambda model, found: model.with_lag_corrected(),
    "a lagged outcome beside entity effects biases least squares by about 1/T",
    corrects=True,
)
AVERAGES = Rule(
    "averages",
    lambda model, found: _is_within(model) and not model.specification.csa,
    lambda model, found: model.with_averages(),
    "common shocks, to which entities are unequally exposed, move the regressor too",
    sign="dependence",
    by_timing=True,
    adds_bias=True,
)
FEEDBACK = Rule(
    "jackknife",
    lambda model, found: (
        _is_within(model) and found.has_feedback(strict=False) and not model.corrected
    ),
    lambda model, found: model.with_jackknife(),
    "the regressor answers to earlier errors, and such feedback biases least squares by about 1/T",
    sign="feedback",
    corrects=True,
)
TRENDS = Rule(
    "entity trends",
    lambda model, found: _is_within(model) and not model.specification.entity_trends,
    lambda model, found: model.with_trends(),
    "the entities' own trends go with those of the regressor",
    by_timing=True,
    adds_bias=True,
)
IMPUTATION = Rule(
    "imputation",
    lambda model, found: _is_within(model) and model.is_staggered,
    lambda model, found: model.by_imputation(),
    "adoption is staggered and the effect changes, so earlier adopters are bad controls for later "
    "ones",
    sign="growth",
)
DYNAMIC_OLS = Rule(
    "dynamic OLS",
    lambda model, found: _is_within(model) and found.orders and not model.corrected,
    lambda model, found: model.with_leads_and_lags(found.orders),
    "changes in the cointegrated regressors move with the errors",
    corrects=True,
)
DIFFERENCES = Rule(
    "differences",
    lambda model, found: _is_within(model) and found.roots == "spurious" and not model.dynamic,
    lambda model, found: model.in_differences(series.lag_count(model.panel)),
    "the errors may have a unit root, and the levels drift together for other reasons",
    by_timing=True,
)
REGIMES = Rule(
    "by regime",
    lambda model, found: (
        _is_within(model) and model.groups is None and any(map(found.suggests, CHANGE))
    ),
    lambda model, found: model.with_breaks(found.dates),
    "the slope changes over time",
)
MEAN_GROUP = Rule(
    "mean group",
    lambda model, found: (
        _is_within(model) and model.method != "mean-group" and found.suggests("heterogeneity")
    ),
    lambda model, found: model.by_mean_group(),
    "the slopes differ, and the entities whose regressor varies most are not typical",
    adds_bias=True,
)

#: In the order in which the recommended model takes their mends.
RULES = (
    ENTITY_EFFECTS,
    TIME_EFFECTS,
    UNIT,
    PERIOD,
    LAG,
    DYNAMIC_OLS,
    FEEDBACK,
    AVERAGES,
    TRENDS,
    IMPUTATION,
    DIFFERENCES,
    REGIMES,
    MEAN_GROUP,
)
