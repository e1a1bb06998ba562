"""Time and peak memory of read_panel, and how soon it refuses an enormous panel."""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import mefm
from benchmarks.measuring import Comparison

UNITS = 50


def write_table(path: Path, n_rows: int) -> None:
    """Write a long table of days by 50 by 50 labels, with six decimals in each value."""
    rng = np.random.default_rng(0)
    keys = [f"region {i},sector {j}" for i in range(UNITS) for j in range(UNITS)]
    with path.open("w") as file:
        file.write("date,region,sector,value\n")
        for day in pd.date_range("2000-01-01", periods=n_rows // len(keys)).strftime("%F"):
            values = rng.uniform(0, 1000, len(keys)).tolist()
            file.writelines(f"{day},{k},{x:.6f}\n" for k, x in zip(keys, values, strict=True))


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def _pivot(path: Path) -> None:
    pd.read_csv(path, index_col=[0, 1, 2], parse_dates=[0])["value"].to_xarray()


def _refuse(path: Path) -> None:
    try:
        mefm.read_panel(path, row="region", col="value", value="sector")
    except ValueError as error:
        if "max_cells" not in str(error):
            raise
    else:
        raise AssertionError("An enormous panel was accepted.")


def _measure(job: Callable[[Path], object], path: Path) -> tuple[float, float]:
    memory, start = _peak_megabytes(), time.process_time()
    job(path)
    return time.process_time() - start, _peak_megabytes() - memory


def cost(job: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Return the CPU seconds and the megabytes that a job adds to a new process."""
    # A peak never comes down, and only a fork server's children do not inherit ours.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, job, path).result()


def compare() -> Iterator[Comparison]:
    """Read a million rows and ten million, beside pandas and beside each other."""
    costs = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for n_rows in (1_000_000, 10_000_000):
            write_table(path, n_rows)
            ours, theirs, refusal = (
                cost(job, path) for job in (mefm.read_panel, _pivot, _refuse)
            )
            costs.append(ours)
            work = f"read_panel, {n_rows:,} rows of CSV"
            for at, unit in enumerate(["s", "MB"]):
                yield Comparison(work, ours[at], unit, "read_csv and to_xarray", theirs[at])
            yield Comparison(
                f"{work}, wrong columns refused", refusal[0], "s", "reading", ours[0]
            )
    for unit, small, large in zip(["s", "MB"], *costs, strict=True):
        yield Comparison(work, large, unit, "a tenth of the rows", small, limit=15)
