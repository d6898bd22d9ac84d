"""The first table of a paper: each variable's moments, dependence and order of integration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy

from panelbreaks.adf.model import UnitRootTest
from panelbreaks.cips.model import CIPSTest
from panelbreaks.core import options
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula.spelling import quoted
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.sample import panel_from_formula
from panelbreaks.core.errors import DataError, OptionError, quietly, spell
from panelbreaks.core.inference.bootstrap import Seed
from panelbreaks.core.records.notes import Note, note
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.core.report.summary import Report, Table, number, probability
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.longrun import TRENDS
from panelbreaks.dependence.model import cd_test
from panelbreaks.unitroot.model import FixedTUnitRoot

_HEADER = ["", "N", "Mean", "S.d.", "Between s.d.", "Within s.d."]
#: Each unit root test's name in the table, and its source.
_UNIT_ROOT = {
    "cips": ("CIPS", "Pesaran 2007"),
    "ips": ("IPS", "Im, Pesaran and Shin 2003"),
    "llc": ("LLC", "Levin, Lin and Chu 2002"),
    "fisher": ("Fisher", "Maddala and Wu 1999"),
    "fixed-t": ("Fixed-T", "Karavias and Tzavalis 2014, without breaks"),
}

UnitRoot = Literal["cips", "ips", "llc", "fisher", "fixed-t"]


@checks_keywords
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
    unit_root: UnitRoot | Sequence[UnitRoot] = "cips",
    trend: Literal["c", "ct", "n"] = "c",
    lags: int | Literal["auto"] = "auto",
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
        Whether to add `cd_test`, and a unit root test in levels and in first differences. A test
        that cannot run on a variable leaves its cells empty, and a note says why.
    unit_root : {"cips", "ips", "llc", "fisher", "fixed-t"}, or a list of them
        `CIPSTest`, a method of `UnitRootTest`, or `FixedTUnitRoot` without breaks.
    trend : {"c", "ct", "n"}
        The deterministic terms in levels. In differences a trend becomes a constant.
    lags, reps, rng
        As in `CIPSTest.fit`. "fixed-t" has no lags.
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
    env = patsy.EvalEnvironment.capture(2)
    frame, name = frames.as_frame(data), namer(labels)
    tests, digits = options.flag("tests", tests), options.whole_number("digits", digits, 1)
    if not tests and (unit_root, trend, lags, reps, rng) != ("cips", "c", "auto", 999, None):
        raise OptionError(
            "unit_root, trend, lags, reps and rng are for the tests; drop them or tests=False."
        )
    if not (terms := options.as_list(terms)):
        raise OptionError("describe needs at least one term.")
    seed = int(np.random.default_rng().integers(2**31)) if rng is None else rng
    pretests = _Pretests(list(dict.fromkeys(options.as_list(unit_root))), trend, lags, reps, seed)
    keys = {"entity": entity, "time": time, "subset": subset}
    rows, remarks = [], dict[Note, list[str]]()
    for term in terms:
        code = quoted(term) if frames.has_column(frame, term) else term
        panel = _variable(code, frame, env, **keys)
        label = name(term) if code != term else column_label(panel, panel.outcome, name)
        rows.append([label, f"{panel.nobs:,}", *(_shown(v, digits) for v in _moments(panel))])
        if tests:
            cells, said = pretests.run(code, panel, keys | {"data": frame, "eval_env": env})
            rows[-1] += cells
            for remark in said:
                remarks.setdefault(remark, []).append(label)
    notes = [remark.about(joined(which)) for remark, which in remarks.items()]
    header, legend = _HEADER, "Between: over the entities' means. Within: net of those means."
    if tests:
        header, legend = header + pretests.header(), f"{legend} {pretests.legend()}"
    return Report(title, [Table(rows, header)], [legend], notes=notes)


def _variable(code: Any, frame: Any, env: patsy.EvalEnvironment, **sample: Any) -> Panel:
    panel = None
    if isinstance(code, str):
        panel = panel_from_formula(code, frame, env, **sample, allow_constant=True)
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


@dataclass(frozen=True)
class _Pretests:
    """The test of dependence, and the unit root tests in levels and differences."""

    methods: list[str]
    trend: str
    lags: Any
    reps: int
    seed: Any

    def __post_init__(self) -> None:
        options.choice("trend", self.trend, list(TRENDS))
        for method in self.methods or [""]:
            options.choice("unit_root", method, list(_UNIT_ROOT))
        if "fixed-t" in self.methods and self.trend == "n":
            raise OptionError("unit_root='fixed-t' always has a constant; pass trend='c'.")
        if self.methods == ["fixed-t"] and self.lags != "auto":
            raise OptionError("unit_root='fixed-t' has no lags; drop them.")

    def header(self) -> list[str]:
        """The heads of the tests' columns."""
        heads = ["CD", "CD p"]
        for method in self.methods:
            test = _UNIT_ROOT[method][0]
            for form in ("level", "diff."):
                of_pvalue = f"{test} {form}" if len(self.methods) > 1 else form.capitalize()
                heads += [f"{test} {form}", f"{of_pvalue} p"]
        return heads

    def run(self, code: str, panel: Panel, sample: dict[str, Any]) -> tuple[list[str], list[Note]]:
        """A variable's cells, and what a reader must know about them."""
        i, t = np.nonzero(panel.mask)
        values = pd.Series(panel.y[i, t], [i, panel.positions[t]], name=panel.outcome)
        runs: dict[str, Callable[[], Any]] = {"CD": partial(cd_test, values)}
        of_changes = "n" if self.trend == "n" else "c"
        for method in self.methods:
            test, fit = _UNIT_ROOT[method][0], partial(self._unit_root, method, sample)
            runs[f"{test} in levels"] = partial(fit, code, self.trend)
            runs[f"{test} in differences"] = partial(fit, f"D({code})", of_changes)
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
            verdict = f"{test} {'rejects' if res.rejects else 'does not reject'}"
            remarks += [each.about(verdict) for each in res.cautions]
            if res.n_entities < panel.shape[0]:
                text = f"{test} uses {res.n_entities:,} of {panel.shape[0]:,} entities."
                remarks.append(note("fewer-entities", text))
            if test == "CD" and res.statistic_name != "CD":
                text = f"it is centred in each period, so {res.statistic_name} replaces CD."
                remarks.append(note("cd-replaced", text))
        if failed:
            text = f"{joined(list(failed))} could not run. {next(iter(failed.values()))}"
            remarks.append(note("test-not-run", text))
        return cells, remarks

    def _unit_root(self, method: Any, sample: dict[str, Any], term: str, trend: Any) -> Any:
        drawing, given = {"reps": self.reps, "rng": self.seed}, sample | {"trend": trend}
        if method == "fixed-t":
            return FixedTUnitRoot.from_formula(term, **given, breaks=0).fit(**drawing)
        if method == "cips":
            return CIPSTest.from_formula(term, **given).fit(self.lags, **drawing)
        return UnitRootTest.from_formula(term, **given).fit(method, self.lags, **drawing)

    def legend(self) -> str:
        """What the tests are, and how they were run."""
        named = joined(["{} ({})".format(*_UNIT_ROOT[method]) for method in self.methods])
        how = f"p-values from {self.reps:,} bootstrap replications"
        if isinstance(self.seed, int):
            how += f", seed {self.seed}"
        if self.methods != ["fixed-t"]:
            lags = "lags chosen by BIC" if self.lags == "auto" else f"lags: {spell(self.lags)}"
            how = f"{lags}; {how}"
        return (
            "CD (Pesaran 2015) tests the null of at most weak dependence between entities; its "
            f"p-value allows for serial correlation. {named} test{'s' * (len(self.methods) == 1)} "
            f"the null of a unit root, in levels with {TRENDS[self.trend][1]} and in first "
            f"differences ({how})."
        )
