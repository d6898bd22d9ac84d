"""The values to test and what was removed from them, from a term, a Series or a fitted result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, is_nested
from panelbreaks.core.data import frames
from panelbreaks.core.data.averages import average_series
from panelbreaks.core.data.fitted import Fitted, check_same_keys, read_fitted
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_arrays, panel_from_formula
from panelbreaks.core.errors import OptionError, warn
from panelbreaks.core.inference.dependence import Pairs
from panelbreaks.core.options import choice
from panelbreaks.core.results.base import PanelResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.dependence.statistic import variance_factor

TIME_EFFECTS, GROUP_EFFECTS, AVERAGES = "time effects", "group effects", "cross-section averages"
#: Effects that move CD's mean by more than this many standard deviations count as centring.
_TOLERATED_SHIFT = 0.25
#: The period sums of independent series have squares that add up to about the series' own. A
#: share of rounding error is centring. Mean-group CCE leaves about regressors / periods; with the
#: equivalent of 14 independent periods, chance goes below the second share once in 1,500 samples.
_CENTRED, _NEARLY_CENTRED, _ENOUGH_PERIODS = 1e-8, 0.2, 14


@dataclass(frozen=True)
class Series:
    """The values to test, as the outcome of ``panel``.

    Attributes
    ----------
    centred_by
        `TIME_EFFECTS`, `GROUP_EFFECTS` or `AVERAGES` if one was removed, else "".
    columns : sequence of (T,) or (N, T)
        Terms on which each entity had a coefficient of its own, the averages among them.
    cells : sequence of (N, T)
        With `GROUP_EFFECTS`, the codes of each set of effects that entities share.
    loading : (N, T) or None
        What multiplies an effect in each value, where that is not one: the root of a generalised
        model's working weight. With `AVERAGES`, each value's weight in them.
    """

    panel: Panel
    centred_by: str = ""
    columns: Sequence[FloatArray] = ()
    cells: Sequence[IntArray] = ()
    loading: FloatArray | None = None

    def usable(self) -> "Series":
        """Without the entities that have no correlation: too short, or constant."""
        panel = self.panel
        panel.require("cd_test", entities=2, periods=3)
        panel = panel.drop_short(3)
        high = panel.y.max(axis=1, where=panel.mask, initial=-np.inf)
        low = panel.y.min(axis=1, where=panel.mask, initial=np.inf)
        # Residuals that a fit leaves at rounding error are zero.
        noise = np.maximum(high, -low).max() if panel.outcome == "residuals" else np.abs(high)
        panel = panel.drop_entities(high - low <= 2e-13 * noise, f"no variation in {panel.outcome}")
        panel.require("cd_test", entities=2)
        if panel.shape == self.panel.shape:
            return replace(self, panel=panel)
        rows = self.panel.entities.get_indexer(panel.entities)
        periods = np.searchsorted(self.panel.times, panel.times)

        def cut(values: Any) -> Any:
            return (values[rows] if values.ndim == 2 else values)[..., periods]

        columns, cells = [*map(cut, self.columns)], [*map(cut, self.cells)]
        loading = None if self.loading is None else cut(self.loading)
        return Series(panel, self.centred_by, columns, cells, loading)


def of_residuals(
    panel: Panel,
    resid: FloatArray,
    *,
    time_effects: bool = False,
    averages: Sequence[FloatArray] = (),
    columns: Sequence[FloatArray] = (),
    entity_trends: int = 0,
) -> Series:
    """The residuals (N, T) of a regression on ``panel``, not multiplied by any weight.

    Its further effects are the panel's. Whatever weights removed the effects, the test removes
    them again in its own way.
    """
    sample = replace(panel, y=resid, x=panel.x[:0], names=[], extra={}, outcome="residuals")
    times = 2 * panel.positions / max(1, panel.positions[-1]) - 1
    columns = [*columns, *(times**degree for degree in range(1, entity_trends + 1))]
    shared = []
    for factor in panel.auxiliary.absorbed:
        codes = factor.on_grid(panel.rows)[0]
        own = _entity_spells(codes, panel.mask)
        if own is not None:
            columns += own
        elif _shift_of_cd(codes, panel.mask) > _TOLERATED_SHIFT:
            shared.append(codes)
    if shared:
        if time_effects or len(averages):
            shared.append(np.broadcast_to(np.arange(panel.shape[1]), panel.shape))
        return Series(sample, GROUP_EFFECTS, [*averages, *columns], shared)
    if not time_effects and not len(averages):
        return replace(of_values(sample), columns=list(columns))
    if time_effects:
        return Series(sample, TIME_EFFECTS, [*averages, *columns])
    shares = None if panel.scale is None else panel.scale**2
    return Series(sample, AVERAGES, [*averages, *columns], loading=shares)


def _entity_spells(codes: IntArray, mask: BoolArray) -> list[FloatArray] | None:
    """Effects that no two entities share, such as firm by decade, as each entity's dummies."""
    entity = np.nonzero(mask)[0]
    _, first, level = np.unique(codes[mask], return_index=True, return_inverse=True)
    if not is_nested(level, entity):
        return None
    spell = np.zeros(mask.shape, dtype=np.intp)
    spell[mask] = pd.Series(first).groupby(entity[first]).cumcount().to_numpy()[level]
    return [1.0 * (spell == j) for j in range(1, spell.max() + 1)]


