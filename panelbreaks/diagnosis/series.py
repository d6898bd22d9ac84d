"""What kind of series a regression holds, and its sample in differences or with them added."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import Effects, absorbed
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.data.formula import Column
from panelbreaks.core.data.panel import Panel

#: The t ratio of the mean difference beyond which a series trends, as in `CIPSTest`'s note.
_TRENDING = 4.0


def length(panel: Panel) -> float:
    """The periods that an entity has, on average."""
    return panel.nobs / panel.shape[0]


def select(panel: Panel, keep: BoolArray) -> Panel:
    """The panel with only some of its regressors."""
    if keep.all():
        return panel
    return replace(panel, x=panel.x[keep], names=[*np.array(panel.names, dtype=object)[keep]])


def alone(panel: Panel, values: FloatArray, name: str) -> Panel:
    """One series on the panel's cells, for a unit root test."""
    return replace(panel, y=values, outcome=name, x=panel.x[:0], names=[], extra={})


def absorbed_by(panel: Panel, effects: str) -> BoolArray:
    """The regressors of which these effects leave nothing."""
    removed = Effects(
        panel.mask, entity=effects in ("entity", "twoway"), time=effects in ("time", "twoway")
    )
    return absorbed(panel.x, removed.remove_each(panel.x))


def dummies(panel: Panel) -> BoolArray:
    """The regressors that switch on and off, as a law does: most of their values are 0 or +-1.

    A law that starts in mid-year has one fractional value, and is a dummy all the same.
    """
    plain = [np.count_nonzero((x == 0) | (np.abs(x) == 1)) for x in panel.x]
    return np.array(plain) - (panel.mask.size - panel.nobs) > 0.9 * panel.nobs


def varies_within(panel: Panel) -> BoolArray:
    """Whether each regressor ever changes in each entity, (k, N)."""
    first = panel.x[:, np.arange(panel.shape[0]), panel.mask.argmax(axis=1), None]
    return ((panel.x != first) & panel.mask).any(axis=2)


def lagged(panel: Panel, values: Any, lag: int) -> Any:
    """``values`` (..., T) ``lag`` calendar periods earlier, and zero where there is no such one."""
    wanted = panel.positions - lag
    source = np.searchsorted(panel.positions, wanted).clip(0, panel.shape[1] - 1)
    return values[..., source] * (panel.positions[source] == wanted)


def _changes(panel: Panel, values: FloatArray) -> tuple[FloatArray, BoolArray]:
    known = panel.mask & lagged(panel, panel.mask, 1)
    return (values - lagged(panel, values, 1)) * known, known


def trends(panel: Panel) -> bool:
    """Whether the outcome's cross-section mean moves steadily one way."""
    changes, known = _changes(panel, panel.y)
    steps = divide(changes.sum(axis=0), known.sum(axis=0))[known.any(axis=0)]
    return len(steps) > 2 and abs(steps.mean()) * len(steps) ** 0.5 > _TRENDING * steps.std()


def plainly_reverts(panel: Panel, values: FloatArray) -> bool:
    """Whether a series is too far from a random walk for differences to be worth their cost.

    Within entities a random walk's autocorrelation is 3 / (T + 1) below one (Harris and Tzavalis
    1999); the series must be twice as far. A short panel leaves no room for that, but there
    levels beat differences once the differences' autocorrelation is nearer -1/2 than 0.
    """
    net = Effects(panel.mask, time=True).remove(values)
    changes, known = _changes(panel, net)
    earlier = (net - changes) * known
    gap = 6 / (length(panel) + 1)
    if gap < 0.5:
        return bool(-np.vdot(changes, earlier) > gap * np.vdot(earlier, earlier))
    before = lagged(panel, changes, 1) * known
    return bool(np.vdot(changes, before) < -0.25 * np.vdot(before, before))


def change_of(panel: Panel, name: str, lag: int = 0) -> str:
    """How a formula spells the difference of a column, at a lag."""
    return panel.column(name).differenced().lagged(lag).number


def _with_terms(panel: Panel, names: Sequence[str], *, keep: bool) -> Panel:
    """The panel with these numeric terms spelled and in its design, after its own if ``keep``."""
    spellings = panel._spellings | {name: Column.of_code(name) for name in names}
    panel = replace(panel, spellings=spellings)
    if panel.design is None:
        return panel
    design = panel.design
    terms = [*(design.terms if keep else [()]), *((name,) for name in names)]
    columns = (design.columns if keep else {}) | {name: [name] for name in names}
    return replace(panel, design=replace(design, terms=terms, columns=columns))


def differenced(panel: Panel) -> Panel:
    """The sample with the outcome and every regressor in first differences."""
    y, known = _changes(panel, panel.y)
    names = [change_of(panel, name) for name in panel.names]
    spelled = _with_terms(panel, names, keep=False)
    others = [change_of(panel, name) for name in [panel.outcome, *panel.extra]]
    changed = replace(
        spelled,
        spellings=spelled._spellings | {name: Column.of_code(name) for name in others},
        y=y,
        x=_changes(panel, panel.x)[0],
        extra={change_of(panel, n): _changes(panel, v)[0] for n, v in panel.extra.items()},
        outcome=change_of(panel, panel.outcome),
        names=names,
    )
    return changed.keep_cells(known, "lost to differences")


def with_changes(panel: Panel, columns: Sequence[int], lags: Sequence[int]) -> Panel:
    """The sample with the differences of some regressors added, at each of ``lags``."""
    changes, known = _changes(panel, panel.x[list(columns)])
    names = [change_of(panel, panel.names[j], lag) for lag in lags for j in columns]
    x = np.concatenate([panel.x, *(lagged(panel, changes, lag) * panel.mask for lag in lags)])
    wider = replace(_with_terms(panel, names, keep=True), x=x, names=[*panel.names, *names])
    complete = np.all([lagged(panel, known, lag) for lag in lags], axis=0)
    return wider.keep_cells(complete, "lost to leads and lags")
