"""A fit's slopes of the focus, and the comparison of two of them by their paired scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray, IntArray, sums_by
from panelbreaks.core.covariance import FEWEST_CLUSTERS, auto_covariance
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, spell
from panelbreaks.core.regression.omission import unit_influences
from panelbreaks.diagnosis.candidate import Candidate

#: A shift's noise is taken as at least this share of a standard error. To matter, a shift must then
#: be about half a standard error, which is the bias at which a 95% interval covers 92%.
_LEAST_NOISE = 0.2
#: The share of the entities' slopes that the trimmed mean leaves out at each end.
_TRIMMED = 0.1


@dataclass(frozen=True, eq=False)
class Slope:
    """One estimate of a focus term.

    Attributes
    ----------
    term, part : str
        The user's name for the regressor, and the regime or the group in words, if any.
    last : int or None
        The calendar time at which its regime ends.
    column : int
        Its place in the fit's ``params``.
    df : float
        The degrees of freedom of its interval.
    influences, shares : (units,)
        The estimate less that without each unit; each unit's share of the identifying variation.
    widening : float
        How much common shocks, crossing clusters and few units add to the error from the
        influences.
    leftover : float
        The likely size of a bias that the estimator leaves.
    """

    column: int
    estimate: float
    error: float
    nobs: int
    n_entities: int
    influences: FloatArray
    shares: FloatArray
    widening: float
    leftover: float
    df: float = np.inf
    term: str = ""
    part: str = ""
    last: int | None = None

    @property
    def label(self) -> str:
        """The term, with its regime or group."""
        return f"{self.term}, {self.part}" if self.part else self.term

    def counterpart(self, others: list["Slope"]) -> "Slope":
        """The slope among ``others`` whose periods or group hold this one's."""
        same = [other for other in others if other.term == self.term]
        if self.last is not None and same[0].last is not None:
            return next((other for other in same if other.last >= self.last), same[-1])  # type: ignore[operator]
        return next((other for other in same if other.part == self.part), same[0])


class Units:
    """The independent units of the user's sample: its clusters, or else its entities."""

    def __init__(self, panel: Panel) -> None:
        self._entities, self.count = panel.entities, panel.units.count
        self._codes = panel.units.codes
        self.labels = panel.entities
        self.name = " and ".join(str(name or "entity") for name in panel.entities.names)
        for factor in panel.auxiliary.clusters if panel.units.are_clusters else ():
            codes, labels = factor.on_grid(panel.rows)
            if ((codes == self._codes[:, None]) | ~panel.mask).all():
                self.labels, self.name = (
                    labels.set_names(factor.columns or factor.name),
                    factor.name,
                )

    def of(self, panel: Panel) -> IntArray:
        """The unit (N,) of each entity of a part of that sample."""
        if panel.entities is self._entities:
            return self._codes
        return np.asarray(self._codes[self._entities.get_indexer(panel.entities)])

    def named(self, unit: int) -> str:
        """A unit in words, such as "state DC"."""
        label = self.labels[unit]
        return (
            f"{self.name} {', '.join(map(spell, label if isinstance(label, tuple) else [label]))}"
        )


def slopes_of(candidate: Candidate, units: Units, linear: Linear | None = None) -> list[Slope]:
    """The slopes of the focus. Given the fit's ``linear``, the influences refit the shared
    effects."""
    result: Any = candidate.result
    panel, effects = result.panel, None
    if linear is not None and result._is_least_squares:
        effects = result.regression().effects
    linear = linear or candidate.linear()
    errors, df = result.bse.to_numpy(), result.df_inference.to_numpy()
    # A period with few controls passes their errors on to all of its imputed effects.
    imputed, params = candidate.method == "imputation", result.params.to_numpy()
    slopes = linear_slopes(linear, params, panel, units, effects, by_period=imputed)
    counts = result.params_by_entity.count() if candidate.method == "mean-group" else {}
    found = []
    for name in [candidate.treatment] if candidate.treatment else candidate.focus:
        for suffix, part, last in [("", "", None), *_parts(result)]:
            if (key := name + suffix) in result.params.index:
                j, count = result.params.index.get_loc(key), int(counts.get(key, panel.shape[0]))
                named = replace(slopes[j], term=candidate.focus[name], part=part, last=last)
                found.append(replace(named, error=float(errors[j]), df=df[j], n_entities=count))
    return found


