"""The R packages MEFM and genlasso, where they are installed."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mefm
from benchmarks.measuring import Comparison, factor_panel, seconds
from benchmarks.sparsity import sparse_fit
from mefm.engine.arrays import Floats

_FIT = "MEFM::est_MEFM(x, r = c(2, 2))$alpha"
# The paper's route: the whole path for each unit, then Cp on the grid. An exact zero would
# have an infinite weight, hence the floor.
_SPARSIFY = """apply(x, 2, function(y) {
  safe <- pmax(y, 1e-4 * max(y))
  steps <- diff(diag(length(y))) / pmax(safe[-1], safe[-length(y)])
  path <- genlasso::genlasso(y, D = rbind(steps, diag(1 / safe)), maxsteps = 1e5)
  grid <- coef(path, lambda = max(y)^2 * 10^seq(-4, 0, length.out = 100))
  best <- which.min(colSums((y - grid$beta)^2) + 2 * var(y) * grid$df)
  y * (grid$beta[, best] > 1e-8)
})"""


def _installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"Left out R's {package}, which is not installed.")
    return False


def _in_r(package: str, call: str, x: Floats) -> tuple[float, Floats]:
    """Return the time of the call alone, and the matrix, dates by units, that it gives."""
    with TemporaryDirectory() as folder:
        x.ravel(order="F").tofile(Path(folder, "x"))
        Path(folder, "run.R").write_text(f"""
            suppressMessages(library({package}))
            x <- array(readBin("x", "double", {x.size}), c{x.shape})
            cat(system.time(answer <- {call})[["elapsed"]])
            writeBin(as.vector(answer), "answer")
        """)
        time = float(subprocess.check_output(["Rscript", "run.R"], cwd=folder))
        return time, np.fromfile(Path(folder, "answer")).reshape((len(x), -1), order="F")


def compare() -> Iterator[Comparison]:
    """Time each peer once, and check that it found what mefm finds."""
    if _installed("MEFM"):
        x = factor_panel(500, 200, 200)
        fit = partial(mefm.fit, x, rank=(2, 2))
        theirs, effects = _in_r("MEFM", _FIT, x)
        np.testing.assert_allclose(fit().row_effects, effects, atol=1e-8)
        yield Comparison("fit, 500 x 200 x 200", seconds(fit)[0], "s", "R's est_MEFM", theirs)
    if _installed("genlasso"):
        # The path costs the cube of the length, so the taxi panel's would take hours.
        result = sparse_fit(120).reidentify(rows="mean")
        theirs, effects = _in_r("genlasso", _SPARSIFY, result.col_effects.to_numpy())
        np.testing.assert_allclose(result.sparsify().col_effects, effects)
        (ours,) = seconds(result.sparsify)
        yield Comparison("sparsify, 24 units of 120 dates", ours, "s", "R's genlasso", theirs)
