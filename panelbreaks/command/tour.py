"""A tour on the bundled data, which the command takes when it has no arguments."""

from collections.abc import Iterator
from typing import Any

import panelbreaks as pb

LEVELS = "np.log(rgdpna) ~ np.log(emp) + np.log(rkna)"
GROWTH = "D(np.log(rgdpna)) ~ D(np.log(emp)) + D(np.log(rkna))"
KEYS: dict[str, Any] = {"entity": "isocode", "time": "year"}
CASTLE = "l_homicide ~ post + l_police + unemployrt + poverty + l_income | sid + region^year"
DESIGN: dict[str, Any] = {"entity": "sid", "time": "year", "weights": "popwt", "cluster": "sid"}
_ALPHA = 0.05


def _levels_answer(stationary: bool, cointegrated: bool) -> str:
    if stationary:
        return "Yes: a unit root in output is rejected."
    if cointegrated:
        return "Yes: output may have a unit root, but the series are cointegrated."
    return "Not safely: output may have a unit root, and no cointegration is found."


def _slopes_answer(differ: bool, changes: list[bool]) -> str:
    across = "They differ between countries" if differ else "No difference between countries shows"
    return f"{across}, and a change over time shows in {sum(changes)} of {len(changes)} tests."


def tour() -> Iterator[Any]:
    """Two questions, each with its tests and its answer; then a diagnosis and its table."""
    data = pb.datasets.load_growth()

    def build(model: Any, formula: str, rows: Any = data, **options: Any) -> Any:
        return model.from_formula(formula, rows, **KEYS, **options)

    yield f"Output, labour and capital in 69 countries, 1960 to 2011:\n{LEVELS}"
    yield "1. Can the regression be run in levels?"
    recent = data[data["year"] >= 1996]
    short = build(pb.FixedTUnitRoot, "np.log(rgdpna)", recent, trend="ct", demean=True)
    roots = build(pb.CIPSTest, "np.log(rgdpna)", trend="ct").fit(rng=0)
    cointegration = build(pb.CointegrationTest, LEVELS, trend="ct").fit(rng=0)
    dependence = pb.cd_test(build(pb.PanelRegression, LEVELS).fit())
    yield pb.summary_table([dependence, roots, short.fit(ma_order=1, rng=0), cointegration])
    yield _levels_answer(roots.pvalue <= _ALPHA, cointegration.pvalue <= _ALPHA)
    yield "2. In growth rates, are the slopes the same in every country and year?"
    countries = build(pb.SlopeHeterogeneity, GROWTH, csa=True).fit(rng=0)
    years = [
        build(pb.PanelBreakTest, GROWTH).fit(rng=0),
        build(pb.MultipleBreaks, GROWTH, effects="twoway").fit(rng=0),
        build(pb.SmoothChangeTest, GROWTH).fit("slopes", rng=0),
    ]
    yield pb.summary_table([countries, *years])
    yield _slopes_answer(countries.pvalue <= _ALPHA, [each.pvalue <= _ALPHA for each in years])
    yield (
        "3. diagnose takes such steps in one call, and says whether your coefficient survives.\n"
        "Do castle-doctrine laws change the homicide rate? (Cheng and Hoekstra 2013)"
    )
    report = pb.diagnose(CASTLE, pb.datasets.load_castle(), **DESIGN, focus="post", rng=0)
    yield report.summary()
    yield "4. What goes in the paper? The robustness table, which save() writes as Word or LaTeX."
    yield pb.regression_table(report, labels={"post": "Castle doctrine"})
    yield 'For your own data: panelbreaks FILE "y ~ x" --entity E --time T. See panelbreaks --help.'
