"""A fit's slopes of the focus, and the comparison of two of them by their paired scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.covariance import FEWEST_CLUSTERS, auto_covariance, auto_errors
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import spell
from panelbreaks.core.regression.omission import unit_influences
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.regression.instrumented import WEAK_F

HOLDS, WEAKENS, OVERTURNS = "holds", "weakens", "overturns"
#: A shift's noise is taken as at least this share of a standard error. To matter, a shift must then
#: be about half a standard error, which is the bias at which a 95% interval covers 92%.
_LEAST_NOISE = 0.2


@dataclass(frozen=True, eq=False)
class Slope:
    """One estimate of a focus term.

    Attributes
    ----------
    term, part : str
        The user's name for it, and the regime or the group in words, if any.
    last : int or None
        The calendar time at which its regime ends.
    contrast : (p,)
        Its weights on the fit's ``params``.
    df : float
        The degrees of freedom of its interval.
    influences, shares : (units,)
        The estimate less that without each unit; each unit's share of the identifying variation.
    widening : float
        How much common shocks, crossing clusters and few units add to the error from the
        influences.
    leftover : float
        The likely size of a bias that the estimator leaves.
    first_stage_f : float
        The effective F of its instruments; NaN without any.
    """

    term: str
    part: str
    last: int | None
    contrast: FloatArray
    estimate: float
    error: float
    df: float
    nobs: int
    n_entities: int
    influences: FloatArray
    shares: FloatArray
    widening: float
    leftover: float
    first_stage_f: float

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

    def limits(self, alpha: float) -> tuple[float, float]:
        """Its confidence interval."""
        reach = -float(special.stdtrit(self.df, alpha / 2)) * self.error
        return self.estimate - reach, self.estimate + reach

    def sign(self, alpha: float) -> int:
        """The sign that its interval shows; zero if it holds zero."""
        lower, upper = self.limits(alpha)
        return int(lower > 0) - int(upper < 0)

    def loses_first_stage(self, base: "Slope") -> bool:
        """Whether its instruments are weak, and not half as strong as those of ``base``."""
        return self.first_stage_f < min(WEAK_F, base.first_stage_f / 2)

    def with_influences(self, estimate: float, influences: FloatArray) -> "Slope":
        """An estimate that follows from this one, with an error in proportion to its own."""
        error = self.error * spread(influences) / spread(self.influences)
        return replace(self, estimate=estimate, error=error, influences=influences)


def result_of(estimate: float, limits: tuple[float, float], yours: float) -> str:
    """How a check's estimate, which has these limits, replicates the user's."""
    if estimate * np.sign(yours) >= abs(yours) / 2:
        return HOLDS
    return OVERTURNS if yours < limits[0] or yours > limits[1] else WEAKENS


class SampleUnits:
    """The independent units of the user's sample: its clusters, or else its entities."""

    def __init__(self, panel: Panel) -> None:
        self._entities, self.count = panel.entities, panel.units.count
        self._codes, self.are_clusters = panel.units.codes, panel.units.are_clusters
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
        """The unit (N,) of each entity of a check's sample. Any new entities are dealt out."""
        if panel.entities is self._entities:
            return self._codes
        places = self._entities.get_indexer(panel.entities)
        return np.where(places >= 0, self._codes[places], np.arange(len(places)) % self.count)

    def named(self, unit: int) -> str:
        """A unit in words, such as "state DC"."""
        label = self.labels[unit]
        return (
            f"{self.name} {', '.join(map(spell, label if isinstance(label, tuple) else [label]))}"
        )


def slopes_of(model: Candidate, units: SampleUnits, linear: Linear | None = None) -> list[Slope]:
    """The slopes of the focus.

    Given the fit's ``linear``, it is a model that checks start from: the influences then refit the
    shared effects, and the errors all of the controls.
    """
    result, wanted, is_base = model.result, contrasts(model), linear is not None
    panel, params = result.panel, result.params.to_numpy()
    linear, kept = linear or model.linear(), np.ones(len(params), dtype=bool)
    refits = is_base and not model.fit_options and not panel.endogenous
    effects = result.regression().effects if refits else None
    if model.has_many_controls:
        kept = np.any([contrast != 0 for *_, contrast in wanted], axis=0)
    brief = _only(linear, kept)
    influences, shares = unit_influences(
        linear if is_base else brief, units.of(panel), units.count, effects
    )
    if is_base:
        influences, shares = influences[:, kept], shares[:, kept]
    if model.has_many_controls and not is_base:
        covariance = auto_errors(brief, neighbours=True).estimate
    else:
        covariance = model.final.coefficients.covariance.transformed(np.eye(len(kept))[kept])
    # Beside time effects the noise of a shift takes the units as independent. A confounder that
    # some of them share looks like dependence, and would count as noise when it is what a check
    # looks for. But a period with few controls passes their errors on to all its imputed effects.
    by_period = model.treatment or linear.omitted is not None or units.count < FEWEST_CLUSTERS
    independent = auto_covariance(replace(brief, bias=None), by_period=bool(by_period))
    counts = np.full(len(params), panel.shape[0])
    if model.method == "mean-group":
        counts = result.params_by_entity.count().to_numpy()
    found = []
    for term, part, last, contrast in wanted:
        weights = contrast[kept]
        alone, own = covariance.transformed(weights[None]), influences @ weights
        error, df = float(alone.errors[0]), float(alone.df[0])
        noise = np.sqrt(max(float(weights @ independent @ weights), 0.0))
        found.append(
            Slope(
                term=term,
                part=part,
                last=last,
                contrast=contrast,
                estimate=float(params @ contrast),
                error=error,
                df=df,
                nobs=panel.nobs,
                n_entities=int(counts[contrast != 0].min()),
                influences=own,
                shares=shares @ np.abs(weights) / np.abs(weights).sum(),
                widening=max(1.0, noise / spread(own)),
                leftover=0.0 if linear.bias is None else float(linear.bias @ contrast),
                first_stage_f=_strength(result, contrast) if panel.endogenous else np.nan,
            )
        )
    return found


