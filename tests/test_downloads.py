"""The download path of every loader, against a server on this machine."""

import io
import re
import socket
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mefm import datasets
from mefm.datasets import downloads
from tests.loopback import point_at, serving

CONTACT = "reader@example.org"
QCEW_HEADER = (
    "area_fips,own_code,industry_code,agglvl_code,year,qtr,disclosure_code,"
    "month1_emplvl,month2_emplvl,month3_emplvl\n"
)


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Stand in for every publisher, for the clock and for the system's cache folder."""
    with serving({}) as server:
        server.slept = []
        server.cached = lambda: [p for p in (tmp_path / "cache").rglob("*") if p.is_file()]
        point_at(server.server_port, monkeypatch.setattr)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("MEFM_CONTACT", CONTACT)
        monkeypatch.setattr(downloads, "sleep", server.slept.append)
        monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path / "cache")
        yield server


def qcew_rows(year, quarters, sector):
    """New York's rows, in which a month's jobs are its date, as in 201805."""
    rows = [
        f"36000,5,{sector},54,{year},{q},,"
        + ",".join(str(100 * year + 3 * q + m) for m in (-2, -1, 0))
        for q in quarters
    ]
    return (QCEW_HEADER + "\n".join(rows) + "\n").encode()


def add_slice(server, year=2018, quarter=1, sector="21"):
    path = f"/api/{year}/{quarter}/industry/{sector.replace('-', '_')}.csv"
    server.files[path] = qcew_rows(year, [quarter], sector)
    return path


def add_archive(server):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in ("21 Mining", "211 Oil", "1021 NAICS 21 ", "31-33 NAICS 31-33 Goods"):
            rows = qcew_rows(2013, [1, 2, 3, 4], name.split()[0])
            archive.writestr(f"2013.q1-q4.by_industry/2013.q1-q4 {name}.csv", rows)
        archive.writestr("2013.q1-q4.by_industry/2013.q1-q4 10 Total.csv", bytes(2_000_000))
    path = "/files/2013/csv/2013_qtrly_by_industry.zip"
    server.files[path] = buffer.getvalue()
    return path


def add_month(server, month, zone=161):
    pickups = pd.to_datetime([f"{month}-02 08:15", f"{month}-02 08:45"])
    records = pd.DataFrame({"tpep_pickup_datetime": pickups, "DOLocationID": zone})
    path = f"/trip-data/yellow_tripdata_{month}.parquet"
    server.files[path] = records.to_parquet()
    return path


def mining(start="2018-Q1", end="2018-Q1", **options):
    return datasets.qcew(start=start, end=end, industries="21", **options)


def test_qcew_joins_archive_members_to_slices(server):
    add_archive(server)
    for sector in ("21", "31-33"):
        add_slice(server, 2014, 1, sector)
    jobs = datasets.qcew(start="2013-11", end="2014-02", industries=["31-33", "21"])
    assert jobs.industry.values.tolist() == ["31-33", "21"]
    assert_array_equal(jobs.sel(state="NY").T, [[201311, 201312, 201401, 201402]] * 2)
    assert server.sent < 100_000, "the archive was fetched whole"
    assert len(server.asked) == 1 + 2 + 2  # the directory once, two members, two slices
    assert server.slept == [1] * 4
    assert server.agents == {f"mefm ({CONTACT})"}


@pytest.mark.parametrize(
    ("load", "announcement"),
    [
        (datasets.qcew, r"1,037 files from BLS, about 796 MB, which takes over 17 minutes"),
        (datasets.state_gdp, "1 file from BEA, about 4 MB"),
        (datasets.oecd, "6 files from OECD, about 1 MB"),
        (datasets.taxi, "48 files from TLC, about 2.7 GB"),
    ],
)
def test_default_call_says_its_size_and_stops_at_the_first_404(
    server, capsys, load, announcement
):
    with pytest.raises(ConnectionError, match=r"(?s)HTTP 404.*may not be published.*files="):
        load()
    assert capsys.readouterr().err.startswith(f"Downloading {announcement}")
    # Either dataflow of prices may rightly be empty.
    assert len(server.asked) == (3 if load is datasets.oecd else 1)
    assert any(CONTACT in agent for agent in server.agents) == (load is datasets.qcew)


