"""Lists, tables of other libraries and side coordinates keep their labels and their gaps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import mefm

MONTHS = pd.date_range("2020-01-01", periods=30, freq="MS")
PANEL = xr.DataArray(
    np.random.default_rng(0).lognormal(size=(30, 4, 3)),
    [("date", MONTHS), ("shop", list("abcd")), ("item", list("xyz"))],
)
LONG = PANEL.to_series().reset_index(name="value")


@pytest.mark.parametrize("container", [list, tuple])
@pytest.mark.parametrize("matrix", [xr.DataArray.copy, xr.DataArray.to_pandas])
def test_matrices_are_matched_by_label(container, matrix):
    parts = [matrix(PANEL[t] if t < 15 else PANEL[t, ::-1, ::-1]) for t in range(30)]
    assert_array_equal(mefm.as_panel(container(parts)), PANEL)


def test_the_masks_of_a_list_are_kept():
    hidden = PANEL.where(PANEL < 3)
    parts = [np.ma.masked_equal(matrix, -9999) for matrix in hidden.fillna(-9999).values]
    assert_array_equal(mefm.as_panel(parts), hidden)


def test_polars_and_arrow_tables():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    for table in (arrow.Table.from_pandas(LONG), polars.from_pandas(LONG)):
        assert mefm.as_panel(table).equals(mefm.as_panel(LONG))


def test_zoned_arrow_dates_keep_their_calendar():
    pytest.importorskip("pyarrow")
    zoned = LONG["date"].dt.tz_localize("Europe/Berlin")
    frame = LONG.assign(date=zoned.astype("timestamp[us, tz=Europe/Berlin][pyarrow]"))
    assert mefm.fit(frame).forecast(1).get_index("date")[0] == pd.Timestamp("2022-07-01")


def test_a_year_and_month_index_is_a_date():
    panel = PANEL.drop_vars("date").assign_coords(
        year=("date", MONTHS.year), month=("date", MONTHS.month)
    )
    result = mefm.fit(panel.set_index(date=["year", "month"]), rank=(1, 1))
    assert (result.to_frame()["component"] == "grand_mean").sum() == 30


def test_side_coordinates_survive_transforms_and_saving(tmp_path):
    regions = pd.Series(["north", "north", "south", "south"], dtype="string")
    panel = PANEL.assign_coords(
        region=("shop", regions), distance=("shop", [1.0, 2, 3, 4], {"units": "km"})
    )
    mefm.fit(mefm.standardize(mefm.log_growth(panel))).save(tmp_path / "fit.nc")
    data = mefm.load(tmp_path / "fit.nc").data
    assert data["region"].values.tolist() == regions.tolist()
    assert data["distance"].attrs == {"units": "km"}
