"""What `MultipleBreaks` requires of its options and its sample, and what it says of them."""

import math
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.algebra.linalg import redundant
from panelbreaks.core.arrays import IntArray
from panelbreaks.core.covariance.named import bartlett_lags
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.errors import (
    DataError,
    LimitError,
    OptionError,
    counted,
    listing,
    spell,
    warn,
)
from panelbreaks.core.inference.resampler import Plan, Resampler, is_short
from panelbreaks.core.records.notes import caution, note
from panelbreaks.dating.bootstrap import SCHEMES
from panelbreaks.dating.covariance import COV_TYPES, Covariance
from panelbreaks.dating.design import NO_CUTS, RegimeFit
from panelbreaks.dating.statistic import BreakFits

#: The search and the limit laws both grow faster than the square of the number of breaks.
MOST_BREAKS = 25
DEFAULT_TRIM = 0.15


def check_count(model: Any, breaks: int | None, max_breaks: int, trim: float) -> None:
    """Refuse, before any work, a search for more breaks than the limit."""
    asked = max(breaks or 0, options.whole_number("max_breaks", max_breaks, 1))
    if min(asked, int(1 / trim + 1e-9) - 1, model.panel.shape[1] - 1) > MOST_BREAKS:
        raise LimitError(
            f"The search is limited to {MOST_BREAKS} breaks, and these options ask for {asked:,}. "
            "Lower max_breaks or breaks, or see SmoothChangeTest for change that never stops."
        )


def plan(model: Any, bootstrap: str | None, robust: bool) -> Plan:
    """The bootstrap. Signs by entity cannot test the effects: they leave each entity's own jump."""
    options.choice("bootstrap", bootstrap, SCHEMES)
    if bootstrap == "entity" and not model.varying:
        raise OptionError("bootstrap='entity' tests slopes, and none breaks; use bootstrap='auto'.")
    short = is_short(model.panel) and bool(model.varying)
    moves = short or robust or not model.effects_break or bool(outcome_lags(model.panel))
    return Plan.of(model.panel, bootstrap, by_entity=moves)


def covariance(model: Any, cov_type: str, bandwidth: int | None) -> Covariance:
    """The covariance in the statistics."""
    options.choice("cov_type", cov_type, COV_TYPES)
    if cov_type != "nonrobust" and not model.varying:
        raise OptionError("Breaks in the entity effects alone need cov_type='nonrobust'.")
    panel = model.panel
    return Covariance(cov_type, bartlett_lags(cov_type, bandwidth, panel.shape[1]), panel.clusters)


def known_cuts(model: Any, break_dates: Any, breaks: int | None) -> IntArray:
    """The grid columns that start the new regimes."""
    panel = model.panel
    dates = panel.locate("break_dates", options.as_list(break_dates))
    cuts = np.array(dates, dtype=np.intp) + 1
    if breaks not in (None, len(cuts)):
        raise OptionError(f"breaks={breaks}, but break_dates has {len(cuts)}; give one.")
    if not len(cuts) or cuts[-1] == panel.shape[1]:
        raise OptionError(
            "break_dates needs at least one date, each the last period of an old regime and "
            f"so before {spell(panel.periods[-1])}."
        )
    return cuts


def shortest_regime(model: Any, trim: float, covariance: Covariance) -> int:
    """The fewest periods in a regime."""
    panel = model.panel
    k = len(model.varying)
    needed = k // panel.shape[0] + 1 + model.effects_break * model.n_entity_terms
    if covariance.kind == "driscoll-kraay":
        needed = max(needed, k + 1)
    least = int(panel.shape[1] * trim + 1e-9)
    if least < needed and panel.shape[1] * DEFAULT_TRIM < needed:
        # In a short panel no usual trim is long enough, so the regimes are as short as they can be.
        purpose = f"For two regimes of {counted(needed, 'period')}, MultipleBreaks"
        panel.require(purpose, periods=2 * needed)
        return needed
    panel.require(
        f"With trim={trim:g}, for regimes of {counted(needed, 'period')} (raise trim to need "
        "fewer), MultipleBreaks",
        periods=math.ceil(needed / trim - 1e-9),
    )
    return least


