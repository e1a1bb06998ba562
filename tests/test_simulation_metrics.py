"""The metrics agree with their definitions and refuse to compare unlike things."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mefm.simulation import (
    exact_recovery_rate,
    improvement,
    mse,
    sensitivity,
    simulate,
    space_distance,
    specificity,
)

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(0, 3), st.integers(0, 3))
def test_space_distance_is_the_norm_of_the_difference_of_projections(seed, k, m):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(6, k)), rng.normal(size=(6, m))
    difference = a @ np.linalg.pinv(a) - b @ np.linalg.pinv(b)
    assert_allclose(space_distance(a, b), np.linalg.norm(difference, 2), atol=1e-12)


def test_space_distance_sees_spans_alone():
    assert_allclose(space_distance([1, 0], [1, 1e-12]), 1e-12)
    assert space_distance([[1, 2], [1, 2], [0, 0]], [3, 3, 0]) < 1e-15
    assert space_distance(np.diag([1, 1e-20, 0]), np.diag([1, 1, 0])) == 0


@given(seeds)
def test_recovery_rates_agree_with_counting_sets(seed):
    truth, estimate = np.random.default_rng(seed).random((2, 3, 30)) < 0.5
    units = [
        (set(np.flatnonzero(true)), set(np.flatnonzero(found)))
        for true, found in zip(truth.T, estimate.T, strict=True)
    ]
    both_dense = sum(len(a & b) for a, b in units)
    both_zero = sum(3 - len(a | b) for a, b in units)
    assert sensitivity(truth, estimate) == both_dense / truth.sum()
    assert specificity(truth, estimate) == both_zero / (~truth).sum()
    assert exact_recovery_rate(truth, estimate) == sum(a == b for a, b in units) / 30


def test_undefined_shares_are_nan():
    assert np.isnan(sensitivity([False], [True]))
    assert np.isnan(specificity([True], [True]))
    assert np.isnan(improvement([1], [1], [2]))


def test_unsigned_integers_do_not_wrap():
    assert mse(np.uint8([200]), np.uint8([0])) == 40_000


def test_unlike_things_are_refused():
    truth = simulate(4, 4, 4, seed=0)
    effects, loadings = truth.row_effects, truth.row_loadings
    for metric, true, estimate, message in [
        (mse, effects, truth.grand_mean, "shape"),
        (mse, [], [], "at least one"),
        (mse, effects, effects.iloc[:, ::-1], "label 0 where the estimate has 3"),
        (mse, truth.data, truth.data.isel(col=[0, 2, 1, 3]), "label 1 where"),
        (mse, truth.data, truth.data.transpose("time", "col", "row"), "transpose"),
        (mse, effects, effects.where(effects > 0), "missing"),
        (space_distance, loadings, loadings[::-1], "same order"),
        (space_distance, loadings, loadings[1:], "shape"),
        (space_distance, truth.data, truth.data, "units by factors"),
        (sensitivity, effects > 0, effects, "True/False"),
    ]:
        with pytest.raises(ValueError, match=message):
            metric(true, estimate)
