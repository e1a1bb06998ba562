"""How a comparison is timed and recorded."""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mefm.engine.arrays import Floats

Work = Callable[[], object]


class Comparison(NamedTuple):
    """A cost of mefm's beside its baseline. `limit` is the largest ratio that we accept."""

    work: str
    cost: float
    unit: str
    baseline: str = ""
    baseline_cost: float = np.nan
    limit: float = np.nan

    def __str__(self) -> str:
        text = f"{self.work}: {self.cost:.3g} {self.unit}"
        if self.baseline:
            ratio = self.cost / self.baseline_cost
            size = f"{ratio:.2f} times" if ratio > 0.1 else f"1/{1 / ratio:,.0f} of"
            text += f", {size} {self.baseline} ({self.baseline_cost:.3g} {self.unit})"
            if self.limit > 0:
                verdict = "within" if ratio <= self.limit else "MISSES"
                text += f"; {verdict} the limit of {self.limit:g}"
        return text


def seconds(*works: Work, rounds: int = 9) -> list[float]:
    """Return the best time of each work. They take turns, so that drift affects all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, record in zip(works, times, strict=True):
            # BLAS threads spin for a while after a call, and would slow the next in line.
            time.sleep(0.15)
            start = time.perf_counter()
            work()
            record.append(time.perf_counter() - start)
    return [min(record[1:]) for record in times]


def megabytes(work: Work) -> float:
    """Return the peak of the memory that `work` allocates, its result included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def factor_panel(dates: int, p: int, q: int) -> Floats:
    """Return two factors a side plus noise, more cheaply than `mefm.simulate` would."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(p, 2)) @ rng.normal(size=(dates, 2, 2)) @ rng.normal(size=(2, q))
    x += rng.standard_normal(x.shape)
    return x