def _only(linear: Linear, kept: BoolArray) -> Linear:
    """The estimator of some slopes, with the other regressors partialled out."""
    if kept.all():
        return linear
    weights = linear.weights[kept]
    x = pooled_weights(weights) if linear.own_resid is None else linear.x[kept]
    bias = None if linear.bias is None else linear.bias[kept]
    return replace(linear, weights=weights, x=x, bias=bias, controls=())


def _strength(result: Any, contrast: FloatArray) -> float:
    """The least effective F of a combination's instrumented slopes, or else of the fit's."""
    own = result.first_stage_f.reindex(result.params.index[contrast != 0])
    return float(own.min() if own.notna().any() else result.effective_f)


def error_of(result: Any, contrast: FloatArray) -> tuple[float, float]:
    """The standard error and the degrees of freedom of a combination of a fit's ``params``."""
    covariance = result.coefficients.covariance.transformed(contrast[None])
    return float(covariance.errors[0]), float(covariance.df[0])


def pvalue_of(result: Any, contrast: FloatArray) -> float:
    """The p-value of the t test that such a combination is zero."""
    error, df = error_of(result, contrast)
    ratio = abs(result.params.to_numpy() @ contrast) / error if error > 0 else 0.0
    return float(2 * special.stdtr(df, -ratio))


def contrasts(model: Candidate) -> list[tuple[str, str, int | None, FloatArray]]:
    """Each focus term in each regime or group: its words, its last time and its weights."""
    names, found = model.result.params.index, list[tuple[str, str, int | None, FloatArray]]()
    for term, weights in model.focus.items():
        divided = model.is_divided and not set(weights) <= set(model.model.fixed)
        for suffix, part, last in _parts(model.result) if divided else [("", "", None)]:
            contrast = np.zeros(len(names))
            for name, weight in weights.items():
                contrast[names.get_loc(name + suffix if name + suffix in names else name)] = weight
            found.append((term, part, last, contrast))
    return found


def _parts(result: Any) -> list[tuple[str, str, int | None]]:
    """Each regime or group: its suffix in ``params``, its words, and a regime's last time."""
    suffixes, panel = result.model.suffixes(), result.panel
    if not result.break_dates:
        labels = result.params_by_group.index
        return [(s, spell(label), None) for s, label in zip(suffixes, labels, strict=True)]
    cuts = list(result.terms.cuts)
    found: list[tuple[str, str, int | None]] = []
    for suffix, start, stop in zip(suffixes, [0, *cuts], [*cuts, panel.shape[1]], strict=True):
        ends = dict.fromkeys(spell(panel.periods[t]) for t in (start, stop - 1))
        found.append((suffix, " to ".join(ends), int(panel.times[stop - 1])))
    return found


def spread(influences: FloatArray) -> float:
    """The standard error, by the jackknife over units, of an estimate with these influences."""
    return max(float(np.sqrt((len(influences) - 1) * influences.var())), 1e-150)


def paired_noise(slope: Slope, base: Slope) -> float:
    """The standard error of the gap between two estimates from one sample.

    The units' influences on the gap give it if the units are independent. It is widened as much as
    the check's own error is, for what ties units together.
    """
    leftover = slope.leftover - base.leftover if base.leftover else 0.0
    return float(np.hypot(slope.widening * spread(slope.influences - base.influences), leftover))


def shift_pvalue(slope: Slope, base: Slope, noise: float, df: float) -> float:
    """The two-sided p-value of the gap between two estimates, whose standard error is ``noise``."""
    noise = max(noise, _LEAST_NOISE * min(slope.error, base.error), 1e-150)
    return float(2 * special.stdtr(max(df, 1), -abs(slope.estimate - base.estimate) / noise))
