"""Other packages' fits are tabulated as what they are, or refused."""

import pytest
import statsmodels.formula.api as smf
from helpers import FIRMS, firms

import panelbreaks as pb

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
DATA = firms(12, 6)


def column(fit, **options):
    return pb.regression_table([fit], cd=False, **options).to_frame().iloc[:, 0]


def test_the_within_r2_of_absorbingls_is_net_of_its_effects():
    fit = lm.AbsorbingLS(DATA.y, DATA[["x"]], absorb=DATA[["firm"]].astype("category")).fit()
    ours = pb.PanelRegression.from_formula("y ~ x", DATA, **FIRMS).fit()
    assert column(fit)["Within R2"] == pytest.approx(ours.rsquared_within)


def test_an_r2_without_a_constant_is_called_uncentered():
    fit = smf.ols("y ~ 0 + x", DATA).fit()
    assert column(fit)["Uncentered R2"] == pytest.approx(fit.rsquared)


def test_random_effects_are_effects_and_no_coefficients():
    mixed = column(smf.mixedlm("y ~ x", DATA, groups=DATA.firm).fit())
    assert "Group Var" not in mixed
    assert mixed["Effects"] == "random group"
    fit = lm.RandomEffects.from_formula("y ~ 1 + x", DATA.set_index(["firm", "year"])).fit()
    assert column(fit)["Effects"] == "random entity"


def test_dummies_are_effects_whatever_read_the_formula(monkeypatch):
    formula = "y ~ 1 + x + C(firm) + C(year)"
    fits = [pf.feols(formula, DATA), lm.IV2SLS.from_formula(formula, DATA).fit()]
    if options := getattr(pytest.importorskip("statsmodels.formula"), "options", None):
        monkeypatch.setattr(options, "_formula_engine", "formulaic")
    for fit in *fits, smf.ols(formula, DATA).fit():
        shown = column(fit, **FIRMS)
        assert shown["Effects"] == "entity and time"
        assert not shown.index.str.contains("year").any()


def test_systems_and_fits_without_errors():
    system = lm.SUR.from_formula({"a": "y ~ 1 + x", "b": "p ~ 1 + z"}, DATA).fit()
    with pytest.raises(pb.OptionError, match=r"dict\(result.equations\)"):
        pb.regression_table([system])
    shown = pb.regression_table(dict(system.equations)).to_frame()
    assert shown.loc["z", "b"] == pytest.approx(system.params["b_z"])
    with pytest.raises(pb.OptionError, match="no standard errors"):
        column(smf.ols("y ~ x", DATA).fit_regularized(alpha=0.1))


def test_a_weighted_fit_without_its_data():
    fit = smf.wls("y ~ x", DATA, weights=DATA.W).fit()
    expected = column(fit).drop("R2")  # statsmodels forgets it
    fit.remove_data()
    assert pb.regression_table([fit]).to_frame().iloc[:, 0].to_dict() == expected.to_dict()
    assert expected["Weights"] == "yes"
