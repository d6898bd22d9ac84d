"""A fit's effects, trends, weights, clusters and own slopes are read as they were fitted."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import FIRMS, firms
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.data.fitted import read_fitted

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient",
    "ignore:invalid value encountered in sqrt:RuntimeWarning:statsmodels",
    "ignore:(?s).*(multicollinearity|singleton)",
)


def indexed(data):
    return data.set_index(["firm", "year"])


def absorbing(data, absorb, **options):
    from linearmodels.iv import AbsorbingLS

    return AbsorbingLS(data["y"], data[["x"]], absorb=data[absorb].astype("category"), **options)


def with_own_trends(data):
    from linearmodels.iv import Interaction

    own = Interaction(data[["firm"]].astype("category"), data[["year"]] - 2008.0)
    return absorbing(data, ["firm"], interactions=own).fit(
        absorb_options={"atol": 1e-12, "btol": 1e-12}
    )


def outline(fit):
    return (
        fit.effects,
        [each.columns for each in fit.panel.auxiliary.absorbed],
        fit.entity_trends,
        fit.panel.names,
    )


BY_REGION = "entity", [("ind", "year")], 0, ["x"]
WITH_TIME = "twoway", *BY_REGION[1:]
BY_INDUSTRY = "time", [("ind",)], 0, ["x"]
STRUCTURES = {
    "crossed after the bar": (lambda d: pf.feols("y ~ x | firm + ind^year", d), BY_REGION),
    "crossed dummies": (lambda d: pf.feols("y ~ x + C(ind):C(year) | firm", d), WITH_TIME),
    "crossed in patsy": (lambda d: smf.ols("y ~ x + C(firm) + C(ind):C(year)", d).fit(), WITH_TIME),
    "groups after the bar": (lambda d: pf.feols("y ~ x | year + ind", d), BY_INDUSTRY),
    "group dummies": (lambda d: smf.ols("y ~ x + C(year) + C(ind, Sum)", d).fit(), BY_INDUSTRY),
    "other_effects": (
        lambda d: lm.PanelOLS(
            (m := indexed(d))["y"], m[["x"]], time_effects=True, other_effects=m["ind"]
        ).fit(),
        BY_INDUSTRY,
    ),
    "dummies in linearmodels": (
        lambda d: lm.PanelOLS.from_formula("y ~ x + C(ind) + TimeEffects", indexed(d)).fit(),
        BY_INDUSTRY,
    ),
    "AbsorbingLS": (lambda d: absorbing(d, ["ind", "year"]).fit(), BY_INDUSTRY),
    "nested groups": (lambda d: pf.feols("y ~ x | firm + ind", d), ("entity", [], 0, ["x"])),
    "trends": (lambda d: smf.ols("y ~ x + C(firm) * year", d).fit(), ("entity", [], 1, ["x"])),
    "squared trends": (
        lambda d: pf.feols("y ~ x + C(firm):t + i(firm, t2) | firm + year", d),
        ("twoway", [], 2, ["x"]),
    ),
    "absorbed trends": (with_own_trends, ("entity", [], 1, ["x"])),
    "a category": (
        lambda d: pf.feols("y ~ x + i(g, ref='b') | firm", d),
        ("entity", [], 0, ["x", "g::a", "g::c"]),
    ),
}


@pytest.mark.parametrize(("make", "expected"), STRUCTURES.values(), ids=STRUCTURES)
def test_effects_and_trends_are_known_however_they_were_written(make, expected):
    data = firms().sample(frac=0.95, random_state=0)
    data = data.assign(t=data["year"] - 2008, t2=(data["year"] - 2008) ** 2)
    fit = read_fitted(make(data), data, **FIRMS)
    assert outline(fit) == expected
    assert_allclose(fit.panel.x[0][fit.panel.mask], data.sort_values(["firm", "year"])["x"])


def test_trends_that_only_some_entities_have_stay_regressors():
    data = firms(n=4).eval("t = year - 2008")
    fit = smf.ols("y ~ x + C(firm) + I(t * (firm == 0)) + I(t * (firm == 1))", data).fit()
    assert outline(read_fitted(fit, **FIRMS))[2:] == (0, list(fit.params.index[-3:]))


def test_a_difference_in_differences_keeps_its_coefficients():
    data = firms().eval("treated = firm < 9").eval("post = year > 2007")
    fit = smf.ols("y ~ treated * post", data).fit()
    assert outline(read_fitted(fit, **FIRMS)) == ("none", [], 0, list(fit.params.index[1:]))


def test_an_event_study_keeps_its_coefficients():
    data = firms(periods=4).eval("treated = firm < 9")
    fit = read_fitted(pf.feols("y ~ C(treated):C(year) | firm + year", data), **FIRMS)
    assert (fit.effects, fit.panel.auxiliary.absorbed, len(fit.panel.names)) == ("twoway", (), 3)


WEIGHTED = {
    "pyfixest": lambda d: pf.feols("y ~ x | firm", d, weights="W", vcov={"CRV1": "ind + year"}),
    "statsmodels": lambda d: smf.wls("y ~ x + C(firm)", d, weights=d["W"].to_numpy()).fit(
        cov_type="cluster", cov_kwds={"groups": d[["ind", "year"]].to_numpy()}
    ),
    "linearmodels": lambda d: lm.PanelOLS(
        (m := indexed(d))["y"], m[["x"]], entity_effects=True, weights=m["W"]
    ).fit(cov_type="clustered", clusters=m[["ind"]], cluster_time=True),
    "AbsorbingLS": lambda d: absorbing(d, ["firm"], weights=d["W"]).fit(
        cov_type="clustered", clusters=d[["ind", "year"]]
    ),
}


@pytest.mark.parametrize("make", WEIGHTED.values(), ids=WEIGHTED)
def test_weights_clusters_and_the_fits_own_slopes(make):
    data = firms().sample(frac=1, random_state=0)
    result = make(data)
    fit, ordered = read_fitted(result, data, **FIRMS), data.sort_values(["firm", "year"])
    side, rows = fit.panel.auxiliary, fit.panel.rows.ravel()
    assert side.weights.column == "W"
    assert_allclose(side.weights.values[rows], ordered["W"])
    assert fit.slopes.kind == "clustered by ind and year"
    assert_allclose(side.clusters[0].labels[side.clusters[0].codes[rows]], ordered["ind"])
    errors = result.se() if hasattr(result, "se") else getattr(result, "bse", None)
    assert fit.slopes.bse["x"] == pytest.approx(
        (result.std_errors if errors is None else errors)["x"]
    )
    within = smf.wls("y ~ x + C(firm)", ordered, weights=ordered["W"]).fit()
    assert fit.slopes.params["x"] == pytest.approx(within.params["x"], rel=1e-6)
    assert_allclose(fit.resid.ravel(), within.resid, atol=1e-4)


def test_a_full_set_of_dummies_is_measured_from_its_first_level_beside_effects():
    data = firms()
    full = lm.PanelOLS.from_formula("y ~ x + C(g) + EntityEffects", indexed(data)).fit()
    slopes, reduced = read_fitted(full).slopes, smf.ols("y ~ x + C(g) + C(firm)", data).fit()
    names = ["x", "C(g)[T.b]", "C(g)[T.c]"]
    assert_allclose(slopes.params, reduced.params[names])
    assert_allclose(slopes.bse, reduced.bse[names])


@pytest.mark.parametrize("order", [["year", "firm"], ["x"]])
@pytest.mark.parametrize("as_arrays", [False, True])
def test_keys_as_series_belong_to_the_rows_that_were_fitted(order, as_arrays):
    data = firms().sort_values(order)
    data.loc[5, "z"] = np.nan
    expected = data.sort_index().drop(5)["y"]
    keys = {role: data[name].rename(None) for role, name in FIRMS.items()}
    keys = {role: key.to_numpy() for role, key in keys.items()} if as_arrays else keys
    for fit in [
        pf.feols("y ~ x + z | firm", data),
        sm.OLS(data["y"].to_numpy(), data[["x", "z"]].to_numpy(), missing="drop").fit(),
        smf.ols("y ~ x + z", data).fit(),
    ]:
        for frame in None, data:
            panel = read_fitted(fit, frame, **keys).panel
            assert_allclose(panel.y[panel.mask], expected)


def test_keys_as_series_beside_a_split_sample():
    data = firms().sample(frac=1, random_state=0)
    fit = pf.feols("y ~ x | firm", data, split="ind").fetch_model(1, print_fml=False)
    panel = read_fitted(fit, entity=data["firm"], time=data["year"]).panel
    assert_allclose(panel.y.ravel(), data.sort_index().query("ind == 1")["y"])


def test_a_slowly_moving_column_is_not_taken_for_a_demeaned_one():
    data, rng = firms(), np.random.default_rng(0)
    level = (10 + 2 * rng.normal(size=24))[data["firm"]]
    data["pop"] = np.exp(level + 0.01 * (data["year"] - 2000) + 0.005 * data["z"])
    data = data.assign(logpop=np.log(data["pop"])).sample(frac=0.7, random_state=0).sort_index()
    for term in "logpop", "log(pop)":
        panel = read_fitted(pf.feols(f"y ~ {term} | firm + year", data), **FIRMS).panel
        assert_allclose(panel.x[0][panel.mask], data["logpop"])


def test_a_term_that_depends_on_dropped_rows_is_refused():
    data = firms()
    data.loc[data["x"].idxmax(), "y"] = np.nan
    with pytest.raises(pb.OptionError, match="only net of its effects"):
        read_fitted(pf.feols("y ~ I(x / x.max()) | firm", data), **FIRMS)


def test_the_notes_have_the_users_names():
    notes = pb.diagnose(pf.feols("y ~ x | firm + year", firms()), **FIRMS, bootstrap=None).notes
    assert "__fixed_effect__" not in " ".join(notes)
