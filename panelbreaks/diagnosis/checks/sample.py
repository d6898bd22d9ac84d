"""Checks of the sample: its most influential parts, its weights, and who leaves it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from panelbreaks.core.arrays import BoolArray, divide, sums_by
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, listing, spell
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.omission import is_alone
from panelbreaks.diagnosis.candidate import Candidate, Change, described
from panelbreaks.diagnosis.checks.base import Baseline, Check, Shift, Trial, can_build_on
from panelbreaks.diagnosis.estimates import Slope, slopes_of, spread
from panelbreaks.diagnosis.influence import Contributions, leverage_points
from panelbreaks.diagnosis.signs import has_exits, with_exit

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: A unit carries an estimate if it has this share of its variation.
_CARRIES = 0.5
_MOST_ROWS_NAMED = 5


def _by_unit_and_period(base: Baseline) -> dict[Slope, Contributions]:
    codes, found = base.units.of(base.model.result.panel), {}
    for slope in base.slopes:
        cells = Contributions.by_cell(base.linear, slope)
        found[slope] = Contributions(sums_by(codes, cells.scores), sums_by(codes, cells.leverage))
    return found


def _without(
    check: Check, base: Baseline, model: Candidate, parts: dict[Slope, Contributions], place: int
) -> Trial:
    """The trial of a model that lacks group ``place`` of each slope's contributions."""
    shifts = []
    for slope in slopes_of(model, base.units):
        whole = slope.counterpart(base.slopes)
        if whole in parts:
            shifts.append(Shift(slope, whole, parts[whole].pvalue(place, slope, whole)))
    how = described(model.changes[-1:])
    return Trial(check, how, how, shifts, model)


class UnitCheck(Check):
    """Without the cluster or entity that moves a slope by most of its error."""

    name, method = "without one unit", "without the most influential cluster or entity"
    cause = "that one has a slope unlike the others', and much of the weight"
    reads_scores = True

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        if base.model.panel.units.count <= 3:
            raise DataError("It needs four clusters or entities.")
        for slope in base.slopes if len(base.slopes) == 1 else ():
            if (alone := np.flatnonzero(is_alone(slope.shares))).size:
                raise DataError(f"There is no estimate without {base.units.named(alone[0])}.")
        sizes = [
            np.where(is_alone(slope.shares), 0, np.abs(slope.influences)) / spread(slope.influences)
            for slope in base.slopes
        ]
        place = int(np.nan_to_num(sizes).max(axis=0).argmax())
        keep = (base.units.of(base.model.panel) != place)[:, None]
        model = base.model.on_cells(keep, base.units.named(place))
        return _without(self, base, model, _by_unit_and_period(base), place)

    def bears(self, search: "ModelSearch") -> bool:
        return True

    def notes(self, search: "ModelSearch") -> list[str]:
        units, found = search.own.units, list[str]()
        for slope in search.own.slopes if units.count > 3 else ():
            place = int(slope.shares.argmax())
            unit, share = units.named(place), slope.shares[place]
            if is_alone(slope.shares)[place]:
                text = f"{slope.label} has no estimate without {unit}."
            else:
                text = f"{share:.0%} of the variation behind {slope.label} is that of {unit}."
            if share > _CARRIES:
                found.append(caution("rests-on-one-unit", text, term=slope.term, unit=unit))
        return found[:3]


class PeriodCheck(Check):
    """Without the period that moves a slope by most of its error."""

    name, method = "without one period", "without the most influential period"
    cause = "that period has a slope unlike the others', and much of the weight"
    reads_scores = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model)

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        panel = base.model.result.panel
        if panel.shape[1] <= 3:
            raise DataError("It needs four periods.")
        parts = {
            slope: Contributions(each.scores.T, each.leverage.T)
            for slope, each in _by_unit_and_period(base).items()
        }
        sizes = [
            np.abs(divide(each.scores.sum(axis=1), 1 - each.leverage.sum(axis=1)))
            / spread(slope.influences)
            for slope, each in parts.items()
        ]
        place = int(np.nan_to_num(sizes).max(axis=0).argmax())
        noun = f"{panel.periods.name or 'period'} {spell(panel.periods[place])}"
        model = base.model.on_cells(base.model.panel.times != panel.times[place], noun)
        return _without(self, base, model, parts, place)


