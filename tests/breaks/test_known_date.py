"""The Chow test at a known date."""

import numpy as np
import pytest
from helpers import build, wide
from scipy import stats

import panelbreaks as pb


def test_the_statistic_is_the_score_test_of_the_interaction(data):
    x, y = (wide(data, name) for name in ("x1", "y"))
    x, y = (v - v.mean(axis=0) - v.mean(axis=1, keepdims=True) + v.mean() for v in (x, y))
    scores = (x * (y - x * (x * y).sum() / (x * x).sum())).sum(axis=0)
    share = 9 / 24
    expected = scores[:9].sum() ** 2 / (share * (1 - share) * (scores**2).sum())
    res = build(pb.PanelBreakTest, data, "y ~ x1").fit(break_date=9, bootstrap=None)
    assert res.statistic == pytest.approx(expected)
    assert res.pvalue == pytest.approx(stats.chi2.sf(expected, 1))
    assert "Chow (1960)" in res.methods() and res.plot().axes


def test_it_holds_its_size_and_finds_a_break():
    def rate(draws, **design):
        panels = (pb.simulate.regression_panel(15, 20, ar=0.5, rng=s, **design) for s in draws)
        fits = (build(pb.PanelBreakTest, d).fit(break_date=10, reps=39, rng=0) for d in panels)
        return np.mean([res.pvalue <= 0.05 for res in fits])

    assert rate(range(40)) <= 0.125
    assert rate(range(10), breaks={0.5: 1.0}) >= 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"break_date": 24}, "before 24"),
        ({"break_date": [5, 10]}, "MultipleBreaks takes several"),
        ({"break_date": 10, "trim": 0.1}, "no meaning beside break_date"),
    ],
)
def test_a_date_that_cannot_be_tested_is_refused(data, options, cause):
    with pytest.raises(pb.OptionError, match=cause):
        build(pb.PanelBreakTest, data).fit(**options)
