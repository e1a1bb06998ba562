"""What the public calls find on real panels, and the case studies on the paper's shapes.

The studies must run on either panel, so they assert nothing about the stand-ins. The claims
that their text makes about them are asserted here.
"""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mefm
from mefm.datasets import downloads, indicators, states, trips

STUDIES = Path(__file__).parents[1] / "nbs" / "cases"


def ranks(panel):
    return [mefm.select_rank(panel, method=rule) for rule in ("perturbed", "projected")]


def zero_blocks(sparse, unit):
    blocks = sparse.blocks().query("side == 'row' and unit == @unit")
    return [(f"{block.start:%Y-%m}", f"{block.end:%Y-%m}") for block in blocks.itertuples()]


@pytest.fixture(scope="module")
def ces(real_data):
    jobs = mefm.read_panel(real_data / "employment/ces_state_sector_monthly_2016_2025.csv.gz")
    jobs = jobs.drop_sel(industry=["22", "51", "55"])
    jobs = jobs.drop_sel(state=["DC", "DE", "HI", "MD", "NE", "NM", "RI", "SD"])
    return mefm.fit(mefm.log_growth(jobs, lag=12), rows="min", cols="median", rank=(1, 2))


def test_ces_has_a_coast_and_energy_factor_in_arts_and_mining(ces):
    assert ces.data.shape == (105, 43, 15)
    assert ranks(ces.data) == [(1, 2), (1, 1)]
    assert ces.col_loadings.abs().idxmax().tolist() == ["71", "1133+21"]
    order = ces.row_loadings[1].sort_values().index.tolist()
    assert order[:4] == ["NY", "MA", "CA", "WA"]
    assert order[-4:] == ["WV", "WY", "OK", "ND"]

    cells = ces.common.sel(state=["NY", "ND"], industry=["71", "1133+21"])
    assert np.sign(cells.sel(date="2020-06-01")).values.tolist() == [[-1, 1], [1, -1]]
    assert np.sign(cells.sel(date="2021-06-01")).values.tolist() == [[1, -1], [-1, 1]]


def test_ces_has_new_york_at_the_floor_through_the_pandemic(ces):
    sparse = ces.sparsify()
    assert ("2020-05", "2021-03") in zero_blocks(sparse, "NY")
    share = (~sparse.row_dense).mean(axis=1)
    assert share.idxmin().year == 2020
    assert share.loc["2023":].min() > 0.5

    excess = ces.reidentify(rows=mefm.Reference("NY")).row_effects.drop(columns="NY")
    assert (excess.loc["2020-04":"2021-03"].mean() > 0).all()
    assert (excess.loc["2021-04":"2022-09"].median(axis=1) < 0).all()


def test_state_gdp_has_michigan_at_the_floor_from_2006_to_2009(real_data):
    path = real_data / "employment/bea_state_sector_real_gdp_quarterly_2005_2025.csv.gz"
    gdp = mefm.read_panel(path).drop_sel(industry=["51", "55"])
    growth = mefm.log_growth(gdp.where(gdp > 0).dropna("state"), lag=4)
    assert growth.shape == (79, 38, 17)
    assert ranks(growth) == [(1, 2), (5, 2)]

    sparse = mefm.fit(growth, rows="min", cols="median", rank=(1, 2)).sparsify()
    assert zero_blocks(sparse, "MI")[0] == ("2006-01", "2009-10")
    assert not sparse.row_dense.loc["2009", ["AZ", "FL"]].any(axis=None)
    at_floor = ~sparse.row_dense.loc["2015-04":"2016-06"]
    assert at_floor.columns[at_floor.any()].tolist() == ["MN", "ND"]
    assert sparse.row_effects.loc["2008":"2012"].mean().idxmax() == "ND"
    assert sparse.col_loadings.abs().idxmax().tolist() == ["11", "21"]


