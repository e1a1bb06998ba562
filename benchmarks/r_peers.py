"""The R packages MEFM, HDMFA and genlasso, where they are installed."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mefm
from benchmarks.additions import heavy_tailed
from benchmarks.measuring import LARGE, MEDIUM, SMALL, Comparison, factor_panel, seconds, size
from benchmarks.sparsity import sparse_fit
from mefm.engine.arrays import Floats
from mefm.estimators.centring import double_centre
from mefm.simulation import space_distance

_FIT = "MEFM::est_MEFM(x, r = c(2, 2))$alpha"
# Like ours, "E" discounts single cells. "P" discounts whole dates, which is less work.
_HUBER = 'HDMFA::MHFA(x, m1 = 2, m2 = 2, method = "{}")$R'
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
# A quick call is repeated, since R compiles a function during its first uses.
_SECONDS_IN_R, _MOST_CALLS_IN_R = 3, 10
_SAME_SPACE = 0.1  # two estimators of the same loadings; unrelated ones are near 1 apart


def _installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"Left out R's {package}, which is not installed.")
    return False


def _in_r(package: str, call: str, x: Floats) -> tuple[float, Floats]:
    """Return the best time of the call alone, and the numbers that it gives, by column."""
    with TemporaryDirectory() as folder:
        x.ravel(order="F").tofile(Path(folder, "x"))
        Path(folder, "run.R").write_text(f"""
            suppressMessages(library({package}))
            set.seed(0)
            x <- array(readBin("x", "double", {x.size}), c{x.shape})
            times <- c()
            while (sum(times) < {_SECONDS_IN_R} && length(times) < {_MOST_CALLS_IN_R})
              times <- c(times, system.time(answer <- {call})[["elapsed"]])
            cat(min(times))
            writeBin(as.vector(answer), "answer")
        """)
        time = float(subprocess.check_output(["Rscript", "run.R"], cwd=folder))
        return time, np.fromfile(Path(folder, "answer"))


def _closed_form() -> Iterator[Comparison]:
    for shape in (SMALL, MEDIUM, LARGE):
        x = factor_panel(*shape)
        fit = partial(mefm.fit, x, rank=(2, 2))
        theirs, effects = _in_r("MEFM", _FIT, x)
        np.testing.assert_allclose(np.ravel(fit().row_effects, "F"), effects, atol=1e-8)
        yield Comparison(f"fit, {size(shape)}", seconds(fit)[0], "s", "R's est_MEFM", theirs)


def _robust() -> Iterator[Comparison]:
    x = heavy_tailed(SMALL)
    fit = partial(mefm.fit, x, rank=(2, 2), method="robust")
    work, (ours,) = f"robust fit, {size(SMALL)}", seconds(fit)
    for method, limit in {"E": 1 / 20, "P": np.nan}.items():
        # MHFA has no main effects, so they are removed for it, free of charge.
        theirs, loadings = _in_r("HDMFA", _HUBER.format(method), double_centre(x))
        distance = space_distance(fit().row_loadings, loadings.reshape((-1, 2), order="F"))
        np.testing.assert_array_less(distance, _SAME_SPACE)
        yield Comparison(work, ours, "s", f'R\'s MHFA, method "{method}"', theirs, limit)


def _sparse() -> Iterator[Comparison]:
    # The path costs the cube of the length, so the taxi panel's would take hours.
    result = sparse_fit(120).reidentify(rows="mean")
    theirs, effects = _in_r("genlasso", _SPARSIFY, result.col_effects.to_numpy())
    np.testing.assert_allclose(np.ravel(result.sparsify().col_effects, "F"), effects)
    (ours,) = seconds(result.sparsify)
    yield Comparison("sparsify, 24 units of 120 dates", ours, "s", "R's genlasso", theirs)


def compare() -> Iterator[Comparison]:
    """Time each peer, and check that it found what mefm finds."""
    for package, lines in {"MEFM": _closed_form, "HDMFA": _robust, "genlasso": _sparse}.items():
        if _installed(package):
            yield from lines()
