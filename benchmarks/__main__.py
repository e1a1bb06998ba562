"""Run the benchmarks. With --save, store the run for the performance page."""

import argparse
import json
import os
import platform
import re
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pandas as pd

GROUPS = ["fitting", "sparsity", "startup", "r_peers", "reading"]
STORE = Path(__file__).parents[1] / "nbs" / "guide" / "benchmarks.json"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pandas"))
    return (
        f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}, "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    choice.add_argument("--save", action="store_true")
    options = parser.parse_args()
    print(_machine())
    comparisons = []
    for group in options.only:
        for comparison in import_module(f"benchmarks.{group}").compare():
            print(comparison, flush=True)
            comparisons.append(comparison)
    if options.save:
        records = json.loads(
            pd.DataFrame(comparisons).to_json(orient="records", double_precision=5)
        )
        STORE.write_text(
            json.dumps({"machine": _machine(), "results": records}, indent=1) + "\n"
        )
