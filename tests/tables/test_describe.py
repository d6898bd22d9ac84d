"""The unit root tests of `describe`, their cautions, and columns that cannot be tested."""

import pytest
from helpers import KEYS
from numpy.testing import assert_allclose
from slow import longrun as slow

import panelbreaks as pb

QUICK = {"reps": 19, "rng": 0}


def prose(table):
    return " ".join(table.as_text().split())


def test_each_unit_root_test_has_its_own_numbers():
    data = slow.walks(12, 16, 0)
    table = pb.describe("u", data, **KEYS, unit_root=["llc", "fixed-t"], trend="ct", **QUICK)
    row = table.to_frame().loc["u"]
    for form, term, trend in (("level", "u", "ct"), ("diff.", "D(u)", "c")):
        llc = pb.UnitRootTest.from_formula(term, data, **KEYS, trend=trend).fit("llc", **QUICK)
        short = pb.FixedTUnitRoot.from_formula(term, data, **KEYS, trend=trend, breaks=0)
        for name, res in {"LLC": llc, "Fixed-T": short.fit(**QUICK)}.items():
            assert_allclose(
                row[[f"{name} {form}", f"{name} {form} p"]], [res.statistic, res.pvalue]
            )
    assert "LLC (Levin, Lin and Chu 2002) and Fixed-T" in prose(table)


@pytest.mark.parametrize("options", [{"tests": False}, QUICK], ids=["alone", "with tests"])
@pytest.mark.parametrize("value", [1.0, 0.0, 0.1])
def test_describe_takes_a_constant_column(value, options):
    table = pb.describe(["c"], slow.walks(10, 12, 0).assign(c=value), **KEYS, **options)
    row = table.to_frame().loc["c"]
    assert_allclose(row[:5], [120, value, 0, 0, 0])
    assert row[5:].isna().all()
    assert ("is constant" in prose(table)) == (options is QUICK)


def test_a_caution_is_shown_once_for_the_variables_that_have_it():
    table = pb.describe(
        ["u", "x1"], slow.walks(12, 20, 0, drift=1.0), **KEYS, unit_root="ips", **QUICK
    )
    assert "Caution: u and x1: IPS in levels does not reject: The series trends" in prose(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit_root": "hadri"}, "unit_root must be one of"),
        ({"unit_root": []}, "unit_root must be one of"),
        ({"unit_root": "ips", "tests": False}, "are for the tests"),
        ({"unit_root": "fixed-t", "lags": 1}, "no lags"),
        ({"unit_root": "fixed-t", "trend": "n"}, "always has a constant"),
    ],
)
def test_an_option_that_no_test_would_use_is_refused(options, message):
    with pytest.raises(pb.OptionError, match=message):
        pb.describe("u", slow.walks(4, 12, 0), **KEYS, **options)
