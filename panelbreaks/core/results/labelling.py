"""The roles and labels of a result's coefficients."""

from enum import Enum
from typing import Any

from panelbreaks.core.data.formula.spelling import header_of
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import spell
from panelbreaks.core.report.labels import Namer


class Role(Enum):
    """What a coefficient is. An intercept keeps its role in each regime or group."""

    INTERCEPT = "intercept"
    SLOPE = "slope"


def column_label(panel: Panel, column: str, name: Namer) -> str:
    """A column's own label, or else that of its term or of the header that ``Q()`` quotes."""
    term = panel.column(column).term
    if name(column) != column or not column.startswith(term):
        return name(column)
    level = column.removeprefix(term)
    for spelling in (term, header_of(term)):
        if spelling is not None and name(spelling) != spell(spelling):
            return f"{name(spelling)} {level}".rstrip()
    return column


def coefficient_parts(res: Any) -> dict[str, tuple[str, str]]:
    """For each of ``params``, its regressor and, in words, its regime or group or ""."""
    regressors = [*res.panel.names, "Intercept"]
    terms = getattr(res, "terms", None)
    regimes = range(1, terms.n_parts + 1) if terms is not None else ()
    suffixes = {f":regime{number}": f"regime {number}" for number in regimes}
    suffixes |= getattr(res, "part_suffixes", {})
    groups = getattr(getattr(res, "source", res), "params_by_group", None)
    if groups is not None:
        variable = groups.index.name
        for group in groups.index:
            words = group if isinstance(group, str) else f"{variable} {spell(group)}"
            suffixes[f":{variable}[{spell(group)}]"] = words
    known = {
        term + suffix: (term, words) for term in regressors for suffix, words in suffixes.items()
    }
    return {each: known.get(each, (each, "")) for each in res.params.index}


def coefficient_roles(res: Any) -> list[Role]:
    """The role of each of ``params``."""
    constants = {"Intercept"} - set(res.panel.names)
    parts = coefficient_parts(res).values()
    return [Role.INTERCEPT if regressor in constants else Role.SLOPE for regressor, _ in parts]


def coefficient_labels(res: Any, name: Namer) -> dict[str, str]:
    """The label of each of ``params``. A regressor's label serves in each regime or group."""
    parts = coefficient_parts(res)
    own = {regressor: column_label(res.panel, regressor, name) for regressor, _ in parts.values()}
    in_words = any(label != regressor for regressor, label in own.items())
    labels = {}
    for coefficient, (regressor, part) in parts.items():
        if name(coefficient) != coefficient or not in_words:
            labels[coefficient] = name(coefficient)
        else:
            labels[coefficient] = f"{own[regressor]}, {part}" if part else own[regressor]
    return labels