def _room(model: Any, outcome: BreakFits) -> tuple[int, str]:
    """The most breaks that the data can support, and the start of a sentence on why."""
    panel = model.panel
    design, n = outcome.design, min([panel.units.count, *panel.cluster_counts.values()])
    k, df = len(design.x), outcome.ssr(NO_CUTS)[1]
    room = (df - 1) // (k + design.own_breaks * design.effects.rank), "The observations leave"
    if outcome.covariance.kind == "cluster":
        panel.require(f"Clustering with {counted(k, 'breaking term')}", units=k + 2)
        units = "entities" if panel.clusters is None else "clusters"
        room = min(room, ((n - 2) // k, f"Clustering on {n} {units} leaves"))
    return room


def check_known(model: Any, cuts: IntArray, outcome: BreakFits) -> None:
    """Raise if the sample cannot support breaks at these cuts."""
    room, cause = _room(model, outcome)
    if len(cuts) > room:
        raise DataError(f"{cause} room for {counted(room, 'break')}; got {len(cuts)} dates.")
    check_regimes(model, outcome.design.fit(outcome.y, cuts))


def most_breaks(
    model: Any, breaks: int, max_breaks: int, trim: float, least: int, outcome: BreakFits
) -> tuple[int, list[str]]:
    """How many breaks to search for, and a note if that is fewer than ``max_breaks``."""
    panel = model.panel
    by_trim = min(panel.shape[1] // least, int(1 / trim + 1e-9)) - 1
    stretched = least > panel.shape[1] * trim + 1e-9  # longer than trim asks, as the model needs
    tight = f"{panel.shape[1]} periods leave" if stretched else f"trim={trim:g} leaves"
    room, cause = min(_room(model, outcome), (by_trim, tight))
    limit = note(
        "max-breaks-lowered", f"{cause} room for at most {counted(room, 'break')}.", room=room
    )
    if max(breaks, 1) > room:
        raise OptionError(limit.text)
    most = max(breaks, min(max_breaks, room))
    return int(most), [limit] if most < max_breaks else []


def check_regimes(model: Any, fit: RegimeFit) -> None:
    """Raise if some regime cannot identify its slopes."""
    panel = model.panel
    gram = fit.shifts.gram_at(fit.which)
    if fit.df > 0 and not (redundant(gram) | (np.diag(gram) < 1e-12)).any():
        return
    short = []
    for a, b in zip([0, *fit.cuts], [*fit.cuts, panel.shape[1]], strict=True):
        values = panel.unscaled(fit.design.x)[..., a:b][:, panel.mask[:, a:b]]
        flat = (np.ptp(values, axis=1) <= 1e-14 * np.abs(values).max(axis=1)) & (
            np.array(model.varying) != "Intercept"
        )
        span = f"from {spell(panel.periods[a])} to {spell(panel.periods[b - 1])}"
        short += [f"{term} is constant {span}" for term in np.array(model.varying)[flat]]
    raise DataError(
        f"With breaks at {listing(panel.periods[fit.cuts - 1])}, a regime cannot identify its "
        f"slopes: {listing(short) or 'it is too short, or its regressors are collinear'}. "
        "List such terms in fixed, or make the regimes longer."
    )


def cautions(model: Any, plan: Plan, robust: bool, count: int, at_limit: bool) -> list[str]:
    """Notes on what was tested, and on a ``count`` of breaks that stopped at its limit."""
    notes: list[str] = []
    if at_limit and count < model.panel.shape[1] - 1:
        notes.append(
            warn(
                caution(
                    "max-breaks-reached",
                    f"The number of breaks reached max_breaks ({count}), so there may be more, or "
                    "smooth change. Raise max_breaks or lower trim, and see SmoothChangeTest.",
                    count=count,
                )
            )
        )
    if model.effects_break and robust:
        notes.append(
            note(
                "effects-not-tested",
                "With a robust cov_type the F tests cover the slopes, not the effects.",
            )
        )
    elif model.effects_break and plan.scheme == "entity" and not outcome_lags(model.panel):
        notes.append(
            note(
                "effects-not-tested",
                "With signs by entity the p-values test the slopes, not the effects.",
            )
        )
    return notes


def power_note(model: Any, resampler: Resampler, count: int) -> list[str]:
    """A note if common shocks, which the bootstrap allows for, may have hidden a break."""
    held = resampler.plan.modelled and resampler.model.holds_shocks
    if count or not held or model.effects != "entity" or model.csa:
        return []
    return [
        caution(
            "shocks-hide-breaks",
            "The entities share shocks, which can hide a break from this model. To remove them, "
            "refit with effects='twoway'.",
        )
    ]
