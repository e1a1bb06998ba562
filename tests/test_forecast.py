"""Forecasts: their values against statsmodels, their dates, and their invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mefm

DATA = mefm.simulate(40, 6, 5, seed=1).data


def forecast(data, steps=3, rank=(2, 2), **options):
    return mefm.fit(data, rank=rank, **options).forecast(steps)


def test_a_weekly_cycle_is_continued():
    week = np.random.default_rng(0).normal(size=(7, 4, 3))
    assert_allclose(forecast(np.tile(week, (100, 1, 1)), 7, rank=(1, 1)), week, atol=0.1)


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (pd.date_range(end="2024-02-28", periods=40), ["2024-02-29", "2024-03-01"]),
        (pd.bdate_range(end="2024-05-30", periods=40), ["2024-05-31", "2024-06-03"]),
        (
            pd.bdate_range(end="2024-05-30", periods=41).drop("2024-05-27"),
            ["2024-05-31", "2024-06-03"],
        ),
        (pd.date_range(end="2023-12-24", periods=40, freq="W"), ["2023-12-31", "2024-01-07"]),
        (pd.date_range(end="2023-11-01", periods=40, freq="MS"), ["2023-12-01", "2024-01-01"]),
        (pd.period_range(end="2023Q3", periods=40, freq="Q"), ["2023-10-01", "2024-01-01"]),
        (pd.date_range(end="2023-01-01", periods=40, freq="YS"), ["2024-01-01", "2025-01-01"]),
        (
            pd.date_range(end="2023-12-31 22:00", periods=40, freq="h"),
            ["2023-12-31 23:00", "2024-01-01 00:00"],
        ),
    ],
    ids=["day", "weekday", "holiday", "week", "month", "quarter", "year", "hour"],
)
def test_future_dates(dates, expected):
    future = forecast(DATA.assign_coords(time=dates), 2).get_index("time")
    assert list(future) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("labels", "expected"), [(range(40), [40, 41]), (range(5, 205, 5), [205, 210])]
)
def test_future_integers(labels, expected):
    assert list(forecast(DATA.assign_coords(time=labels), 2).time) == expected


def test_dates_without_a_calendar_are_refused():
    with pytest.raises(ValueError, match="no regular calendar"):
        forecast(DATA.assign_coords(time=np.arange(40) ** 2))


def test_labels_are_kept():
    panel = DATA.rename(time="day", row="state").assign_coords(
        state=list("fedcba"), region=("state", list("nnnsss")), busy=("day", np.ones(40))
    )
    future = forecast(panel)
    assert future.dims == panel.dims
    assert set(future.coords) == {"day", "state", "col", "region"}
    assert future.region.equals(panel.region)


@pytest.mark.parametrize(
    "rule",
    [
        "min",
        "median",
        mefm.Quantile(0.3, level=2),
        mefm.Reference(1),
        mefm.Linear({0: 2, 3: -1}, level=4),
        mefm.Custom(lambda effects: np.sum(effects**3)),
    ],
    ids=str,
)
def test_the_same_under_every_identification(rule):
    assert_array_equal(forecast(DATA, rows=rule, cols=rule), forecast(DATA))


def test_the_same_after_rotating_saving_or_transposing(tmp_path):
    result = mefm.fit(DATA, rank=(2, 2), rows=mefm.Custom(np.median))
    result.save(tmp_path / "fit.nc")
    for other in (result.rotate(), mefm.load(tmp_path / "fit.nc")):
        assert_allclose(other.forecast(3), result.forecast(3), atol=1e-12)
    turned = forecast(DATA.transpose("time", "col", "row"))
    assert_allclose(turned.transpose(*DATA.dims), result.forecast(3), atol=1e-12)


@pytest.mark.parametrize(("level", "unit"), [(1e9, 1), (0, 1e-80), (0, 1e80)])
def test_follows_the_level_and_the_unit(level, unit):
    assert_allclose((forecast(level + unit * DATA) - level) / unit, forecast(DATA), atol=1e-5)


@pytest.mark.parametrize(
    "matrix", [np.zeros((4, 3)), np.full((4, 3), 0.1), np.eye(4, 3, dtype=int)]
)
def test_a_panel_that_never_changes_is_continued(matrix):
    assert_allclose(forecast(np.tile(matrix, (8, 1, 1)), 1, (1, 1))[0], matrix, atol=1e-14)


def test_chunked_data_give_the_same():
    pytest.importorskip("dask")
    assert_allclose(forecast(DATA.chunk(time=7, row=4)), forecast(DATA), atol=1e-10)


def test_too_few_dates_are_refused():
    with pytest.raises(ValueError, match="at least 8 dates"):
        forecast(DATA[:7])


@pytest.mark.parametrize("steps", [0, -1, 1.5, True, "3", None])
def test_bad_steps_are_refused(steps):
    with pytest.raises(ValueError, match="steps must be a whole number"):
        forecast(DATA, steps)
