"""The periods that each model needs, counted by hand, are those that its error asks for."""

import numpy as np
import pytest
from helpers import build

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
NONE = {"bootstrap": None}
#: With two regressors and 40 entities: the model, its options, those of fit, and the periods.
NEEDS = [
    (pb.PanelBreakTest, {}, NONE, 3),
    (pb.PanelBreakTest, {}, NONE | {"variance": "cluster"}, 4),
    (pb.MultipleBreaks, {}, NONE, 3),
    (pb.MultipleBreaks, {"effects": "regime"}, NONE, 4),
    (pb.MultipleBreaks, {"effects": "regime", "csa": True}, NONE, 8),
    (pb.MultipleBreaks, {}, NONE | {"cov_type": "driscoll-kraay"}, 6),
    (pb.SlopeHeterogeneity, {}, NONE, 5),
    (pb.SlopeHeterogeneity, {}, NONE | {"whiten": True}, 6),
    (pb.SlopeHeterogeneity, {"csa": True}, NONE, 8),
    (pb.SlopeHeterogeneity, {"csa": ["x1"], "csa_lags": 2}, NONE, 10),
    (pb.SmoothChangeTest, {}, NONE, 5),
    (pb.CIPSTest, {}, NONE, 8),
    (pb.CIPSTest, {"trend": "ct"}, NONE | {"lags": 2}, 15),
    (pb.CointegrationTest, {}, NONE, 10),
    (pb.CointegrationTest, {"trend": "ct"}, NONE | {"lags": 1, "leads": 1}, 18),
    (pb.PanelRegression, {}, {"method": "mean-group"}, 4),
    (pb.PanelRegression, {}, {"method": "mean-group", "jackknife": True}, 8),
    (pb.PanelRegression, {"csa": True}, {}, 5),
]


@pytest.mark.parametrize(("model", "options", "settings", "periods"), NEEDS)
def test_one_period_fewer_is_refused_with_the_number_that_works(model, options, settings, periods):
    def fit(count):
        data = pb.simulate.regression_panel(40, count, rng=0)
        return build(model, data, **options).fit(**settings)

    with pytest.raises(pb.DataError, match=f"{periods} (consecutive )?periods"):
        fit(periods - 1)
    res = fit(periods)
    assert np.isfinite(res.params if model is pb.PanelRegression else res.statistic).all()


@pytest.mark.parametrize(
    ("n", "adopters", "noted"), [(4, 2, False), (11, 2, True), (12, 5, True), (12, 6, False)]
)
def test_a_policy_is_rare_below_six_adopters_and_half_of_the_entities(n, adopters, noted):
    data = pb.simulate.regression_panel(n, 10, rng=0)
    data["law"] = 1.0 * (data["entity"] <= adopters) * (data["time"] > 5)
    notes = build(pb.PanelRegression, data, "y ~ law").fit().notes
    assert any("treat that interval as rough" in note for note in notes) == noted
