"""The verdict means what an author takes it to mean, however the regression was given."""

import warnings

import numpy as np
import pytest
from diagnosis.panels import QUICK, noise, row, words, world
from helpers import KEYS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import panelbreaks as pb
from panelbreaks.core.records.notes import Note, find_note
from panelbreaks.diagnosis.battery import TESTS
from panelbreaks.diagnosis.checks import CHECKS

TWO_WAY = "y ~ x | entity + time"


def checked(formula, data=None, focus="x", **options):
    return pb.diagnose(formula, data, **QUICK | options, focus=focus, skip=list(TESTS))


def fitted(formula, data, **options):
    return pb.PanelRegression.from_formula(formula, data, **KEYS, **options).fit()


def staggered(seed=0, growth=0.4):
    start = np.array([3, 6, 9, 12, 99])[np.arange(30) % 5, None]
    x, rng = 1.0 * (np.arange(14) >= start), np.random.default_rng(seed)
    effect = 2 + growth * (np.arange(14) - start + 8 * (start == 3))
    y, z = rng.normal(size=(2, 30, 14))
    return world(y=x * effect + y / 2, x=x, z=z, since=np.arange(14) - start + 0 * x)


@pytest.fixture(scope="module")
def trending():
    """Entity trends, of which one has most, make an estimate significant."""
    x, u, z = noise(3, 16, 12)
    trend = np.linspace(-1, 1, 12) * np.r_[6, np.linspace(-1, 1, 15)][:, None]
    data = world(y=trend + u / 2, x=trend + x / 2, z=z, w=1 + 0 * x + np.arange(16)[:, None] % 3)
    return data, checked(TWO_WAY, data)


def test_each_result_follows_from_its_estimate_and_interval(trending):
    data, report = trending
    yours = report.checks.iloc[0]
    assert yours["std_err"] == fitted(TWO_WAY, data).get_robustcov_results("CRV1").bse["x"]
    for each in report.checks.itertuples():
        covers = each.lower <= yours.estimate <= each.upper
        rest = "weakens" if covers else "overturns"
        assert each.result == ("holds" if each.estimate / yours.estimate >= 0.5 else rest)
    assert row(report, "entity trends")["result"] == "overturns"
    assert report.verdict in ("sensitive", "moves")
    for text in report.headline, report.methods():
        assert f"{row(report, 'entity trends')['estimate']:#.3g} (" in text


@settings(max_examples=2, deadline=None, derandomize=True)
@given(
    st.sampled_from([(1, 2), (0, 100), (1, 0), (-1, 1)]),
    st.sampled_from([1e-4, 1e5]),
    st.sampled_from([0.0, 0.4]),
)
def test_one_verdict_for_any_coding_units_or_irrelevant_control(coding, scale, growth):
    data = staggered(growth=growth)
    plain = checked(TWO_WAY, data)
    data = data.assign(x=np.where(data["x"], coding[1], coding[0]), y=scale * data["y"])
    fit = fitted("y ~ x + z | entity + time", data).get_robustcov_results("nonrobust")
    other = checked(fit, data, rng=1)
    assert other.verdict == plain.verdict == ("moves" if growth else "stands")
    assert_allclose(
        row(other, "imputation")["estimate"] * (coding[1] - coding[0]) / scale,
        row(plain, "imputation")["estimate"],
        rtol=0.02,
    )
    assert not find_note(other.notes, "code-differs")


def test_no_word_decides_a_verdict_a_number_or_the_code(monkeypatch):
    x, u = noise(2, 40, 30)
    data = world(y=lfilter([1], [1, -0.4], x + lfilter([1], [1, -0.6], u)), x=x)
    before = checked("y ~ L(y) + x", data)
    made = Note.__new__
    monkeypatch.setattr(Note, "__new__", lambda cls, _, *rest: made(cls, "Lorem ipsum.", *rest))
    for j, check in enumerate(CHECKS):
        for label in "name", "method", "cause", "meaning":
            monkeypatch.setattr(check, label, f"lorem {j}")
    others = [name for name in TESTS if name != "slope_break"]
    after = pb.diagnose("y ~ L(y) + x", data, **KEYS, focus="x", reps=19, rng=5, skip=others)
    assert set(after.notes) == {"Lorem ipsum."}
    assert after.verdict == before.verdict == "cannot be trusted"
    assert after.code == before.code
    numbers = before.checks.columns.drop("check")
    assert after.checks[numbers].equals(before.checks[numbers])


