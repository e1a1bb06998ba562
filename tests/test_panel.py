"""Arrays and frames into panels."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mefm import as_panel

MONTHS = pd.period_range("2019-11", periods=4, freq="M")
PANEL = xr.DataArray(
    np.arange(24.0).reshape(4, 3, 2),
    coords={"date": MONTHS.to_timestamp(), "state": ["NY", "CA", "NA"], "code": ["b", "01"]},
    name="jobs",
)
SERIES = PANEL.to_series()
LONG = SERIES.reset_index()
WIDE = SERIES.unstack(["state", "code"])

FORMS = {
    "descending": PANEL[::-1],
    "shuffled": PANEL[[2, 0, 3, 1]],
    "time last": PANEL.transpose("state", "code", "date"),
    "periods": PANEL.assign_coords(date=MONTHS),
    "text dates": PANEL.assign_coords(date=MONTHS.strftime("%b %Y")).sortby("date"),
    "dataset": PANEL.to_dataset(),
    "series": SERIES.reorder_levels(["state", "code", "date"]),
    "long": LONG.sample(frac=1, random_state=0),
    "categorical": LONG.astype("category"),
    "unused category": LONG.astype({"state": pd.CategoricalDtype(["TX", "NA", "NY", "CA"])}),
    "nullable": LONG.convert_dtypes(),
    "arrow": LONG.convert_dtypes(dtype_backend="pyarrow"),
    "date objects": LONG.assign(date=LONG.date.dt.date),
    "time zone": LONG.assign(date=LONG.date.dt.tz_localize("Asia/Tokyo")),
    "yyyymm": LONG.assign(date=LONG.date.dt.strftime("%Y%m").astype(int)),
    "wide": WIDE[::-1],
    "wide periods": WIDE.to_period("M"),
    "wide reset": WIDE.reset_index(),
    "pivot": LONG.pivot(index="date", columns=["state", "code"]),
    "dates in levels": SERIES.unstack(["code", "date"]),
    "dates across": SERIES.unstack("date"),
    "variables across": SERIES.unstack("code"),
    "matrices": pd.concat({m.date.values[()]: m.to_pandas() for m in PANEL}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_arrangement_gives_the_same_panel(form):
    before = FORMS[form].copy(deep=True)
    panel = as_panel(FORMS[form])
    assert panel.shape == PANEL.shape
    assert_array_equal(panel[panel.dims[0]], PANEL.date)
    assert_array_equal(panel.loc[:, PANEL.state.values, PANEL.code.values], PANEL)
    assert before.equals(FORMS[form])
    assert as_panel(panel).identical(panel)


@pytest.mark.parametrize("data", [PANEL, LONG, SERIES, WIDE], ids=lambda d: type(d).__name__)
def test_names_choose_the_axes(data):
    panel = as_panel(data, row="code", col="state")
    assert panel.dims == ("date", "code", "state")
    assert_array_equal(panel.loc[:, "01", "CA"], PANEL.loc[:, "CA", "01"])


def test_plain_arrays_are_numbered():
    panel = as_panel(np.zeros((2100, 2, 3)))
    assert_array_equal(as_panel(panel[1900:]).time, np.arange(1900, 2100))
    assert_array_equal(panel.col, [0, 1, 2])


def test_masks_and_nulls_are_missing():
    expected = PANEL.where(PANEL != 3)
    assert_array_equal(as_panel(np.ma.masked_equal(PANEL.values.astype(int), 3)), expected)
    nullable = LONG.assign(jobs=LONG.jobs.astype("Int64").mask(LONG.jobs == 3))
    assert_array_equal(as_panel(nullable), expected)
    assert_array_equal(as_panel(LONG[LONG.jobs != 3]), expected)


def test_a_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "x.npy", PANEL.values.astype(np.float32))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for data in (mapped, PANEL.copy(data=mapped), PANEL.copy(data=mapped)[::-1]):
        assert np.shares_memory(as_panel(data).data, mapped)


def test_a_chunked_array_is_not_computed():
    chunked = PANEL.chunk(date=2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        assert as_panel(chunked).data.name == chunked.data.name
        assert as_panel(chunked.data).data.name == chunked.data.name
        shuffled = as_panel(chunked[[2, 0, 3, 1]])
    assert shuffled.equals(PANEL)


@given(
    st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.integers(-9, 9)), min_size=1),
    st.sampled_from(["sum", "mean", "median", "min", "max", "count"]),
)
def test_aggregates_match_a_loop(records, how):
    frame = pd.DataFrame(records, columns=["t", "i", "j", "x"])
    panel = as_panel(frame, time="t", row="i", col="j", value="x", aggregate=how)
    cells = {}
    for *key, x in records:
        cells.setdefault(tuple(key), []).append(x)
    assert panel.count() == len(cells)
    for key, values in cells.items():
        assert panel.loc[key] == (len if how == "count" else getattr(np, how))(values)


def test_a_sum_with_a_missing_term_is_missing():
    both = pd.concat([LONG, LONG.assign(jobs=LONG.jobs.mask(LONG.jobs == 3))])
    assert_array_equal(as_panel(both, aggregate="sum"), 2 * PANEL.where(PANEL != 3))


def test_a_long_frame_is_refused_on_its_first_rows():
    frame = pd.DataFrame(dict.fromkeys("tijx", np.arange(400_001)))
    with pytest.raises(ValueError, match=r"first 200,000 rows.*max_cells="):
        as_panel(frame, time="t", row="i", col="j")


def test_numbered_waves_are_put_in_order():
    frame = pd.DataFrame({"wave": ["w10", "w2"], "i": "a", "j": "b", "x": [10.0, 2.0]})
    assert_array_equal(as_panel(frame, time="wave").values.ravel(), [2, 10])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((3, 2)), "three dimensions"),
        (np.zeros((0, 2, 2)), "empty"),
        (np.zeros((2, 2, 2), complex), "real numbers"),
        ("jobs.csv", "read_panel"),
        ([WIDE, WIDE], "pd.concat"),
        (PANEL.assign_coords(code=["a", "a"]), "duplicate labels: a"),
        (PANEL[[0, 1, 1]], "duplicate labels: 2019-12"),
        (PANEL[:2].assign_coords(date=["2020-01", "Jan 2020"]), "duplicate labels"),
        (PANEL[:2].assign_coords(date=["Apr-20", "Mar-20"]), "date_format="),
        (xr.Dataset({"a": PANEL, "b": PANEL}), "value="),
        (pd.concat([LONG, LONG[:1]]), r"Duplicate keys.*\(2019-11, NY, b\)"),
        (pd.concat([WIDE, WIDE], axis="columns"), "Duplicate keys"),
        (LONG.assign(state=LONG.state.mask(LONG.jobs == 5)), "'state' has no label at row 5"),
        (LONG.assign(wages=LONG.jobs / 7), "value="),
        (LONG.assign(date=LONG.date.dt.month_name()), "order is unknown"),
        (LONG[:0], "no data"),
        (LONG.jobs, "three levels"),
    ],
    ids=lambda case: case if isinstance(case, str) else type(case).__name__,
)
def test_bad_input_is_explained(data, message):
    with pytest.raises(ValueError, match=message):
        as_panel(data)
