"""The first table of a paper: each variable's moments, dependence and order of integration."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.cips.model import CIPSTest
from panelbreaks.core import options
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula.spelling import quoted
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_formula
from panelbreaks.core.errors import DataError, OptionError, quietly, spell
from panelbreaks.core.inference.bootstrap import Seed
from panelbreaks.core.records.notes import CAUTION_MARK as CAUTION
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.core.report.summary import Report, Table, number, probability
from panelbreaks.core.results.labelling import column_label
from panelbreaks.dependence.model import cd_test

_HEADER = ["", "N", "Mean", "S.d.", "Between s.d.", "Within s.d."]
_TESTS = ["CD", "CD p", "CIPS level", "Level p", "CIPS diff.", "Diff. p"]
_TRENDS = {"c": "a constant", "ct": "a constant and a trend", "n": "no constant"}


def describe(
    terms: Any,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    labels: Mapping[str, str] | None = None,
    title: str = "Descriptive statistics",
    tests: bool = True,
    trend: str = "c",
    lags: int | str = "auto",
    digits: int = 3,
    reps: int = 999,
    rng: Seed = None,
) -> Report:
    """A table of descriptive statistics and pre-tests, with a row for each variable.

    Each variable is described on all the rows that have it.

    Parameters
    ----------
    terms : str or list of str
        Columns, or terms of a formula such as ``"np.log(gdp)"`` and ``"D(debt)"``.
    data : DataFrame
    entity, time : str, optional
        Columns or index levels. By default, the two levels of a MultiIndex.
    subset : boolean mask or index labels, optional
    labels : dict, optional
        New names for the terms.
    title : str
    tests : bool
        Whether to add `cd_test`, and `CIPSTest` in levels and in first differences. A test that
        cannot run on a variable leaves its cells empty, and a note says why.
    trend : {"c", "ct", "n"}
        The deterministic terms of CIPS in levels. In differences a trend becomes a constant.
    lags, reps, rng
        As in `CIPSTest.fit`.
    digits : int
        Decimals.

    Returns
    -------
    Summary
        Print it, or call ``to_frame()`` or ``save(path)``.

    Notes
    -----
    The standard deviations are those of Stata's ``xtsum``: of all values, of the entities' means,
    and of the values net of those means.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.datasets.load_solow()
    >>> table = pb.describe(["log_rgdpo"], data, entity="isocode", time="year", tests=False)
    >>> table.to_frame().round(2)
                  N  Mean  S.d.  Between s.d.  Within s.d.
    log_rgdpo  4464  8.42  1.22          1.17         0.38
    """
    env = patsy.EvalEnvironment.capture(1)
    frame, name = frames.as_frame(data), namer(labels)
    tests, digits = options.flag("tests", tests), options.whole_number("digits", digits, 1)
    options.choice("trend", trend, list(_TRENDS))
    if not tests and (trend, lags, reps, rng) != ("c", "auto", 999, None):
        raise OptionError("trend, lags, reps and rng are for the tests; drop them or tests=False.")
    if not (terms := options.as_list(terms)):
        raise OptionError("describe needs at least one term.")
    seed = int(np.random.default_rng().integers(2**31)) if rng is None else rng
    fitting = {"lags": lags, "reps": reps, "rng": seed}
    keys = {"entity": entity, "time": time, "subset": subset}
    sample = keys | {"data": frame, "eval_env": env}
    rows, remarks = [], dict[str, list[str]]()
    for term in terms:
        code = quoted(term) if frames.has_column(frame, term) else term
        panel = _variable(code, frame, env, **keys)
        label = name(term) if code != term else column_label(panel, panel.outcome, name)
        rows.append([label, f"{panel.nobs:,}", *(_shown(v, digits) for v in _moments(panel))])
        if tests:
            cells, said = _pretests(code, panel, sample, trend, fitting)
            rows[-1] += cells
            for remark in said:
                remarks.setdefault(remark, []).append(label)
    notes = [f"{joined(which)}: {remark}" for remark, which in remarks.items()]
    legend = "Between: over the entities' means. Within: net of those means."
    if tests:
        legend += f" {_legend(trend, lags, reps, seed)}"
    return Report(
        title, [Table(rows, _HEADER + _TESTS if tests else _HEADER)], [legend], notes=notes
    )


def _variable(code: Any, frame: Any, env: patsy.EvalEnvironment, **sample: Any) -> Panel:
    panel = panel_from_formula(code, frame, env, **sample) if isinstance(code, str) else None
    if panel is None or panel.names or panel.dummies or panel.stated_effects:
        raise OptionError(
            f"describe takes a list of columns or terms, as ['y', 'D(x)']; got {code!r}."
        )
    return panel


def _moments(panel: Panel) -> list[float]:
    """The mean, and the overall, between and within standard deviations."""
    values, counts = panel.y[panel.mask], panel.mask.sum(axis=1)
    means = panel.y.sum(axis=1) / counts
    spreads = [
        each.std(ddof=1) if len(each) > 1 else np.nan
        for each in (values, means, values - means.repeat(counts))
    ]
    noise = 1e-13 * np.abs(values).max()
    return [values.mean(), *(0.0 if spread <= noise else spread for spread in spreads)]


def _shown(value: float, digits: int) -> str:
    return "" if np.isnan(value) else number(value, digits)


def _pretests(
    code: str, panel: Panel, sample: dict[str, Any], trend: str, fitting: dict[str, Any]
) -> tuple[list[str], list[str]]:
    """The cells of the three tests, and what a reader must know about them."""

    def cips(term: str, trend: str) -> Any:
        return CIPSTest.from_formula(term, **sample, trend=trend).fit(**fitting)

    i, t = np.nonzero(panel.mask)
    values = pd.Series(panel.y[i, t], [i, panel.positions[t]], name=panel.outcome)
    runs: dict[str, Callable[[], Any]] = {
        "CD": lambda: cd_test(values),
        "CIPS in levels": lambda: cips(code, trend),
        "CIPS in differences": lambda: cips(f"D({code})", "n" if trend == "n" else "c"),
    }
    cells, remarks, failed = [], [], dict[str, str]()
    for test, run in runs.items():
        try:
            with quietly():
                res = run()
        except DataError as error:
            cells += ["", ""]
            failed[test] = str(error)
            continue
        cells += [fixed(res.statistic, 2), probability(res.pvalue, 3)]
        if res.n_entities < panel.shape[0]:
            remarks.append(f"{test} uses {res.n_entities:,} of {panel.shape[0]:,} entities.")
        if test != "CD" and res.rejects:
            doubts = [note for note in res.notes if note not in res.panel.notes]
            remarks += [f"{test} rejects. {note.removeprefix(CAUTION)}" for note in doubts]
        if test == "CD" and res.statistic_name != "CD":
            remarks.append(f"it is centred in each period, so {res.statistic_name} replaces CD.")
    if failed:
        remarks.append(f"{joined(list(failed))} could not run. {next(iter(failed.values()))}")
    return cells, remarks


def _legend(trend: str, lags: int | str, reps: int, seed: Any) -> str:
    chosen = "lags chosen by BIC" if lags == "auto" else f"lags: {spell(lags)}"
    seeded = f", seed {seed}" if isinstance(seed, int) else ""
    return (
        "CD (Pesaran 2015) tests the null of at most weak dependence between entities; its p-value "
        "allows for serial correlation. CIPS (Pesaran 2007) tests the null of a unit root, in "
        f"levels with {_TRENDS[trend]} and in first differences ({chosen}; p-values from {reps:,} "
        f"bootstrap replications{seeded})."
    )
