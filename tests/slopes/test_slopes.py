import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, PWT, assert_same, first_stream, r_reference, wide
from helpers import fit as quick_fit
from numpy.testing import assert_allclose
from slow import sieve
from slow import slopes as slow
from slow.common import ols, residuals

import panelbreaks as pb
from panelbreaks.core.inference.resampling import Sieve, signs
from panelbreaks.slopes.bootstrap import own_autoregression
from panelbreaks.slopes.design import estimate

X = ["log_hc", "log_ck", "log_ngd"]
STATIC = "D(log_rgdpo) ~ log_hc + log_ck + log_ngd"
DYNAMIC = "D(log_rgdpo) ~ L(D(log_rgdpo)) + log_hc + log_ck + log_ngd"
HAC = {"cov_type": "HAC", "compat": "xthst"}


def model_of(data, formula="y ~ x1 + x2", **options):
    return pb.SlopeHeterogeneity.from_formula(formula, data, **KEYS, **options)


@pytest.mark.parametrize(
    ("formula", "options", "fit", "published"),
    [
        (STATIC, {}, {}, (6.328, 6.694)),
        (DYNAMIC, {}, {}, (2.957, 3.171)),
        (DYNAMIC, {"partial": X}, {}, (2.324, 2.409)),
        (DYNAMIC, {}, HAC | {"bandwidth": 5}, (-1.843, -1.977)),
        (DYNAMIC, {}, HAC, (-0.534, -0.573)),
        (DYNAMIC, {"csa": True, "csa_lags": 3}, {}, (5.286, 5.994)),
    ],
)
def test_the_articles_numbers(solow, formula, options, fit, published):
    model = pb.SlopeHeterogeneity.from_formula(formula, solow, **PWT, **options)
    res = model.fit(bootstrap=None, **fit)
    assert (round(res.statistic, 3), round(res.statistic_adj, 3)) == published


def test_textbook_hac_on_the_solow_data(solow):
    model = pb.SlopeHeterogeneity.from_formula(DYNAMIC, solow, **PWT)
    assert round(model.fit("HAC", bandwidth=5, bootstrap=None).statistic, 3) == -1.505


@pytest.mark.parametrize("ar", [False, True])
@pytest.mark.parametrize("constant", [True, False])
@pytest.mark.parametrize("partial", [[], ["x2"]])
def test_delta_matches_a_loop_over_entities(any_data, partial, constant, ar):
    formula = "y ~ x1 + x2" if constant else "y ~ 0 + x1 + x2"
    res = model_of(any_data, formula, partial=partial).fit(ar=ar, bootstrap=None)
    tested = ["x1", "x2"][: 2 - len(partial)]
    delta, adjusted, pooled, _ = slow.delta(any_data, tested, partial, constant, ar)
    assert_allclose([res.statistic, res.statistic_adj], [delta, adjusted], rtol=1e-9)
    assert_allclose(res.params, pooled, rtol=1e-9)
    own = [ols(x, y) for _, x, y in slow.entities(any_data, tested, partial, constant)]
    assert_allclose(res.params_by_entity, own, rtol=1e-8)
    assert (res.contributions - len(tested)).sum() == pytest.approx(
        delta * np.sqrt(24 * len(tested))
    )


@pytest.mark.parametrize("compat", [None, "xthst"])
@pytest.mark.parametrize("prewhiten", [False, True])
@pytest.mark.parametrize("bandwidth", [None, 4])
@pytest.mark.parametrize("kernel", ["qs", "bartlett", "truncated"])
def test_hac_matches_a_loop_over_entities(any_data, kernel, bandwidth, prewhiten, compat):
    hac = {"kernel": kernel, "bandwidth": bandwidth, "prewhiten": prewhiten, "compat": compat}
    res = model_of(any_data).fit("HAC", bootstrap=None, **hac)
    delta, adjusted, pooled, mean_bandwidth = slow.delta(any_data, ["x1", "x2"], hac=hac)
    found = [res.statistic, res.statistic_adj, res.bandwidth, *res.params]
    assert_allclose(found, [delta, adjusted, mean_bandwidth, *pooled], rtol=1e-7)


@pytest.mark.parametrize("kernel", ["qs", "bartlett"])
@pytest.mark.parametrize("prewhiten", [False, True])
def test_hac_ignores_the_regressors_units_and_signs(any_data, kernel, prewhiten):
    results = [
        model_of(frame).fit("HAC", kernel=kernel, prewhiten=prewhiten, bootstrap=None)
        for frame in (any_data, any_data.assign(x2=-1e6 * any_data["x2"]))
    ]
    assert_allclose(*[[res.statistic, res.bandwidth] for res in results], rtol=1e-7)


