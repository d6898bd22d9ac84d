"""cd_test knows what another package's fit removed, and ignores none of its own options."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import FIRMS, firms
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.dependence import robust, sources
from panelbreaks.dependence.whitening import Window

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient", "ignore:(?s).*(multicollinearity|singleton)"
)


def assert_alike(fits, data, method="robust-lm"):
    found = [pb.cd_test(fit, data, **FIRMS) for fit in fits]
    assert {res.method for res in found} == {method}
    assert_allclose([res.statistic for res in found], found[0].statistic, atol=2e-3)
    return found[0]


def test_weighted_time_effects_are_known_however_they_were_written():
    from linearmodels.iv import AbsorbingLS

    data = firms(30, 20)
    absorb = data[["firm", "year"]].astype("category")
    fits = [
        pf.feols("y ~ x + z | firm + year", data, weights="W"),
        pf.feols("y ~ x + z + C(year) | firm", data, weights="W"),
        smf.wls("y ~ x + z + C(year) + C(firm)", data, weights=data["W"]).fit(),
        AbsorbingLS(data["y"], data[["x", "z"]], absorb=absorb, weights=data["W"]).fit(),
    ]
    assert assert_alike(fits, data).pvalue > 0.05


def test_group_effects_and_trends_are_known_however_they_were_written():
    data = firms().eval("t = year - 2008")
    fits = [
        pf.feols("y ~ x + C(firm):t | firm + ind^year", data),
        smf.ols("y ~ x + C(firm) * t + C(ind):C(year)", data).fit(),
    ]
    assert "correlation that group effects create" in assert_alike(fits, data).methods()


def test_small_groups_are_not_taken_for_dependence_but_a_factor_is_found():
    data, rng = firms(60, 12).eval("trio = firm // 3"), np.random.default_rng(1)
    fit = pf.feols("y ~ x + z | firm + trio^year", data)
    res = pb.cd_test(fit, **FIRMS)
    assert res.pvalue > 0.05 and "small groups" in res.notes[-1]
    assert pb.cd_test(fit, **FIRMS, method="cd").pvalue < 0.05
    data["y"] += 1.5 * rng.normal(size=60)[data["firm"]] * rng.normal(size=12)[data["year"] - 2000]
    assert pb.cd_test(pf.feols("y ~ x + z | firm + trio^year", data), **FIRMS).pvalue < 0.01


def test_the_sweeps_remove_crossed_effects_as_dense_dummies_do():
    rng, mask = np.random.default_rng(0), np.ones((12, 5), dtype=bool)
    values, loading = rng.normal(size=mask.shape), np.repeat(rng.uniform(0.5, 2, 12), 5)
    entity, period = np.nonzero(mask)
    levels = [entity % 3 * 5 + period, entity // 6 * 5 + period]
    window = Window(values, mask, Effects(mask).basis, np.arange(5))
    dummies = np.hstack([np.eye(12)[entity], *(np.eye(15)[j] * loading[:, None] for j in levels)])
    expected = sm.OLS(values.ravel(), dummies).fit().resid
    assert_allclose(
        robust._net_of_cells(values, window, loading, levels).ravel(), expected, atol=5e-3
    )


def test_pairs_in_a_small_cell_are_no_evidence():
    group = np.repeat([0, 1, 2], [2, 11, 11])
    found = robust._in_small_cell(np.ones((24, 3), dtype=bool), [group[:, None] * 3 + np.arange(3)])
    assert np.argwhere(found).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_effects_that_entities_do_not_share_leave_the_test_at_cd():
    data = firms().eval("half = year // 2008")
    for effects in "firm + g", "firm^half", "ind":
        assert pb.cd_test(pf.feols(f"y ~ x | {effects}", data), **FIRMS).method == "cd"
    periods = np.tile(np.arange(18), (24, 1))
    assert sources._shift_of_cd(periods, periods >= 0) == pytest.approx(17 / 6)
    groups = np.repeat(np.arange(24) // 6, 18).reshape(24, 18)
    assert sources._shift_of_cd(groups, periods >= np.arange(24)[:, None] % 5) == 0


def test_generalised_models_are_tested_on_pearson_residuals():
    data, formula = firms(), "cnt ~ z + C(firm) + C(year)"
    glm = smf.glm(formula, data, family=sm.families.Poisson()).fit()
    fits = [glm, smf.poisson(formula, data).fit(disp=0), pf.fepois("cnt ~ z | firm + year", data)]
    assert assert_alike(fits, data).nobs == 384
    plain = pb.cd_test(glm.resid_pearson, data, **FIRMS, method="cd")
    assert pb.cd_test(glm, **FIRMS, method="cd").statistic == pytest.approx(plain.statistic)
    data["high"] = 1 * (data["cnt"] > 2)
    logits = [smf.logit("high ~ z", data).fit(disp=0), pf.feglm("high ~ z", data, family="logit")]
    assert_alike(logits, data, "cd")


def test_a_gaussian_glm_and_an_equation_of_a_system_are_least_squares_residuals():
    data = firms().eval("y = y + 20")  # pyfixest drops entities whose outcome is never positive
    system = lm.SUR.from_formula({"a": "y ~ 1 + x", "b": "p ~ 1 + x"}, data).fit()
    fits = [smf.ols("y ~ x", data).fit(), smf.glm("y ~ x", data).fit(), system.equations["a"]]
    assert assert_alike(fits, data, "cd").nobs == 384
    fits = [pf.feols("y ~ x | firm", data), pf.feglm("y ~ x | firm", data, family="gaussian")]
    assert assert_alike(fits, data, "cd").nobs == 384
    with pytest.raises(pb.OptionError, match="choose one of its equations"):
        pb.cd_test(system, data, **FIRMS)


def test_the_time_effects_of_estimated_groups_are_known():
    data = firms().eval("y = y + 2 * (firm < 12) * (year % 3)")
    model = pb.SlopeGroups.from_formula("y ~ x + z", data, **FIRMS, vary="time")
    found = pb.cd_test(model.fit(n_groups=2, bootstrap=None, rng=0))
    known = pf.feols("y ~ x + z | firm + half^year", data.eval("half = firm < 12"))
    assert found.statistic == pytest.approx(pb.cd_test(known, **FIRMS).statistic, abs=2e-3)


def test_rows_of_no_weight_are_left_out():
    data = firms()
    fit = smf.wls("y ~ x", data, weights=1.0 * (data["firm"] > 3)).fit()
    assert pb.cd_test(fit, **FIRMS).n_entities == 20


def test_an_option_without_effect_is_not_passed_over():
    data = firms()
    own = pb.PanelRegression.from_formula("y ~ x", data, **FIRMS).fit()
    for options in {"factors": 2}, {"reps": 5}, {"missing": "raise"}:
        with pytest.warns(pb.PanelWarning, match=f"{next(iter(options))}.* has no effect"):
            pb.cd_test(own, **options)
    with pytest.raises(pb.OptionError, match="fitted with the entity variable firm, not ind"):
        pb.cd_test(own, data, entity="ind", time="year")


@pytest.mark.parametrize("method", ["auto", "robust-lm", "cdw", "cd*"])
def test_the_paragraph_of_methods_cites_the_method(method):
    res = pb.cd_test("y", firms(), **FIRMS, method=method, rng=0)
    author = {"robust-lm": "Breusch", "cdw": "Juodis", "cd*": "Xie"}.get(method, "Pesaran")
    assert "We test Output for" in res.methods(labels={"y": "Output"})
    assert author in res.methods() and author in res.bibtex()
