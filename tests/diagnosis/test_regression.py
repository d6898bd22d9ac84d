"""diagnose takes the regression that the user has, and shows it as it is."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from diagnosis.panels import SLOW, diagnosed, words
from helpers import FIRMS, KEYS, build, firms
from numpy.testing import assert_allclose

import panelbreaks as pb

ROUGH = {"skip": SLOW}


@pytest.mark.parametrize(
    ("tail", "effects"),
    [
        ("", "entity"),
        ("| 0", "none"),
        ("+ C(time)", "twoway"),
        ("+ np.sin(time) | entity + time", "twoway"),
        ("+ C(entity) + C(time) + np.sqrt(entity)", "twoway"),
    ],
)
def test_the_effects_of_a_formula(data, tail, effects):
    report = pb.diagnose(f"y ~ L(x1) + x2 {tail}", data, **KEYS, **ROUGH)
    assert (report.formula, report._fits["own"].model.effects) == ("y ~ L(x1) + x2", effects)


@pytest.mark.parametrize(
    ("effects", "settings"),
    [
        ("ind", {"vcov": "iid"}),
        ("firm + ind^year", {"weights": "W", "vcov": {"CRV1": "firm"}}),
        ("firm + year", {"vcov": {"CRV1": "ind"}}),
    ],
)
def test_yours_is_the_fit_with_its_own_error(effects, settings):
    pf = pytest.importorskip("pyfixest")
    data = firms().eval("x = x + 3 * ind").eval("y = y + 10 * ind")
    fit = pf.feols(f"y ~ x + z | {effects}", data, **settings)
    report = pb.diagnose(fit, **FIRMS, focus="x", **ROUGH)
    yours = report.checks.iloc[0][["estimate", "std_err", "lower", "upper"]].tolist()
    assert_allclose(yours, [fit.coef()["x"], fit.se()["x"], *fit.confint().loc["x"]], rtol=1e-6)
    assert float(report.summary().blocks[0].rows[0][1]) == pytest.approx(yours[0], abs=1e-4)


def test_each_test_gets_the_whole_specification():
    data = firms().rename(columns={"firm": "entity", "year": "time"}).eval("state = entity // 2")
    options = {"absorb": "ind^time", "entity_trends": 1, "weights": "W", "cluster": "state"}
    report = diagnosed("y ~ x + z", data, focus="x", **options)
    for name in (
        "heterogeneity",
        "slope_break",
        "multiple_breaks",
        "smooth_change",
        "entity_breaks",
    ):
        tested = report.results[name]
        alone = type(tested.model).from_formula(
            "y ~ x + z", data, **KEYS, effects="entity", fixed="z", **options
        )
        assert tested.statistic == pytest.approx(alone.fit(bootstrap=None).statistic)


def test_one_of_our_own_results(data):
    fit = build(pb.PanelBreakTest, data, "y ~ L(x1)").fit(bootstrap=None)
    yours = pb.diagnose(fit, **ROUGH).checks.iloc[0]
    assert_allclose(yours[["estimate", "std_err", "nobs"]].tolist(), [*fit.params, *fit.bse, 276])


def test_entity_effects_by_regime_are_kept():
    data = firms().eval("y = y + 3 * (year > 2007)").eval("x = x + (year > 2007)")
    model = pb.MultipleBreaks.from_formula("y ~ x", data, **FIRMS, effects="regime")
    fit = model.fit(1, bootstrap=None)
    assert_allclose(pb.diagnose(fit, **ROUGH).checks["estimate"][:2], fit.params)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_fitted_ols_with_dummies_gives_the_same_checks(data):
    data, late = data.assign(size=np.sqrt(data["entity"])), data["time"] > 4
    ols = smf.ols("y ~ x1 + x2 + size + C(entity)", data, subset=late).fit()
    report = pb.diagnose(ols, **KEYS, **ROUGH)
    expected = pb.diagnose("y ~ x1 + x2", data, subset=late, **KEYS, **ROUGH)
    assert_allclose(report.checks[["estimate", "pvalue"]], expected.checks[["estimate", "pvalue"]])
    assert "size" in " ".join(report.notes)
    with pytest.raises(pb.DataError, match="absorb size, so the focus has no slope"):
        pb.diagnose("y ~ x1 + size", data, **KEYS, focus=["size", "x1"])


def test_a_column_that_the_ols_dropped_stays_out(data):
    ols = smf.ols("y ~ x1 + x2", data, drop_cols=["x2"]).fit()
    assert set(pb.diagnose(ols, **KEYS, **ROUGH).checks["term"]) == {"x1"}


def test_diagnose_tests_the_rows_and_terms_that_were_fitted(data):
    late = data["time"] > 4
    fit = smf.ols("y ~ x1 + np.exp(x2) + C(entity) + C(time)", data, subset=late).fit()
    data["x1"] = np.nan
    report = pb.diagnose(fit, data, bootstrap=None, **KEYS)
    assert report.slope_break.nobs == fit.nobs
    assert_allclose(report.slope_break.params, fit.params[["x1", "np.exp(x2)"]])
    assert "the code does not give this fit" in words(report)