def test_oecd_has_the_united_states_below_the_median_and_europe_apart(real_data):
    levels = mefm.read_panel(real_data / "oecd/oecd_quarterly_8x6.csv.gz")
    prices = levels.sel(indicator=["cpi_total", "cpi_energy", "cpi_core"])
    changes = [
        mefm.log_growth(prices).diff("date"),
        levels.sel(indicator=["rate_3m", "rate_long"]).diff("date"),
        levels.sel(indicator=["gdp_qoq_pct"]),
    ]
    panel = mefm.standardize(xr.concat(changes, "indicator", join="inner"))
    assert panel.shape == (128, 8, 6)
    assert ranks(panel) == [(1, 1), (3, 1)]

    result = mefm.fit(panel, rows="median", cols=mefm.Reference("gdp_qoq_pct"), rank=(1, 3))
    assert result.row_effects.index[[0, -1]].strftime("%Y-%m").tolist() == [
        "1988-07",
        "2020-04",
    ]
    assert (result.row_effects.USA.loc["2007-10":"2008-12"] < 0).all()
    loading = result.row_loadings[1]
    assert set(loading.index[loading > 0]) == {"DEU", "FRA", "GBR", "NOR"}


def test_taxi_zones_drop_to_the_floor_in_march_2020(real_data):
    path = real_data / "taxi/manhattan_dropoffs_hourly_2019_2020.parquet"
    counts = mefm.read_panel(path, time="date", row="zone", col="hour", value="trips")
    assert counts.shape == (731, 69, 24)
    result = mefm.fit(counts[counts.date.dt.dayofweek < 5], rows="min", cols="min")
    sparse = result.sparsify()
    monthly = (~sparse.row_dense).mean(axis=1).resample("MS").mean()
    assert monthly.loc[:"2020-02"].round(2).between(0.05, 0.06).all()
    assert monthly.loc["2020-04":].min() > 0.9
    assert not sparse.col_dense.loc["2020-04":].any(axis=None)

    calibrated = (~result.sparsify(method="calibrated").row_dense).mean(axis=1)
    before, lockdown, autumn = (
        calibrated.loc[t].mean() for t in ("2019", "2020-04", "2020-10")
    )
    assert monthly.loc["2019"].mean() < before < autumn < 0.5 < lockdown


def made_up(dates, **units):
    shape = [len(dates), *map(len, units.values())]
    levels = np.random.default_rng(0).uniform(100, 200, shape)
    return xr.DataArray(levels, {"date": dates, **units})


def publishers():
    """The loaders, with their default shapes and labels but made-up numbers."""
    us = {"state": sorted(states.POSTAL_CODES.values())[9:37]}  # NY is there and WV is not
    us["industry"] = states.choose_sectors(None)
    oecd = {"country": list(indicators._COUNTRIES), "indicator": indicators._INDICATORS}
    zones = trips.choose_zones(None)
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]}
    return {
        "qcew": lambda: made_up(pd.date_range("2001", "2025-12", freq="MS"), **us),
        "state_gdp": lambda: made_up(pd.date_range("2005", "2025-07", freq="QS"), **us),
        "oecd": lambda: made_up(pd.date_range("1988", "2020-04", freq="QS"), **oecd),
        "taxi": lambda: made_up(
            pd.date_range("2019", "2022-12-31"), zone=zones, hour=range(24)
        ),
        "taxi_zones": lambda: pd.DataFrame({"name": "SoHo"}, zones),
        "taxi_shapes": lambda: {"features": [{"id": z, "geometry": square} for z in zones]},
    }


@pytest.mark.parametrize(
    ("study", "size"),
    [("01_qcew", "288, 28, 17"), ("02_oecd", "128, 8, 10"), ("03_taxi", "1,044 and 417")],
)
def test_study_runs_unchanged_on_a_panel_like_the_papers(monkeypatch, tmp_path, study, size):
    monkeypatch.setenv("MEFM_DATA", str(tmp_path))
    monkeypatch.delattr(downloads, "_Client")  # so that no other loader can reach a publisher
    for name, load in publishers().items():
        monkeypatch.setattr(mefm.datasets, name, load)
    cells = json.loads((STUDIES / f"{study}.ipynb").read_text("utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    shown = []
    monkeypatch.setattr("IPython.display.Markdown", shown.append)

    exec(code, {})

    titles = [plt.figure(number).get_suptitle() for number in plt.get_fignums()]
    plt.close("all")
    assert titles and all(title and "stand-in" not in title for title in titles)
    assert f"| {size} | {size} |" in shown[-1]  # the paper's, and then ours
    assert "nan" not in shown[-1].split()
