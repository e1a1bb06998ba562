"""Time and peak memory of read_panel, and how soon it refuses an enormous panel."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

import mefm
from benchmarks.measuring import TENFOLD_LIMIT, Comparison

UNITS = 50


class Cost(NamedTuple):
    """The CPU time and the memory that a job adds to a process."""

    seconds: float
    megabytes: float


def write_table(path: Path, n_rows: int) -> None:
    """Write a long table of days by 50 by 50 labels, with six decimals in each value."""
    rng = np.random.default_rng(0)
    keys = [f"region {i},sector {j}" for i in range(UNITS) for j in range(UNITS)]
    with path.open("w") as file:
        file.write("date,region,sector,value\n")
        for day in pd.date_range("2000-01-01", periods=n_rows // len(keys)).strftime("%F"):
            values = rng.uniform(0, 1000, len(keys)).tolist()
            file.writelines(f"{day},{k},{x:.6f}\n" for k, x in zip(keys, values, strict=True))


def write_workbook(path: Path) -> None:
    """Write a wide sheet of 500 days by 20 by 15 labels, under two lines of headers."""
    labels = [f"region {i}" for i in range(20)], [f"sector {j}" for j in range(15)]
    columns = pd.MultiIndex.from_product(labels, names=["region", "sector"])
    days = pd.date_range("2000-01-01", periods=500, name="date")
    values = np.random.default_rng(0).uniform(0, 1000, (len(days), len(columns))).round(6)
    pd.DataFrame(values, days, columns).to_excel(path)


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def _pivot(path: Path) -> None:
    pd.read_csv(path, index_col=[0, 1, 2], parse_dates=[0])["value"].to_xarray()


def _read_excel(path: Path) -> None:
    pd.read_excel(path, header=[0, 1], index_col=0)


def _refuse(path: Path) -> None:
    try:
        mefm.read_panel(path, row="region", col="value", value="sector")
    except ValueError as error:
        if "max_cells" not in str(error):
            raise
    else:
        raise AssertionError("An enormous panel was accepted.")


def _measure(job: Callable[[Path], object], path: Path) -> Cost:
    memory, start = _peak_megabytes(), time.process_time()
    job(path)
    return Cost(time.process_time() - start, _peak_megabytes() - memory)


def cost(job: Callable[[Path], object], path: Path) -> Cost:
    """Run a job in a new process."""
    # A peak never comes down, and only a fork server's children do not inherit ours.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, job, path).result()


def _best(job: Callable[[Path], object], path: Path, rounds: int) -> Cost:
    return min(cost(job, path) for _ in range(rounds))


def compare() -> Iterator[Comparison]:
    """Read a workbook, a million rows and ten million, beside pandas and each other."""
    with TemporaryDirectory() as folder:
        book, path = Path(folder, "wide.xlsx"), Path(folder, "long.csv")
        write_workbook(book)
        ours, theirs = (_best(job, book, 2) for job in (mefm.read_panel, _read_excel))
        work = "read_panel, a workbook of 500 x 300 cells"
        yield Comparison(work, ours.seconds, "s", "read_excel", theirs.seconds, 1.5)

        write_table(path, 1_000_000)
        ours, theirs = (_best(job, path, 3) for job in (mefm.read_panel, _pivot))
        work, pandas = "read_panel, 1,000,000 rows of CSV", "read_csv and to_xarray"
        yield Comparison(work, ours.seconds, "s", pandas, theirs.seconds, 2)
        yield Comparison(work, ours.megabytes, "MB", pandas, theirs.megabytes)

        write_table(path, 10_000_000)
        long, refusal = cost(mefm.read_panel, path), cost(_refuse, path)
    work, tenth = "read_panel, 10,000,000 rows of CSV", "a tenth of the rows"
    yield Comparison(work, long.seconds, "s", tenth, ours.seconds, TENFOLD_LIMIT)
    yield Comparison(work, long.megabytes, "MB", tenth, ours.megabytes, TENFOLD_LIMIT)
    work += ", wrong columns refused"
    yield Comparison(work, refusal.seconds, "s", "reading", long.seconds)
