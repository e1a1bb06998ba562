"""Average effects: their coverage, their periods and their warnings."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mefm

MONTHS = pd.date_range("2005-01", periods=120, freq="MS")
PANEL = mefm.simulate(120, 6, 5, seed=0).data.assign_coords(time=MONTHS)
RESULT = mefm.fit(PANEL, rank=(2, 2))


def test_intervals_cover_the_centre_of_persistent_effects():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=2000)
    swings = signal.lfilter([1], [1, -0.6], rng.normal(size=(170, 2000)), axis=0)[50:]
    x = (centres + swings)[:, :, None] + rng.normal(size=(120, 2000, 3))
    rows = mefm.fit(x, rank=(0, 0)).average_effects().query("side == 'row'")
    centres -= centres.mean()
    covered = ((rows["lower"] <= centres) & (centres <= rows["upper"])).mean()
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 2000)


def test_the_bias_of_a_noisy_floor_does_not_average_out_and_is_allowed_for():
    truth = np.r_[np.zeros(12), np.linspace(2, 4, 8)]
    x = truth[:, None] + np.random.default_rng(0).normal(size=(200, 20, 16))
    rows = mefm.fit(x, rank=(0, 0), rows="min").average_effects(level=0.999)[:20]
    assert (rows["mean"] - truth > 5 * rows["std_error"]).all()
    assert ((rows["lower"] <= truth) & (truth <= rows["upper"])).mean() >= 0.9


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (2007, 2010),
        ("2007", "2010"),
        ("2007Q1", "2010-Q4"),
        ("2007-01", "2010M12"),
        ("Jan 2007", "2010-12-01"),
        (datetime.date(2007, 1, 1), np.datetime64("2010-12-31")),
        (pd.Timestamp("2006-12-15"), pd.Period("2010")),
    ],
)
def test_a_period_is_the_same_however_it_is_typed(start, end):
    table = RESULT.average_effects(start=start, end=end)
    assert list(table) == ["side", "unit", "mean", "std_error", "lower", "upper"]
    assert table["side"].tolist() == ["row"] * 6 + ["col"] * 5
    assert table["unit"].tolist() == [*range(6), *range(5)]
    pd.testing.assert_frame_equal(table, mefm.fit(PANEL[24:72]).average_effects())


def test_local_and_numbered_dates():
    expected = RESULT.average_effects(start=2007, end=2010)
    for time, start, end in [
        (MONTHS.tz_localize("Asia/Tokyo"), "2007", "2010"),
        (np.arange(1900, 2020), 1924, "1971"),
    ]:
        result = mefm.fit(PANEL.assign_coords(time=time))
        pd.testing.assert_frame_equal(result.average_effects(start=start, end=end), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2010", "end": "2008"}, "earlier date as start"),
        ({"start": 2030}, "runs from 2005-01 to 2014-12"),
        ({"start": "2008-03", "end": "2008-03"}, "at least two dates"),
        ({"end": "03/04/2008"}, "not a date"),
        ({"start": 24}, "not a date"),
        ({"start": 2008.5}, "not a date"),
        ({"start": "soon"}, "not a date"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        RESULT.average_effects(**options)


def test_a_short_period_and_a_trend_are_warned_of():
    with pytest.warns(UserWarning, match="period of 3 dates"):
        RESULT.average_effects(start="2008Q1", end="2008Q1")
    trending = PANEL.copy()
    trending[:, 4] += np.arange(120.0)[:, None]
    with pytest.warns(UserWarning, match="effects of 4 trend"):
        mefm.fit(trending, rows=mefm.Reference(0)).average_effects()


@pytest.mark.parametrize("rule", ["mean", "median"])
def test_an_absent_unit_is_averaged_where_it_is_seen_and_named(rule):
    panel = PANEL.copy()
    panel[:60, 2] = np.nan
    result = mefm.fit(panel, rank=(2, 2), rows=rule, missing="impute")
    with pytest.warns(UserWarning, match="effects of 2 are unknown"):
        whole, early = result.average_effects(), result.average_effects(end=2009)
    assert_allclose(whole["mean"][:6], result.row_effects.mean())
    assert whole.notna().all(axis=None)
    assert early["lower"].isna().tolist() == [unit == 2 for unit in range(11)]


def test_chunked_and_robust_results_average_their_own_effects():
    pytest.importorskip("dask")
    floor = RESULT.reidentify(rows="min")
    chunked = mefm.fit(PANEL.chunk(time=50), rank=(2, 2), rows="min")
    pd.testing.assert_frame_equal(chunked.average_effects(), floor.average_effects())
    robust = mefm.fit(PANEL, rank=(2, 2), rows="min", method="robust")
    table = robust.average_effects()
    assert_allclose(table["mean"][:6], robust.row_effects.mean())
    assert (table["lower"] < table["upper"]).all()
