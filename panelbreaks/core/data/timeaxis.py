"""Place the distinct values of a time variable on an evenly spaced calendar."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.timetext import parse_time_text
from panelbreaks.core.errors import DataError, TimeError, counted, spell, warn
from panelbreaks.core.records.notes import caution, note

_DAYS_IN_MONTH = 365.25 / 12
_LONGEST_HOLIDAY = 4  # weekdays


def calendar_positions(labels: pd.Index, name: str) -> tuple[IntArray, list[str]]:
    """Each label's place in time, in periods since the first, and notes on the reading.

    Two labels one period apart differ by one, so a larger step is a gap.
    """
    notes: list[str] = []
    ordinals = _ordinals(labels, name, notes)
    return unit_steps(ordinals), notes


def unit_steps(ordinals: IntArray) -> IntArray:
    """Ordinals from zero, in units of their common step (1990, 1995 -> 0, 1)."""
    since = ordinals - ordinals.min()
    return since // max(1, int(np.gcd.reduce(since)))


def _ordinals(labels: pd.Index, name: str, notes: list[str]) -> IntArray:
    if isinstance(labels, pd.CategoricalIndex):
        levels = labels.categories
        measured = levels.dtype.kind in "iufM" or isinstance(levels, pd.PeriodIndex)
        if labels.ordered and not (measured and levels.is_monotonic_increasing):
            return labels.codes.astype(np.intp)
        labels = levels[labels.codes]
    if labels.dtype == object:
        labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.PeriodIndex):
        if re.match(r"\d*[YAQMW]", labels.freqstr):
            return labels.asi8.astype(np.intp)
        labels = labels.to_timestamp()
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        return _from_dates(pd.DatetimeIndex(labels.tolist()), name, notes)
    if labels.dtype.kind == "m":
        return _from_spacing(np.asarray(labels.total_seconds()), name, notes)
    if labels.dtype.kind in "iuf":
        return _from_numbers(labels.to_numpy(float), name, notes)
    parsed = parse_time_text([str(label).strip() for label in labels], name)
    return parsed if isinstance(parsed, np.ndarray) else _ordinals(parsed, name, notes)


def _from_numbers(values: FloatArray, name: str, notes: list[str]) -> IntArray:
    if not np.isfinite(values).all():
        raise DataError(f"The time variable {name!r} holds an infinite value; drop those rows.")
    if (values == np.round(values)).all():
        return _from_integers(values.astype(np.intp), name, notes)
    for per_year in (2, 4, 12):
        scaled = values * per_year
        if np.abs(scaled - np.round(scaled)).max() < 0.07:
            return np.round(scaled).astype(np.intp)
    raise TimeError(
        f"The time variable {name!r} holds fractions such as {values[values % 1 != 0][0]:g} that "
        "are not halves, quarters or twelfths of a year.",
        "Use whole numbers, dates, pandas Periods or text such as '2001Q1'.",
    )


def _from_integers(values: IntArray, name: str, notes: list[str]) -> IntArray:
    """Integers count periods, unless they are codes such as 20014, 200112 or 20011231."""
    low, high = int(values.min()), int(values.max())
    if low >= 15000101 and high <= 25001231:
        dates = pd.to_datetime(values.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            notes.append(
                note(
                    "time-read-as-dates",
                    f"The integers in {name!r}, such as {low}, are read as dates (YYYYMMDD).",
                )
            )
            return _from_dates(dates, name, notes)
    for base, cycles in ((10, (2, 4)), (100, (4, 12, 53))):
        year, part = np.divmod(values, base)
        is_code = year.min() >= 1500 and year.max() <= 2500 and year.min() < year.max()
        if not (is_code and part.min() >= 1 and part.max() <= cycles[-1]):
            continue
        cycle = next(c for c in cycles if part.max() <= c)
        unit = {2: "half", 4: "quarter", 12: "month", 53: "week"}[cycle]
        notes.append(
            note(
                "time-read-as-year-and-part",
                f"The integers in {name!r}, such as {low}, are read as year and {unit}.",
            )
        )
        parsed = parse_time_text(
            [f"{y}{unit[0]}{p}" for y, p in zip(year, part, strict=True)], name
        )
        return np.asarray(parsed, dtype=np.intp)
    if not (low >= 1000 and high <= 2500):  # years, however oddly spaced
        _check_day_numbers(np.unique(values), name, notes)
    return values


def _check_day_numbers(values: IntArray, name: str, notes: list[str]) -> None:
    """Catch dates that lost their format. Evenly spaced ones are read correctly as they are."""
    steps = np.diff(values)
    if len(steps) < 2:
        return
    start = f"The values of {name!r}, such as {values[0]} and {values[1]}, look like"

    def convert(unit: str, origin: str) -> str:
        return f"pd.to_datetime(data[{name!r}], unit={unit!r}, origin={origin!r})"

    days = (
        f"{start} Stata or Excel day numbers.",
        f"Convert them with {convert('D', '1960-01-01')} for Stata, "
        f"{convert('D', '1899-12-30')} for Excel, or origin='unix' for R.",
    )
    clock = (
        f"{start} dates in seconds or milliseconds.",
        f"Convert them with {convert('ms', '1960-01-01')} for Stata, or {convert('s', 'unix')}.",
    )
    if steps.min() > np.gcd.reduce(steps):
        for per_day, (cause, remedy) in ((1, days), (86_400, clock), (86_400_000, clock)):
            months = steps / per_day / _DAYS_IN_MONTH
            # February is 0.08 short of a mean month; a 53-week year is 0.19 too long.
            if months.min() > 0.75 and np.abs(months - np.round(months)).max() < 0.2:
                raise TimeError(cause, f"{remedy} As they are, no two periods would be adjacent.")
    if len(values) >= 15 and np.median(steps) == 1 and len(np.unique(values % 7)) == 5:
        text = " ".join([*days, "As they are, every weekend is a gap."])
        notes.append(warn(caution("weekends-are-gaps", text)))


def describe_step(periods: pd.Index, positions: IntArray) -> str:
    """The length of one period, in words."""
    if len(periods) < 2:
        return "the data have one period"
    order = np.argsort(positions)
    first = int(np.diff(positions[order]).argmin())
    a, b = order[first : first + 2]
    count = int(positions[b] - positions[a])
    span = f"{spell(periods[a])} to {spell(periods[b])} is {counted(count, 'period')}"
    length = ""
    if periods.dtype.kind in "iuf" and (step := (periods[b] - periods[a]) / count) < 88:
        length = f" as {step:g}"  # larger steps may be the turn of a year in a code like 200112
    elif (dates := _as_dates(periods)) is not None:
        days = (dates[b] - dates[a]) / pd.Timedelta(days=1) / count
        months = round(days / _DAYS_IN_MONTH)
        length = f" as {counted(months, 'month')}" if days > 27 else f" as {days:.3g} days"
    return f"the time step was inferred{length}: {span}"


def periods_named(periods: pd.Index, label: Any) -> IntArray:
    """The dated periods that fall in a year, a quarter or a month, such as 2010 or "2010Q2"."""
    dates = _as_dates(periods)
    text = str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
    if dates is not None and re.fullmatch(r"\d{4}(\D?[Qq]\d|[-Mm]\d\d?)?", text):
        with suppress(ValueError):
            span = pd.Period(re.sub("[Mm]", "-", text))
            return np.flatnonzero((dates >= span.start_time) & (dates <= span.end_time))
    return np.zeros(0, dtype=np.intp)


def _as_dates(periods: pd.Index) -> pd.DatetimeIndex | None:
    """Wall-clock dates, for periods that are dates, pandas Periods or dates as text."""
    found: Any = periods
    if isinstance(periods, pd.PeriodIndex):
        found = periods.to_timestamp(how="end").normalize()
    elif periods.inferred_type == "string":
        with suppress(DataError):
            found = parse_time_text([label.strip() for label in periods], "")
    if getattr(found, "inferred_type", "") in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(found.tolist()).tz_localize(None)
    return None


def _from_dates(dates: pd.DatetimeIndex, name: str, notes: list[str]) -> IntArray:
    if dates.tz is not None:
        # Wall-clock days are even across daylight saving; within a day, only UTC is.
        daily = dates.tz_localize(None).normalize().is_unique
        dates = dates.tz_localize(None) if daily else dates.tz_convert(None)
    days = ((dates - dates.min().normalize()) / pd.Timedelta(days=1)).to_numpy(float)
    distinct, codes = np.unique(days, return_inverse=True)
    steps = np.diff(distinct)
    if len(steps) == 0:
        return codes
    months = steps / _DAYS_IN_MONTH
    if months.min() > 0.75 and np.abs(months - np.round(months)).max() < 0.25:
        return np.r_[0, np.cumsum(np.round(months).astype(np.intp))][codes]
    if 0.5 < np.median(steps) < 1.5 and dates.day_of_week.max() < 5 and steps.min() > 0.5:
        day = dates.to_numpy().astype("datetime64[D]")
        weekdays = np.diff(np.unique(np.busday_count(day.min(), day)))
        notes.append(
            note(
                "time-read-as-trading-days",
                f"The dates in {name!r} are read as trading days: weekends, and holidays of up to "
                f"{_LONGEST_HOLIDAY} weekdays, are not gaps.",
            )
        )
        return np.r_[0, np.cumsum(np.where(weekdays <= _LONGEST_HOLIDAY + 1, 1, weekdays))][codes]
    return _from_spacing(days, name, notes)


def _from_spacing(values: FloatArray, name: str, notes: list[str]) -> IntArray:
    """Count each step in units of the usual one, so a 9-day step in weekly data is one week."""
    distinct, codes = np.unique(values, return_inverse=True)
    steps = np.diff(distinct)
    if len(steps) == 0:
        return codes
    usual = float(np.quantile(steps, 0.5, method="lower"))
    in_smallest = steps / steps.min()
    if usual <= 4 * steps.min() and np.allclose(in_smallest, np.round(in_smallest)):
        usual = float(steps.min())
    counts = np.maximum(1, np.round(steps / usual))
    if np.abs(steps / usual - counts).max() > 0.05:
        notes.append(
            note(
                "time-unevenly-spaced",
                f"The values of {name!r} are not evenly spaced; each step is rounded to a whole "
                "number of the usual step.",
            )
        )
    return np.r_[0, np.cumsum(counts.astype(np.intp))][codes]


def on_calendar(values: Any, positions: IntArray) -> Any:
    """``values`` (..., T) with an empty column for each period that the sample skips."""
    if positions[-1] + 1 == values.shape[-1]:
        return values
    out = np.zeros((*values.shape[:-1], positions[-1] + 1), dtype=values.dtype)
    out[..., positions] = values
    return out
