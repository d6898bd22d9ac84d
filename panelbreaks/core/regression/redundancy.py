"""Regressors that are collinear only through their spelling, and the same model without that."""

from dataclasses import replace

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.linalg import pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms

_HIGHEST_POWER = 6
#: A variable whose mean is this many times its range has powers that are nearly collinear.
_FAR_FROM_ZERO = 2


def well_posed(panel: Panel, terms: Terms) -> Panel:
    """The sample with polynomials centred and redundant levels dropped, where the fit needs it."""
    return _without_redundant_levels(_with_centred_powers(panel, terms), terms)


def _lost(panel: Panel, terms: Terms, order: list[int]) -> BoolArray:
    """Which regressors (k,) the effects and those before them in ``order`` leave nothing of."""
    regression = Regression(panel, terms)
    names = pd.Index(regression.names)
    lost = names.isin(derived.absorbed_names(regression))
    gram = pooled_gram(regression.net_x) * np.outer(~lost, ~lost)
    order = [*range(terms.constant), *(j + terms.constant for j in order)]
    lost[order] = redundant(gram[np.ix_(order, order)])
    return lost[int(terms.constant) :]


def _slopes_by_group(panel: Panel) -> list[list[int]]:
    """The columns of each term that gives groups their own slopes, such as ``C(region):t``."""
    by_term: dict[str, list[int]] = {}
    for j, name in enumerate(panel.names):
        by_term.setdefault(panel.column(name).term, []).append(j)
    found = []
    for columns in (each for each in by_term.values() if len(each) > 1):
        x = panel.x[columns]
        if np.count_nonzero(x, axis=0).max() == 1 and ((x != 0) & (x != 1)).any():
            found.append(columns)
    return found


def _without_redundant_levels(panel: Panel, terms: Terms) -> Panel:
    """Beside time effects, for one, the trends of all groups but one can be told apart."""
    if not (groups := _slopes_by_group(panel)):
        return panel
    levels = [j for columns in groups for j in reversed(columns)]  # the first level is the base
    lost = _lost(panel, terms, [*(j for j in range(len(panel.x)) if j not in levels), *levels])
    # A term of which nothing is left stays, for the fit to refuse.
    gone = [j for columns in groups if not lost[columns].all() for j in columns if lost[j]]
    gone = [j for j in gone if panel.names[j] not in panel.endogenous]
    if not gone:
        return panel
    names = [panel.names[j] for j in gone]
    text = (
        f"Left out {listing(names)}, which the effects and the other levels make redundant. The "
        "slopes of those levels are differences from it; no other coefficient changes."
    )
    panel = derived.selected(panel, ~np.isin(np.arange(len(panel.x)), gone))
    return replace(panel, remarks=(*panel.remarks, note("redundant-levels", text, columns=names)))


def _polynomials(panel: Panel) -> dict[int, list[int]]:
    """For each regressor that is far from zero, the columns of its square, cube and so on."""
    found: dict[int, list[int]] = {}
    cell = np.unravel_index(panel.mask.argmax(), panel.shape)
    first = panel.x[:, cell[0], cell[1]]
    with np.errstate(over="ignore"):
        for j in np.flatnonzero(np.isclose(first[:, None] ** 2, first, 1e-13, 0).any(axis=1)):
            if first[j] in (0, 1) or abs(first[j]) < _FAR_FROM_ZERO * np.ptp(
                panel.x[j][panel.mask]
            ):
                continue
            powers: list[int] = []
            for power in range(2, _HIGHEST_POWER + 1):
                alike = np.flatnonzero(np.isclose(first, first[j] ** power, 1e-13, 0)).tolist()
                same = [k for k in alike if np.allclose(panel.x[k], panel.x[j] ** power, 1e-13, 0)]
                if not same:
                    break
                powers.append(same[0])
            if powers and not any(j in others for others in found.values()):
                found[int(j)] = powers
    return found


def _with_centred_powers(panel: Panel, terms: Terms) -> Panel:
    """A cubic in the calendar year is collinear to 12 digits, and one in the year less 2005 not."""
    has_constant = terms.constant or terms.entity or terms.time or terms.absorbed
    polynomials = _polynomials(panel) if has_constant and len(panel.x) > 1 else {}
    if not polynomials:
        return panel
    lost, original = _lost(panel, terms, list(range(len(panel.x)))), panel
    for j, powers in polynomials.items():
        old = [original.names[k] for k in powers]
        if lost[j] or not lost[powers].any() or set(old) & set(panel.endogenous):
            continue
        name, values = original.names[j], original.x[j]
        centre = float(np.sort(values[panel.mask])[panel.nobs // 2])
        shift = f"{panel.column(name).number} {'+-'[centre > 0]} {abs(centre):.17g}"
        new = {f"I(({shift}) ** {k + 2})": (values - centre) ** (k + 2) for k in range(len(old))}
        text = (
            f"{name} is so far from zero that its powers are collinear in floating point, so "
            f"{listing(new)} stand for {listing(old)}. It is the same model: only the "
            "coefficients of this polynomial and the constant differ."
        )
        panel = derived.with_columns(derived.selected(panel, ~np.isin(panel.names, old)), new)
        panel = replace(panel, remarks=(*panel.remarks, note("powers-centred", text, columns=old)))
    return panel
