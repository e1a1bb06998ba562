"""How a comparison is timed and recorded."""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mefm.engine.arrays import Floats

Work = Callable[[], object]

# The sizes of the paper's QCEW and taxi panels, and one at which arithmetic is all that counts.
SMALL, MEDIUM, LARGE = (288, 28, 17), (1044, 69, 24), (500, 200, 200)
FLOOR = "two bare Gram products"
# Ten times the dates may cost this many times as much: linear, but for the caches.
TENFOLD_LIMIT = 14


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


# BLAS threads spin for a while after a call, and would slow the next in line.
_REST = 0.15
# Quick work is repeated for this many seconds a turn, as it would be in a Monte Carlo loop.
_TURN = 0.05


def _best_of_a_turn(work: Work) -> float:
    time.sleep(_REST)
    times: list[float] = []
    while sum(times) < _TURN:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds(*works: Work, rounds: int = 7) -> list[float]:
    """Return the best time of each work. They take turns, so that drift affects all alike."""
    for work in works:
        work()
    turns = [[_best_of_a_turn(work) for work in works] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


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


def gram_products(x: Floats) -> Work:
    """Return the floor: the two Gram products, on unfoldings that are ready-made."""
    _, p, q = x.shape
    tall, wide = x.reshape(-1, q), np.ascontiguousarray(x.swapaxes(0, 1)).reshape(p, -1)
    return lambda: (wide @ wide.T, tall.T @ tall)


def size(shape: tuple[int, ...]) -> str:
    """Write a shape as the tables do."""
    return " x ".join(f"{n:,}" for n in shape)
