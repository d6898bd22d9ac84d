"""Build a `Panel` from a formula and a frame, or from arrays, accounting for every row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.data import formula as formulas
from panelbreaks.core.data import frames
from panelbreaks.core.data.auxiliary import AuxiliaryColumns, Factor
from panelbreaks.core.data.dummies import Grouping, dummy_columns, groupings
from panelbreaks.core.data.formula import Column, Design, Evaluator, Variable, interactions, quoted
from panelbreaks.core.data.formula.habits import for_odd_names
from panelbreaks.core.data.formula.syntax import Term
from panelbreaks.core.data.keys import read_keys
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.rows import Rows
from panelbreaks.core.errors import DataError, OptionError, listing, warn
from panelbreaks.core.options import as_list, find_terms, squeeze
from panelbreaks.core.records.notes import caution


def panel_from_formula(
    formula: str,
    data: Any,
    env: patsy.EvalEnvironment,
    *,
    entity: Any,
    time: Any,
    subset: Any = None,
    drop_cols: Any = None,
    missing: str = "drop",
    extra_terms: Sequence[str] = (),
    one_series: bool = False,
    keep_dummies: bool | Sequence[str] = False,
    auxiliary: Mapping[str, Any] | None = None,
    keep_rows: bool = False,
    allow_constant: bool = False,
) -> Panel:
    """The sample that a formula selects.

    Full sets of entity or period dummies are left out and listed in ``dummies``, unless
    ``keep_dummies`` is True or names them; so are interactions that are effects. ``auxiliary``
    holds the options of `AuxiliaryColumns.read`, and ``keep_rows`` asks for ``every_row``.
    An outcome that never varies is refused, unless ``allow_constant``.
    """
    frame = frames.as_frame(data)
    parsed = formulas.parse(formula)
    if not callable(env.namespace.get("i")):
        parsed = parsed.with_fixest_interactions()
    keys = read_keys(frame, entity, time, one_series=one_series)
    stated = parsed.stated(keys)
    parsed = replace(parsed, terms=tuple(dict.fromkeys([*parsed.terms, *stated.group_slopes])))
    after_bar = tuple(Factor.named(frame, names, "after '|'") for names in stated.crossings)
    beside = AuxiliaryColumns(absorbed=after_bar).read(frame, **(auxiliary or {}))
    every_term = [*parsed.terms, *parsed.instruments]
    codes = [parsed.outcome, *(code for term in every_term for code in term)]
    known = {squeeze(parsed.outcome)} | {squeeze(":".join(t)) for t in every_term}
    # An option may list headers, and a header is a column whatever it says.
    others = {
        term: quoted(term) if frames.has_column(frame, term) else term
        for term in extra_terms
        if squeeze(term) not in known
    }
    rows = Rows(keys, frame.index, frames.subset_rows(frame, subset))
    evaluate = Evaluator(frame, keys, env.namespace)
    variables = _variables(evaluate, formula, [*codes, *others.values(), *stated.trends], rows)
    for text in [*parsed.cautions, *evaluate.cautions]:
        rows.remarks.append(warn(caution("formula-misread", text)))
    rows.drop_missing(list(variables.values()), missing, beside)
    # Effects hold a constant, so categories are coded as beside an intercept.
    terms, factors, degree, dummies = _without_effects(parsed.terms, variables, rows, keep_dummies)
    degree = max(degree, _bar_trends(stated.trends, variables, rows))
    if stated.effects not in (None, "none") or beside.absorbed or dummies:
        terms = tuple(dict.fromkeys([(), *terms]))
    design = Design(terms, evaluate.memory, keys.periods, keys.positions)
    columns, plain = _regressors(design, variables, rows, drop_cols, keep_dummies)
    dummies = {role: [*plain.get(role, ()), *dummies.get(role, ())] for role in plain | dummies}
    intercept = () in design.terms and "Intercept" not in map(squeeze, as_list(drop_cols))
    typed = {parsed.outcome: parsed.outcome} | others
    instruments, spelled = _instruments(parsed.instruments, design, variables, rows)
    for name in parsed.base_columns:
        columns.pop(name, None)
        instruments.pop(name, None)
    by_group = [name for term in stated.group_slopes for name in _columns_of(term, design)]
    spelled |= {name: Column.of_code(code) for name, code in typed.items()} | design.spelled()
    return rows.panel(
        variables[parsed.outcome],
        columns,
        {term: variables[code].numbers() for term, code in others.items()},
        intercept or bool(dummies),
        spelled,
        frame,
        instruments=instruments,
        endogenous=_endogenous(parsed.endogenous, design, columns),
        design=design,
        stated_effects=stated.effects,
        dummies=dummies,
        auxiliary=beside.read(frame, absorb=factors),
        stated_trends=degree,
        stated_fixed=tuple(by_group),
        every_row=_every_row(variables, typed) if keep_rows else None,
        allow_constant=allow_constant,
    )


def _instruments(
    terms: Sequence[Term], design: Design, variables: dict[str, Variable], rows: Rows
) -> tuple[dict[str, FloatArray], dict[str, Column]]:
    """The excluded instruments' columns, coded as beside the regressors, and their spellings."""
    if not terms:
        return {}, {}
    margins = [own for own in design.terms if any(set(own) < set(term) for term in terms)]
    first_stage = Design([*margins, *terms], design.memory, design.periods, design.positions)
    columns = formulas.design_columns(first_stage, variables, rows.use)
    names = [name for term in terms for name in first_stage.columns[":".join(term)]]
    return {name: columns[name] for name in names}, first_stage.spelled()


