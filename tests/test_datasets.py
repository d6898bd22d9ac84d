"""The bundled policy study gives the estimate that pyfixest finds on its source."""

import pytest
import statsmodels.formula.api as smf

import panelbreaks as pb


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_castle_gives_the_studys_estimate():
    data = pb.datasets.load_castle()
    controls = " + ".join(data.columns[6:])
    formula = f"l_homicide ~ post + {controls} + C(sid) + C(region):C(year)"
    fit = smf.wls(formula, data, weights=data["popwt"]).fit()
    assert fit.params["post"] == pytest.approx(0.0821081, abs=1e-7)
    states = data.groupby("region")["sid"].nunique()
    assert states.to_dict() == {"Midwest": 12, "Northeast": 9, "South": 16, "West": 13}