def _shift_of_cd(codes: IntArray, mask: BoolArray) -> float:
    """About how far below zero these effects move CD; sqrt(T / 2) for time effects."""
    (n, periods), (entity, period) = mask.shape, np.nonzero(mask)
    level = np.unique(codes[mask], return_inverse=True)[1]
    sizes = np.bincount(level)
    if is_nested(entity, level):
        return 0.0  # groups of entities, whose effects go with each entity's mean
    pairs, counts = np.unique(period * len(sizes) + level, return_counts=True)
    together = (counts**2 / sizes[pairs % len(sizes)]).sum()
    return float((together / n - 1) / np.sqrt(2 * periods))


def of_values(panel: Panel) -> Series:
    """Values of unknown origin, which show by themselves whether their periods were centred."""
    if panel.shape[0] < 3:
        return Series(panel)
    sums, counts = panel.y.sum(axis=0), panel.mask.sum(axis=0)
    means = divide(panel.y.sum(axis=1), panel.mask.sum(axis=1))
    spread = np.vdot(panel.y, panel.y) - means @ panel.y.sum(axis=1)
    period_means = divide(sums, counts)
    left = np.square(counts * (period_means - period_means.mean())).sum()
    if not left < _NEARLY_CENTRED * spread:
        return Series(panel)
    if left > _CENTRED * spread:
        pairs = Pairs(panel.y, panel.mask).some(500)
        if len(pairs) < 3 or panel.shape[1] < _ENOUGH_PERIODS * variance_factor(pairs):
            return Series(panel)
    lost = _lost_directions(panel)
    return Series(panel, AVERAGES if lost or left > _CENTRED * spread else TIME_EFFECTS, lost)


def _lost_directions(panel: Panel) -> list[FloatArray]:
    """Series to which every entity is orthogonal, where enough entities are there to show them."""
    periods = panel.shape[1]
    whole = panel.mask.all(axis=1)
    if periods > min(whole.sum() + 20, 2_000):
        return []
    unit = Pairs(panel.y[whole], panel.mask[whole]).some(2 * periods).unit
    values, vectors = np.linalg.eigh(unit.T @ unit + 1 / periods)
    lost = values < 1e-11 * values[-1]
    # The rank must fall short of what the entities could span, or the gaps are only theirs.
    return list(vectors.T[lost]) if periods - lost.sum() < len(unit) else []


