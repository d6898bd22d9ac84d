"""`cd_test` against pandas' pairwise correlations."""

import numpy as np
import pytest
from helpers import KEYS, wide
from truth import long

import panelbreaks as pb


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_the_mean_correlation_and_the_pairs_match_pandas(any_data, unit):
    res = pb.cd_test("y", any_data.assign(y=unit * any_data["y"]), **KEYS)
    matrix = any_data.pivot(index="time", columns="entity", values="y").corr().to_numpy()
    assert res.n_pairs == 66
    assert res.mean_correlation == pytest.approx(matrix[np.triu_indices(12, 1)].mean())


def test_a_constant_entity_with_a_hole_is_left_out(data):
    values = wide(data, "y") * (np.arange(12) > 0)[:, None] + 7.0
    with pytest.warns(pb.PanelWarning, match="no variation in"):
        res = pb.cd_test("y", long(y=values).iloc[1:], **KEYS)
    assert res.statistic == pytest.approx(pb.cd_test("y", long(y=values[1:]), **KEYS).statistic)