def test_hac_without_a_constant_finds_the_true_variance():
    data = pb.simulate.regression_panel(60, 300, k=1, rng=0)
    data["x1"] += 2
    data["y"] = data["x1"] + np.random.default_rng(1).standard_normal(len(data))
    res = model_of(data, "y ~ 0 + x1").fit("HAC", bootstrap=None)
    truth = (data["x1"] ** 2).groupby(data["entity"]).sum() ** -0.5
    assert (res.bse_by_entity["x1"] / truth).mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("prewhiten", [False, True])
@pytest.mark.parametrize("holes", ["cells", "waves"])
def test_hac_finds_the_true_variance_across_holes(holes, prewhiten):
    missing = 0.25 * (holes == "cells")
    data = pb.simulate.regression_panel(200, 400, k=1, ar=0.7, missing=missing, rng=0)
    data = data[data["time"].mod(5).isin([0, 2])] if holes == "waves" else data
    res = model_of(data, "y ~ x1").fit("HAC", prewhiten=prewhiten, bootstrap=None)
    # Each entity's true variance, from its own regressor and the errors' known autocovariances.
    truth = []
    for time, x, _ in slow.entities(data, ["x1"]):
        cov = 0.7 ** np.abs(time[:, None] - time) / (1 - 0.7**2)
        truth.append((x.T @ cov @ x / (x.T @ x) ** 2).item())
    ratio = (res.bse_by_entity["x1"] ** 2 / truth).mean()
    assert ratio == pytest.approx(1, abs=0.06 if prewhiten else 0.17)


def test_xthsts_bartlett_kernel_corrects_nothing_and_says_so(data):
    model = model_of(data, "y ~ x1")
    copied = model.fit("HAC", kernel="bartlett", compat="xthst", bootstrap=None)
    no_lags = model.fit("HAC", kernel="bartlett", bandwidth=0, bootstrap=None)
    assert copied.statistic == pytest.approx(no_lags.statistic)
    assert any("does not correct for serial correlation" in note for note in copied.notes)
    assert not any("xthst" in note for note in no_lags.notes)


def test_two_way_delta_is_delta_after_dummies(any_data):
    res = model_of(any_data, effects="twoway").fit(bootstrap=None)
    dummies = pd.get_dummies(any_data[["entity", "time"]].astype(str)).to_numpy(float)
    net = any_data.assign(**{c: residuals(dummies, any_data[c]) for c in ("y", "x1", "x2")})
    delta, adjusted, pooled, _ = slow.delta(net, ["x1", "x2"])
    assert_allclose([res.statistic, res.statistic_adj, *res.params], [delta, adjusted, *pooled])
    assert model_of(any_data, "y ~ x1 + x2 | entity + time").effects == "twoway"


def test_time_effects_leave_the_two_way_test_alone(any_data):
    shocked = any_data.assign(y=any_data["y"] + 50 * np.sin(any_data["time"]))
    assert_same(*(quick_fit(model_of(frame, effects="twoway")) for frame in (any_data, shocked)))


@pytest.mark.parametrize("partial", [[], ["x2"]])
def test_whitened_delta_is_delta_in_quasi_differences(any_data, partial):
    data = any_data.sort_values(["entity", "time"]).assign(one=1.0)
    data["y"] = data["y"].groupby(data["entity"]).cumsum()
    model = model_of(data, partial=partial)
    res, plain = model.fit(whiten=True, bootstrap=None), model.fit(bootstrap=None)
    columns, before, rho = ["y", "x1", "x2", "one"], data.groupby("entity").shift(), res.whitening
    weight = rho ** (data["time"] - before["time"])
    scale = np.sqrt((1 - rho**2) / (1 - weight**2))
    white = data.assign(**{c: (data[c] - weight * before[c]) * scale for c in columns}).dropna()
    expected = slow.delta(white, list(res.params.index), [*partial, "one"], constant=False)
    assert rho > 0.5
    assert_allclose([res.statistic, res.statistic_adj], expected[:2], rtol=1e-8)
    assert_allclose([*res.params, *res.bse], [*plain.params, *plain.bse])


def test_whitening_refuses_a_panel_that_it_would_leave_too_short():
    with pytest.raises(pb.DataError, match="needs 6 periods; no entity has more than 5"):
        model_of(pb.simulate.regression_panel(20, 5, rng=0)).fit(whiten=True)


def test_whitening_recovers_the_autocorrelation():
    res = model_of(pb.simulate.regression_panel(200, 20, ar=0.7, rng=0)).fit(whiten=True, reps=9)
    assert res.whitening == pytest.approx(0.7, abs=0.04)
    assert "quasi-differences" in " ".join(res.notes)


def test_standard_errors_follow_a_cov_type_only_if_it_is_given(data):
    default, given = (model_of(data).fit(kind, bootstrap=None) for kind in (None, "nonrobust"))
    assert (default.cov_type, given.cov_type) == ("auto", "nonrobust")
    assert default.statistic == given.statistic


