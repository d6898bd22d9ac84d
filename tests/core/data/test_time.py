"""Time variables are put in calendar order, and gaps are found."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, baseline, build, every_test_and_estimator, run

import panelbreaks as pb

QUARTERS = pd.period_range("2000Q3", periods=24, freq="Q")
MONTHS = pd.period_range("2000-07", periods=24, freq="M")
MONTH_ENDS = MONTHS.to_timestamp(how="end").normalize()
WEEKS = pd.date_range("2020-01-01", periods=24, freq="7D")
WAVES = [f"wave {name}" for name in "zyxwvutsrqponmlkjihgfedc"]
LABELS = {
    "whole float": np.arange(1990.0, 2014),
    "step 5": np.arange(1900, 2020, 5),
    "negative": np.arange(-12, 12),
    "Period": QUARTERS,
    "month ends": MONTH_ENDS,
    "quarter ends": QUARTERS.to_timestamp(how="end").normalize(),
    "year starts": pd.to_datetime([f"{year}-01-01" for year in range(1990, 2014)]),
    "time zone": pd.date_range("2021-03-15", periods=24, freq="D", tz="Europe/London"),
    "hours": pd.date_range("2021-03-27 15:00", periods=24, freq="h", tz="Europe/London"),
    "trading days": pd.bdate_range("2020-12-14", periods=26).drop(["2020-12-25", "2021-01-01"]),
    "weekly with a 9-day step": WEEKS + pd.to_timedelta(2 * (np.arange(24) > 10), "D"),
    "date objects": MONTH_ENDS.date,
    "ordered categorical": pd.Categorical(WAVES, WAVES, ordered=True),
    "2001": [str(year) for year in range(990, 1014)],
    "2001Q1": QUARTERS.astype(str),
    "2001q1": QUARTERS.astype(str).str.lower(),
    "Q1 2001": [f"Q{q.quarter} {q.year}" for q in QUARTERS],
    "2001m3": [f"{m.year}m{m.month}" for m in MONTHS],
    "2001-03": MONTHS.astype(str),
    "Mar 2001": MONTH_ENDS.strftime("%b %Y"),
    "2001-03-31": MONTH_ENDS.strftime("%Y-%m-%d"),
    "31/03/2001": MONTH_ENDS.strftime("%d/%m/%Y"),
    "03/31/2001": MONTH_ENDS.strftime("%m/%d/%Y"),
    "31.03.2001": MONTH_ENDS.strftime("%d.%m.%Y"),
    "200112": MONTHS.year * 100 + MONTHS.month,
    "20014": QUARTERS.year * 10 + QUARTERS.quarter,
    "20011231": MONTH_ENDS.strftime("%Y%m%d").astype(int),
    "2001.25": 2000.5 + np.arange(24) / 4,
}


def relabel(data, labels):
    labels = pd.Series(labels)
    return data.assign(time=labels.array[data["time"] - 1]).sample(frac=1, random_state=0), labels


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_calendar_order_and_lags_under_every_spelling(data, labels):
    expected = baseline(pb.PanelBreakTest, data, "D(y) ~ L(x1) + x2")
    frame, labels = relabel(data, labels)
    res = run(pb.PanelBreakTest, frame, "D(y) ~ L(x1) + x2")
    assert_same(res, expected)
    assert res.break_date == labels[expected.break_date - 1]
    assert not any("has a gap" in note for note in res.notes)


@pytest.mark.parametrize("name", [name for name in LABELS if name != "trading days"])
def test_a_gap_is_found_under_every_spelling(data, name):
    data = data[data["time"] != 7]
    res = run(pb.PanelBreakTest, relabel(data, LABELS[name])[0], "D(y) ~ x1")
    assert res.nobs == 12 * 21
    assert any("has a gap" in note for note in res.notes)


def test_integer_codes_are_not_read_silently(data):
    res = run(pb.PanelBreakTest, relabel(data, LABELS["200112"])[0])
    assert any("read as year and month" in note for note in res.notes)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (MONTHS.to_timestamp().strftime("%d/%m/%Y"), "day-first or month-first"),
        (WAVES, "ordered Categorical"),
        ([*map(str, range(1990, 2013)), "Total"], "'Total'"),
        (1990 + np.arange(24) * 0.37, "fractions"),
    ],
)
def test_time_that_cannot_be_ordered_is_refused(data, labels, message):
    with pytest.raises(pb.DataError, match=message):
        build(pb.PanelBreakTest, relabel(data, labels)[0])


def test_dates_are_printed_without_a_clock_time(data):
    frame, labels = relabel(data, MONTH_ENDS)
    res = build(pb.MultipleBreaks, frame).fit(break_dates="2001-06-30", bootstrap=None)
    assert res.break_dates == (labels[11],)
    assert "2001-07-31" in res.summary().as_text()
    assert "00:00" not in res.summary().as_text()


YEARS = pd.to_datetime([f"{year}-01-01" for year in range(1990, 2014)])


@every_test_and_estimator
@pytest.mark.parametrize("shift", [pd.offsets.MonthEnd(6), pd.Timedelta(days=3)])
def test_mixed_fiscal_year_ends_are_not_read_silently(data, model, shift):
    frame = relabel(data, YEARS + pd.offsets.YearEnd())[0]
    frame.loc[frame["entity"] < 3, "time"] -= shift
    with pytest.raises(pb.PanelWarning, match=r"No entity has two adjacent periods.*year column"):
        build(model, frame)


def test_one_entity_that_briefly_closes_in_june_is_enough(data):
    frame = relabel(data, YEARS + pd.offsets.YearEnd())[0]
    frame.loc[frame.index < 2, "time"] -= pd.offsets.MonthEnd(6)
    with pytest.warns(pb.PanelWarning, match="inferred as 6 months"):
        build(pb.SlopeHeterogeneity, frame)


def test_waves_that_all_entities_share_are_not_mixed_year_ends(any_data):
    waves = 1950 + np.cumsum(np.tile([2, 3], 12))
    assert build(pb.PanelBreakTest, relabel(any_data, waves)[0]).panel.shape == (12, 24)


@every_test_and_estimator
@pytest.mark.parametrize(
    ("dates", "unit", "origin"),
    [
        (YEARS, "D", "1960-01-01"),
        (MONTH_ENDS, "D", "1899-12-30"),
        (QUARTERS.to_timestamp(), "ms", "1960-01-01"),
    ],
)
def test_day_numbers_are_an_error_whose_remedy_works(data, model, dates, unit, origin):
    frame = relabel(data, (dates - pd.Timestamp(origin)) / pd.Timedelta(1, unit))[0]
    with pytest.raises(pb.DataError, match="Stata") as error:
        build(model, frame, "D(y) ~ x1")
    remedy = f"pd.to_datetime(data['time'], unit={unit!r}, origin={origin!r})"
    assert remedy in str(error.value)
    frame["time"] = eval(remedy, {"pd": pd, "data": frame})
    assert build(model, frame, "D(y) ~ x1").panel.periods.equals(dates[1:])


def test_day_numbers_of_trading_days_warn_and_odd_years_do_not(data):
    days = (pd.bdate_range("2020-01-06", periods=24) - pd.Timestamp("1960")).days
    with pytest.warns(pb.PanelWarning, match="every weekend is a gap"):
        build(pb.PanelBreakTest, relabel(data, days)[0])
    frame = relabel(data[data["time"] < 5], [1820, 1850, 1913, 1973])[0]
    assert build(pb.PanelBreakTest, frame).panel.shape == (12, 4)


@every_test_and_estimator
@pytest.mark.parametrize(
    ("labels", "step"),
    [
        (np.cumsum(np.tile([2, 3], 12)), "as 1: 5 to 7 is 2 periods"),
        (YEARS + pd.to_timedelta(np.arange(24) % 2 * 31, "D"), "as 1 month"),
    ],
)
def test_a_sample_that_lags_emptied_says_which_step_was_inferred(data, model, labels, step):
    with pytest.raises(pb.DataError, match=f"empty.*time step was inferred {step}"):
        build(model, relabel(data, labels)[0], "D(y) ~ x1")


@pytest.mark.parametrize(
    ("labels", "name"),
    [
        (YEARS, 2001),
        (YEARS + pd.offsets.YearEnd(), "2001"),
        (YEARS.tz_localize("Asia/Tokyo"), np.int64(2001)),
        (YEARS.to_period("Y"), 2001),
        (YEARS.date, 2001.0),
        (YEARS.strftime("%Y-06-30"), 2001),
        (LABELS["quarter ends"], "2003q2"),
        (MONTH_ENDS, "2001m6"),
    ],
)
def test_a_year_names_the_one_date_in_it(data, labels, name):
    frame, labels = relabel(data, labels)
    for res in (
        build(pb.MultipleBreaks, frame).fit(break_dates=[name], bootstrap=None),
        build(pb.FixedTUnitRoot, frame, break_dates=[name]).fit(bootstrap=None),
    ):
        assert res.break_dates == (labels[11],)


@pytest.mark.parametrize("year", [2001, "2001"])
def test_a_year_with_several_periods_names_none(data, year):
    with pytest.raises(pb.OptionError, match=r"has 12 periods.*'2001-12-01'"):
        build(pb.FixedTUnitRoot, relabel(data, MONTHS.to_timestamp())[0], break_dates=year)
