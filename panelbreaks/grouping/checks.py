"""What `SlopeGroups` requires of its options and its sample, and its notes on a result."""

from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.covariance import FEWEST_CLUSTERS
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, LimitError, OptionError, counted, listing, warn
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.records.notes import caution, note
from panelbreaks.grouping.bootstrap import SCHEMES
from panelbreaks.grouping.classo import DEFAULT_PENALTY, ClassifierLasso
from panelbreaks.grouping.design import GroupDesign, Solution

MOST_GROUPS, MOST_SLOPES = 20, 20
#: The numbers in the entities' Gram matrices, and in the columns of the groups' slopes.
MOST_NUMBERS = 200_000_000
#: Entities times groups for the C-Lasso, and cells times replications for grouped time effects.
MOST_FOR_CLASSO, MOST_FOR_TIME = 50_000, 200_000_000
_UNLIKE_UNITS = 10
_SERIAL = (
    "Errors with this covariance over time, and no groups, would look as grouped, so the test may "
    "have found only serial correlation"
)


def classifier(method: str, vary: str, penalty: Any, distance: Any) -> ClassifierLasso | None:
    """The C-Lasso with its options; None for k-means."""
    if options.choice("method", method, ["kmeans", "classo"]) == "kmeans":
        for name, value in (("penalty", penalty), ("distance", distance)):
            if value is not None:
                raise OptionError(f"{name} applies only to method='classo'.")
        return None
    if vary != "slopes":
        raise OptionError("The C-Lasso groups slopes alone. Use method='kmeans'.")
    penalty = DEFAULT_PENALTY if penalty is None else options.number("penalty", penalty, 0, np.inf)
    relative = options.choice("distance", distance, ["relative", "absolute", None]) != "absolute"
    return ClassifierLasso(penalty, relative)


def plan(panel: Panel, bootstrap: str | None, timed: bool) -> Plan:
    """The bootstrap. One sign for all entities in a period would keep grouped time effects."""
    options.choice("bootstrap", bootstrap, SCHEMES)
    if not timed or bootstrap is None:
        return Plan.of(panel, bootstrap)
    if bootstrap == "panel-sieve":
        raise OptionError(
            "The panel sieve keeps any pattern that entities share, so it cannot test for grouped "
            "time effects. Use bootstrap='auto'."
        )
    return Plan(panel, "entity", bootstrap == "auto", True)


def size(plan: Plan, reps: int, groups: int, slopes: int, *, timed: bool, classo: bool) -> None:
    """Refuse a job with up to so many ``groups`` and varying ``slopes`` that is past a limit."""
    (n, periods), columns = plan.panel.shape, len(plan.panel.names)
    fewer = "Lower n_groups or max_groups"
    limits = [
        ("groups", groups, MOST_GROUPS, fewer),
        ("slopes that differ by group", slopes, MOST_SLOPES, "List the controls in fixed"),
        ("entities times squared regressors", n * columns**2, MOST_NUMBERS, "Absorb the dummies"),
        ("cells times slopes times groups", n * periods * slopes * groups, MOST_NUMBERS, fewer),
    ]
    if classo:
        remedy = "Use method='kmeans'"
        limits.append(("entities times groups in the C-Lasso", n * groups, MOST_FOR_CLASSO, remedy))
    if timed and plan.modelled:
        what = "cells times replications with grouped time effects"
        limits.append(
            (what, n * periods * reps, MOST_FOR_TIME, "Lower reps, or pass bootstrap=None")
        )
    for what, found, most, remedy in limits:
        if found > most:
            raise LimitError(
                f"SlopeGroups is limited to {most:,} {what}; this job has {found:,}. {remedy}."
            )


def enough_entities(design: GroupDesign, groups: int) -> int:
    """The most groups that leave an entity to spare; an error if that is fewer than ``groups``."""
    usable = int(design.informative.sum())
    if usable <= groups:
        raise DataError(
            f"SlopeGroups needs more than {counted(groups, 'entity', 'entities')} whose regressors "
            f"vary, to tell {counted(groups, 'group')} from more; the sample has {usable}."
        )
    return usable - 1


def group_notes(design: GroupDesign, chosen: Solution, asked: int) -> list[str]:
    """What to know about the groups themselves."""
    notes, panel = list[str](), design.pooled.panel
    if chosen.count < asked:
        notes.append(
            warn(
                note(
                    "empty-groups",
                    f"The C-Lasso left {asked - chosen.count} of its {asked} groups empty. Lower "
                    "penalty, or use method='kmeans'.",
                )
            )
        )
    if chosen.count > 1 and len(idle := panel.entities[~design.informative]):
        notes.append(
            note(
                "uninformative-entities",
                f"The regressors do not vary in {counted(len(idle), 'entity', 'entities')}, which "
                f"fit every group alike and are put in the largest: {listing(idle)}.",
            )
        )
    sizes = np.bincount(chosen.labels[design.informative])
    if chosen.count > 1 and len(small := np.flatnonzero(sizes < FEWEST_CLUSTERS) + 1):
        notes.append(
            caution(
                "small-groups",
                f"There are fewer than {FEWEST_CLUSTERS} entities in group {listing(small)}. They "
                "may be outliers rather than a type, and their intervals are rough.",
            )
        )
    return notes


def unit_notes(design: GroupDesign) -> list[str]:
    """A caution if the variables' units are far from those that the C-Lasso's penalty is for."""
    pooled = design.pooled
    sizes = np.sqrt(np.square(pooled.net_x[design.varying]).mean(axis=(1, 2)))
    ratios = sizes / np.sqrt(np.square(pooled.effects.remove(pooled.y)).mean())
    odd = (ratios > _UNLIKE_UNITS) | (ratios < 1 / _UNLIKE_UNITS)
    if not odd.any():
        return []
    names = np.array(pooled.names)[design.varying][odd]
    text = (
        f"The C-Lasso's groups depend on the variables' units, and the standard deviation of "
        f"{listing(names)} differs from the outcome's by a factor of over {_UNLIKE_UNITS}. "
        "Standardise the variables, or use method='kmeans'."
    )
    return [caution("classo-units", text, terms=names.tolist())]


def lag_notes(panel: Panel, own_columns: int, *, jackknife: bool) -> list[str]:
    """The bias from a lagged outcome beside the entities' own terms."""
    if jackknife or not own_columns or not outcome_lags(panel):
        return []
    return [
        caution(
            "nickell-bias",
            "A lagged outcome gives the groups' slopes a bias of order 1/T, and their intervals do "
            "not allow for it. Remove it with fit(jackknife=True).",
        )
    ]


def summary_note(count: int, *, more: bool, timed: bool) -> str:
    """The caution that the groups are only a summary: the test finds ``more`` of them, or else
    the slopes or the paths may be continuous."""
    why = "Slopes that vary continuously, with no gaps between them, would look as grouped"
    if timed:
        why = _SERIAL
    if more:
        why = f"The {'entities' if timed else 'slopes'} still differ within the {count} groups"
    return caution(
        "groups-not-distinct",
        f"{why}. The groups are only a summary of the differences, not distinct types.",
    )


def serial_note(count: int) -> str:
    """Why one group of time effects is fitted, though the tests led to ``count``."""
    return caution(
        "groups-may-be-serial-correlation",
        f"{_SERIAL}. One group is therefore fitted. To summarise the entities' paths by "
        f"groups all the same, pass n_groups={count}.",
        count=count,
    )