def test_an_indefinite_truncated_covariance_is_noted(data):
    res = model_of(data).fit("HAC", kernel="truncated", bandwidth=12, bootstrap=None)
    assert any("not positive definite" in note for note in res.notes)
    assert (res.contributions >= 0).all()


@pytest.mark.parametrize("hac", [None, {"kernel": "bartlett", "bandwidth": 2}])
def test_averages_are_taken_and_then_lagged(any_data, hac):
    model = model_of(any_data, csa=["y", "x1"], csa_lags={"x1": 2})
    res = model.fit(bootstrap=None, **({"cov_type": "HAC"} | hac if hac else {}))
    means, time = any_data.groupby("time").mean(), any_data["time"]
    lagged = {f"x1_{j}": time.map(means["x1"].shift(j)) for j in range(3)}
    data = any_data.assign(y_0=time.map(means["y"]), **lagged).dropna()
    expected = slow.delta(data, ["x1", "x2"], ["y_0", *lagged], hac=hac)
    assert_allclose([res.statistic, res.statistic_adj], expected[:2], rtol=1e-7)
    assert res.n_periods == 22


def test_automatic_lags_and_terms_of_the_averages(solow):
    model = pb.SlopeHeterogeneity.from_formula(DYNAMIC, solow, **PWT, csa=True, csa_lags="auto")
    assert model.csa_lags == dict.fromkeys(["D(log_rgdpo)", *X], 3)


def test_a_period_that_no_entity_has_breaks_the_hac_lags(data):
    data = data[data["time"] != 11]
    hac = {"kernel": "qs"}
    res = model_of(data).fit("HAC", bootstrap=None, **hac)
    assert res.statistic == pytest.approx(slow.delta(data, ["x1", "x2"], hac=hac)[0])


@pytest.fixture(params=["balanced", "unbalanced"])
def r_sample(request, solow):
    """The two samples of tools/reference_values.R."""
    data = solow.assign(growth=solow.groupby("isocode")["log_rgdpo"].diff()).query("year > 1960")
    rank = data["isocode"].rank(method="dense")
    holes = (rank * 7 + data["year"] * 3) % 11 == 0
    return request.param, data if request.param == "balanced" else data[~holes]


@pytest.mark.parametrize(("method", "csa"), [("mg", None), ("cce", True)])
def test_mean_group_matches_plm(r_sample, method, csa):
    name, data = r_sample
    model = pb.SlopeHeterogeneity.from_formula(f"growth ~ {'+'.join(X)}", data, **PWT, csa=csa)
    res = model.fit(bootstrap=None).mean_group()
    assert_allclose(res.params, r_reference(f"{name} {method} params"), rtol=1e-5)
    assert_allclose(
        res.get_robustcov_results("nonparametric").bse,
        r_reference(f"{name} {method} bse"),
        rtol=1e-5,
    )
    assert ("CCE-MG" in res.summary().as_text()) == bool(csa)


def test_cd_matches_plm(r_sample):
    name, data = r_sample
    formula = f"growth ~ {'+'.join(X)}"
    own = pb.SlopeHeterogeneity.from_formula(formula, data, **PWT).fit(bootstrap=None).mean_group()
    within = pb.PanelBreakTest.from_formula(formula, data, **PWT, effects="entity")
    found = {
        "variable": pb.cd_test("growth", data, **PWT),
        "mg residuals": pb.cd_test(own),
        "within residuals": pb.cd_test(within.fit(bootstrap=None)),
    }
    for kind, res in found.items():
        assert res.statistic == pytest.approx(r_reference(f"{name} cd {kind}")[0], rel=1e-8)


@pytest.mark.parametrize("hac", [None, {"kernel": "qs"}])
@pytest.mark.parametrize("scheme", ["sieve", "block"])
def test_single_draws_match_a_refit(scheme, hac):
    data = pb.simulate.regression_panel(12, 24, ar=0.6, rng=3)
    model = model_of(data)
    res = model.fit("HAC" if hac else "nonrobust", bootstrap=scheme, reps=3, rng=5)
    own = np.array([y - x @ ols(x, y) for _, x, y in slow.entities(data, ["x1", "x2"])])
    if scheme == "sieve":
        observed = estimate(model.panel, model._design, None, False)
        fit, rng = own_autoregression(observed, "sieve"), first_stream(5)
        resid = res.resid.to_numpy().reshape(12, 24)
        weights, normals = signs(rng, 3, 24), rng.standard_normal((fit.order, 3))
        coefficient_draws = (np.linalg.cholesky(fit.coefficient_cov()) @ normals).T
        draws = [
            sieve.errors(resid, fit.partial, *pair)
            for pair in zip(weights, coefficient_draws, strict=True)
        ]
    else:  # four blocks of round(2 T^(1/3)) = 6 periods
        starts = first_stream(5).integers(0, 19, (4, 3)).T
        draws = [np.hstack([own[:, s : s + 6] for s in each]) for each in starts]
    stars = [data.assign(y=res.fittedvalues + errors.ravel()) for errors in draws]
    expected = [slow.delta(star, ["x1", "x2"], hac=hac)[0] for star in stars]
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-7)


