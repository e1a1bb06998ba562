"""Files laid out as publishers and spreadsheets lay them out, each with its right reading."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mefm

INPUTS = Path(__file__).parent / "inputs"


def read(path, **options):
    """Return the panel, and all that the reader said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        panel = mefm.read_panel(path, **options)
    return panel, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "options", "shape", "missing", "cell", "value", "told"),
    [
        ("compound_key.tsv", {}, (3, 2, 2), 2, ("2021", "HEAT", "AT"), 34.2, "flags"),
        (
            "compound_header.csv",
            {"split": " "},
            (4, 2, 2),
            0,
            ("1990-03", "ME2", "BM1"),
            -1.41,
            "",
        ),
        (
            "described_series.csv",
            {"split": ";"},
            (3, 2, 2),
            0,
            ("2020-03", "South", "Food"),
            244.7,
            "Series ID",
        ),
        ("text_named_xls.xls", {}, (3, 2, 2), 1, ("2020", "Peru", "GDP"), -10.9, ""),
        ("aligned_columns.txt", {}, (3, 3, 2), 0, ("2001", "110+", "Male"), 0.8, ""),
        ("dotted_months.csv", {}, (4, 2, 2), 0, ("2019-12", "Süd", "Bau"), 122.5, "cp1252"),
        ("accounts.csv", {}, (2, 2, 2), 2, ("2023-04", "West", "Cards"), -0.7, "Total"),
        ("two_spellings.csv", {}, (3, 2, 2), 0, ("2020-02", "Texas", "Arts"), 209, "'TEXAS'"),
        ("year_and_month.csv", {}, (3, 2, 2), 0, ("2020-12", "Tyler", "sales"), 67, ""),
        (
            "year_and_month.csv",
            {"time": ["year", "month"]},
            (3, 2, 2),
            0,
            ("2020-12", "Tyler", "sales"),
            67,
            "",
        ),
        ("row_numbers.csv", {}, (3, 2, 2), 0, ("1971", "Utah", "capital"), 28.25, ""),
    ],
)
def test_a_layout_is_read(name, options, shape, missing, cell, value, told):
    panel, said = read(INPUTS / name, **options)
    assert panel.shape == shape and panel.isnull().sum() == missing
    assert panel.loc[pd.Timestamp(cell[0]), cell[1], cell[2]] == value
    assert told in said if told else not said


@pytest.mark.parametrize("name", ["compound_header.csv", "described_series.csv"])
def test_a_two_way_table_is_refused_with_the_call(name):
    with pytest.raises(ValueError, match="split="):
        read(INPUTS / name)


@pytest.mark.parametrize("name", ["year_and_month.csv", "row_numbers.csv"])
def test_whole_numbers_may_be_written_as_floats(name, tmp_path):
    table = pd.read_csv(INPUTS / name)
    floats = table.astype(dict.fromkeys(table.select_dtypes("integer"), float))
    floats.to_csv(tmp_path / name, index=False)
    expected = read(INPUTS / name)[0]
    assert read(tmp_path / name)[0].equals(expected) and mefm.as_panel(floats).equals(expected)


def test_two_spellings_of_one_cell_are_different_units(tmp_path):
    lines = [
        f"{year},{unit},{item},{year}.5"
        for year in (2020, 2021)
        for unit in ("mW", "MW")
        for item in "ab"
    ]
    (tmp_path / "power.csv").write_text("\n".join(["year,unit,item,value", *lines]))
    assert read(tmp_path / "power.csv")[0]["unit"].values.tolist() == ["mW", "MW"]


@pytest.mark.parametrize(
    ("last", "told"),
    [("Total,,,3", "totals at line 6"), ("2022,NY,a", "line 6")],
)
def test_an_odd_last_line_is_named(tmp_path, last, told):
    lines = [f"{year},NY,{item},1.5" for year in (2020, 2021) for item in "ab"]
    (tmp_path / "jobs.csv").write_text("\n".join(["date,state,industry,jobs", *lines, last]))
    panel, said = read(tmp_path / "jobs.csv")
    assert told in said and panel.count() == 4


def test_frenchs_portfolios(real_data):
    path = real_data / "publishers/french_25_portfolios.csv"
    with pytest.raises(ValueError, match="split="):
        read(path)
    panel, said = read(path, split=" ")
    assert "'SMALL LoBM' as ('ME1', 'BM1')" in said
    assert_array_equal(panel.values.reshape(1175, 25), pd.read_csv(path).iloc[:, -25:])


def test_eurostats_table(real_data):
    path = real_data / "publishers/eurostat_nrg_ind_ren.tsv"
    cells = pd.read_csv(path, sep="\t", index_col=0, dtype=str).stack().str.split().str[0]
    values = read(path)[0].values
    assert values.shape == (21, 6, 40)
    assert_array_equal(
        np.sort(values[~np.isnan(values)]), np.sort(cells[cells != ":"].astype(float))
    )


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("hmd_spain_mx_1x1.txt", (111, 111, 3), 0.159834),
        ("imf_weo_2008.xls", (3, 181, 3), 7.482),
    ],
)
def test_other_publishers(real_data, name, shape, first):
    panel = read(real_data / "publishers" / name)[0]
    assert panel.shape == shape and panel[0, 0, 0] == first
