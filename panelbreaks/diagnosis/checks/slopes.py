"""Checks of one slope for all: curvature, regimes and the entities' own slopes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from panelbreaks.core.arrays import sums_by
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.records.notes import note
from panelbreaks.diagnosis.breakdates import drifts
from panelbreaks.diagnosis.candidate import Candidate, described, fitted
from panelbreaks.diagnosis.checks.base import Baseline, Check, Trial, can_build_on
from panelbreaks.diagnosis.estimates import Slope, slopes_of
from panelbreaks.diagnosis.signs import squares, with_squares

if TYPE_CHECKING:
    from panelbreaks.diagnosis.search import ModelSearch

#: The share of the entities' slopes that the trimmed mean leaves out at each end.
_TRIMMED = 0.1


class CurvatureCheck(Check):
    """With the square of the focus. The estimate is the slope at the regressor's mean."""

    name, method = "curvature", "with the regressor's square, for the slope at its mean"
    no_model = "on a curve, your slope and that at the mean are two summaries of it"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return bool(squares(model))

    def changed(self, model: Candidate, search: "ModelSearch") -> Candidate:
        return with_squares(model)

    def notes(self, search: "ModelSearch") -> list[str]:
        if not search.signs.rejects(search.signs.curvature):
            return []
        text = (
            "The relation is curved, so one slope holds only on average. Add the regressor's "
            "square, or fit pb.ThresholdRegression with the regressor as its threshold."
        )
        return [note("curvature", text)]


class RegimesCheck(Check):
    """Slopes by regime, where they clearly change."""

    name = "by regime"
    method = "by regime, at least-squares dates (Bai and Perron 1998)"
    cause = "the slope changes over time"

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model) and search.signs.broken(model) is not None

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        model = search.signs.broken(base.model)
        assert model is not None
        shifts = base.paired(slopes_of(model, base.units), model.panel.shape[1] - 1)
        return Trial(self, self.name, "by regime", shifts, model)

    def row(self, trial: Trial, slope: Slope) -> tuple[str, str]:
        if not slope.part:
            return f"{trial.name}, one slope", "beside other slopes by regime"
        return f"{trial.name}, {slope.part}", f"in {slope.part}"

    def advice(self, trial: Trial, search: "ModelSearch") -> str:
        assert trial.model is not None
        own, dates = search.own.model, trial.model.break_dates
        text = f"A new regime starts after {listing(dates, 6)}."
        if drifts(own.reduced, tuple(date for date in dates if date not in own.break_dates)):
            return f"{text} Read the regimes as stages of a smooth path, not as events."
        return text


class MeanGroupCheck(Check):
    """The mean of the entities' own slopes."""

    name, method = "mean group", "as a mean group (Pesaran and Smith 1995)"
    cause = "the slopes differ, and the entities whose regressor varies most are not typical"
    meaning = (
        "The mean group estimates the mean of the entities' slopes, where a pooled slope weights "
        "each by its variation."
    )
    adds_bias = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return can_build_on(model) and model.method != "mean-group"

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        if not base.model.has_entity_effects:
            raise DataError("The entities' own slopes need entity effects, which your model lacks.")
        model = base.model.by_mean_group
        panel, held = model.panel, set(model.specification.fixed)
        first = panel.x[:, np.arange(panel.shape[0]), panel.mask.argmax(axis=1), None]
        varies = ((panel.x != first) & panel.mask).any(axis=2)[np.isin(panel.names, model.columns)]
        slopes = slopes_of(model, base.units) if 2 * varies.mean(axis=1).min() > 1 else []
        slopes = [each for each in slopes if not set(model.focus[each.term]) <= held]
        if not slopes or any(2 * each.n_entities <= panel.shape[0] for each in slopes):
            raise DataError("Most entities have no slope of their own for the focus.")
        how = described(model.changes[len(base.model.changes) :])
        return Trial(self, self.name, how, base.paired(slopes), model)

    def objection(self, trial: Trial, search: "ModelSearch") -> str:
        trimmed, whole = search.run(TRIMMED, search.best), trial.strongest
        tamed = None if trimmed is None else trimmed.shifts[trial.shifts.index(whole)]
        if tamed is None or tamed.pvalue > search.alpha or tamed.size * whole.size < 0:
            return "a few entities with extreme slopes swing that mean"
        if search.signs.rejects(search.signs.curvature):
            curved = fitted(lambda: with_squares(search.best.model))
            again = None if curved is None else search.run(self, search.baseline(curved))
            if again is not None and not search.matters(again):
                return "the relation is curved, which makes the entities' slopes look unequal"
        return ""


MEAN_GROUP = MeanGroupCheck()


class TrimmedMeanCheck(Check):
    """The mean group without the entities whose slopes are most extreme."""

    name, method = "trimmed mean group", "as a 10% trimmed mean of the entities' slopes"
    no_model = "that mean describes only the entities with middling slopes"
    adds_bias = True

    def applies(self, model: Candidate, search: "ModelSearch") -> bool:
        return search.run(MEAN_GROUP, search.baseline(model)) is not None

    def run(self, base: Baseline, search: "ModelSearch") -> Trial:
        group = search.run(MEAN_GROUP, base)
        assert group is not None
        slopes = [_trimmed(group.result, shift.slope, base) for shift in group.shifts]
        return Trial(self, self.name, "as a trimmed mean group", base.paired(slopes))


TRIMMED = TrimmedMeanCheck()


def _trimmed(result: Any, slope: Slope, base: Baseline) -> Slope:
    """The trimmed mean of a mean group's slopes, with the influences of Yuen's test."""
    units, whole, used = base.units, base.model.result, slope.contrast != 0
    own = result.params_by_entity.to_numpy()[:, used] @ slope.contrast[used]
    sizes, known = whole.regression().entity_sizes, np.isfinite(own)
    if known.sum() < 3 or not np.ptp(own[known]):
        raise DataError("The entities have no slopes of their own.")
    places = whole.panel.entities.get_indexer(result.panel.entities)
    shares = known * (1.0 if sizes is None else sizes[places])
    shares, own = shares / shares.sum(), np.nan_to_num(own)
    clipped = own.clip(*np.quantile(own[known], [_TRIMMED, 1 - _TRIMMED]))
    inside = shares * (clipped == own)
    change = shares * ((clipped - shares @ clipped) / inside.sum() - (own - shares @ own))
    by_unit = sums_by(units.of(result.panel), change) * slope.n_entities / (slope.n_entities - 1)
    influences = slope.influences + np.pad(by_unit, (0, units.count - len(by_unit)))
    tamed = slope.with_influences(float(inside @ own / inside.sum()), influences)
    return replace(tamed, n_entities=int(np.count_nonzero(inside)))
