"""Tell a fit's effects and trends from its regressors, however they were written.

A fit has a set of effects if its residuals are orthogonal to them: adding them would change
nothing. The columns that lie in their span are then theirs.
"""

from dataclasses import dataclass, field

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, divide
from panelbreaks.core.data.dummies import Grouping, dummy_columns, groupings
from panelbreaks.core.data.fitted.record import Crossing, PeerFit, TypedTerm
from panelbreaks.core.data.formula.spelling import header_of, labels_of
from panelbreaks.core.data.keys import Keys

_HIGHEST_DEGREE = 3
#: The share of the residuals' sum of squares that effects which the fit has may still explain.
#: Iterative demeaning leaves about 1e-12, and effects that it lacks explain 1 / rows or more.
_ORTHOGONAL = 1e-9
#: What a polynomial may leave of a column's variation: the rounding of single precision.
_EXACT = 1e-6


@dataclass
class Structure:
    """A fit's columns, sorted into regressors and effects.

    Attributes
    ----------
    columns : dict
        The regressors.
    keyed : dict
        Under "entity" and "time", the terms that are those effects.
    absorbed : list of Crossing
        Its other effects.
    replaced : list of str
        The terms that ``absorbed`` and the trends stand in for.
    """

    columns: dict[str, FloatArray]
    constant: bool
    keyed: dict[str, list[str]] = field(default_factory=dict)
    absorbed: list[Crossing] = field(default_factory=list)
    entity_trends: int = 0
    replaced: list[str] = field(default_factory=list)


def read_structure(fit: PeerFit, keys: Keys) -> Structure:
    """The effects, trends and regressors of a fit whose rows have these keys."""
    columns = {name: values for name, values in fit.columns.items() if np.ptp(values) > 0}
    constant = any(fit.columns[name][0] != 0 for name in fit.columns.keys() - columns.keys())
    found = Structure(columns, constant)
    groups = groupings(keys)
    for role, names in dummy_columns(groups, columns).items():
        found.keyed[role] = _set_aside(fit, found, names)
    others = []
    for effects in fit.absorbed:
        roles = [role for role, each in groups.items() if each.is_relabelled_by(effects.codes)]
        if roles:
            found.keyed.setdefault(roles[0], []).append(effects.label)
        else:
            others.append(effects)
    if groups:
        others += _group_dummies(fit, found, groups)
        if "entity" in found.keyed:
            _find_trends(fit, found, keys)
    # Effects that finer ones hold add nothing, as those of industries beside those of firms.
    held, needed = [groups[role] for role in found.keyed], []
    for j in sorted(range(len(others)), key=lambda j: -others[j].codes.max()):
        if not any(finer.determines(others[j].codes) for finer in held):
            held.append(Grouping(others[j].codes))
            needed.append(j)
    found.absorbed = [others[j] for j in sorted(needed)]
    return found


def _sums(codes: IntArray, values: FloatArray) -> FloatArray:
    return np.bincount(codes, values).astype(float, copy=False)


def _set_aside(fit: PeerFit, found: Structure, names: list[str]) -> list[str]:
    """Take columns out of the regressors; name them by their terms, where a whole term goes."""
    for name in names:
        found.columns.pop(name, None)
    gone = [term for term in fit.terms if found.columns.keys().isdisjoint(term.columns)]
    term_of = {name: term.code for term in gone for name in term.columns}
    return list(dict.fromkeys(term_of.get(name, name) for name in names))


def _is_orthogonal(fit: PeerFit, codes: IntArray, columns: list[FloatArray]) -> bool:
    """Whether the residuals of each group are orthogonal to each of ``columns``."""
    weights = 1.0 if fit.weights is None else fit.weights.values
    scores = weights * fit.resid
    explained = sum(
        divide(_sums(codes, scores * x) ** 2, _sums(codes, weights * x * x)).sum() for x in columns
    )
    return bool(explained < _ORTHOGONAL * (scores @ fit.resid))


