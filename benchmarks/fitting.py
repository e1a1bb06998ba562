"""`fit` against the arithmetic that no implementation can avoid."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mefm
from benchmarks.measuring import Comparison, factor_panel, megabytes, seconds


def compare() -> Iterator[Comparison]:
    """Measure a square panel, one ten times as long, and two lopsided ones."""
    x = factor_panel(500, 200, 200)
    # The floor gets both unfoldings ready-made, so it pays for the two products alone.
    tall, wide = x.reshape(-1, 200), np.ascontiguousarray(x.swapaxes(0, 1)).reshape(200, -1)
    given = partial(mefm.fit, x, rank=(2, 2))
    floor, fixed, selected = seconds(
        lambda: (wide @ wide.T, tall.T @ tall), given, partial(mefm.fit, x)
    )
    memory = megabytes(given)
    yield Comparison("fit, 500 x 200 x 200", fixed, "s", "two bare Gram products", floor, 1.5)
    yield Comparison("fit, extra memory", memory, "MB", "the input", x.nbytes / 1e6, 0.25)
    yield Comparison("fit, rank selected", selected, "s", "the rank given", fixed, 2)

    longer = partial(mefm.fit, np.tile(x, (10, 1, 1)), rank=(2, 2))
    usual, long = seconds(given, longer, rounds=3)
    yield Comparison("fit, 5,000 dates", long, "s", "500 dates", usual, 14)
    yield Comparison(
        "fit, 5,000 dates, memory", megabytes(longer), "MB", "500 dates", memory, 14
    )

    for shape in [(50_000, 8, 8), (60, 20_000, 10)]:
        (time,) = seconds(partial(mefm.fit, factor_panel(*shape)), rounds=3)
        size = " x ".join(f"{n:,}" for n in shape)
        yield Comparison(f"fit, {size}, rank selected", time, "s")
