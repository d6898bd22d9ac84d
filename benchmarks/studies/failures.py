"""Designs outside the tests' assumptions."""

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.studies.dating import FORMULA, dates_covered, two_breaks
from benchmarks.studies.lab import design, percent
from benchmarks.studies.smooth import band_coverage
from panelbreaks.simulate import bersvendsen_ditzen, chen_huang, karavias_tzavalis, regression_panel

FOUR = "y ~ x1 + x2 + x3 + x4"
#: The model, what is wrong, the formula, the design, the options, and what to do.
CELLS = [
    (
        pb.SlopeHeterogeneity,
        "a lagged outcome with AR(0.5) errors, N=50, T=30",
        "y ~ L(y) + x1",
        design(bersvendsen_ditzen, 50, 31, lag=0.5, ar=0.5),
        {},
        "add lags; the fit warns",
    ),
    (
        pb.SlopeHeterogeneity,
        "MA(0.5) errors on a short panel, N=200, T=20, k=4",
        FOUR,
        design(bersvendsen_ditzen, 200, 20, k=4, ma=0.5),
        {},
        "the excess is small; distrust only a marginal rejection",
    ),
    (
        pb.SlopeHeterogeneity,
        "random-walk errors, N=50, T=30",
        FORMULA,
        design(regression_panel, 50, 30, ar=1.0),
        {},
        "difference the model; the summary says so",
    ),
    (
        pb.MultipleBreaks,
        "random-walk errors, N=50, T=30",
        FORMULA,
        design(regression_panel, 50, 30, ar=1.0),
        {},
        "difference the model, although the size is near 5% here",
    ),
    (
        pb.FixedTUnitRoot,
        "MA(-0.5) errors with `ma_order=0`, N=100, T=10",
        "y",
        design(karavias_tzavalis, 100, 10, ma=-0.5),
        {},
        "raise `ma_order`; the summary says so",
    ),
    (
        pb.FixedTUnitRoot,
        "SAR 0.8 errors without an `entity_order`, N=100, T=10",
        "y",
        design(karavias_tzavalis, 100, 10, sar=0.8),
        {},
        "give the order",
    ),
]


def sections(lab):
    yield "## Where a test still fails"
    yield prose("""Size of the default bootstrap, with 199 replications, outside the assumptions.
        The tables above show more: the published bootstraps and asymptotic p-values under serial
        correlation, and the delta test with a common factor and no lagged averages.""")
    rows = [
        [
            f"`{model.__name__}`",
            fault,
            *percent(lab.rate(model, formula, data, reps=199, **options)),
            remedy,
        ]
        for model, fault, formula, data, options, remedy in CELLS
    ]
    yield table(["test", "design", "size", "what to do"], rows)

    power = [
        lab.rate(pb.FixedTUnitRoot, "y", design(karavias_tzavalis, 70, t, phi=0.5), reps=199)
        for t in (10, 50, 100)
    ]
    serial = design(chen_huang, 30, 30, change="linear", ar=0.5)
    bands = lab.means(band_coverage, pb.SmoothChangeTest, "y ~ x1", serial, bootstrap=None)
    dates = [
        min(
            lab.means(
                dates_covered,
                pb.MultipleBreaks,
                FORMULA,
                two_breaks(0.3, dependence=0.8),
                breaks=2,
                bootstrap=None,
                cov_type=kind,
            )
        )
        for kind in ("nonrobust", "driscoll-kraay")
    ]
    yield prose(f"""The unit root test loses power as T grows. At N=70 and phi=0.5 it is
        {power[0]:.1f}% at T=10, {power[1]:.1f}% at T=50 and {power[2]:.1f}% at T=100.""")
    yield prose(f"""The bands of `SmoothChangeTest` do not allow for serial correlation. With
        AR(0.5) errors they cover the intercept {bands[0]:.1f}% and the slope {bands[1]:.1f}% of the
        time.""")
    yield prose(f"""The date intervals of `MultipleBreaks` follow `cov_type`, not the bootstrap.
        With neighbours correlated at 0.8 the worse of two covers {dates[0]:.1f}% of the time by
        default, and {dates[1]:.1f}% with `cov_type="driscoll-kraay"`.""")
