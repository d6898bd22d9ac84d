"""A tour on the bundled data, which the command takes when it has no arguments."""

from collections.abc import Iterator
from typing import Any

import panelbreaks as pb

LEVELS = "np.log(rgdpna) ~ np.log(emp) + np.log(rkna)"
GROWTH = "D(np.log(rgdpna)) ~ D(np.log(emp)) + D(np.log(rkna))"
KEYS: dict[str, Any] = {"entity": "isocode", "time": "year"}
CASTLE = "l_homicide ~ post + l_police + unemployrt + poverty + l_income | sid + region^year"
DESIGN: dict[str, Any] = {"entity": "sid", "time": "year", "weights": "popwt", "cluster": "sid"}


def tour() -> Iterator[Any]:
    """Each test, then a diagnosis and the table that it ends in."""
    data = pb.datasets.load_growth()

    def build(model: Any, formula: str, rows: Any = data, **options: Any) -> Any:
        return model.from_formula(formula, rows, **KEYS, **options)

    yield f"Output, labour and capital in 69 countries, 1960 to 2011:\n{LEVELS}"
    yield "1. Can the regression be run in levels?"
    own = build(pb.PanelRegression, LEVELS).fit()
    recent = data[data["year"] >= 1996]
    short = build(pb.FixedTUnitRoot, "np.log(rgdpna)", recent, trend="ct", demean=True)
    yield pb.summary_table(
        [
            pb.cd_test(own),
            build(pb.CIPSTest, "np.log(rgdpna)", trend="ct").fit(rng=0),
            short.fit(ma_order=1, rng=0),
            build(pb.CointegrationTest, LEVELS, trend="ct").fit(rng=0),
        ]
    )
    yield "2. In growth rates, are the slopes the same in every country and year?"
    yield pb.summary_table(
        [
            build(pb.SlopeHeterogeneity, GROWTH, csa=True).fit(rng=0),
            build(pb.PanelBreakTest, GROWTH).fit(rng=0),
            build(pb.MultipleBreaks, GROWTH, effects="twoway").fit(rng=0),
            build(pb.SmoothChangeTest, GROWTH).fit("slopes", rng=0),
        ]
    )
    yield (
        "3. diagnose takes such steps in one call, and says whether your coefficient survives.\n"
        "Do castle-doctrine laws change the homicide rate? (Cheng and Hoekstra 2013)"
    )
    report = pb.diagnose(CASTLE, pb.datasets.load_castle(), **DESIGN, focus="post", rng=0)
    yield report.summary()
    yield "4. refit() is the model to report."
    yield pb.regression_table(report.refit(), labels={"post": "Castle doctrine"}, keep="post")
    yield 'For your own data: panelbreaks FILE "y ~ x" --entity E --time T. See panelbreaks --help.'