class LeverageCheck(Check):
    """Without the 1% of rows that have the most leverage, as mistyped values do."""

    name, method = "without outlying rows", "without the 1% of rows with the highest leverage"
    cause = "a few rows with extreme values of the regressor have much of the weight"
    meaning = "Check those rows against the source of the data."
    reads_scores = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model) and bool(self._measured(model))

    @staticmethod
    def _measured(model: Candidate) -> list[str]:
        """The focus terms that are no dummies, all of whose rows have much the same leverage."""
        return [term for term, each in model.focus.items() if not set(each) <= set(model.dummies)]

    def _points(self, base: Baseline) -> tuple[list[Slope], BoolArray, BoolArray]:
        slopes = [slope for slope in base.slopes if slope.term in self._measured(base.model)]
        net_x = np.tensordot([slope.contrast for slope in slopes], base.linear.weights, 1)
        return slopes, *leverage_points(base.model.result.panel, net_x)

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        panel, (slopes, highest, _) = base.model.result.panel, self._points(base)
        if not highest.any():
            raise DataError("No rows have more leverage than the others.")
        codes, parts, sizes = base.units.of(panel), {}, np.zeros(panel.shape)
        for slope in slopes:
            cells = Contributions.by_cell(base.linear, slope)
            sums = [(each * highest).sum(axis=1) for each in (cells.scores, cells.leverage)]
            parts[slope] = Contributions(*(sums_by(codes, each)[None] for each in sums))
            sizes += highest * np.abs(cells.scores) / spread(slope.influences)
        whole = base.model.panel
        model = base.model.on_cells(~np.isin(whole.rows, panel.rows[highest]), "outlying rows")
        trial = _without(self, base, model, parts, 0)
        return replace(trial, notes=[_rows_caution(panel, sizes, int(highest.sum()))])

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        if self._points(search.best)[2].any():
            return ""
        return "none of those rows is so far out as to suggest a wrong value"

    def finding(self, search: "ModelSearch") -> str:
        return "outlying rows"


def _rows_caution(panel: Panel, sizes: np.ndarray, count: int) -> str:
    """Name the rows that move the estimate most."""
    cells = np.argsort(-sizes, axis=None, kind="stable")[: min(count, _MOST_ROWS_NAMED)]
    entity, period = np.unravel_index(cells, sizes.shape)
    rows = list(zip(panel.entities[entity].tolist(), panel.periods[period].tolist(), strict=True))
    keys = ", ".join(str(name) for name in [*panel.entities.names, panel.periods.name])
    named = [
        f"({listing([*(each if isinstance(each, tuple) else [each]), time])})"
        for each, time in rows
    ]
    text = (
        f"Of the {count:,} rows with the highest leverage, these move the estimate most, by "
        f"({keys}): {', '.join(named)}. Check them for wrong values or units."
    )
    return caution("outlying-rows", text, rows=rows)


class WeightsCheck(Check):
    """The unweighted fit."""

    name, method = "unweighted", "without the weights (Solon, Haider and Wooldridge 2015)"
    no_model = "the weights decide whose slopes count, and only you can choose that"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return model.panel.scale is not None

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        panel = replace(model.panel, auxiliary=replace(model.panel.auxiliary, weights=None))
        return model.changed(Change("without", "the weights"), panel=panel)


class AttritionCheck(Check):
    """A dummy for an entity's last period before it leaves. It shows the bias, and keeps it."""

    name = "attrition"
    method = "with a dummy for an entity's last period before exit (Nijman and Verbeek 1992)"
    no_model = "that dummy does not remove the bias of attrition"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return has_exits(model)

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return with_exit(model)

    def doubt(self, search: "ModelSearch") -> str:
        if not search.signs.exit_biases:
            return ""
        return (
            "Attrition may bias it: entities leave the sample when both the outcome and the "
            "regressor are unusual, and no check here can correct for that."
        )