@pytest.mark.parametrize("hac", [None, {"kernel": "qs"}])
@pytest.mark.parametrize("partial", [[], ["lag"]])
def test_dynamic_draws_regenerate_the_lagged_outcome(partial, hac):
    data = pb.simulate.regression_panel(30, 25, k=1, lag=0.5, rng=3)
    data = data.assign(lag=data.groupby("entity")["y"].shift()).dropna()
    res = model_of(data, "y ~ lag + x1", partial=partial).fit(
        "HAC" if hac else "nonrobust", bootstrap="sieve", reps=3, rng=5
    )
    assert "serially uncorrelated" in " ".join(res.summary().as_text().split())
    y, lag, x = (wide(data, name) for name in ("y", "lag", "x1"))
    resid = res.resid.to_numpy().reshape(y.shape)
    rest = y - resid - res.params["x1"] * x
    level, slope = np.array([np.polyfit(*pair, 1)[::-1] for pair in zip(lag, rest, strict=True)]).T
    expected = []
    for weights in signs(first_stream(5), 3, 24):
        star = np.c_[lag[:, 0], np.zeros_like(y)]
        for t in range(24):
            drive = level + res.params["x1"] * x[:, t] + weights[t] * resid[:, t]
            star[:, t + 1] = slope * star[:, t] + drive
        frame = data.assign(y=star[:, 1:].ravel(), lag=star[:, :-1].ravel())
        expected.append(slow.delta(frame, list(res.params.index), partial, hac=hac)[0])
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-6)


def test_sieve_returns_the_residuals_when_no_sign_flips():
    rng = np.random.default_rng(0)
    mask = rng.random((6, 15)) > 0.25
    resid = rng.standard_normal(mask.shape) * mask
    scheme = Sieve(resid, mask, rng.uniform(-0.6, 0.6, (6, 3)))
    assert_allclose(scheme.colour(np.ones((1, 15)))[..., 0], resid, atol=1e-12)


def test_compare_hac_reports_the_articles_disagreement(solow):
    both = pb.SlopeHeterogeneity.from_formula(DYNAMIC, solow, **PWT).compare_hac(compat="xthst")
    assert (round(both.standard.statistic, 3), round(both.hac.statistic, 3)) == (2.957, -0.534)
    assert both.disagree
    assert "disagree" in both.summary().as_text()
    expected = pb.cd_test("log_ck", solow[solow["year"] > 1961], **PWT)
    assert both.cd.loc["log_ck", "statistic"] == pytest.approx(expected.statistic)


def test_dependence_is_noted_only_without_averages():
    data = pb.simulate.bersvendsen_ditzen(40, 40, factor=True, rng=0)
    for csa in (None, True):
        text = model_of(data, "y ~ x1", csa=csa).fit(bootstrap=None).summary().as_text()
        assert ("cross-sectionally dependent" in text) == (csa is None)


def test_contributions_name_the_odd_entity(data):
    data.loc[data["entity"] == 5, "y"] += 4 * data["x1"]
    assert model_of(data).fit(bootstrap=None).contributions.idxmax() == 5


def test_an_entity_without_variation_is_dropped_and_listed(data):
    expected = model_of(data[data["entity"] != 3]).fit(bootstrap=None)
    data.loc[data["entity"] == 3, "x2"] = 1.5
    with pytest.warns(pb.PanelWarning, match="no separate variation in x2: 3"):
        res = model_of(data).fit(bootstrap=None)
    assert res.dropped_entities == [3]
    assert res.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize(
    ("options", "fit", "message"),
    [
        ({}, {"cov_type": "HAC", "ar": True}, "cannot be combined"),
        ({}, {"bandwidth": 3}, "only to cov_type='HAC'"),
        ({"partial": ["x1", "x2"]}, {}, "no slope to test"),
        ({"csa_lags": 2}, {}, "needs csa"),
        ({"effects": "time"}, {}, "effects must be one of 'entity', 'twoway'"),
        ({"effects": "twoway", "constant": False}, {}, "drop one of the two"),
        ({}, {"whiten": 0.5}, "whiten must be True or False"),
        ({"csa": ["x1"], "csa_lags": {"x2": 1}}, {}, "x2"),
    ],
)
def test_bad_options_are_named(data, options, fit, message):
    with pytest.raises(pb.OptionError, match=message):
        model_of(data, **options).fit(**fit)