def _of_own_result(result: CoefficientResults) -> Series:
    """The residuals of one of this package's fits."""
    model, panel = result.model, result.panel
    if getattr(getattr(result, "terms", None), "absorbed", ()):
        panel = result.regression().panel  # it may add effects, as those of estimated groups
    effects = getattr(model, "effects", "")
    # Averages are kept by name, or by calendar time where they have lags.
    kept = getattr(model, "_averages", {})
    named = all(isinstance(key, str) for key in kept)
    averages = list(kept.values() if named else average_series(panel, kept))
    columns = [panel.x[j] for j in getattr(model, "_partialled", [])]
    if getattr(result, "method", "") in ("MG", "CCE-MG", "mean-group", "fmols", "amg"):
        columns = list(panel.x)
    if getattr(result, "common_process", None) is not None:
        averages = list(result.terms.averages)
    if hasattr(result, "_own_regressors"):
        columns = result._own_regressors()
    if effects == "regime":
        dates = panel.locate("break_dates", list(getattr(result, "break_dates", ())))
        columns += [1.0 * (np.arange(panel.shape[1]) > date) for date in dates]
    # The smooth test's intercept follows time, and so takes the place of time effects.
    timed = effects in ("twoway", "time") or "Intercept" in getattr(result, "params_by_period", ())
    return of_residuals(
        panel,
        panel.unscaled(result._errors),
        time_effects=timed,
        averages=averages,
        columns=columns,
        entity_trends=getattr(model, "entity_trends", 0),
    )


def of_term(term: str, data: Any, env: patsy.EvalEnvironment, **sample: Any) -> Series:
    """A term of the formula language, on the rows that have it."""
    panel = panel_from_formula(term, data, env, **sample)
    if panel.names or panel.dummies or panel.stated_effects:
        raise OptionError(
            "cd_test takes one term, such as 'D(np.log(gdp))', or a fitted result to test "
            "its residuals; not a regression formula."
        )
    return of_values(panel)


def of_series(values: pd.Series, data: Any, env: patsy.EvalEnvironment, **sample: Any) -> Series:
    """A Series, whose keys are in its own index or in the matching rows of ``data``."""
    if data is None:
        return of_values(panel_from_arrays(values, None, one_series=False, **sample))
    rows = frames.align(frames.as_frame(data), values.index, "data")
    name = str(values.name or "values")
    panel = panel_from_formula(f"Q({name!r})", rows.assign(**{name: values.array}), env, **sample)
    return of_values(replace(panel, outcome=name))


def of_result(
    result: Any, data: Any, env: patsy.EvalEnvironment, *, entity: Any, time: Any, missing: str
) -> Series:
    """The residuals of a fit, ours or another package's."""
    if choice("missing", missing, ["drop", "raise"]) == "raise":
        warn("missing='raise' has no effect on a fitted result, which has chosen its rows.")
    if isinstance(result, CoefficientResults):
        check_same_keys(result.panel, entity, time)
        return _of_own_result(result)
    if isinstance(result, PanelResults):
        raise OptionError(f"A {type(result).__name__} has no residuals; give cd_test its term.")
    return _of_peer(
        read_fitted(result, data, entity, time, names=env.namespace, any_estimator=True)
    )


def _of_peer(fit: Fitted) -> Series:
    """Another package's residuals; those of a generalised linear model are Pearson's."""
    panel, resid, roots = fit.panel, fit.resid, None
    if panel.auxiliary.weights is not None and fit.peer.generalised:
        roots = np.sqrt(panel.auxiliary.weights.values[panel.rows]) * panel.mask
        resid = resid * roots
    series = of_residuals(
        panel,
        resid,
        time_effects=fit.effects in ("twoway", "time"),
        columns=_entity_terms(panel.x),
        entity_trends=fit.entity_trends,
    )
    if roots is None:
        return series
    return replace(series, columns=[roots * c for c in [1.0, *series.columns]], loading=roots)


def _entity_terms(x: FloatArray) -> list[FloatArray]:
    """Regressors that belong to one entity, such as its own trend, stacked into few columns."""
    used = np.count_nonzero(x, axis=2) > 0
    own = np.flatnonzero(used.sum(axis=1) == 1)
    entity = used[own].argmax(axis=1)
    layer = pd.Series(entity).groupby(entity).cumcount().to_numpy()
    columns = np.zeros((layer.max(initial=-1) + 1, *x.shape[1:]))
    columns[layer, entity] = x[own, entity]
    return list(columns)
