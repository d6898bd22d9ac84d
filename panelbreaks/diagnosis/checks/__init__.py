"""The robustness checks. Each is one object that owns its conditions, objections and words."""

from panelbreaks.diagnosis.checks import (
    confounders,
    dynamics,
    instruments,
    policies,
    sample,
    slopes,
)
from panelbreaks.diagnosis.checks.base import Check

#: In the order in which the recommended model takes their corrections.
CHECKS: tuple[Check, ...] = (
    confounders.EntityEffectsCheck(),
    confounders.TimeEffectsCheck(),
    sample.UnitCheck(),
    sample.PeriodCheck(),
    sample.LeverageCheck(),
    sample.WeightsCheck(),
    sample.AttritionCheck(),
    dynamics.LagCheck(),
    dynamics.DynamicOlsCheck(),
    dynamics.FeedbackCheck(),
    confounders.AVERAGES,
    confounders.COMPONENTS,
    confounders.TrendsCheck(),
    policies.ImputationCheck(),
    policies.UntreatedFactorsCheck(),
    policies.LEADS,
    dynamics.DifferencesCheck(),
    slopes.CurvatureCheck(),
    slopes.RegimesCheck(),
    slopes.MEAN_GROUP,
    slopes.TRIMMED,
    instruments.InstrumentsCheck(),
)
