"""The runner's tables are right, and the same on every kind of executor."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from mefm.simulation import Sparsity, monte_carlo, replicate

SCALES = {"scale": [1, 10]}
QUIET = {"replications": 7, "seed": 5, "progress": False}


def normal(rng, scale=1):
    z = rng.normal(scale=scale)
    return {"z": z, "positive": z > 0}


def test_means_and_standard_errors_are_those_of_the_draws():
    table, draws = monte_carlo(normal, SCALES, **QUIET), replicate(normal, SCALES, **QUIET)
    assert list(table) == ["scale", "metric", "mean", "se", "replications"]
    assert list(draws) == ["scale", "replication", "metric", "value"]
    assert list(table["scale"]) == [1, 1, 10, 10]
    values = draws["value"].to_numpy().reshape(4, 7)
    assert_allclose(table["mean"], values.mean(axis=1))
    assert_allclose(table["se"], values.std(axis=1, ddof=1) / np.sqrt(7))


def test_streams_differ_and_a_longer_run_extends_a_shorter():
    def values(replications):
        options = QUIET | {"replications": replications}
        draws = replicate(normal, [{}, {}], **options).query("metric == 'z'")
        return draws["value"].to_numpy().reshape(2, replications)

    assert len(np.unique(values(601))) == 2 * 601
    assert_array_equal(values(601)[:, :3], values(3))


@pytest.mark.parametrize(
    "pool",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "spawn"],
)
def test_pools_give_the_serial_numbers(pool):
    with pool() as executor:
        table = replicate(normal, SCALES, executor=executor, **QUIET)
    assert_frame_equal(table, replicate(normal, SCALES, **QUIET), check_exact=True)


def test_dask_gives_the_serial_numbers():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=2, **options) as client:
        table = replicate(normal, SCALES, executor=client.get_executor(), **QUIET)
    assert_frame_equal(table, replicate(normal, SCALES, **QUIET), check_exact=True)


def test_settings_may_be_any_objects():
    grid = {"rank": [(0, 0), (2, 1)], "sparsity": [None, Sparsity()]}
    table = monte_carlo(lambda rng, rank, sparsity: {"k": sum(rank)}, grid, **QUIET)
    assert list(table["rank"]) == [(0, 0), (0, 0), (2, 1), (2, 1)]
    assert list(table["sparsity"]) == [None, Sparsity()] * 2
    assert list(table["mean"]) == [0, 0, 3, 3]


def test_missing_values_are_not_averaged_away():
    outcomes = iter([{"a": 1, "b": 1, "c": 1}] * 6 + [{"a": 1, "b": np.nan}])
    table = monte_carlo(lambda rng: next(outcomes), **QUIET)
    assert_array_equal(table[["mean", "se"]], [[1, 0], [np.nan] * 2, [np.nan] * 2])


def test_a_failure_names_its_replication_and_cancels_the_rest():
    calls, reported = [], threading.Event()

    def failing(rng, scale):
        calls.append(scale)
        if len(calls) > 1:
            reported.wait(30)
        raise ZeroDivisionError

    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(ZeroDivisionError) as failure:
            monte_carlo(failing, SCALES, executor=executor, **QUIET)
        reported.set()
    assert failure.value.__notes__ == ["In replication 0 of the setting {'scale': 1}."]
    assert len(calls) <= 2


def test_progress_bar_counts_every_replication(capsys):
    monte_carlo(normal, SCALES, **QUIET)
    assert capsys.readouterr().err == ""
    monte_carlo(normal, SCALES, replications=7)
    assert "14/14" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": {"scale": 3}}, "List the values"),
        ({"settings": {"scale": "median"}}, "List the values"),
        ({"settings": {"scale": []}}, "at least one setting"),
        ({"settings": [1, 2]}, "at least one setting"),
        ({"settings": {"mean": [0]}}, "Rename"),
        ({"replications": 0}, "whole number"),
        ({"replications": 1e3}, "whole number"),
        ({"experiment": lambda rng: 1.0}, "dictionary"),
        ({"experiment": lambda rng: {}}, "dictionary"),
        ({"experiment": lambda rng: {"z": rng.random(2)}}, "one number"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo(**{"experiment": normal, **QUIET, **options})
