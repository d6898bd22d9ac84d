"""A formula that gives a panel's columns, made of their spellings and never of their names."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import patsy

from panelbreaks.core.base.code.arguments import Arguments
from panelbreaks.core.base.code.text import Expression
from panelbreaks.core.data.fitted import as_factor, same_column
from panelbreaks.core.data.formula import Column
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_formula
from panelbreaks.core.errors import PanelError


@dataclass(frozen=True)
class Wording:
    """A formula for a panel.

    Attributes
    ----------
    names : dict
        What the formula calls each of the panel's regressors.
    spare : list of str
        Columns that it makes and the panel lacks.
    differing : list of str
        The panel's columns that it does not give.
    """

    formula: str
    names: dict[str, str]
    spare: list[str] = field(default_factory=list)
    differing: list[str] = field(default_factory=list)


def word(arguments: Arguments, *, constant: bool, keep_dummies: Any) -> Wording:
    """By whole terms if they give the columns on the frame; else by a factor for each column."""
    panel, tail = arguments.panel, "" if constant else " - 1"
    if arguments.origin.data is None:
        return _as_designed(panel, panel.formula + tail)
    by_terms = _compared(arguments, panel.formula + tail, keep_dummies)
    if not by_terms.differing:
        return by_terms
    by_columns = _compared(arguments, panel.formula_by(factor_of) + tail, keep_dummies)
    return by_terms if by_columns.differing else by_columns


def factor_of(column: Column) -> str:
    """One column as a term of its own."""
    return column.term if column.term == column.number else as_factor(column.number)


def _as_designed(panel: Panel, formula: str) -> Wording:
    """Without the frame, only the panel's own design can say what the formula makes."""
    spelled = {name: panel.column(name) for name in panel.names}
    names = {name: c.term if c.term == c.number else name for name, c in spelled.items()}
    terms = [] if panel.design is None else panel.design.columns.values()
    made = [name for columns in terms if not names.keys().isdisjoint(columns) for name in columns]
    return Wording(formula, names, [name for name in made if name not in names])


def _compared(arguments: Arguments, formula: str, keep_dummies: Any) -> Wording:
    panel, origin = arguments.panel, arguments.origin
    keys: dict[str, Any] = {"entity": None, "time": None} | {
        role: arguments.stand_ins[key] if isinstance(key, Expression) else key
        for role, key in arguments.keys.items()
    }
    env, guess = patsy.EvalEnvironment([origin.names]), _as_designed(panel, formula)
    try:
        again = panel_from_formula(
            formula, origin.frame, env, subset=arguments.wanted, keep_dummies=keep_dummies, **keys
        )
    except PanelError:
        return Wording(formula, guess.names, guess.spare, [panel.outcome, *panel.names])
    cells = np.zeros(len(origin.frame), dtype=np.intp)
    cells[again.rows[again.mask]] = np.flatnonzero(again.mask)
    cells = cells[origin.rows(panel)]
    offers = {name: x.ravel()[cells] for name, x in zip(again.names, again.x, strict=True)}
    names, differing = {}, []
    if not same_column(panel.y[panel.mask], again.y.ravel()[cells]):
        differing.append(panel.outcome)
    for name, x in zip(panel.names, panel.x[:, panel.mask], strict=True):
        match = next((other for other, now in offers.items() if same_column(x, now)), None)
        names[name] = guess.names[name] if match is None else match
        if match is None:
            differing.append(name)
        offers.pop(names[name], None)
    return Wording(formula, names, guess.spare if differing else list(offers), differing)
