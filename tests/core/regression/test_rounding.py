"""Variation that is no more than the data's rounding error counts as none."""

import numpy as np
import pytest
from helpers import FIRMS, REGRESSIONS, firms, on_each

import panelbreaks as pb

ROUNDED = {"float32": lambda values: values.astype("float32"), "decimals": lambda v: v.round(4)}
every_rounding = pytest.mark.parametrize("rounded", ROUNDED.values(), ids=ROUNDED)
every_model = on_each([pb.PanelRegression, *REGRESSIONS])


def estimate(model, formula, data, **options):
    built = model.from_formula(formula, data, **FIRMS, **options)
    return built.fit() if model is pb.PanelRegression else built.fit(bootstrap=None)


@every_model
@every_rounding
def test_a_rounded_term_that_the_effects_absorb_is_refused(model, rounded):
    data = firms()
    data["w"] = rounded(np.sin(data["firm"] + 0.5) + np.cos(data["year"]))
    with pytest.raises(pb.DataError, match="absorb w: no variation beyond rounding"):
        estimate(model, "y ~ x + w", data, effects="twoway")


@every_model
@every_rounding
def test_a_rounded_sum_of_other_terms_is_collinear(model, rounded):
    data = firms()
    with pytest.raises(pb.DataError, match="w is collinear with x, z"):
        estimate(model, "y ~ x + z + w", data.assign(w=rounded(data["x"] - data["z"])))


@every_model
@every_rounding
def test_a_rounded_identity_fits_exactly(model, rounded):
    data = firms()
    with pytest.raises(pb.DataError, match="fits exactly"):
        estimate(model, "y ~ x + z", data.assign(y=rounded(data["x"] - data["z"])))


@every_rounding
def test_an_interpolated_entity_has_no_slope_of_its_own(rounded):
    data = firms(30, 25, walk=True)
    data["x"] += 500
    data.loc[data["firm"] == 0, "x"] = np.linspace(500, 463.17, 25)
    fits = [
        pb.PanelRegression.from_formula("D(y) ~ D(x)", frame, **FIRMS).fit("mean-group")
        for frame in (data, data.assign(x=rounded(data["x"])))
    ]
    assert fits[1].params.item() == pytest.approx(fits[0].params.item(), abs=1e-4)
    assert np.isnan(fits[1].params_by_entity.iloc[0, 0])
    with pytest.warns(pb.PanelWarning, match="Dropped 1 entity with no separate variation"):
        estimate(pb.SlopeHeterogeneity, "D(y) ~ D(x)", data.assign(x=rounded(data["x"])))


@every_model
@every_rounding
def test_rounded_data_that_do_vary_give_the_same_slopes(model, rounded):
    data = firms()
    coarse = data.assign(**{name: rounded(data[name]) for name in "xyz"})
    expected = estimate(model, "y ~ x + z", data).params
    np.testing.assert_allclose(estimate(model, "y ~ x + z", coarse).params, expected, atol=1e-4)
