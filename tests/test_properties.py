"""What must hold of every fit, whatever the data and the identification."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mefm

assert_close = partial(np.testing.assert_allclose, rtol=0, atol=1e-9)

# Each identification beside its constraint, written out on a table of effects.
CONSTRAINTS = [
    ("mean", lambda e: e.sum(axis=1)),
    ("min", lambda e: e.min(axis=1)),
    ("median", lambda e: e.median(axis=1)),
    ("max", lambda e: e.max(axis=1)),
    (mefm.Quantile(0.3, level=2), lambda e: e.quantile(0.3, axis=1) - 2),
    (mefm.Reference("b"), lambda e: e["b"]),
    (mefm.Reference("c", "a"), lambda e: e["a"] + e["c"]),
    (mefm.Linear({"c": 3, "a": -1}, level=5), lambda e: 3 * e["c"] - e["a"] - 5),
    (mefm.Linear(pd.Series({"b": 1.0, "a": 2.0})), lambda e: 2 * e["a"] + e["b"]),
    (
        mefm.Custom(lambda a: np.sum(a**3)),
        lambda e: (e**3).sum(axis=1) / (1 + e.abs().max().max() ** 3),
    ),
    (mefm.Linear(xr.DataArray([1, 4], {"unit": ["c", "a"]})), lambda e: e["c"] + 4 * e["a"]),
    (mefm.Custom(np.max, solution=np.max), lambda e: e.max(axis=1)),
]
constraints = st.sampled_from(CONSTRAINTS)
identifications = st.sampled_from([choice for choice, _ in CONSTRAINTS])
seeds = st.integers(0, 2**32)


@st.composite
def panels(draw):
    dates, p, q = draw(st.integers(3, 25)), draw(st.integers(4, 9)), draw(st.integers(4, 9))
    values = mefm.simulate(dates, p, q, seed=draw(seeds)).data.to_numpy()
    labels = {"state": list("abcdefghi")[:p], "sector": list("abcdefghi")[:q]}
    return xr.DataArray(values, {"date": pd.date_range("2020", periods=dates)} | labels)


@given(panels(), constraints, constraints)
def test_the_constraints_hold_at_every_date(panel, rows, cols):
    result = mefm.fit(panel, rows=rows[0], cols=cols[0])
    assert_close(rows[1](result.row_effects), 0)
    assert_close(cols[1](result.col_effects), 0)


@given(panels(), identifications, identifications, st.sampled_from(["pca", "projected"]))
def test_the_parts_add_up_to_the_data(panel, rows, cols, loadings):
    result = mefm.fit(panel, rows=rows, cols=cols, rank=(2, 3), loadings=loadings)
    q_r, q_c = result.row_loadings.to_numpy(), result.col_loadings.to_numpy()
    assert_close(result.common, q_r @ result.factors.to_numpy() @ q_c.T)
    for loading in (q_r, q_c):
        assert_close(loading.T @ loading, np.eye(loading.shape[1]))
        assert_close(loading.sum(axis=0), 0)
    effects = map(xr.DataArray, (result.grand_mean, result.row_effects, result.col_effects))
    assert_close(sum(effects) + result.common, result.fitted)
    xr.testing.assert_allclose(result.fitted + result.resid, panel)


@given(panels(), identifications, identifications)
def test_the_identification_moves_only_the_effects(panel, rows, cols):
    plain, direct = mefm.fit(panel), mefm.fit(panel, rows=rows, cols=cols)
    for name in ("common", "resid", "row_loadings", "col_loadings"):
        assert_array_equal(getattr(direct, name), getattr(plain, name))
    again = plain.reidentify(rows="min").reidentify(cols=cols).reidentify(rows=rows)
    for name in ("grand_mean", "row_effects", "col_effects"):
        assert_array_equal(getattr(again, name), getattr(direct, name))


@given(panels(), identifications, seeds)
def test_permuting_units_permutes_results(panel, cols, seed):
    rng = np.random.default_rng(seed)
    shuffled = panel[:, rng.permutation(panel.shape[1]), rng.permutation(panel.shape[2])]
    first, second = (mefm.fit(x, rows="min", cols=cols).sparsify() for x in (panel, shuffled))
    assert first.rank == second.rank
    for name in ("row_effects", "col_effects", "row_dense", "row_loadings", "col_loadings"):
        expected = getattr(first, name)
        assert_close(getattr(second, name).reindex_like(expected), expected)
    assert_close(second.factors, first.factors)


@given(panels())
def test_transposing_swaps_the_sides(panel):
    first = mefm.fit(panel, rows="min", cols="median", rank=(2, 1))
    second = mefm.fit(
        panel.transpose("date", "sector", "state"), rows="median", cols="min", rank=(1, 2)
    )
    assert_close(second.col_effects, first.row_effects)
    assert_close(second.col_loadings, first.row_loadings)
    assert_close(second.grand_mean, first.grand_mean)


@given(panels(), st.sampled_from([1e-40, 1e-3, 7.0, 1e40]), st.booleans())
def test_rescaling_keeps_the_rank_and_the_zero_blocks(panel, scale, shared):
    first, second = (
        mefm.fit(x, rows="min", cols="min").sparsify(shared=shared)
        for x in (panel, scale * panel)
    )
    assert first.rank == second.rank
    pd.testing.assert_frame_equal(first.blocks(), second.blocks())
    for name in ("grand_mean", "row_effects", "col_effects", "factors"):
        assert_close(getattr(second, name) / scale, getattr(first, name))
    assert_close(second.row_loadings, first.row_loadings)
    assert_close(second.row_penalty / scale**2, first.row_penalty)


def test_a_result_cannot_be_changed():
    result = mefm.fit(mefm.datasets.flights(), rank=(1, 1), rows="min")
    for outcome in (result, result.sparsify()):
        for name in ("rank", "rows", "row_effects", "data", "anything"):
            with pytest.raises(AttributeError):
                setattr(outcome, name, None)
        before = outcome.to_frame()
        for table in (outcome.grand_mean, outcome.row_effects, outcome.col_loadings):
            table.iloc[0] = 99
        outcome.factors[:] = 99
        outcome.row_eigenvalues[:] = 99
        pd.testing.assert_frame_equal(outcome.to_frame(), before)
        assert outcome.row_eigenvalues[0] != 99


def test_a_result_refers_to_the_data():
    x = np.random.default_rng(0).normal(size=(5, 4, 3))
    assert np.shares_memory(mefm.fit(x).data, x)
