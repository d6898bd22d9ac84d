"""`FixedTUnitRoot` on panels whose root is known."""

import re
from itertools import combinations

import numpy as np
import pytest
from helpers import KEYS, wide
from slow import unitroot as slow
from truth import long

import panelbreaks as pb
from panelbreaks.simulate import karavias_tzavalis


def model_of(data, **options):
    return pb.FixedTUnitRoot.from_formula("y", data, **KEYS, **{"csa": False} | options)


def walks(n, periods):
    return 3 * np.random.default_rng(0).standard_normal((n, periods + 1)).cumsum(axis=1)


@pytest.mark.parametrize(("trend", "bias"), [("c", 3 / 13), ("ct", 7.5 / 14)])
def test_phi_has_harris_and_tzavalis_bias_and_the_corrected_one_has_none(trend, bias):
    res = model_of(long(y=walks(5000, 12)), trend=trend, breaks=0).fit(bootstrap=None)
    assert (res.phi, res.phi_corrected) == pytest.approx((1 - bias, 1), abs=0.02)
    assert not res.reverts_quickly


@pytest.mark.parametrize("missing", [0.0, 0.5])
def test_the_three_variances_agree_on_many_normal_walks(missing):
    data = long(y=walks(4000, 7)).query(f"entity > {4000 * missing} or time != 3")
    model = model_of(data, break_dates=4)
    robust, *others = (model.fit(variance=v, bootstrap=None) for v in ("robust", "gaussian", "iid"))
    assert [res.statistic for res in others] == pytest.approx([robust.statistic] * 2, rel=0.08)


def test_the_entity_bootstrap_of_many_walks_gives_the_limit_law():
    res = model_of(long(y=walks(1000, 8))).fit(bootstrap="entity", reps=3999, rng=0)
    assert res.critical_values == pytest.approx(res.critical_values_asymptotic, rel=0.12)


@pytest.mark.parametrize(
    ("trend", "degree", "first", "last"), [("c", 0, 2, 13), ("ct", 1, 2, 12), ("ctt", 2, 3, 10)]
)
def test_every_pair_of_dates_with_room_for_its_trends_is_a_candidate(trend, degree, first, last):
    path = model_of(long(y=walks(10, 14)), trend=trend, breaks=2).fit(bootstrap=None).path
    pairs = [(a, b) for a, b in combinations(range(first, last + 1), 2) if b - a > degree]
    with_form = [p for p in pairs if np.abs(slow.form(14, p, degree, 0, np.ones(14))).max() > 1e-9]
    assert [(a - 1, b - 1) for a, b in path.index] == with_form


@pytest.mark.parametrize("breaks", [0, 1, 3])
@pytest.mark.parametrize("trend", ["c", "ct", "ctt"])
def test_the_number_of_periods_that_an_error_asks_for_is_enough(trend, breaks):
    with pytest.raises(pb.DataError) as caught:
        model_of(long(y=walks(10, 1)), trend=trend, breaks=breaks)
    least = int(re.search(r"at least (\d+) periods", str(caught.value))[1])
    res = model_of(long(y=walks(10, least - 1)), trend=trend, breaks=breaks).fit(bootstrap=None)
    assert np.isfinite(res.statistic)


@pytest.mark.parametrize(("trend", "contrast"), [("c", [1, -1]), ("ctt", [1, -2, 1])])
def test_the_notes_t_ratio_matches_a_loop(trend, contrast):
    data = karavias_tzavalis(300, 12, ma=0.6, missing=0.05, rng=0)
    notes = " ".join(model_of(data, trend=trend, breaks=0).fit(0, bootstrap=None).notes)
    width = len(contrast)
    sums = np.array(
        [
            np.nansum([u[t] * (u[t + 1 : t + 1 + width] @ contrast) for t in range(12 - width)])
            for u in np.diff(wide(data, "y"))
        ]
    )
    assert f"at lag 1 (t = {sums.sum() / np.linalg.norm(sums):.2f})" in notes


@pytest.mark.parametrize(("unit", "level"), [(1e-14, 0.0), (1e14, 0.0), (1.0, 1e8)])
def test_units_and_levels_do_not_matter(unit, level):
    y = walks(30, 10)
    expected, found = (model_of(long(y=v)).fit(bootstrap=None) for v in (y, unit * y + level))
    assert (found.statistic, found.phi) == pytest.approx(
        (expected.statistic, expected.phi), rel=1e-5
    )


@pytest.mark.parametrize(("trend", "power"), [("ct", 1), ("ctt", 2)])
def test_a_break_under_the_null_is_dated_amid_steep_trends(trend, power):
    rng, time = np.random.default_rng(1), np.arange(1.0, 22)
    before, after, jump = rng.standard_normal((3, 300, 1))
    path = (20 * before + 3 * after * (time > 8)) * time**power + 20 * jump * (time > 8)
    model = model_of(long(y=walks(300, 20) + path), trend=trend, null_break=True)
    assert model.fit(bootstrap=None).break_dates == (8,)


@pytest.mark.parametrize(("n", "length"), [(100, 10), (12, 3)])
def test_the_default_block_is_the_root_of_n_and_leaves_four_blocks(n, length):
    model = model_of(long(y=walks(n, 6)))
    draws = [model.fit(bootstrap="block", block_length=b, reps=9, rng=0) for b in (None, length)]
    assert draws[0].bootstrap_distribution == pytest.approx(draws[1].bootstrap_distribution)
    with pytest.raises(pb.OptionError, match="at most half"):
        model.fit(bootstrap="block", block_length=n // 2 + 1)


def test_jobs_past_the_limits_on_memory_and_work_are_refused():
    with pytest.raises(pb.LimitError, match="times entities"):
        model_of(long(y=walks(4200, 56)), breaks=3)
    with pytest.raises(pb.LimitError, match="variance='robust'"):
        model_of(long(y=walks(3, 260))).fit(variance="gaussian")
    holes = long(y=walks(400, 100)).sample(frac=0.9, random_state=0)
    with pytest.raises(pb.LimitError, match="patterns of missing data"):
        model_of(holes).fit(variance="gaussian")
