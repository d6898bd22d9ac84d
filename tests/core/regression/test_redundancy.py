"""Terms that are collinear only through their spelling give the model that was meant."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FIRMS, firms, fit
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")


@pytest.fixture(scope="module")
def frame():
    data = firms(18, 12).eval("t = year - 2005").drop(index=[4, 40])
    return data.assign(x=data.x + 0.1 * data.ind * data.t, y=data.y + 0.3 * data.ind * data.t)


def regress(formula, frame, **options):
    return pb.PanelRegression.from_formula(formula, frame, **FIRMS, **options).fit()


@pytest.mark.parametrize(
    "terms",
    [
        "+ C(ind):t | firm + year",
        "+ C(ind):year + C(firm) + C(year)",
        "| firm + year + ind[t]",
        "| firm + year + ind[[year]]",
        "+ i(ind, t) | firm + year",
        "+ i(ind, t, ref=1) | firm + year",
    ],
)
def test_group_trends_beside_two_way_effects(frame, terms):
    dense = smf.ols("y ~ x + C(firm) + C(year) + C(ind):t", frame).fit()
    res = regress(f"y ~ x {terms}", frame)
    assert res.params["x"] == pytest.approx(dense.params["x"])
    assert len(res.params) == 3
    assert bool(find_note(res.notes, "redundant-levels")) != ("ref" in terms)
    assert_allclose(res.predict(frame), dense.fittedvalues)


def test_group_trends_from_a_fit(frame):
    dense = smf.ols("y ~ x + C(firm) + C(year) + C(ind):t", frame).fit()
    assert pb.PanelRegression.from_fit(dense, **FIRMS).fit().params["x"] == pytest.approx(
        dense.params["x"]
    )


def test_trends_after_the_bar_are_held_fixed(frame):
    formula = "y ~ x | firm + year + ind[t]"
    test = fit(pb.PanelBreakTest.from_formula(formula, frame, **FIRMS))
    assert test.model.varying == ["x"]
    res = regress(formula, frame, break_dates=2005)
    assert list(res.params.index) == ["x:regime1", "x:regime2", "C(ind)[1]:t", "C(ind)[2]:t"]


def test_trends_of_which_nothing_is_left_are_refused(frame):
    with pytest.raises(pb.DataError, match=r"effects absorb C\(ind\)"):
        regress("y ~ x + C(ind):t | firm + ind^year", frame)


@pytest.mark.parametrize(("degree", "effects"), [(3, "firm"), (4, "0")])
def test_a_polynomial_in_the_calendar_year(frame, degree, effects):
    found, expected = (
        regress(
            f"y ~ x + {t} + {'+'.join(f'I({t}**{k})' for k in range(2, degree + 1))} | {effects}",
            frame,
        )
        for t in ("year", "t")
    )
    assert_allclose([found.params["x"], found.bse["x"]], [expected.params["x"], expected.bse["x"]])
    assert_allclose(found.predict(frame), expected.fittedvalues, atol=1e-7)
    assert find_note(found.notes, "powers-centred")
    assert np.isfinite(found.bse).all()