def _columns_of(term: Term, design: Design) -> list[str]:
    return design.columns.get(":".join(term), [])


def _endogenous(terms: Sequence[Term], design: Design, columns: Collection[str]) -> tuple[str, ...]:
    """The regressors that the instrumented terms make."""
    found: list[str] = []
    for term in terms:
        if not (names := [name for name in _columns_of(term, design) if name in columns]):
            raise DataError(
                f"The instrumented term {':'.join(term)} is no regressor: the effects hold it, or "
                "drop_cols leaves it out."
            )
        found += names
    return tuple(found)


def _every_row(variables: dict[str, Variable], typed: dict[str, str]) -> dict[str, FloatArray]:
    """Each factor that is one number, with NaN in the rows that lack it."""
    named = variables | {name: variables[code] for name, code in typed.items()}
    return {
        name: np.where(variable.missing | np.isinf(variable.values), np.nan, variable.values)
        for name, variable in named.items()
        if variable.is_numeric and variable.values.ndim == 1
    }


def _without_effects(
    terms: tuple[Term, ...], variables: dict[str, Variable], rows: Rows, keep: Any
) -> tuple[tuple[Term, ...], list[Factor], int, dict[str, list[str]]]:
    """The terms less the interactions that are effects; those effects; and their terms by role."""
    kept = {squeeze(term) for term in as_list(keep)}
    free = [term for term in terms if squeeze(":".join(term)) not in kept]
    possible = any(
        len(term) > 1 and not variables[code].is_numeric for term in free for code in term
    )
    groups = groupings(rows.keys, rows.use) if possible and keep is not True else {}
    if not groups:
        return terms, [], 0, {}
    factors, crossed = interactions.crossings(free, variables, groups)
    times = rows.keys.positions[rows.keys.period]
    degree, trending = interactions.trends(free, variables, groups, times)
    left = tuple(term for term in terms if term not in crossed and term not in trending)
    by_key = [term for term in left if len(term) == 1 and not variables[term[0]].is_numeric]
    by_key = [
        t
        for t in by_key
        if any(g.is_relabelled_by(variables[t[0]].labels) for g in groups.values())
    ]
    if not any(term and term not in by_key for term in left):
        return terms, [], 0, {}  # they are all that the user can have wanted to see
    roles = {"crossed": crossed, "entity": trending}
    return (
        left,
        factors,
        degree,
        {r: [":".join(t) for t in found] for r, found in roles.items() if found},
    )


def _bar_trends(codes: Sequence[str], variables: dict[str, Variable], rows: Rows) -> int:
    """The degree of the trends in brackets after the bar."""
    if not codes:
        return 0
    series, keys = [variables[code].numbers() for code in codes], rows.keys
    periods = Grouping(keys.period, rows.use)
    if degree := interactions.trend_degree(series, periods, keys.positions[keys.period]):
        return degree
    raise OptionError(
        f"After '|' the formula gives each entity its own slope on {listing(codes)}, but only time "
        "and its powers can stand there. For other slopes by entity, use fit('mean-group') of "
        "PanelRegression, or partial= of SlopeHeterogeneity."
    )


def _variables(
    evaluate: Evaluator, formula: str, codes: list[str], rows: Rows
) -> dict[str, Variable]:
    """Every factor. Stateful transforms learn again once it is known which rows are complete."""
    evaluate.sample = rows.use & rows.keys.complete
    try:
        variables = {code: evaluate(code) for code in dict.fromkeys(codes)}
    except DataError as error:
        advice = for_odd_names(formula, evaluate.frame.columns)
        if not advice or advice in str(error) or not isinstance(error.__cause__, NameError):
            raise
        raise DataError(f"{error} {advice}") from error
    if evaluate.stateful:
        complete = evaluate.sample & ~np.any([v.missing for v in variables.values()], axis=0)
        if complete.any() and (complete != evaluate.sample).any():
            evaluate.sample = complete
            for code in list(evaluate.stateful):
                variables[code].values = evaluate(code).values
    return variables


