"""`python -m mefm` gives what the library gives, and short errors."""

import subprocess
import sys

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mefm
from mefm.__main__ import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture
def levels():
    panel = mefm.datasets.flights()[:30, :4, :3] + 1
    table = panel.to_series().rename("late").reset_index()
    both = pd.concat([table.assign(kind="a"), table.assign(kind="b", late=0)])
    both.to_csv("levels.csv", index=False, sep=";", decimal=",")
    return panel


def test_the_demo(tmp_path):
    command = [sys.executable, "-m", "mefm", "--sparse"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    expected = mefm.fit(mefm.datasets.flights(), rows="min", cols="min").sparsify()
    assert (str(expected.summary()) in done.stdout, done.stderr) == (True, "")
    assert len(pd.read_csv("mefm-output/blocks.csv")) == len(expected.blocks())
    assert plt.imread("mefm-output/overview.png").std() > 0


def test_a_file_with_options(levels):
    time, row, col = levels.dims
    names = ["--time", time, "--row", col, "--col", row, "--value", "late"]
    options = "--where kind a --log-growth 7 --identify median max --rank 1 1 --out a/b"
    assert main(["levels.csv", *names, *options.split()]) == 0
    growth = mefm.log_growth(levels.transpose(time, col, row), lag=7)
    written = pd.read_csv("a/b/row_effects.csv", index_col=0)
    assert_allclose(written, mefm.fit(growth, rows="median").row_effects, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv"),
        ("--time date", "Name the file"),
        ("--rank 20 1", "at most (9, 4)"),
        ("--sparse --identify mean max", "--identify min mean"),
        ("levels.csv --value lates", "late"),
        ("--out levels.csv", "levels.csv"),
    ],
)
def test_errors_are_short(levels, arguments, message, capsys):
    assert main(arguments.split()) == 1
    assert message in capsys.readouterr().err


def test_the_remedies_in_messages_have_flags(levels):
    levels.drop_isel({levels.dims[0]: 9}).to_series().to_csv("holiday.csv")
    options = "holiday.csv --log-growth 1 --gaps ignore --method calibrated"
    assert main(options.split()) == 0
    growth = mefm.log_growth(mefm.read_panel("holiday.csv"), gaps="ignore")
    expected = mefm.fit(growth, rows="min").sparsify(method="calibrated").row_effects
    assert_allclose(pd.read_csv("mefm-output/row_effects.csv", index_col=0), expected)


@pytest.mark.filterwarnings("default::UserWarning")
def test_files_of_an_earlier_run_are_pointed_out(tmp_path, capsys):
    (tmp_path / "blocks.csv").touch()
    assert main(["--out", "."]) == 0
    assert "still holds blocks.csv" in capsys.readouterr().err
