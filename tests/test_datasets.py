"""The loaders on raw files: the publishers' real ones, and made-up awkward ones."""

import csv
import io
import shutil
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mefm import datasets, fit
from mefm.datasets import trips


def assert_equals_table(panel, path):
    """Compare with a tidy table that was made without this package."""
    table = pd.read_csv(path, dtype={"industry": str})
    table["date"] = pd.PeriodIndex(table.date, freq="Q").to_timestamp()
    table = table.set_index(list(panel.dims)).squeeze(axis="columns")
    assert_array_equal(panel.to_series(), table.reindex(panel.to_series().index))


def test_flights_is_complete_credited_and_fresh_on_every_call():
    late = datasets.flights()
    assert late.sizes == {"date": 365, "destination": 10, "hour": 5}
    assert_array_equal(late.date, pd.date_range("2013-01-01", "2013-12-31"))
    assert late.hour.values.tolist() == ["05-08", "09-11", "12-14", "15-17", "18-23"]
    assert "Transportation Statistics" in late.source and "CC0" in late.credit
    late[:] = np.nan
    again = datasets.flights()
    assert ((again >= 0) & (again <= 100)).all()


def test_delays_gives_a_first_run_with_a_factor_and_no_warning():
    late = datasets.delays()
    assert late.sizes == {"date": 365, "airline": 11, "hour": 5} and "CC0" in late.credit
    result = fit(late, rows="min", cols="min")
    assert result.rank == (1, 1)
    assert not result.summary().extra_txt and not result.sparsify().summary().extra_txt


@pytest.fixture
def slices(real_data):
    return sorted((real_data / "employment/raw").glob("2018_1_industry_*.csv"))


def test_qcew_slices(slices):
    jobs = datasets.qcew(files=slices, industries=[21, 72], states="all")
    assert jobs.sizes == {"date": 3, "state": 51, "industry": 2}
    assert_array_equal(jobs.date, pd.date_range("2018-01", periods=3, freq="MS"))
    assert_array_equal(jobs.sel(state="NY", industry="21"), [3912, 4033, 4211])
    assert jobs.sel(state=["DE", "RI"], industry="21").isnull().all()
    for path, sector in zip(slices, ["21", "72"], strict=True):
        rows = csv.DictReader(io.StringIO(path.read_text()))
        march = [
            int(row["month3_emplvl"])
            for row in rows
            if (row["own_code"], row["agglvl_code"]) == ("5", "54") and row["area_fips"] < "57"
        ]
        assert jobs.sel(date="2018-03-01", industry=sector).sum() == sum(march)

    complete = datasets.qcew(files=slices[0].parent, industries=[21, 72])
    xr.testing.assert_equal(complete, jobs.dropna("state"))
    assert set(complete.omitted_states.split()) == set(jobs.state.values) - set(
        complete.state.values
    )


def test_qcew_archives_of_both_kinds(slices, tmp_path):
    mining, food = (path.read_text() for path in slices)
    with zipfile.ZipFile(single := tmp_path / "2018_qtrly_singlefile.zip", "w") as archive:
        archive.writestr("2018.q1-q4.singlefile.csv", mining + food.split("\n", 1)[1])
    with zipfile.ZipFile(split := tmp_path / "2018_qtrly_by_industry.zip", "w") as archive:
        archive.writestr("2018.q1-q4.by_industry/2018.q1-q4 21 NAICS 21 Mining.csv", mining)
        archive.writestr("2018.q1-q4.by_industry/2018.q1-q4 72 Food.csv", food)
        archive.writestr("2018.q1-q4.by_industry/2018.q1-q4 721 Hotels.csv", "not read")
    expected = datasets.qcew(files=slices, industries=[21, 72])
    for files in (single, split, tmp_path):
        xr.testing.assert_identical(datasets.qcew(files=files, industries=[21, 72]), expected)


def write_qcew(path, *rows):
    months = "month1_emplvl,month2_emplvl,month3_emplvl"
    header = f"area_fips,qtr,disclosure_code,{months},own_code,industry_code,agglvl_code,year"
    path.write_text("\n".join([header, *(f"{row},5,21,54,2018" for row in rows)]))
    return path


def test_qcew_tells_a_zero_from_a_suppressed_or_absent_cell(tmp_path):
    rows = ["1000,1,,0,1,2", "02000,1,N,0,0,0", "04000,1,-,0,0,0", "06000,1,,5,6,7"]
    path = write_qcew(tmp_path / "a.csv", *rows)
    jobs = datasets.qcew(files=path, industries=21, states=["CA", "AL", "AK", "AZ", "NY"])
    assert_array_equal(jobs[0, :, 0], [5, 0, np.nan, np.nan, np.nan])
    assert datasets.qcew(files=path, industries=21).state.values.tolist() == ["CA"]
    later = datasets.qcew(files=path, industries=21, start="2018-02")
    assert later.state.values.tolist() == ["AL", "CA"]


