"""`fit` against the arithmetic that no implementation can avoid."""

from collections.abc import Iterator
from functools import partial

import mefm
from benchmarks.measuring import (
    FLOOR,
    LARGE,
    MEDIUM,
    SMALL,
    Comparison,
    factor_panel,
    gram_products,
    megabytes,
    seconds,
    size,
)

LIMITS = {SMALL: 4, MEDIUM: 1.8, LARGE: 1.25}


def compare() -> Iterator[Comparison]:
    """Measure three sizes, each also in two harder forms, and two lopsided panels."""
    for shape, limit in LIMITS.items():
        x, work = factor_panel(*shape), f"fit, {size(shape)}"
        fit = partial(mefm.fit, rank=(2, 2))
        works = partial(fit, x), partial(fit, x + 1000), partial(mefm.fit, x)
        # With fewer rounds, either side can miss every spell in which both cores are free.
        floor, given, far, selected = seconds(gram_products(x), *works, rounds=30)
        yield Comparison(work, given, "s", FLOOR, floor, limit)
        yield Comparison(f"{work}, far from zero", far, "s", FLOOR, floor)
        yield Comparison(f"{work}, rank selected", selected, "s", FLOOR, floor)
    yield Comparison(work, megabytes(partial(fit, x)), "MB", "the input", x.nbytes / 1e6, 0.25)

    for shape in [(50_000, 8, 8), (60, 20_000, 10)]:
        (time,) = seconds(partial(mefm.fit, factor_panel(*shape)), rounds=3)
        yield Comparison(f"fit, {size(shape)}, rank selected", time, "s")
