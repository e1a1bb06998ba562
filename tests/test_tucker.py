"""Rewriting a Tucker model agrees with taking means of the matrices it stands for."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mefm import Quantile, Reference, from_tucker


@given(st.integers(0, 2**32), st.tuples(*[st.integers(1, 4)] * 5), st.floats(0, 1))
def test_parts_are_the_means_of_the_product(seed, sizes, u):
    T, p, q, k_r, k_c = sizes
    rng = np.random.default_rng(seed)
    row, core, col = (rng.normal(1, 1, s) for s in ((p, k_r), (T, k_r, k_c), (q, k_c)))
    parts = from_tucker(row, core, col, rows=Quantile(u, level=3), cols="max")

    x = row @ core @ col.T
    alpha = x.mean(axis=2) - np.quantile(x.mean(axis=2), u, axis=1, keepdims=True) + 3
    beta = x.mean(axis=1) - x.mean(axis=1).max(axis=1, keepdims=True)
    mu = x.mean(axis=(1, 2)) - alpha.mean(axis=1) - beta.mean(axis=1)
    common = x - mu[:, None, None] - alpha[:, :, None] - beta[:, None, :]
    assert_allclose(parts.row_effects, alpha, atol=1e-12)
    assert_allclose(parts.col_effects, beta, atol=1e-12)
    assert_allclose(parts.grand_mean, mu, atol=1e-12)
    assert_allclose(
        parts.row_loadings @ parts.factors @ parts.col_loadings.T, common, atol=1e-12
    )


def test_units_are_named_by_the_index_of_a_table():
    loadings = pd.DataFrame([1.0, 2.0, 6.0], index=[1, 2, 3])
    parts = from_tucker(loadings, [[[1]]], [[1], [3]], rows=Reference(1))
    assert_allclose(parts.row_effects, [[0, 2, 10]])


@pytest.mark.parametrize(
    ("row", "factors", "message"),
    [
        ([1, 2], [[[1]]], "shapes"),
        ([[1], [2]], [[1]], "shapes"),
        ([[1], [2]], [[[1, 2]]], "shapes"),
        ([[1], [2]], [[[np.nan]]], "factors has missing"),
    ],
)
def test_bad_input_is_refused(row, factors, message):
    with pytest.raises(ValueError, match=message):
        from_tucker(row, factors, [[1], [3]])
