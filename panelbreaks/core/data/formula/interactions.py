"""The interactions of a formula that are effects: groups by period, and each entity's trend."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial import legendre

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.data.dummies import Grouping
from panelbreaks.core.data.formula.spelling import header_of, labels_of
from panelbreaks.core.data.formula.syntax import Term
from panelbreaks.core.data.formula.variables import Variable


def crossings(
    terms: Sequence[Term], variables: Mapping[str, Variable], groups: Mapping[str, Grouping]
) -> tuple[list[Factor], list[Term]]:
    """The effects among terms such as ``C(region):C(year)``, and the terms that they stand for."""
    factors, taken = [], []
    for term in terms:
        if len(term) < 2 or any(variables[code].is_numeric for code in term):
            continue
        parts = [variables[code].labels for code in term]
        if any(group.is_relabelled_by(part) for group in groups.values() for part in parts):
            headers = tuple(header_of(labels_of(code)) for code in term)
            if None in headers:
                factors.append(Factor.of(parts, ":".join(term)))
            else:
                factors.append(Factor.of(parts, "^".join(map(str, headers)), headers))
            taken += [other for other in terms if other and set(other) <= set(term)]
    return factors, list(dict.fromkeys(taken))


def trends(
    terms: Sequence[Term],
    variables: Mapping[str, Variable],
    groups: Mapping[str, Grouping],
    times: IntArray,
) -> tuple[int, list[Term]]:
    """The degree of the trends among terms such as ``C(firm):year``, and those terms."""
    found: dict[Term, tuple[str, ...]] = {}
    for term in terms:
        numeric = tuple(code for code in term if variables[code].is_numeric)
        others = [variables[code] for code in term if code not in numeric]
        if numeric and len(others) == 1 and groups["entity"].is_relabelled_by(others[0].labels):
            values = [variables[code].values for code in numeric]
            if all(each.ndim == 1 and groups["time"].determines(each) for each in values):
                found[term] = numeric
    series = [
        np.prod([variables[code].values for code in codes], axis=0) for codes in found.values()
    ]
    degree = trend_degree(series, groups["time"], times)
    if not degree:
        return 0, []
    common = {frozenset(codes) for codes in found.values()}
    return degree, [term for term in terms if term in found or frozenset(term) in common]


def trend_degree(series: Sequence[FloatArray], periods: Grouping, times: IntArray) -> int:
    """The degree of the polynomials in ``times`` that ``series`` span with a constant, or 0."""
    degree, times = len(series), times[periods.examples]
    if not 0 < degree < len(times) or not all(map(periods.determines, series)):
        return 0
    table = np.array([values[periods.examples] for values in series]).T
    table = table - table.mean(axis=0)
    powers = legendre.legvander(2 * (times - times.min()) / np.ptp(times) - 1, degree)
    coefficients = np.linalg.lstsq(powers, table, rcond=None)[0]
    size = np.linalg.norm(table, axis=0)
    # Single precision leaves about four digits of a year with fractions.
    if (np.linalg.norm(table - powers @ coefficients, axis=0) >= 1e-4 * size).any():
        return 0
    return degree if np.linalg.matrix_rank(coefficients[1:] / size, tol=1e-9) == degree else 0