def test_an_estimate_that_is_not_significant_gets_other_words():
    x, u = noise(2, 20, 8)
    report = checked(TWO_WAY, world(y=u, x=x))
    assert report.headline.startswith("No effect of x is shown")
    assert f"below {row(report, 'robust errors')['lower']:#.3g}" in report.headline
    assert report.verdict != "stands"


def test_a_check_that_bears_on_it_and_cannot_run_leaves_it_less_certain():
    x, u = noise(2, 60, 2)
    report = checked(TWO_WAY, world(y=x + u, x=x))
    assert set(report.checks["result"]) == {"holds"}
    assert {"entity trends", "averages", "mean group"} <= set(report.not_checked)
    assert report.verdict == "less certain"
    assert "Not checked: entity trends, which could change the answer" in report.methods()


def test_mistyped_rows_are_named_and_not_called_feedback():
    x, u = noise(2, 30, 20)
    y = x + u
    x[[3, 11, 25], [4, 9, 15]] += 15
    report = checked(TWO_WAY, world(y=y, x=x))
    assert row(report, "without outlying rows")["estimate"] == pytest.approx(1, abs=0.1)
    assert {(4, 5), (12, 10), (26, 16)} == set(
        find_note(report.cautions, "outlying-rows").values["rows"][:3]
    )
    assert report.verdict == "moves"
    assert report.findings == ["outlying rows"]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("selective", [True, False])
def test_attrition_on_the_outcome_does_not_stand(selective):
    x, u, v = lfilter([0.8], [1, -0.6], noise(3, 300, 8))
    y = np.where((x + (u if selective else v) < -1.5).cumsum(axis=1) > 0, np.nan, x + u)
    report = checked(TWO_WAY, world(y=y, x=x).dropna())
    assert ("attrition" in report.findings) == selective
    assert report.verdict == ("less certain" if selective else "stands")


def test_curvature_is_not_called_slope_heterogeneity():
    x, u, centres = noise(3, 30, 16)
    x = x + 1.5 * centres[:, :1]
    data, skip = world(y=x - 0.15 * x**2 + u, x=x), set(TESTS) - {"heterogeneity"}
    report = pb.diagnose(TWO_WAY, data, **QUICK, skip=list(skip))
    assert report.findings == ["curvature"]
    assert "ThresholdRegression" in find_note(report.notes, "curvature")
    slopes = fitted("y ~ x + I(x**2) | entity + time", data).params
    assert row(report, "curvature")["estimate"] == pytest.approx(slopes @ [1, 2 * x.mean()])


def test_levels_without_time_effects_have_a_caution():
    x, u = noise(2, 20, 16).cumsum(axis=2)
    assert find_note(checked("y ~ x", world(y=x + u, x=x)).cautions, "spurious-levels")


def test_a_redundant_control_or_one_repeal_cancels_no_check():
    data = staggered()
    data.loc[(data["entity"] == 1) & (data["time"] > 11), "x"] = 0
    data = data.eval("early = entity * time * (time < 7)\nlate = entity * time * (time >= 7)")
    report = checked("y ~ x + early + late | entity + time", data)
    assert {"entity trends", "imputation", "leads"} <= set(report.checks["check"])


def test_imputation_is_not_recommended_where_movers_leave_it_unidentified():
    x, u = noise(2, 60, 10)
    entity = np.arange(60)[:, None]
    law = 1.0 * (entity % 10 < 4) * (np.arange(10) >= 4 + 2 * (entity % 2))
    plant = entity // 10 + 4 * (law == 1) * (entity < 20)
    data = world(y=law + x + np.array([0, 0, 1, 1, 3, 3])[plant] + u / 10, x=x, law=law, p=plant)
    report = checked("y ~ law + x | entity + time + p", data, "law")
    assert report.refit().params["law"] == pytest.approx(1, abs=0.1)


def test_factors_come_from_the_entities_that_never_adopt():
    u, draws = noise(2, 40, 20)
    law = 1.0 * (np.arange(40) < 10)[:, None] * (np.arange(20) >= 12)
    factor = 2 * (draws[0] + 2 * (np.arange(20) >= 12))
    loadings = draws[:, :1] / 2 + (np.arange(40) < 10)[:, None]
    report = checked(TWO_WAY, world(y=law + loadings * factor + u / 4, x=law))
    assert report.checks["estimate"][0] > 3
    assert row(report, "factors of the untreated")["estimate"] == pytest.approx(1, abs=0.4)
    assert "averages" in report.not_checked