def test_interrupted_run_resumes_and_a_finished_one_is_silent(server, capsys, monkeypatch):
    first, second = add_slice(server), add_slice(server, quarter=2)

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(downloads, "sleep", interrupt)
        mining(end="2018-Q2")
    assert len(server.cached()) == 1
    capsys.readouterr()
    jobs = mining(end="2018-Q2")
    assert re.search(r"(?s)Downloading 1 file .*1/1", capsys.readouterr().err)
    monkeypatch.delenv("MEFM_CONTACT")
    xr.testing.assert_identical(mining(end="2018-Q2"), jobs)
    assert server.asked == [first, second]
    assert capsys.readouterr().err == ""


def test_refresh_fetches_again_and_a_failed_one_loses_nothing(server, tmp_path):
    path = add_slice(server)
    options = {"cache": tmp_path / "mine"}
    mining(**options)
    server.files[path] = server.files[path].replace(b"201801", b"7")
    server.faults[path] = [404]
    with pytest.raises(ConnectionError):
        mining(refresh=True, **options)
    assert mining(**options)[0].item() == 201801
    assert mining(refresh=True, **options)[0].item() == 7
    assert not server.cached()


@pytest.mark.parametrize(
    ("faults", "waits"),
    [
        (["cut"], [1]),
        ([500, 503, "cut"], [1, 2, 4]),
        ([429, 429], [15, 30]),
        ([(429, "7")], [7]),
        ([(503, "Thu, 01 Jan 2015 00:00:00 GMT")], [0]),
        ([(429, "soon")], [15]),
    ],
)
def test_passing_faults_are_retried(server, faults, waits):
    server.faults[add_slice(server)] = list(faults)
    assert_array_equal(mining().squeeze(), [201801, 201802, 201803])
    assert server.slept[::2] == waits  # each is followed by the pause between requests


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([403], "HTTP 403.*contact="),
        ([404], "HTTP 404.*may not be published"),
        ([429] * 4, "HTTP 429.*later"),
        ([(429, "3600")], "wait of 3600 seconds"),
        ([500] * 4, "HTTP 500.*later"),
        (["cut"] * 4, "broke off.*Check your connection"),
        ([QCEW_HEADER.encode()], "no data.*may not be published"),
        ([b""], "other than the data"),
        ([b"<html>Access Denied</html>"], "other than the data"),
    ],
)
def test_lasting_faults_give_the_remedy_and_cache_nothing(server, faults, message):
    server.faults[add_slice(server)] = list(faults)
    with pytest.raises(ConnectionError, match=f"(?s)BLS .*{message}") as error:
        mining()
    assert len(str(error.value)) < 600 and error.value.__suppress_context__
    assert len(server.asked) == len(faults)
    assert not server.cached()
    assert_array_equal(mining().squeeze(), [201801, 201802, 201803])


@pytest.mark.parametrize("faults", [["cut"], [None, "cut"], [None, 503], [429]])
def test_archive_survives_a_fault_in_its_directory_or_member(server, faults):
    server.faults[add_archive(server)] = list(faults)
    assert_array_equal(mining("2013", "2013").squeeze(), 201301 + np.arange(12))
    assert len(server.asked) == len(faults) + 2


def test_archive_without_the_sector(server):
    add_archive(server)
    with pytest.raises(ConnectionError, match="0 members"):
        datasets.qcew(start=2013, end=2013, industries=72)


@pytest.mark.parametrize(
    "faults",
    [["whole"], [None, "whole"], ["whole", "cut", "whole"], ["whole", b"PK", "whole"]],
    ids=["at once", "after the directory", "cut off", "corrupt"],
)
def test_archive_is_fetched_whole_and_once_if_ranges_are_ignored(server, capsys, faults):
    server.faults[add_archive(server)] = list(faults)
    jobs = datasets.qcew(start=2013, end=2013, industries=["21", "31-33"])
    assert_array_equal(jobs.sel(state="NY").T, [201301 + np.arange(12)] * 2)
    assert len(server.asked) == len(faults) + 1  # the second sector costs no request
    assert "2013_qtrly_by_industry.zip, so it is fetched whole: 2 MB" in capsys.readouterr().err
    assert [path.suffix for path in server.cached()] == [".parquet"] * 2


def test_size_of_a_whole_archive_is_said_before_it_is_fetched(server, capsys):
    server.faults[add_archive(server)] = ["whole", 403]
    with pytest.raises(ConnectionError, match="HTTP 403"):
        mining("2013", "2013")
    assert "fetched whole: 2 MB" in capsys.readouterr().err
    assert not server.cached()


