"""Small or oddly scaled panels, on which groups and entities' breaks once misled."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS
from numpy.testing import assert_allclose

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
QUICK = {"reps": 19, "rng": 0}


def panel(n, periods, seed=0):
    rng = np.random.default_rng(seed)
    entity, time = np.divmod(np.arange(n * periods), periods)
    x, z, error = rng.normal(size=(3, n * periods))
    return pd.DataFrame({"entity": entity, "time": time, "x": x, "z": z, "y": x + error})


def test_a_group_that_fits_exactly_has_the_error_of_the_whole_sample():
    data = panel(30, 3, seed=3)
    data.loc[data.entity == 0, "y"] += 30 * data.x
    res = pb.SlopeGroups.from_formula("y ~ x + z", data, **KEYS).fit(2, **QUICK)
    assert (res.labels == 2).sum() == 1
    usual = res.get_robustcov_results("nonrobust").bse
    assert (res.bse.iloc[2:] >= usual.iloc[2:] * (1 - 1e-9)).all()


@pytest.mark.parametrize(("unit", "cautioned"), [(1, False), (100, True), (0.01, True)])
def test_the_classo_says_when_units_decide_its_groups(unit, cautioned):
    data = panel(20, 20, seed=1).eval(f"y = y + x * (entity % 2)\nx = {unit} * x")
    res = pb.SlopeGroups.from_formula("y ~ x + z", data, **KEYS).fit(2, method="classo", **QUICK)
    assert ("classo-units" in [each.code for each in res.cautions]) == cautioned


def test_entities_that_mirror_each_other_do_not_make_the_row_order_matter():
    data = panel(8, 14).eval("g = entity // 2 - (entity > 5) * 1")
    first, second = (
        pb.SlopeGroups.from_formula("y ~ x | entity + g^time", rows, **KEYS).fit(3, **QUICK)
        for rows in (data, data.sample(frac=1, random_state=1))
    )
    assert first.pvalue == second.pvalue
    assert_allclose(first.bse, second.bse, rtol=1e-6)


def test_a_slope_that_an_entity_lacks_is_left_out_of_the_summary():
    data = panel(10, 30).eval("post = 1 * (entity == 0) * (time > 14)")
    res = pb.EntityBreaks.from_formula("y ~ post + x", data, **KEYS).fit(**QUICK)
    assert not re.search(r"\bnan\b", str(res.summary()))


def test_granger_says_when_it_lowers_max_lags():
    model = pb.GrangerTest.from_formula("y ~ x", panel(7, 27), **KEYS)
    for most, lowered in [(7, True), (2, False)]:
        notes = model.fit(lags="auto", max_lags=most, bootstrap=None).notes
        assert ("max-lags-lowered" in [each.code for each in notes]) == lowered
