"""A real Dask cluster on loopback: two workers of 700 MB, and a panel of 1.6 GB."""

import logging
import os

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import mefm
from mefm.simulation import monte_carlo


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="700MB",
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same_fit(ours, theirs):
    assert ours.rank == theirs.rank
    assert_allclose(ours.to_frame()["value"], theirs.to_frame()["value"], atol=1e-8)


# The lazy residuals carry the effects of 20,000 dates with them.
@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_a_panel_larger_than_the_clusters_memory(client):
    """The panel repeats 5 blocks in random order, so those 5 alone give the same estimates."""
    left, right = np.random.default_rng(0).normal(size=(2, 100, 2))
    order = np.random.default_rng(0).permutation(100) % 5

    def generate(seed):
        rng = np.random.default_rng(seed)
        block = left @ rng.normal(size=(200, 2, 2)) @ right.T
        block += rng.random(block.shape)
        return block

    chunked = da.map_blocks(
        lambda block_id: generate(order[block_id[0]]),
        chunks=((200,) * 100, (100,), (100,)),
        meta=np.empty((0, 0, 0)),
    )
    assert chunked.nbytes == 1.6e9
    workers = client.run(os.getpid)
    ours = mefm.fit(chunked, rows="min", rank=(2, 2))
    assert client.run(os.getpid) == workers  # none was killed for its memory

    theirs = mefm.fit(np.concatenate([*map(generate, range(5))]), rows="min", rank=(2, 2))
    dates = np.arange(1000).reshape(5, 200)[order].ravel()
    for name in ("grand_mean", "row_effects", "col_effects", "factors"):
        assert_allclose(
            getattr(ours, name), np.asarray(getattr(theirs, name))[dates], atol=1e-8
        )
    assert_allclose(ours.row_loadings, theirs.row_loadings, atol=1e-10)
    assert_allclose(ours.resid[-1], theirs.resid[dates[-1]], atol=1e-8)


def test_the_monte_carlo_runner(client):
    def experiment(rng, q):
        truth = mefm.simulate(10, 5, q, seed=rng)
        estimate = mefm.fit(truth.data, rank=(1, 1)).row_effects
        return {"mse": mefm.simulation.mse(truth.row_effects, estimate)}

    tables = [
        monte_carlo(
            experiment, {"q": [4, 8]}, replications=6, seed=0, executor=e, progress=False
        )
        for e in (None, client.get_executor())
    ]
    pd.testing.assert_frame_equal(*tables)


def test_a_worker_lost_midway_changes_nothing(client, tmp_path):
    x = mefm.simulate(60, 12, 10, sparsity=mefm.Sparsity(), seed=0).data.to_numpy()
    died = tmp_path / "died"

    def die_once(block, block_id):
        if block_id[0] == 7 and not died.exists():
            died.touch()
            os._exit(1)
        return block

    chunked = da.from_array(x, chunks=(5, -1, -1)).map_blocks(die_once, meta=x[:0])
    ours, theirs = (mefm.fit(data, rows="min").sparsify() for data in (chunked, x))
    assert died.exists()
    assert_same_fit(ours, theirs)