def test_offline(server, monkeypatch):
    with socket.socket() as deaf:  # ours, and not listening
        deaf.bind(("127.0.0.1", 0))
        point_at(deaf.getsockname()[1], monkeypatch.setattr)
        with pytest.raises(ConnectionError, match=r"(?s)BEA could not be reached.*connection"):
            datasets.state_gdp()
    assert not server.cached()


@pytest.mark.parametrize("contact", [None, "", "nobody", "a@example.org\nb"])
def test_bls_is_not_asked_without_a_contact(server, monkeypatch, contact):
    monkeypatch.delenv("MEFM_CONTACT")
    with pytest.raises(ValueError, match="your own email address as contact="):
        mining(contact=contact)
    assert not server.asked


@pytest.mark.parametrize(
    ("load", "options", "message"),
    [
        (datasets.qcew, {"states": ["NY", "New York"]}, "Unknown states: New York"),
        (datasets.qcew, {"industries": [31]}, "Unknown industries: 31.*31-33"),
        (datasets.qcew, {"start": "spring"}, "Cannot read the period"),
        (datasets.state_gdp, {"states": []}, "states is empty"),
        (datasets.oecd, {"countries": ["US", "usa"]}, "not US, usa"),
        (datasets.oecd, {"indicators": ["gdp", "gdp"]}, "repeated: gdp"),
        (datasets.taxi, {"start": "2024"}, "Give both start and end"),
        (datasets.taxi, {"start": "2010-12-31"}, "2010-12 have no zones. Start in 2011-01"),
        (datasets.taxi, {"zones": [0, "Harlem"]}, "not 0, Harlem"),
    ],
)
def test_bad_options_are_refused_before_any_request(server, load, options, message):
    with pytest.raises(ValueError, match=message):
        load(**options)
    assert not server.asked


