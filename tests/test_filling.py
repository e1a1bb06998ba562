"""Filled cells beat what a user would do by hand, and are never absurd."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mefm
from mefm.extensions.filling import straight_lines


def filled(panel, **options):
    return mefm.fit(panel, missing="impute", **options).imputed


def levels(seed=0, dates=72, seasonal=0.0):
    """Monthly series of very unequal size, that trend, and may have a December of their own."""
    rng = np.random.default_rng(seed)
    growth = 0.5 + sum(rng.normal(size=(dates, *s)) for s in [(8, 1), (1, 6), (8, 6)]) / 2
    months = pd.date_range("2015", periods=dates, freq="MS")
    peaks = seasonal * (months.month == 12)[:, None, None] * rng.normal(size=(8, 6))
    values = np.exp(growth.cumsum(axis=0) / 100 + peaks + rng.uniform(0, 7, (8, 6)))
    return xr.DataArray(values, {"date": months, "state": list("abcdefgh"), "job": range(6)})


def scattered(panel, share=0.1):
    return np.random.default_rng(1).random(panel.shape) < share


def relative_error(guess, truth, hidden):
    return np.sqrt(np.mean((np.asarray(guess) / truth.to_numpy() - 1)[hidden] ** 2))


def test_the_straight_line_is_pandas_own():
    x = levels().where(~scattered(levels(), 0.4)).to_numpy()
    expected = pd.DataFrame(x.reshape(72, -1)).interpolate(limit_direction="both")
    assert_allclose(straight_lines(x).reshape(72, -1), expected)


@pytest.mark.parametrize("method", ["ols", "robust"])
def test_trending_series_of_unequal_size_beat_the_line(method):
    truth = levels()
    hidden = scattered(truth)
    gappy = truth.where(~hidden)
    ours = filled(gappy, method=method, rank=(1, 1))
    assert_array_equal(ours.where(~hidden), gappy)
    line = straight_lines(gappy.to_numpy())
    assert relative_error(ours, truth, hidden) < 0.9 * relative_error(line, truth, hidden)


@pytest.mark.parametrize("dropped", [[], [30, 31, 43]])
def test_a_hidden_december_gets_its_peak_even_if_dates_are_absent(dropped):
    truth = levels(dates=96, seasonal=0.5).isel(
        date=np.setdiff1d(range(96), dropped).astype(int)
    )
    hidden = np.zeros(truth.shape, bool)
    hidden[truth.get_index("date").get_loc("2018-12-01")] = True
    assert relative_error(filled(truth.where(~hidden), rank=(0, 0)), truth, hidden) < 0.05


def test_a_shrinking_series_is_not_filled_below_zero():
    truth = levels()
    truth[:, 0, 0] = np.linspace(40, 1, 72).clip(min=8) - 7.9
    gappy = truth.copy()
    gappy[55:, 0, 0] = np.nan
    assert filled(gappy, rank=(0, 0)).min() > 0


def test_a_series_never_seen_takes_its_size_from_its_row_and_column():
    sizes = np.outer(10.0 ** np.arange(8), 3.0 ** np.arange(6))
    truth = levels() / levels().mean("date") * sizes
    gappy = truth.copy()
    gappy[:, 1, 1] = np.nan
    assert_allclose(filled(gappy, rank=(0, 0))[:, 1, 1].mean(), 30, rtol=0.5)


def test_permuting_and_rescaling_do_the_same_to_the_fill():
    gappy = levels().where(~scattered(levels()))
    order = {"state": [3, 0, 7, 1, 6, 2, 5, 4], "job": [5, 3, 1, 0, 2, 4]}
    expected = 1000 * filled(gappy, rank=(0, 0)).isel(order)
    assert_allclose(filled(1000 * gappy.isel(order), rank=(0, 0)), expected, rtol=1e-6)


@given(
    shape=st.tuples(st.sampled_from([1, 2, 3, 7, 14]), st.integers(2, 5), st.integers(2, 4)),
    share=st.sampled_from([0.1, 0.5, 0.8]),
    scale=st.sampled_from([0, 1e-80, 1, 1e80]),
    seed=st.integers(0, 1000),
)
def test_tiny_and_nearly_empty_panels_are_filled_within_reason(shape, share, scale, seed):
    rng = np.random.default_rng(seed)
    x = scale * rng.normal(size=shape)
    hidden = rng.random(shape) < share
    hidden[0, 0] = hidden[0, :, 0] = False
    ours = filled(np.where(hidden, np.nan, x), rank=(0, 0))
    assert np.abs(ours).max(skipna=False) <= 10 * np.abs(x).max()


def test_a_very_long_side_is_filled_in_groups():
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(20, 1, 3)) + rng.normal(size=(20, 600, 3)) / 5).cumsum(axis=0)
    hidden = scattered(x)
    gappy = np.where(hidden, np.nan, x)
    ours, line = filled(gappy, rank=(0, 0)).to_numpy(), straight_lines(gappy)
    for group in np.split(np.arange(600), 3):
        assert (ours - x)[:, group].std() < 0.5 * (line - x)[:, group].std()


@pytest.mark.filterwarnings("ignore:The .* had not converged")
def test_raw_output_levels_get_no_negative_value(real_data):
    gdp = mefm.read_panel(
        real_data / "employment/bea_state_sector_real_gdp_quarterly_2005_2025.csv.gz"
    )
    ours = filled(gdp)
    assert ours.min(skipna=False) >= 0
    assert_array_equal(ours.where(gdp.notnull()), gdp)
