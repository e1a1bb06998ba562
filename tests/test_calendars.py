"""The time axis and its calendar, against pandas' date ranges."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mefm
from mefm.data.dates import find_calendar, future_dates

SEASONS = {
    **{"YS": 1, "YE-JUN": 1, "5YS": 1, "BYE": 1, "6MS": 2, "QS": 4, "QE": 4, "BQE": 4},
    **{"MS": 12, "ME": 12, "BME": 12, "BMS": 12, "WOM-3FRI": 12, "LWOM-THU": 12},
    **{"SMS": 24, "SME": 24, "W": 52, "W-WED": 52, "2W": 26, "4W": 13, "D": 7, "3D": 1},
    **{"B": 5, "h": 24, "6h": 4, "15min": 96, "bh": 8},
}
ZONES = [None, "UTC", "Europe/London", "America/Los_Angeles", "Australia/Sydney", "Asia/Tokyo"]
MONTHS = pd.date_range("2020-01-01", periods=30, freq="MS")


def growing(dates, dim="date"):
    """Every series grows by 1 from one label to the next."""
    values = np.exp(np.arange(len(dates)) / 100)[:, None, None] * np.ones((3, 2))
    return xr.DataArray(values, {dim: dates, "shop": [*"abc"], "item": [*"xy"]})


@settings(max_examples=200)
@given(
    st.sampled_from(list(SEASONS)),
    st.dates(date(1980, 1, 1), date(2025, 1, 1)),
    st.sampled_from(ZONES),
    st.sets(st.integers(2, 57), max_size=3),
    st.integers(1, 5),
)
def test_growth_and_forecasts_follow_one_calendar(step, start, zone, dropped, lag):
    dates = pd.date_range(start, periods=63, freq=step, tz=None if step == "bh" else zone)
    whole = mefm.as_panel(growing(dates.tz_localize(zone) if step == "bh" else dates))
    present = np.delete(np.arange(60), list(dropped))
    index = whole[present].get_index("date")
    assert_array_equal(find_calendar(index).positions, present)
    assert find_calendar(index).season == SEASONS[step]
    slack = pd.Timedelta("1h" if step == "bh" and zone else 0)  # a clock may be about to change
    assert abs(future_dates(index, 3) - whole.get_index("date")[60:]).max() <= slack
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        growth = mefm.log_growth(whole[present], lag=lag)[:, 0, 0]
    later = present[present >= lag]
    assert_allclose(growth, np.where(np.isin(later - lag, present), lag, np.nan))


@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("step", ["QS", "MS", "ME", "SMS", "W", "D", "B", "bh", "6h"])
def test_local_times_stored_in_utc(step, zone):
    periods = {"D": 400, "B": 300, "bh": 2400, "6h": 1500}.get(step, 60)
    dates = pd.date_range("2021-01-01", periods=periods + 2, freq=step).tz_localize(zone)
    stored = dates.tz_convert(None)
    present = np.delete(np.arange(periods), [11, 30])
    calendar = find_calendar(stored[present])
    assert_array_equal(calendar.positions, present)
    assert calendar.season == SEASONS[step]
    assert abs(future_dates(stored[present], 2) - stored[-2:]).max() <= pd.Timedelta("1h")


@pytest.mark.parametrize("moved", [0, 13, 51])
@pytest.mark.parametrize("days", [-3, -1, 1])
def test_a_holiday_moves_a_date_but_not_its_place(moved, days):
    for step in ("W-FRI", "WOM-3FRI", "BME"):
        dates = pd.date_range("2023-01-06", periods=54, freq=step)
        shift = -abs(days) if step == "BME" else days
        closes = dates.where(np.arange(54) != moved, dates + pd.Timedelta(days=shift))[:52]
        assert_array_equal(find_calendar(closes).positions, range(52))
        assert_array_equal(future_dates(closes, 2), dates[52:])


@pytest.mark.parametrize(
    ("step", "stray"),
    [
        ("B", "2021-02-06"),
        ("W-FRI", "2021-02-02"),
        ("6MS", "2022-04-01"),
        ("MS", "2021-02-15"),
        ("bh", "2021-01-05 11:30"),
    ],
)
def test_one_stray_date_does_not_make_a_half_empty_calendar(step, stray):
    dates = pd.date_range("2021-01-01", periods=80, freq=step).union([pd.Timestamp(stray)])
    with pytest.raises(ValueError, match="no regular calendar"):
        mefm.log_growth(growing(dates), lag=4)


def iso_weeks(start, count):
    weeks = pd.date_range(start, periods=count, freq="W-MON").isocalendar()
    return (100 * weeks.year + weeks.week).tolist()


def middles(months):
    return months + (months.shift(1) - months) / 2


@pytest.mark.parametrize(
    ("labels", "season"),
    [
        (iso_weeks("2019-06-03", 120), 52),
        (iso_weeks("2020-01-06", 53), 52),
        ([100 * year + week for year in (2020, 2021) for week in range(1, 53)], 52),
        ([10 * year + quarter for year in range(2019, 2023) for quarter in range(1, 5)], 4),
        (middles(MONTHS), 12),
        ([first + pd.Timedelta(days=day) for first in MONTHS for day in (0, 10, 20)], 36),
        (pd.bdate_range("2021-01-04", periods=40, freq="C", weekmask="Mon Wed Fri"), 3),
        ([f"wave {n:02}" for n in range(1, 12)], 1),
        (2000 + np.arange(20) / 4, 4),
        (pd.to_timedelta(range(50), unit="h"), 24),
        (xr.date_range("2000-01-16", periods=30, freq="30D", calendar="360_day"), 12),
        (xr.date_range("2000-02-20", periods=30, freq="D", calendar="noleap"), 1),
    ],
)
def test_other_calendars(labels, season):
    panel = mefm.as_panel(growing(labels))
    index = panel.get_index("date")
    assert find_calendar(index).season == season
    assert_array_equal(future_dates(index[:-3], 3), index[-3:])
    assert_allclose(mefm.log_growth(panel, lag=5), 5)


COHORTS = ["2019Q1", "2019Q2", "2019Q3"]


@pytest.mark.parametrize("cohorts", [COHORTS, MONTHS[:3], [1990, 1991, 1992]])
@pytest.mark.parametrize("frame", [False, True])
def test_a_chosen_time_axis_travels_with_the_panel(cohorts, frame):
    survey = growing(range(1, 31), "visit").assign_coords(shop=cohorts)
    data = survey.to_series().reset_index(name="value") if frame else survey
    panel = mefm.as_panel(data, time="visit")
    reworked = (panel[2:] * 2 + panel.mean("visit")).transpose("shop", "item", "visit")
    for step in (mefm.as_panel, mefm.log_growth, mefm.standardize, mefm.trim):
        assert mefm.as_panel(step(reworked)).dims == ("visit", "shop", "item")
    assert mefm.fit(reworked, rank=(0, 0)).data.dims[0] == "visit"
    assert mefm.as_panel(mefm.as_panel(panel, time="shop")).dims[0] == "shop"
    assert not survey["visit"].attrs


def test_numbers_stay_numbers():
    panel = mefm.as_panel(growing(range(202101, 202121)), date_format="number")
    assert mefm.log_growth(2 * panel[:12])["date"].values.tolist() == [*range(202102, 202113)]
    weeks = mefm.as_panel(panel, date_format="%G%V")
    assert weeks.get_index("date")[0] == pd.Timestamp("2021-01-04")


def test_time_is_found_when_the_first_axis_is_plainly_not():
    last = growing(range(1990, 2020), "n").transpose("shop", "item", "n")
    assert mefm.as_panel(last).dims[0] == "n"
    for doubtful in (last.assign_coords(n=range(30)), last.assign_coords(shop=[7, 8, 9])):
        with pytest.raises(ValueError, match=r"time='shop'.*time='n'"):
            mefm.as_panel(doubtful)


COUNTED = growing(range(30), "obs")
PARTS = {"year": ("obs", MONTHS.year), "month": ("obs", MONTHS.month)}


@pytest.mark.parametrize(
    "panel",
    [
        COUNTED.drop_vars("obs").assign_coords(date=("obs", MONTHS)),
        COUNTED.assign_coords(obs=range(30, 0, -1), when=("obs", MONTHS.strftime("%Y-%m"))),
        COUNTED.assign_coords(stamp=("obs", MONTHS)).transpose("shop", "item", "obs"),
        COUNTED.assign_coords(PARTS),
        COUNTED.drop_vars("obs").assign_coords(PARTS).set_index(obs=["month", "year"]),
    ],
)
def test_dates_beside_the_axis_are_used(panel):
    growth = mefm.log_growth(panel.isel(obs=slice(None, None, -1)))
    assert_allclose(growth, 1)
    assert_array_equal(growth[growth.dims[0]], MONTHS[1:])
    assert set(panel.coords) <= set(growth.coords)


def test_dates_beside_the_axis_can_be_named():
    panel = COUNTED.assign_coords(PARTS).assign_coords(due=("obs", MONTHS.shift(1)))
    assert_array_equal(mefm.as_panel(panel, time="due")["due"], MONTHS.shift(1))
    assert_array_equal(mefm.as_panel(panel, time=["year", "month"])["obs"], MONTHS)
    assert_array_equal(mefm.as_panel(panel, time="obs")["obs"], range(30))


def test_plain_arrays_share_no_labels():
    first = mefm.as_panel(np.zeros((4, 3, 2)))
    first["time"].attrs["note"] = first.attrs["note"] = "mine"
    first["row"] = [*"abc"]
    second = mefm.as_panel(np.ones((4, 3, 2)))
    assert "note" not in {**second.attrs, **second["time"].attrs}
    assert_array_equal(second["row"], range(3))