def test_files_that_do_not_make_the_panel_are_refused(tmp_path):
    first = write_qcew(tmp_path / "first.csv", "36000,1,,1,2,3")
    revised = write_qcew(tmp_path / "revised.csv", "36000,1,,1,2,4")
    third = write_qcew(tmp_path / "third.csv", "36000,3,,1,2,3")
    other = write_qcew(tmp_path / "other.csv", "06000,2,,1,2,3")
    header = write_qcew(tmp_path / "header.csv")
    (tmp_path / "empty").mkdir()
    (broken := tmp_path / "broken.zip").write_bytes(b"PK")
    for files, message in [
        ([first, revised], "2018-03.*NY"),
        ([first, third], "first 2018-04 and last 2018-06"),
        ([first, other], "No state.*states='all'"),
        ([first, header], "header.csv holds none"),
        (broken, "Cannot use .*broken.zip"),
        (tmp_path / "empty", "holds no file like"),
        ([], "files is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            datasets.qcew(files=files, industries=21)
    with pytest.raises(ValueError, match=r"no industry 11, 22.*only for \['21'\]"):
        datasets.qcew(files=first)
    with pytest.raises(FileNotFoundError, match="absent"):
        datasets.qcew(files=tmp_path / "absent.csv")
    for load in (datasets.state_gdp, datasets.oecd, datasets.taxi, datasets.taxi_zones):
        with pytest.raises(ValueError, match=r"Cannot use .*first\.csv"):
            load(files=first)


def test_state_gdp(real_data):
    archive = real_data / "employment/raw/SQGDP.zip"
    tidy = real_data / "employment/bea_state_sector_real_gdp_quarterly_2005_2025.csv.gz"
    sectors = pd.read_csv(tidy, dtype=str).industry.unique()
    gdp = datasets.state_gdp(files=archive, states="all", industries=sectors)
    assert gdp.shape == (83, 51, 19) and gdp.isnull().sum() == 546
    assert_equals_table(gdp, tidy)
    default = datasets.state_gdp(files=archive)
    assert default.shape == (83, 38, 17)
    assert default.units == "Millions of chained 2017 dollars"


def test_state_gdp_takes_one_state_but_no_other_table(real_data, tmp_path):
    with zipfile.ZipFile(real_data / "employment/raw/SQGDP.zip") as archive:
        real = archive.extract("SQGDP9_AL_2005_2025.csv", tmp_path)
        nominal = archive.extract("SQGDP2_AL_2005_2025.csv", tmp_path)
    gdp = datasets.state_gdp(files=real, start=2008, end="2009-Q2")
    assert gdp.shape == (6, 1, 17) and gdp.state == "AL"
    with pytest.raises(ValueError, match="none of the series"):
        datasets.state_gdp(files=nominal)
    older = tmp_path / "older.csv"
    older.write_bytes(
        (tmp_path / "SQGDP9_AL_2005_2025.csv").read_bytes().replace(b"d 2017", b"d 2012")
    )
    with pytest.raises(ValueError, match="one vintage"):
        datasets.state_gdp(files=[real, older])


def test_oecd_former_layout(real_data):
    raw = real_data / "oecd/raw/DP_LIVE_21082023090139698.csv"
    prices = datasets.oecd(files=raw, indicators="cpi_total", start=1988, end="2020-Q2")
    assert prices.shape == (130, 8, 1)
    assert_equals_table(prices, real_data / "oecd/oecd_quarterly_8x6.csv.gz")
    with pytest.warns(UserWarning, match=r"EST cpi_total \(\d+\).*impute"):
        ragged = datasets.oecd(files=raw, indicators="cpi_total", countries=["USA", "EST"])
    assert ragged[0, 1, 0].isnull() and ragged[-1].notnull().all()


@pytest.mark.parametrize("pattern", ["PRICES_CPI*", "data_explorer*", "sdmx_csv*"])
def test_oecd_refuses_annual_figures(real_data, pattern):
    with pytest.raises(ValueError, match="none of the series"):
        datasets.oecd(files=(real_data / "oecd/raw").glob(pattern))


def test_oecd_layouts_once_their_annual_rows_are_relabelled(real_data, tmp_path):
    def read(rows, time, **options):
        quarters = [rows.assign(**{time: rows[time] + f"-Q{q}"}) for q in (1, 2, 3, 4)]
        pd.concat(quarters).to_csv(tmp_path / "oecd.csv", index=False)
        panel = datasets.oecd(files=tmp_path, countries="USA", start=2018, end=2018, **options)
        return panel[0, 0]

    raw = real_data / "oecd/raw"
    rows = pd.read_csv(next(raw.glob("PRICES_CPI*")), dtype=str).assign(FREQUENCY="Q")
    values = rows.query("MEASURE == 'IXOB' and TIME == '2018'").set_index("Subject").Value
    titles = ["CPI: 01-12 - All items", "CPI: Energy", "CPI: All items non-food non-energy"]
    prices = read(rows, "TIME", indicators=["cpi_total", "cpi_energy", "cpi_core"])
    assert_allclose(prices, values[titles].astype(float))

    growth = pd.read_csv(next(raw.glob("data_explorer*")), dtype=str).assign(FREQ="Q")
    levels = growth.assign(UNIT_MEASURE="IX", TRANSFORMATION="_Z")
    levels["OBS_VALUE"] = 100 + np.arange(len(levels))
    expected = levels.query("Expenditure == 'Total' and TIME_PERIOD == '2018'").OBS_VALUE
    prices = read(pd.concat([growth, levels]), "TIME_PERIOD", indicators="cpi_total")
    assert_allclose(prices, expected)


@pytest.mark.parametrize(
    ("name", "month", "days"),
    [("sample.csv", "2020-04", 30), ("sample.parquet", "2025-02", 28)],
)
def test_taxi_counts_equal_a_plain_count(real_data, monkeypatch, name, month, days):
    monkeypatch.setattr(trips, "_BATCH", 700)
    path = real_data / f"taxi/raw/yellow_tripdata_{month}_{name}"
    records = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(path)
    lookup = datasets.taxi_zones(files=path.parent)
    manhattan = lookup.index[lookup.borough == "Manhattan"]
    times = records.tpep_pickup_datetime.map(str)
    counts = Counter(
        (pd.Timestamp(time[:10]), zone, int(time[11:13]))
        for time, zone in zip(times, records.DOLocationID, strict=True)
        if time.startswith(month) and zone in manhattan
    )
    panel = datasets.taxi(files=path)
    assert panel.sizes == {"date": days, "zone": 69, "hour": 24}
    assert_array_equal(panel.zone, manhattan)
    assert_array_equal(panel.hour, range(24))
    cells = panel.to_series()
    assert cells[cells != 0].to_dict() == counts
    assert panel.stray_trips == (~times.str.startswith(month)).sum()


def write_trips(folder, month, *records):
    table = pd.DataFrame(records, columns=["tpep_pickup_datetime", "DOLocationID"])
    table["tpep_pickup_datetime"] = pd.to_datetime(table.tpep_pickup_datetime)
    table.to_parquet(path := folder / f"yellow_tripdata_{month}.parquet")
    return path


def test_taxi_file_speaks_only_for_its_own_month(tmp_path):
    last, first = "2019-01-31 23:59", "2019-02-01 00:00"
    strays = [(first, 4), ("2088-01-24 00:25", 4), (None, 4), (last, None)]
    write_trips(tmp_path, "2019-01", (last, 4), *strays)
    write_trips(tmp_path, "2019-02", (first, 4), (first, 4), (last, 4))
    panel = datasets.taxi(files=tmp_path, zones=[12, 4], start="2019-01-31", end="2019-02-01")
    assert panel.zone.values.tolist() == [12, 4] and panel.stray_trips == 5
    assert (panel[0, 1, 23], panel[1, 1, 0], panel.sum()) == (1, 2, 3)


def test_taxi_never_fills_a_month_that_it_has_not_read(tmp_path):
    january = write_trips(tmp_path, "2019-01", ("2019-01-05 10:00", 4))
    march = write_trips(tmp_path, "2019-03", ("2019-03-05 10:00", 4))
    misnamed = shutil.copy(march, tmp_path / "yellow_tripdata_2019-04.parquet")
    for files, message in [
        ([january, march], "first 2019-02-01 and last 2019-02-28"),
        ([january, january], "Two files are for 2019-01"),
        (misnamed, "no trip in that month"),
        (write_trips(tmp_path, "2019-05"), "none of the series"),
    ]:
        with pytest.raises(ValueError, match=message):
            datasets.taxi(files=files, zones=4)


def test_taxi_shapes_keeps_islands_and_trusts_the_object_id(tmp_path):
    to_feet = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:2263", always_xy=True)
    island = np.array([[-74.02, 40.69], [-74.02, 40.70], [-74.01, 40.69], [-74.02, 40.69]])
    ring, second = (list(to_feet.itransform(points)) for points in (island, island + 0.1))
    parts = tmp_path / "parts"
    with shapefile.Writer(parts / "taxi_zones/taxi_zones") as writer:
        writer.field("OBJECTID", "N")
        writer.field("LocationID", "N")
        for number, rings in [(103, [ring]), (104, [ring, second])]:
            writer.record(number, 103)
            writer.poly(rings)
    (parts / "taxi_zones/taxi_zones.prj").write_text(pyproj.CRS(2263).to_wkt("WKT1_ESRI"))
    archive = shutil.make_archive(str(tmp_path / "taxi_zones"), "zip", parts)

    two, one = datasets.taxi_shapes(zones=[104, 103], files=archive)["features"]
    assert (one["id"], two["id"], two["geometry"]["type"]) == (103, 104, "MultiPolygon")
    assert_allclose(one["geometry"]["coordinates"], [island], atol=1e-4, rtol=0)
    assert_allclose(two["geometry"]["coordinates"][1], [island + 0.1], atol=1e-4, rtol=0)
    with pytest.raises(ValueError, match=r"no outline for the zones \[4\]"):
        datasets.taxi_shapes(zones=[4, 103], files=archive)