def _regressors(
    design: Design, variables: dict[str, Variable], rows: Rows, drop_cols: Any, keep: Any
) -> tuple[dict[str, FloatArray], dict[str, list[str]]]:
    """The columns, and the terms that are dummies for the keys; those are never built."""
    single = [term[0] for term in design.terms if len(term) == 1]
    categorical = [code for code in single if not variables[code].is_numeric]
    width = sum(variables[code].values[0].size for code in single if code not in categorical)
    # A handful of numeric columns cannot hold a dummy for every entity or every period.
    possible = categorical or width + 1 >= min(map(np.count_nonzero, rows.occupied))
    groups = groupings(rows.keys, rows.use) if possible and keep is not True else {}
    kept = {squeeze(term) for term in as_list(keep)}
    unbuilt = {squeeze(name) for name in as_list(drop_cols)}
    dummies: dict[str, list[str]] = {}
    for role, grouping in groups.items():
        for code in categorical:
            named = any(name.partition("[")[0] == squeeze(code) for name in kept | unbuilt)
            if not named and grouping.is_relabelled_by(variables[code].labels):
                dummies.setdefault(role, []).append(code)
    if dummies:
        # The dummies' place goes to an intercept, so other terms are coded as beside them.
        aside = {(code,) for codes in dummies.values() for code in codes} | {()}
        design.terms = [(), *(term for term in design.terms if term not in aside)]
    columns = formulas.design_columns(design, variables, rows.use)
    names = [*columns, "Intercept"] if () in design.terms else list(columns)
    for j in find_terms("drop_cols", drop_cols, names):
        columns.pop(names[j], None)
    free = {
        n: v for n, v in columns.items() if not {squeeze(n), squeeze(n).partition("[")[0]} & kept
    }
    for role, found in dummy_columns(groups, free).items():
        dummies.setdefault(role, []).extend(found)
        columns = {name: values for name, values in columns.items() if name not in found}
    return columns, dummies


def panel_from_arrays(
    endog: Any,
    exog: Any,
    *,
    entity: Any,
    time: Any,
    missing: str,
    one_series: bool,
    keep_rows: bool = False,
) -> Panel:
    """The sample in pandas objects or arrays. A column of ones is the intercept."""
    if np.ndim(endog) not in (1, 2) or np.shape(endog)[1:] not in ((), (1,)):
        raise DataError(f"endog must be one column in long form; its shape is {np.shape(endog)}.")
    labelled = isinstance(endog, pd.Series | pd.DataFrame)
    outcome = pd.DataFrame(endog)
    regressors = pd.DataFrame(index=outcome.index) if exog is None else _as_table(exog)
    if len(regressors) != len(outcome):
        raise DataError(f"endog has {len(outcome)} rows and exog has {len(regressors)}.")
    if labelled and isinstance(exog, pd.Series | pd.DataFrame):
        regressors = frames.align(regressors, outcome.index, "exog")
    index = outcome.index if labelled else regressors.index
    if not labelled and not isinstance(exog, pd.Series | pd.DataFrame):
        entity, time = (k.array if isinstance(k, pd.Series) else k for k in (entity, time))
    keys = read_keys(pd.DataFrame(index=index), entity, time, one_series=one_series)
    name = outcome.columns[0]
    named = [("y" if name == 0 else str(name), outcome.iloc[:, 0])]
    for j, label in enumerate(regressors.columns):
        named.append((f"x{j + 1}" if label == j else str(label), regressors.iloc[:, j]))
    variables = [formulas.as_variable(n, values.set_axis(index), index) for n, values in named]
    if len({v.name for v in variables[1:]}) < len(variables) - 1:
        raise DataError(f"exog repeats a column name: {listing(regressors.columns, 12)}.")
    rows = Rows(keys, index, np.ones(len(index), dtype=bool))
    rows.drop_missing(variables, missing)
    columns = {variable.name: variable.numbers() for variable in variables[1:]}
    ones = next((n for n, values in columns.items() if (values[rows.use] == 1).all()), None)
    if ones is not None:
        del columns[ones]
    spellings = {variable.name: Column.of_data(variable.name) for variable in variables}
    every_row = _every_row({v.name: v for v in variables}, {}) if keep_rows else None
    intercept = ones is not None or exog is None
    return rows.panel(variables[0], columns, {}, intercept, spellings, every_row=every_row)


def _as_table(exog: Any) -> pd.DataFrame:
    if hasattr(exog, "get_columns"):
        return frames.as_frame(exog)
    if np.ndim(exog) not in (1, 2):
        raise DataError(f"exog must have a column per regressor; its shape is {np.shape(exog)}.")
    return pd.DataFrame(exog)
