"""The tests of Pedroni and Kao, and the variance ratio, against their slow twins."""

import pickle

import numpy as np
import pytest
from helpers import KEYS, first_stream, wide
from slow import firstgen
from slow import longrun as slow

import panelbreaks as pb
from panelbreaks.cointegration.residual.kao import Kao
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.algebra.spells import spell_blocks
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.inference.walks import has_feedback, nullmodel, walk_nulls

METHODS = ["pedroni", "kao", "variance-ratio"]
HOLES = {"holes": 0.04, "late": True}


def fitted(data, method, formula="y ~ x1 + x2", trend="c", **settings):
    model = pb.CointegrationTest.from_formula(formula, data, trend=trend, **KEYS)
    return model.fit(method=method, **{"bootstrap": None} | settings)


def arrays(data):
    return wide(data, "y"), np.stack([wide(data, "x1"), wide(data, "x2")])


@pytest.mark.parametrize(
    ("shape", "trend", "lags", "moments"),
    [  # Pedroni's for two regressors: panel v, rho and t, and group rho and t
        (
            {},
            "c",
            1,
            [11.754, 104.546, -9.495, 57.61, -2.177, 0.964, -12.938, 51.49, -2.453, 0.618],
        ),
        (
            HOLES,
            "ct",
            2,
            [21.162, 160.249, -14.011, 64.219, -2.648, 0.69, -17.359, 66.387, -2.872, 0.555],
        ),
        (
            HOLES,
            "n",
            0,
            [6.982, 81.145, -6.388, 64.288, -1.662, 1.559, -9.889, 41.943, -1.992, 0.649],
        ),
    ],
)
def test_pedroni_equals_the_slow_twin(shape, trend, lags, moments):
    data = slow.walks(4, 40, 1, ar=0.4, **shape)
    found = fitted(data, "pedroni", trend=trend, lags=lags, bandwidth=3).tests["statistic"]
    keys = ["panel v", "panel rho", "panel", "group rho", "group"]
    table, expected = dict(zip(keys, np.reshape(moments, (5, 2)), strict=True)), {}
    for name, raw in firstgen.pedroni(*arrays(data), trend, lags, 3).items():
        mean, variance = table.get(name, table[name.split()[0]])
        expected[name] = (raw - mean) * np.sqrt(4 / variance)
    assert found.to_dict() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("shape", "lags"), [({}, 1), (HOLES, 2), (HOLES, 0)])
def test_kao_equals_the_slow_twin(shape, lags):
    data = slow.walks(4, 40, 1, ar=0.4, **shape)
    found = fitted(data, "kao", lags=lags, bandwidth=3).tests["statistic"]
    np.testing.assert_allclose(found, firstgen.kao(*arrays(data), lags, 3), rtol=1e-8)


def test_the_variance_ratios_equal_the_slow_twin():
    data = slow.walks(4, 40, 1, **HOLES)
    raw = firstgen.variance_ratios(wide(data, "y"), wide(data, "x1")[None], "c")
    expected = 2 * (raw - [0.03084814, 0.04417266]) / np.sqrt([0.00052376, 0.00161609])
    np.testing.assert_allclose(
        fitted(data, "variance-ratio", "y ~ x1").tests["statistic"], expected
    )


def test_each_of_kaos_draws_pools_its_slopes_over_all_the_blocks(monkeypatch):
    monkeypatch.setattr(nullmodel, "entity_blocks", lambda mask, draws: spell_blocks(mask, 1, 2))
    y, x = arrays(slow.walks(4, 30, 1, **HOLES))
    levels = Levels(np.nan_to_num(y), np.nan_to_num(x), ~np.isnan(y))
    null_model = walk_nulls(levels, Orders(1, range(2)))[0]
    draws = null_model.replicate(Kao(levels, 1, 2), Engine(150, 3, 1, False))
    last = slow.outcome(null_model, signs(first_stream(3), 150, 30)[-1])
    np.testing.assert_allclose(draws[1:, -1], firstgen.kao(last, x, 1, 2), rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_cointegration_is_told_from_drifting_walks(method):
    settings = {"formula": "y ~ x1", "bootstrap": "auto", "reps": 39, "rng": 0}
    tied = fitted(slow.walks(30, 40, 0, root=0.5, drift=0.5, late=True), method, **settings)
    apart = fitted(slow.walks(30, 40, 0, drift=0.5, late=True), method, **settings)
    assert (tied.tests["pvalue_bootstrap"] <= 0.1).all()
    assert max(tied.pvalue, tied.pvalue_sieve) <= 0.05 < apart.pvalue
    loaded = pickle.loads(pickle.dumps(tied))
    assert loaded.summary().as_text() == tied.summary().as_text()
    assert pb.summary_table(loaded).to_frame().loc["Value"].item() == tied.statistic
    assert len(loaded.bibtex().split("@")) == (5 if method == "pedroni" else 4)


@pytest.mark.parametrize("method", METHODS)
def test_units_labels_and_row_order_change_nothing(method):
    data = slow.walks(7, 24, 0, **HOLES)
    other = data.assign(y=data["y"] * 1e9, x1=data["x1"] * 1e-7, entity=data["entity"] * 3 % 7)
    first, second = (
        fitted(each, method, bootstrap="auto", reps=19, rng=0) for each in (data, other[::-1])
    )
    np.testing.assert_allclose(second.tests, first.tests, rtol=1e-7)
    np.testing.assert_allclose(second.bootstrap_distribution, first.bootstrap_distribution, 1e-6)


@pytest.mark.parametrize("feedback", [0.0, 0.5])
def test_the_null_model_gets_a_lead_if_x_responds_to_the_outcome(feedback):
    y, x = arrays(slow.walks(30, 30, 0, ar=0.4))
    u = y - x[0]
    x = x[:1, :, 1:] + feedback * u[:, :-1]
    levels = Levels(x[0] + u[:, 1:], x, np.ones(x[0].shape, dtype=bool))
    assert has_feedback(levels, Orders(1, range(2))) == bool(feedback)


def test_entities_too_short_for_the_lags_are_dropped_with_a_warning():
    data = slow.walks(5, 30, 0).query("entity > 0 or time < 12")
    with pytest.warns(pb.PanelWarning, match="Dropped 1 entity"):
        res = fitted(data, "kao", lags=4)
    assert res.statistic == pytest.approx(fitted(data.query("entity > 0"), "kao", lags=4).statistic)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("johansen", {}, "'pedroni', 'kao'"),
        ("westerlund", {"lags": "kao"}, "pass method='kao'"),
        ("kao", {"trend": "ct"}, "use method='pedroni'"),
        ("kao", {"lags": (0, 2)}, "whole number"),
        ("kao", {"lags": 13}, "13 lags needs at least 32 periods"),
        ("pedroni", {"leads": 1}, "no leads"),
        ("pedroni", {"formula": "y ~ x1 + u"}, "fits exactly"),
        ("pedroni", {"formula": "y ~ " + "+".join(f"L(x1, {j})" for j in range(1, 9))}, "up to 7"),
        ("variance-ratio", {"bandwidth": 2}, "no bandwidth"),
    ],
)
def test_what_cannot_run_says_why(method, settings, message):
    with pytest.raises(pb.PanelError, match=message):
        fitted(slow.walks(6, 30, 0), method, **settings)