def test_the_focus_may_be_a_sum_and_the_user_may_add_checks(trending):
    data, term = trending[0], "(x + z) / 2"
    formula, late = "y ~ x + z | entity + time", data["time"] > 3
    fit = fitted(formula, data, cluster="time").get_robustcov_results("HC1")
    own = {"one-way": "y ~ x + z | entity", "late": {"subset": late}, "a fit": fit}
    expected = {
        "unweighted": fitted(formula, data),
        "one-way": fitted(own["one-way"], data, weights="w"),
        "late": fitted(formula, data[late], weights="w"),
        "a fit": fit,
    }
    report = checked(fitted(formula, data, weights="w"), data, term, checks=own)
    for name, other in expected.items():
        test = other.t_test(term)
        found = row(report, name, term)[["estimate", "std_err"]].tolist()
        assert_allclose(found, [test.effect.item(), test.sd.item()])
        assert_allclose(report.fits[name].params, other.params)
    for bad, message in [("y ~ z", "no check of the focus"), ({"wieghts": "w"}, "option")]:
        with pytest.raises(pb.OptionError, match=rf"In checks\['bad'\].*{message}"):
            checked(TWO_WAY, data, checks={"bad": bad})


@pytest.mark.parametrize("terms", ["C(k, Treatment(-1))", "lead3 + lead2 + lag0 + lag1 + lag2"])
def test_an_event_study_is_about_the_mean_effect_after_the_event(terms):
    data = staggered(growth=0)
    data["k"] = data["since"].clip(-3, 2).where(data["since"] > -50, -1).astype(int)
    for k in -3, -2, 0, 1, 2:
        data[f"lead{-k}" if k < 0 else f"lag{k}"] = 1 * (data["k"] == k)
    report = checked(f"y ~ {terms} | entity + time", data, None)
    rows = data["k"].value_counts()[[0, 1, 2]].to_numpy()
    (term,) = set(report.checks["term"])
    mean = np.average(report.fits["yours"].params[-3:], weights=rows)
    assert row(report, "yours", term)["estimate"] == pytest.approx(mean)
    assert {"entity trends", "imputation", "leads"} <= set(report.checks["check"])
    assert report.verdict == "stands"


def test_instruments_are_kept_in_every_check_and_a_lost_first_stage_is_named():
    v, u, z = noise(3, 30, 12)
    z = z / 20 + z[:, :1] * np.linspace(-2, 2, 12)
    data = world(y=z + v + u + v / 2, x=z + v, z=z)
    formula, skip = "y ~ 1 | entity + time | x ~ z", set(TESTS) - {"slope_break"}
    report = pb.diagnose(formula, data, **QUICK, skip=list(skip))
    trends = fitted(formula, data, entity_trends=1)
    found = row(report, "entity trends")[["estimate", "first_stage_f"]].tolist()
    assert_allclose(found, [trends.params["x"], trends.effective_f])
    assert "only destroys the first stage" in report.headline
    assert report.verdict == "less certain"
    assert report.slope_break.model.endog_names == "y"
    assert report.results["first_stage_slope_break"].model.endog_names == "x"
    assert "the first stage of x" in words(report)


def test_many_controls_change_a_checks_error_little():
    x, u, *controls = noise(23, 30, 10)
    data = world(y=x + u, x=x, **{f"c{j}": each for j, each in enumerate(controls)})
    formula = f"y ~ x + {' + '.join(f'c{j}' for j in range(21))}"
    report = checked(formula, data)
    assert report.refit().bse["x"] == pytest.approx(row(report, "robust errors")["std_err"])
    trends = fitted(formula, data, entity_trends=1)
    assert row(report, "entity trends")["std_err"] == pytest.approx(trends.bse["x"], rel=0.25)


def test_the_robustness_table_has_a_row_for_each_check(trending, tmp_path):
    report = trending[1]
    table = pb.regression_table(report, labels={"x": "Regulation", "averages": "CCE"})
    frame = table.to_frame()
    assert_allclose(frame["Estimate"], report.checks["estimate"], atol=5e-4)
    assert {"Baseline", "CCE", "Entity trends"} <= set(frame.index)
    table.save(tmp_path / "checks.tex")
    assert "Slope of Regulation" in (tmp_path / "checks.tex").read_text("utf-8")


def test_a_tiny_weighted_sample_gives_no_raw_warning():
    data = world(y=noise(1, 2, 4)[0], x=np.array([[0, 0, 0, 0], [0, 1, 1, 1.0]]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pb.PanelWarning)
        warnings.simplefilter("error", RuntimeWarning)
        report = pb.diagnose("y ~ x", data.assign(w=[3, 1, 2, 0, 2, 2, 3, 3]), weights="w", **QUICK)
    assert report.verdict != "stands"