def linear_slopes(
    linear: Linear,
    params: FloatArray,
    panel: Panel,
    units: Units,
    effects: Any = None,
    *,
    by_period: bool = False,
) -> list[Slope]:
    """Every slope of a linear estimator, without a name.

    Beside time effects its error takes the units as independent, unless ``by_period``. A confounder
    that some of them share looks like dependence, and would count as noise when it is what a check
    looks for.
    """
    influences, shares = unit_influences(linear, units.of(panel), units.count, effects)
    by_period = by_period or linear.omitted is not None or units.count < FEWEST_CLUSTERS
    errors = np.sqrt(np.diag(auto_covariance(replace(linear, bias=None), by_period=by_period)))
    return [
        Slope(
            column=j,
            estimate=float(params[j]),
            error=error,
            nobs=panel.nobs,
            n_entities=panel.shape[0],
            influences=influences[:, j],
            shares=shares[:, j],
            widening=max(1.0, error / max(spread(influences[:, j]), 1e-300)),
            leftover=0.0 if linear.bias is None else float(linear.bias[j]),
        )
        for j, error in enumerate(errors.tolist())
    ]


def _parts(result: Any) -> list[tuple[str, str, int | None]]:
    """Each regime or group: its suffix in ``params``, its words, and a regime's last time."""
    suffixes, panel = result.model.suffixes(), result.panel
    if suffixes == [""]:
        return []
    if not result.break_dates:
        return [(s, spell(label), None) for s, label in zip(suffixes, result._parts, strict=True)]
    cuts = list(result.terms.cuts)
    found: list[tuple[str, str, int | None]] = []
    for suffix, start, stop in zip(suffixes, [0, *cuts], [*cuts, panel.shape[1]], strict=True):
        ends = dict.fromkeys(spell(panel.periods[t]) for t in (start, stop - 1))
        found.append((suffix, " to ".join(ends), int(panel.times[stop - 1])))
    return found


def trimmed(candidate: Candidate, slope: Slope, units: Units) -> Slope:
    """A mean group's slope without the most extreme entities, with the influences of Yuen's
    test."""
    result: Any = candidate.result
    own = result.params_by_entity.iloc[:, slope.column].to_numpy()
    sizes, known = result.regression().entity_sizes, np.isfinite(own)
    if not known.any() or not np.ptp(own[known]):
        raise DataError("The entities have no slopes of their own.")
    shares = known * (1.0 if sizes is None else sizes)
    shares, own = shares / shares.sum(), np.nan_to_num(own)
    clipped = own.clip(*np.quantile(own[known], [_TRIMMED, 1 - _TRIMMED]))
    inside = shares * (clipped == own)
    change = shares * ((clipped - shares @ clipped) / inside.sum() - (own - shares @ own))
    by_unit = sums_by(units.of(result.panel), change) * slope.n_entities / (slope.n_entities - 1)
    influences = slope.influences + np.pad(by_unit, (0, units.count - len(by_unit)))
    return replace(
        slope,
        estimate=float(inside @ own / inside.sum()),
        error=slope.error * spread(influences) / spread(slope.influences),
        n_entities=int(np.count_nonzero(inside)),
        influences=influences,
    )


def spread(influences: FloatArray) -> float:
    """The standard error, by the jackknife over units, of an estimate with these influences."""
    return float(np.sqrt((len(influences) - 1) * influences.var()))


def paired_noise(slope: Slope, base: Slope) -> float:
    """The standard error of the gap between two estimates from one sample.

    The units' influences on the gap give it if the units are independent. It is widened as much as
    the check's own error is, for what ties units together.
    """
    leftover = slope.leftover - base.leftover if base.leftover else 0.0
    return float(np.hypot(slope.widening * spread(slope.influences - base.influences), leftover))


def shift_pvalue(slope: Slope, base: Slope, noise: float, df: float) -> float:
    """The two-sided p-value of the gap between two estimates, whose standard error is ``noise``."""
    noise = max(noise, _LEAST_NOISE * min(slope.error, base.error))
    return float(2 * stats.t.sf(abs(slope.estimate - base.estimate) / noise, max(df, 1)))
