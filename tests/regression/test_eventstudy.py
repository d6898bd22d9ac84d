"""The event study, against its regressions with dense dummies."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FIRMS, firms
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note


def adoption(never=8, pretrend=0.0):
    """Firms adopt in 2005, 2007 or 2009, and the effect then grows by 0.5 a year."""
    data = firms(24, 12).drop(index=[100, 135, 191])
    first = (2005 + 2 * data.ind).where(data.firm >= never)
    data = data.assign(since=data.year - first, law=1 * (data.year >= first))
    path = 0.5 * (data.since + 1).clip(0) + pretrend * data.since
    return data.assign(y=data.y + path.fillna(0))


def imputed(data, **options):
    formula = "y ~ x + law + z | firm + year"
    return pb.PanelRegression.from_formula(formula, data, **FIRMS, **options).fit(
        "imputation", treatment="law"
    )


@pytest.mark.parametrize(("never", "weights"), [(8, None), (8, "W"), (0, None)])
def test_effects_and_leads_equal_their_dense_regressions(never, weights):
    data = adoption(never)
    study = imputed(data, weights=weights).event_study(leads=3, horizons=3)
    data = data.assign(w=data[weights] if weights else 1.0).query(f"year < {2009 + never}")
    before, after = data[data.law == 0], data[data.law == 1]
    terms = "y ~ x + z + C(firm) + C(year)"
    gaps = after.y - smf.wls(terms, before, weights=before.w).fit().predict(after)
    effects = (gaps * after.w).groupby(after.since).sum() / after.w.groupby(after.since).sum()
    leads = smf.wls(
        terms + "".join(f" + I(1 * (since == {k}))" for k in (-3, -2, -1)), before, weights=before.w
    ).fit()
    assert study.params.index.tolist() == [-3, -2, -1, 0, 1, 2, 3]
    assert_allclose(study.params, [*leads.params.iloc[-3:], *effects.iloc[:4]], rtol=1e-6)
    linear = study.linear()
    assert_allclose(np.tensordot(linear.weights, linear.x, ((1, 2), (1, 2))), np.eye(9), atol=1e-6)


def test_the_effects_average_to_the_fit_and_ignore_what_else_is_shown():
    res = imputed(adoption())
    study = res.event_study()
    effects, counts = study.params.loc[0:], study.n_adopters.loc[0:]
    assert np.average(effects, weights=counts) == pytest.approx(res.params["law"])
    fewer = res.event_study(leads=0, horizons=[2, 40])
    assert fewer.params.to_dict() == {2: pytest.approx(effects[2])}
    assert fewer.pretrend_pvalue is None
    assert find_note(fewer.notes, "horizons-lacking").values == {"horizons": [40]}


def test_pre_trends_are_a_caution():
    assert not imputed(adoption()).event_study(3).cautions
    study = imputed(adoption(pretrend=0.7)).event_study(3)
    assert study.pretrend_pvalue < 0.01
    assert find_note(study.cautions, "pre-trends")
    assert "pre-trends" in study.methods()
    assert len(study.get_robustcov_results("CRV1").cautions) == 1


def test_the_test_of_many_leads_holds_its_size_with_ten_adopters():
    data, rng = adoption(never=14), np.random.default_rng(0)
    events = imputed(data).event_study(6)._events()
    panel, pvalues = events.regression.panel, []
    for _ in range(150):
        walks = replace(panel, y=rng.normal(size=panel.shape).cumsum(axis=1) * panel.mask)
        again = replace(events, regression=replace(events.regression, panel=walks))
        pvalues.append(again.wild_pvalue(6))
    assert 0.04 < np.mean(np.array(pvalues) < 0.1) < 0.16


def test_it_is_shown_tested_and_saved_like_any_result():
    study = imputed(adoption()).event_study(2, 2)
    axes = study.plot().axes[0]
    drawn = np.concatenate([each.lines[0].get_xydata() for each in axes.containers])
    assert_allclose(drawn, study.params.reset_index())
    assert study.t_test([0, 0, 1, 1, 0]).effect == pytest.approx(study.params.loc[0:1].sum())
    table = pb.regression_table([study], cd=False).to_frame()
    assert table.loc["-1"].iloc[0] == pytest.approx(study.params[-1])
    text = study.summary().as_text()
    study.remove_data()
    again = pickle.loads(pickle.dumps(study))
    assert again.summary().as_text() == text
    pd.testing.assert_frame_equal(again.conf_int(), study.conf_int())


def test_what_the_sample_cannot_give_is_refused():
    res = imputed(adoption())
    with pytest.raises(pb.DataError, match="allows leads=8 at most"):
        res.event_study(leads=9)
    with pytest.raises(pb.OptionError, match=r"needs fit\('imputation'\)"):
        res.model.fit().event_study()
    short = imputed(adoption().query("not since < -1")).event_study()
    assert find_note(short.cautions, "pre-trends-not-tested")
