"""The generators, the runner, and small seeded size checks. The full ones are in benchmarks/."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import wide
from scipy import stats

import panelbreaks as pb
from panelbreaks import simulate
from panelbreaks.simulate import formula_test, rejection_rate

GENERATORS = [
    simulate.regression_panel,
    simulate.hidalgo_schafgans,
    simulate.bersvendsen_ditzen,
    simulate.chen_huang,
    simulate.karavias_tzavalis,
]


@pytest.mark.parametrize("generator", GENERATORS)
def test_generators_are_seeded_long_frames(generator):
    data = generator(40, 25, missing=0.2, rng=0)
    pd.testing.assert_frame_equal(data, generator(40, 25, missing=0.2, rng=0))
    assert len(data) / len(generator(40, 25, rng=1)) == pytest.approx(0.8, abs=0.04)
    assert not data.duplicated(["entity", "time"]).any()


def test_the_dynamic_design_has_the_papers_coefficients():
    data = simulate.hidalgo_schafgans(30, 200, slope_break=0.5, rng=0)
    data = data.assign(
        lag=data.groupby("entity")["y"].shift(), late=data["x1"] * (data["time"] > 100)
    )
    fit = smf.ols("y ~ lag + x1 + late + C(entity) + C(time)", data.dropna()).fit()
    assert fit.params[["lag", "x1", "late"]].tolist() == pytest.approx([0.5, 1, 0.5], abs=0.06)


def test_spatial_errors_follow_their_weight_matrix():
    errors = np.diff(wide(simulate.karavias_tzavalis(8, 20000, sar=0.8, rng=0), "y"))
    weights = sum(np.roll(np.eye(8), shift, axis=1) for shift in (-2, -1, 1, 2)) / 4
    shocks = (np.eye(8) - 0.8 * weights) @ errors
    assert np.cov(shocks) == pytest.approx(np.eye(8), abs=0.04)


def test_rejection_rate_of_an_exact_test():
    def t_test(data):
        return stats.ttest_1samp(data, 0).pvalue

    found = rejection_rate(t_test, lambda rng: rng.standard_normal(5), 1000, alpha=0.2, rng=0)
    assert found.standard_error == pytest.approx(np.sqrt(0.16 / 1000), rel=0.1)
    assert found.rate == pytest.approx(0.2, abs=3 * found.standard_error)


SERIAL = partial(simulate.regression_panel, 25, 30, ar=0.6)
NULLS = [
    (pb.PanelBreakTest, "y ~ x1 + x2", SERIAL),
    (pb.SlopeHeterogeneity, "y ~ x1 + x2", SERIAL),
    (pb.SmoothChangeTest, "y ~ x1 + x2", SERIAL),
    (pb.MultipleBreaks, "y ~ x1 + x2", SERIAL),
    (pb.FixedTUnitRoot, "y", partial(simulate.karavias_tzavalis, unequal_variances=True)),
]


def test_the_defaults_hold_their_size_alone_and_pooled():
    """With 19 replications an exact test's p-value is uniform on 0.05, 0.10, ..., 1.

    Each model must reject 1.5-9.5% at 5%, as 99% of an exact test's runs do. Its mean p-value,
    which uses every draw, must be within two Monte Carlo errors of what the promised size of 3-7%
    allows: a normal statistic shifted that far moves the mean by +0.07 or -0.05. The pooled
    p-values must be uniform within three errors, so 2.9-7.1% at 5%, or as cautious as 3% is.
    """
    draws, pooled = 200, []
    least, most = stats.binom.interval(0.99, draws, 0.05)
    error = 2 * np.sqrt(1 / 12 / draws)
    for seed, (model, formula, design) in enumerate(NULLS):
        test = formula_test(model, formula, reps=19)
        pvalues = rejection_rate(test, design, draws, rng=seed, progress=False).pvalues
        assert least <= np.sum(pvalues <= 0.05) <= most, model.__name__
        assert -0.05 - error < pvalues.mean() - 0.525 < 0.07 + error, model.__name__
        pooled.extend(pvalues)
    for level in (0.05, 0.1, 0.25, 0.5):
        error = 3 * np.sqrt(level * (1 - level) / len(pooled))
        cautious = stats.norm.cdf(stats.norm.ppf([level, 0.03, 0.05]) @ [1, 1, -1])
        assert min(level - error, cautious) < np.mean(np.array(pooled) <= level) < level + error


def test_the_published_delta_does_not():
    test = formula_test(pb.SlopeHeterogeneity, "y ~ x1 + x2", bootstrap=None)
    assert rejection_rate(test, SERIAL, 30, rng=0).rate > 0.5