@pytest.mark.parametrize("module", ["requests", "platformdirs", "pyarrow", "remotezip"])
def test_missing_extra_is_named_before_any_request(server, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install.*\[download\]"):
        datasets.state_gdp()
    assert not server.asked


def test_taxi_waits_out_a_403_and_keeps_only_counts(server):
    add_month(server, "2020-01")
    server.faults[add_month(server, "2020-02", zone=132)] = [403, "cut"]
    panel = datasets.taxi(start="2020-01-02", end="2020-02-02")
    assert panel.shape == (32, 69, 24)
    assert panel.sum() == panel.sel(date="2020-01-02", zone=161, hour=8) == 2
    assert 15 in server.slept and len(server.cached()) == 2
    airport = datasets.taxi(start="2020-02", end="2020-02", zones=132)
    assert airport.sum() == 2 and len(server.asked) == 4


def test_taxi_starts_in_2011(server):
    add_month(server, "2011-01")
    assert datasets.taxi(start="2011-01", end="2011-01").sum() == 2


def test_oecd_asks_for_the_published_keys_and_tells_the_series_apart(server):
    countries = "AUS+CAN+DEU+FRA+GBR+NOR+NZL+USA"
    stes = "REF_AREA,FREQ,MEASURE,UNIT_MEASURE,ACTIVITY,ADJUSTMENT,TRANSFORMATION,TIME_HORIZ,"
    flows = {
        "OECD.SDD.TPS,DSD_PRICES@DF_PRICES_ALL,1.0": (
            "REF_AREA,FREQ,METHODOLOGY,MEASURE,UNIT_MEASURE,EXPENDITURE,ADJUSTMENT,"
            "TRANSFORMATION",
            f"{countries}.Q.N.CPI.IX._T+CP045_0722+_TXCP01_NRG.N._Z",
            ["cpi_total", "cpi_energy", "cpi_core"],
        ),
        "OECD.SDD.STES,DSD_STES@DF_FINMARK,4.0": (
            f"{stes}METHODOLOGY",
            f"{countries}.Q.IR3TIB+IRLT.PA._Z._Z._Z._Z.N",
            ["rate_3m", "rate_long"],
        ),
        "OECD.SDD.NAD,DSD_NAMAIN1@DF_QNA_EXPENDITURE_USD,1.1": (
            "FREQ,ADJUSTMENT,REF_AREA,SECTOR,COUNTERPART_SECTOR,TRANSACTION,INSTR_ASSET,"
            "ACTIVITY,EXPENDITURE,UNIT_MEASURE,PRICE_BASE,TRANSFORMATION,TABLE_IDENTIFIER",
            f"Q.Y.{countries}.S1.S1.B1GQ._Z._Z._Z.USD_PPP.LR.LA.T0102",
            ["gdp"],
        ),
        "OECD.SDD.STES,DSD_STES@DF_INDSERV,4.3": (
            f"{stes}METHODOLOGY",
            f"{countries}.Q.PRVM.IX.BTE+C.Y._Z._Z.N",
            ["industrial_production", "manufacturing_production"],
        ),
        "OECD.SDD.TPS,DSD_IMTS@DF_IMTS,1.0": (
            "REF_AREA,COUNTERPART_AREA,TRADE_FLOW,PRODUCT_TYPE,FREQ,UNIT_MEASURE,ADJUSTMENT,"
            "TRANSFORMATION",
            f"{countries}.W.X+M.C.Q.USD_EXC.Y.N",
            ["exports", "imports"],
        ),
    }
    quarters = pd.period_range("1988Q1", "2020Q2", freq="Q").strftime("%Y-Q%q")
    expected, rng = [], np.random.default_rng(0)
    for flow, (header, key, names) in flows.items():
        codes = [*(part.split("+") for part in key.split(".")), quarters]
        index = pd.MultiIndex.from_product(codes, names=[*header.split(","), "TIME_PERIOD"])
        values = rng.integers(1, 1000, (8, len(names), 130))
        power = 6 if names == ["gdp"] else 0
        rows = pd.DataFrame({"OBS_VALUE": values.ravel(), "UNIT_MULT": power}, index)
        path = f"/{flow}/{key}?startPeriod=1988-Q1&endPeriod=2020-Q2&format=csvfile"
        server.files[path] = rows.sample(frac=1, random_state=0).to_csv().encode()
        coords = {"country": countries.split("+"), "indicator": names}
        dims = ("country", "indicator", "date")
        expected.append(xr.DataArray(values * 10**power, dims=dims, coords=coords))

    panel = datasets.oecd()
    assert panel.shape == (130, 8, 10) and panel.country[0] == "USA"
    assert len(server.asked) == 6
    truth = xr.concat(expected, "indicator").sel(country=panel.country)
    assert_array_equal(panel.indicator, truth.indicator)
    assert_array_equal(panel, truth.transpose(*panel.dims))


PRICES = "OECD.SDD.TPS,DSD_PRICES@DF_PRICES_ALL,1.0"
SUCCESSOR = "OECD.SDD.TPS,DSD_PRICES_COICOP2018@DF_PRICES_C2018_ALL,1.0"
QUARTERS = ["2025-Q2", "2025-Q3", "2025-Q4", "2026-Q1"]
SPAN = "?startPeriod=2025-Q2&endPeriod=2026-Q1&format=csvfile"


def add_prices(server, flow, **levels):
    """Serve the total index of France and the USA. None is a quarter with no row."""
    name = "{}:{}({})".format(*flow.split(","))
    rows = [
        f"{name},{country},Q,CPI,IX,_T,{quarter},{value}\n"
        for country, values in levels.items()
        for quarter, value in zip(QUARTERS, values, strict=True)
        if value is not None
    ]
    header = "DATAFLOW,REF_AREA,FREQ,MEASURE,UNIT_MEASURE,EXPENDITURE,TIME_PERIOD,OBS_VALUE\n"
    path = f"/{flow}/FRA+USA.Q.N.CPI.IX._T+CP045_0722+_TXCP01_NRG.N._Z{SPAN}"
    server.files[path] = "".join([header, *reversed(rows)]).encode()


def prices(indicators="cpi_total", **options):
    span = {"start": QUARTERS[0], "end": QUARTERS[-1]}
    return datasets.oecd(countries=["FRA", "USA"], indicators=indicators, **span, **options)


@pytest.mark.parametrize(
    ("older", "newer", "joined"),
    [
        ([120, 121, 125, None], [90, 95, 100, 102], [120, 121, 125, 127.5]),
        ([120, 121, 125, ""], [None, None, 100, 102], [120, 121, 125, 127.5]),
        ([None, 120, 125, None], [50, 100, 100, 102], [60, 120, 125, 127.5]),
        ([None] * 4, [90, 95, 100, 102], [90, 95, 100, 102]),
        ([120, 121, 125, 126], [None] * 4, [120, 121, 125, 126]),
        ([120, 121, 125, 126], [90, 95, 100, 102], [120, 121, 125, 126]),
    ],
)
def test_oecd_prices_go_on_at_their_successors_growth(server, tmp_path, older, newer, joined):
    add_prices(server, PRICES, FRA=older, USA=[1, 2, 3, 4])
    add_prices(server, SUCCESSOR, FRA=newer)
    panel = prices()
    assert_allclose(panel.squeeze().T, [joined, [1, 2, 3, 4]])
    xr.testing.assert_identical(prices(), panel)
    assert len(server.asked) == 2  # an empty answer is cached too

    for name, body in zip("ab", server.files.values(), strict=True):
        if body.count(b"\n") > 1:
            (tmp_path / f"{name}.csv").write_bytes(body.replace(b"DATAFLOW", b"STRUCTURE_ID"))
    xr.testing.assert_identical(prices(files=[tmp_path, tmp_path]), panel)


def test_oecd_refuses_to_link_through_two_vintages(server, tmp_path):
    vintages = [(PRICES, 125, None), (SUCCESSOR, 125, None), (SUCCESSOR, 100, 102)]
    for name, (flow, *last) in zip("abc", vintages, strict=True):
        add_prices(server, flow, FRA=[None, None, *last], USA=[1, 2, 3, 4])
        (tmp_path / f"{name}.csv").write_bytes(server.files.popitem()[1])
    with pytest.raises(ValueError, match=r"disagree on FRA cpi_total.*one vintage"):
        prices(files=tmp_path)


def test_oecd_never_pastes_levels_that_it_cannot_link(server):
    add_prices(server, PRICES, FRA=[120, 121, 125, None], USA=[1, 2, 3, 4])
    add_prices(server, SUCCESSOR, FRA=[None, None, None, 102])
    with pytest.warns(UserWarning) as caught:
        assert prices()[-1, 0].isnull()
    assert "FRA cpi_total has no quarter in common" in str(caught[0].message)


def test_oecd_needs_one_of_the_two_dataflows_and_names_an_absent_series(server):
    with pytest.raises(ConnectionError, match=r"no consumer prices for FRA, USA.*refresh=True"):
        prices()
    add_prices(server, SUCCESSOR, FRA=[1, 2, 3, 4], USA=[1, 2, 3, 4])
    with pytest.warns(UserWarning, match=r"FRA cpi_core \(all\), USA cpi_core \(all\)"):
        panel = prices(["cpi_core", "cpi_total"], refresh=True)
    assert_array_equal(panel[-1], [[np.nan, 4]] * 2)


def test_oecd_does_not_take_a_failing_successor_for_an_empty_one(server):
    add_prices(server, PRICES, FRA=[1, 2, 3, None], USA=[1, 2, 3, 4])
    add_prices(server, SUCCESSOR, FRA=[1, 2, 3, 4])
    server.faults[list(server.files)[-1]] = [500] * 4
    with pytest.raises(ConnectionError, match="HTTP 500"):
        prices()
    assert prices().notnull().all()


def test_oecd_production_is_adjusted_unless_asked(server, tmp_path):
    flow = "OECD.SDD.STES,DSD_STES@DF_INDSERV,4.3"
    for code, value in {"Y": 100, "N": 90}.items():
        rows = [f"NOR,Q,PRVM,C,{code},{quarter},{value}\n" for quarter in QUARTERS]
        text = "".join(
            ["REF_AREA,FREQ,MEASURE,ACTIVITY,ADJUSTMENT,TIME_PERIOD,OBS_VALUE\n", *rows]
        )
        server.files[f"/{flow}/NOR.Q.PRVM.IX.BTE+C.{code}._Z._Z.N{SPAN}"] = text.encode()
        with (tmp_path / "both.csv").open("a") as file:
            file.write(text)
    ask = {"countries": "NOR", "indicators": "manufacturing_production"}
    for route in ({"start": QUARTERS[0], "end": QUARTERS[-1]}, {"files": tmp_path}):
        assert (datasets.oecd(**ask, **route) == 100).all()
        assert (datasets.oecd(**ask, **route, adjusted_production=False) == 90).all()


def test_real_files_give_the_same_by_download_as_from_disk(server, real_data):
    gdp = real_data / "employment/raw/SQGDP.zip"
    lookup = real_data / "taxi/raw/taxi_zone_lookup.csv"
    server.files["/SQGDP.zip"] = gdp.read_bytes()
    server.files["/misc/taxi_zone_lookup.csv"] = lookup.read_bytes()
    xr.testing.assert_identical(datasets.state_gdp(), datasets.state_gdp(files=gdp))
    pd.testing.assert_frame_equal(datasets.taxi_zones(), datasets.taxi_zones(files=lookup))