def _group_dummies(fit: PeerFit, found: Structure, groups: dict[str, Grouping]) -> list[Crossing]:
    """Terms such as ``C(industry)`` and ``C(region):C(year)``, as effects.

    Other categories stay regressors, and so does a dummy for one of two groups of entities. These
    stay too if no regressor would be left, as in an event study.
    """
    effects = []
    for term in sorted(fit.terms, key=lambda term: -len(term.factors)):
        if not term.categorical or found.columns.keys().isdisjoint(term.columns):
            continue
        cells = _cells(fit, term)
        within = Grouping(cells.codes)
        by_period = len(term.factors) > 1 and within.determines(groups["time"].peers)
        by_entity = cells.codes.max() > 1 and groups["entity"].determines(cells.codes)
        if not (by_period or by_entity):
            continue
        names = [name for name, values in found.columns.items() if within.determines(values)]
        if len(names) < len(found.columns) and _is_orthogonal(
            fit, cells.codes, [np.ones(len(fit.y))]
        ):
            found.replaced += _set_aside(fit, found, names)
            effects.append(cells)
    return effects


def _cells(fit: PeerFit, term: TypedTerm) -> Crossing:
    """The combinations of a term's levels: the rows that agree in its columns and its margins'."""
    every = fit.columns | fit.collinear
    margins = [other for other in fit.terms if set(other.factors) <= set(term.factors)]
    columns = [every[name] for other in margins for name in other.columns if name in every]
    # Two different rows of contrasts almost surely have different random combinations.
    mixed = np.zeros(len(fit.y))
    for share, values in zip(np.random.default_rng(0).random(len(columns)), columns, strict=True):
        mixed += share * values
    headers = [header_of(labels_of(code)) for code in term.factors]
    return Crossing.of([] if None in headers else headers, mixed)


def _find_trends(fit: PeerFit, found: Structure, keys: Keys) -> None:
    """Each entity's own polynomial in time, of the highest degree that the fit has in full."""
    slopes = [(Grouping(groups.codes), values) for groups, values in fit.absorbed_slopes]
    if not slopes and 2 * len(found.columns) < len(keys.entities) - 1:
        return
    basis = _polynomials(keys.entity, keys.positions[keys.period].astype(float))
    degree = 0
    while degree < _HIGHEST_DEGREE and basis[degree + 1].any():
        if not _is_orthogonal(fit, keys.entity, basis[1 : degree + 2]):
            break
        degree += 1
    if degree == 0:
        return

    def is_trend(values: FloatArray) -> bool:
        varying = _net_of(basis[:1], keys.entity, values)
        left = np.linalg.norm(_net_of(basis[1 : degree + 1], keys.entity, varying))
        return bool(left <= _EXACT * np.linalg.norm(varying) + 1e-13 * np.linalg.norm(values))

    found.entity_trends = degree
    trends = [name for name, values in found.columns.items() if is_trend(values)]
    found.replaced += _set_aside(fit, found, trends)
    if all(groups.is_relabelled_by(keys.entity) and is_trend(x) for groups, x in slopes):
        fit.absorbed_slopes = []


def _polynomials(entity: IntArray, times: FloatArray) -> list[FloatArray]:
    """Polynomials in time by degree, orthonormal within each entity, or zero if it is too short."""
    counts = np.bincount(entity)
    times = times - divide(_sums(entity, times), counts)[entity]
    basis: list[FloatArray] = []
    for degree in range(_HIGHEST_DEGREE + 1):
        values = _net_of(basis, entity, times**degree) * (counts > degree)[entity]
        basis.append(divide(values, np.sqrt(_sums(entity, values**2))[entity]))
    return basis


def _net_of(basis: list[FloatArray], entity: IntArray, values: FloatArray) -> FloatArray:
    for column in basis:
        values = values - column * _sums(entity, column * values)[entity]
    return values
