"""What a new process pays: the import, and numba's compilation."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

from benchmarks.measuring import Comparison, seconds

_FIRST_CALL = """
import time, mefm
result = mefm.fit(mefm.datasets.flights(), rows="min")
start = time.perf_counter()
result.sparsify()
print(time.perf_counter() - start)
"""


def _python(code: str, **variables: str) -> str:
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return subprocess.check_output(command, env=environment, text=True)


def compare() -> Iterator[Comparison]:
    """Time whole processes, and the first `sparsify` with and without a cache."""
    ours, theirs = seconds(partial(_python, "import mefm"), partial(_python, "import xarray"))
    yield Comparison("import mefm", ours, "s", "import xarray", theirs, 1.3)
    with TemporaryDirectory() as cache:
        for state in ("compiling, once for each installation", "loading numba and its cache"):
            time = float(_python(_FIRST_CALL, NUMBA_CACHE_DIR=cache))
            yield Comparison(f"first sparsify, {state}", time, "s")
