"""`sparsify` against the same search written with prox_tv, the fastest peer we found."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

import mefm
from benchmarks.measuring import MEDIUM, Comparison, seconds, size
from mefm.engine.arrays import Floats
from mefm.estimators.sparsity import RELATIVE_PENALTIES


def _by_prox_tv(y: Floats) -> Floats:
    from prox_tv import tv1w_1d

    # prox_tv takes no infinite weights. These are large enough to pin a zero, and small
    # enough to leave the other dates their digits.
    safe = np.maximum(y, 1e-6 * y.max())
    steps = 1 / np.maximum(safe[1:], safe[:-1])
    penalties = RELATIVE_PENALTIES * y.max() ** 2
    path = np.maximum([tv1w_1d(y - k / safe, k * steps) for k in penalties], 0)
    groups = ((np.abs(np.diff(path, prepend=0)) > 1e-9 * path) & (path > 0)).sum(axis=1)
    cp = ((y - path) ** 2).sum(axis=1) + 2 * y.var(ddof=1) * groups
    return np.asarray(y * (path[cp.argmin()] > 0))


def sparse_fit(dates: int) -> mefm.MEFMResults:
    """Fit the paper's sparse design, with as many units as its taxi panel has."""
    data = mefm.simulate(dates, *MEDIUM[1:], sparsity=mefm.Sparsity(), seed=0).data
    return mefm.fit(data, rows="min", cols="min", rank=(2, 2))


def compare() -> Iterator[Comparison]:
    """Measure both sides of a panel of the taxi study's size."""
    result, work = sparse_fit(MEDIUM[0]), f"sparsify, {size(MEDIUM)}"
    if not find_spec("prox_tv"):
        print("Left out prox_tv, which is not installed. It builds against LAPACKE.")
        yield Comparison(work, seconds(result.sparsify)[0], "s")
        return
    series = np.hstack([result.row_effects, result.col_effects]).T.copy()
    sparse = result.sparsify()
    final = np.hstack([sparse.row_effects, sparse.col_effects]).T
    np.testing.assert_array_equal([_by_prox_tv(y) for y in series], final)
    ours, theirs = seconds(result.sparsify, lambda: [_by_prox_tv(y) for y in series])
    yield Comparison(work, ours, "s", "prox_tv", theirs, 1 / 8)
