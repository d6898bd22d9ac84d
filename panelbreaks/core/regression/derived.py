"""Samples that follow from another: with fewer regressors, with more, or in differences.

Each is the sample that a formula could have made, and knows how that formula spells its columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.arrays import BoolArray, FloatArray, einsum
from panelbreaks.core.data.formula import Column
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.regression import _CROSSED_ERROR, Regression


def selected(panel: Panel, keep: BoolArray) -> Panel:
    """The sample with only some of its regressors."""
    if keep.all():
        return panel
    names = [*np.array(panel.names, dtype=object)[keep]]
    endogenous = tuple(name for name in panel.endogenous if name in names)
    instruments = panel.instruments if endogenous else {}
    return replace(
        panel, x=panel.x[keep], names=names, endogenous=endogenous, instruments=instruments
    )


def on_instruments(panel: Panel, outcome: str) -> Panel:
    """The sample of a regression on the instruments and the controls.

    With an endogenous regressor as the ``outcome`` it is a first stage, and with the panel's own
    the reduced form. The variables that leave stay in ``extra``, so that the averages are the same.
    """
    columns = panel.columns
    names = [*panel.instruments, *(name for name in panel.names if name not in panel.endogenous)]
    return replace(
        panel,
        y=columns[outcome],
        x=np.array([columns[name] for name in names]),
        extra={name: values for name, values in columns.items() if name not in (outcome, *names)},
        outcome=outcome,
        names=names,
        design=None,
        spellings=panel.known_spellings,
        endogenous=(),
        instruments={},
    )


def absorbed_names(regression: Regression) -> list[str]:
    """The regressors of which the regression's effects leave nothing."""
    x = regression.x
    noise = regression.noise().sum(axis=1) + _CROSSED_ERROR**2 * einsum("pnt,pnt->p", x, x)
    lost = absorbed(x, regression.net_x, noise)
    return [name for name, out in zip(regression.names, lost, strict=True) if out]


def alone(panel: Panel, values: FloatArray, name: str) -> Panel:
    """One series on the sample's cells, for a test of that series."""
    bare = selected(panel, np.zeros(len(panel.names), dtype=bool))
    return replace(bare, y=values, outcome=name, extra={})


def shifted(panel: Panel, values: Any, lag: int) -> Any:
    """``values`` (..., T) ``lag`` calendar periods earlier, and zero where there is no such one."""
    wanted = panel.positions - lag
    source = np.searchsorted(panel.positions, wanted).clip(0, panel.shape[1] - 1)
    return values[..., source] * (panel.positions[source] == wanted)


def changes(panel: Panel, values: FloatArray) -> tuple[FloatArray, BoolArray]:
    """The first differences of ``values`` (..., N, T), and the cells that have one."""
    known = panel.mask & shifted(panel, panel.mask, 1)
    return (values - shifted(panel, values, 1)) * known, known


def change_of(panel: Panel, name: str, lag: int = 0) -> str:
    """How a formula spells the difference of a column, at a lag."""
    return panel.column(name).differenced().lagged(lag).number


def _spelled(panel: Panel, names: Sequence[str], *, keep: bool) -> Panel:
    """The sample with these numeric terms spelled and in its design, after its own if ``keep``."""
    spellings = panel.known_spellings | {name: Column.of_code(name) for name in names}
    panel = replace(panel, spellings=spellings)
    if panel.design is None:
        return panel
    design = panel.design
    terms = [*(design.terms if keep else [()]), *((name,) for name in names)]
    columns = (design.columns if keep else {}) | {name: [name] for name in names}
    return replace(panel, design=replace(design, terms=terms, columns=columns))


def with_columns(panel: Panel, columns: Mapping[str, FloatArray]) -> Panel:
    """The sample with further regressors, each under the expression that gives it."""
    x = np.concatenate([panel.x, [values * panel.mask for values in columns.values()]])
    return replace(_spelled(panel, list(columns), keep=True), x=x, names=[*panel.names, *columns])


def differenced(panel: Panel) -> Panel:
    """The sample with the outcome and every regressor in first differences."""
    y, known = changes(panel, panel.y)
    names = [change_of(panel, name) for name in panel.names]
    spelled = _spelled(panel, names, keep=False)
    others = [change_of(panel, name) for name in [panel.outcome, *panel.extra, *panel.instruments]]
    changed = replace(
        spelled,
        spellings=spelled.known_spellings | {name: Column.of_code(name) for name in others},
        y=y,
        x=changes(panel, panel.x)[0],
        extra={change_of(panel, n): changes(panel, v)[0] for n, v in panel.extra.items()},
        endogenous=tuple(change_of(panel, name) for name in panel.endogenous),
        instruments={
            change_of(panel, n): changes(panel, v)[0] for n, v in panel.instruments.items()
        },
        outcome=change_of(panel, panel.outcome),
        names=names,
        rounding={change_of(panel, n): 2 * each for n, each in (panel.rounding or {}).items()},
        stated_trends=0,
        every_row=None,
    )
    return changed.keep_cells(known, "lost to differences")


def with_changes(panel: Panel, columns: Sequence[int], lags: Sequence[int]) -> Panel:
    """The sample with the differences of some regressors added, at each of ``lags``.

    Those of an endogenous regressor are instrumented by those of the instruments.
    """
    steps, known = changes(panel, panel.x[list(columns)])
    added = {
        change_of(panel, panel.names[j], lag): shifted(panel, step, lag)
        for lag in lags
        for j, step in zip(columns, steps, strict=True)
    }
    complete = np.all([shifted(panel, known, lag) for lag in lags], axis=0)
    instrumented = [panel.names[j] for j in columns if panel.names[j] in panel.endogenous]
    endogenous = [change_of(panel, name, lag) for lag in lags for name in instrumented]
    instruments = {
        change_of(panel, name, lag): shifted(panel, changes(panel, values)[0], lag) * panel.mask
        for lag in (lags if instrumented else ())
        for name, values in panel.instruments.items()
    }
    longer = with_columns(panel, added)
    longer = replace(
        longer,
        endogenous=(*panel.endogenous, *endogenous),
        instruments=panel.instruments | instruments,
        spellings=longer.known_spellings | {name: Column.of_code(name) for name in instruments},
    )
    return longer.keep_cells(complete, "lost to leads and lags")
