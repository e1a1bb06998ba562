"""Varimax against statsmodels and a brute-force search, and what it must leave alone."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.multivariate.factor_rotation import rotate_factors

import mefm


def criterion(loadings):
    return (np.asarray(loadings) ** 2).var(axis=-2).sum(axis=-1)


def fitted(rank, **options):
    return mefm.fit(mefm.simulate(40, 12, 9, rank=(4, 3), seed=3).data, rank=rank, **options)


@pytest.mark.parametrize("rank", [(2, 2), (4, 3)])
def test_equals_the_varimax_of_statsmodels(rank):
    result = fitted(rank)
    for name in ("row_loadings", "col_loadings"):
        theirs = rotate_factors(getattr(result, name).to_numpy(), "varimax", tol=1e-8)[0]
        overlap = np.abs(theirs.T @ getattr(result.rotate(), name).to_numpy())
        assert_allclose(overlap, overlap.round(), atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_no_angle_does_better(seed):
    result = mefm.fit(mefm.simulate(20, 9, 4, seed=seed).data, rank=(2, 2))
    angles = np.linspace(0, np.pi / 2, 2000)
    turns = np.moveaxis(
        [[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]], 2, 0
    )
    best = criterion(result.row_loadings.to_numpy() @ turns).max()
    assert criterion(result.rotate().row_loadings) >= best - 1e-12


@pytest.mark.parametrize("rank", [(0, 0), (1, 1), (1, 3), (4, 3), (11, 8)])
def test_only_the_axes_change(rank):
    result = fitted(rank, rows="min")
    before = result.row_loadings
    rotated = result.rotate()
    assert_allclose(rotated.common, result.common, atol=1e-12)
    assert_array_equal(rotated.row_effects, result.row_effects)
    assert_array_equal(rotated.row_eigenvalues, result.row_eigenvalues)
    assert_array_equal(result.row_loadings, before)
    for loadings in (rotated.row_loadings, rotated.col_loadings):
        assert_allclose(loadings.T @ loadings, np.eye(loadings.shape[1]), atol=1e-12)
        assert_allclose(loadings.sum(), 0, atol=1e-12)
        assert (loadings.max() >= -loadings.min() - 1e-7).all()


def test_rotating_twice_changes_nothing():
    once = fitted((4, 3)).rotate()
    assert_allclose(once.rotate().factors, once.factors, atol=1e-4)


@pytest.mark.parametrize("absent", [np.s_[:0], np.s_[5]], ids=["complete", "a date absent"])
def test_the_largest_factor_comes_first(absent):
    x = mefm.simulate(40, 12, 9, rank=(4, 3), seed=3).data.to_numpy()
    x[absent] = np.nan
    squares = mefm.fit(x, rank=(4, 3), missing="impute").rotate().factors ** 2
    for other in ("row_factor", "col_factor"):
        assert (np.diff(squares.sum(["time", other])) < 0).all()


def test_a_rotated_result_survives_saving(tmp_path):
    result = fitted((4, 3))
    result.save(tmp_path / "plain.nc")
    mefm.load(tmp_path / "plain.nc").rotate().save(tmp_path / "rotated.nc")
    assert_allclose(
        mefm.load(tmp_path / "rotated.nc").factors, result.rotate().factors, atol=1e-5
    )


def test_constant_data_keep_finite_loadings():
    rotated = mefm.fit(np.ones((10, 5, 4)), rank=(2, 2)).rotate()
    assert_allclose(rotated.row_loadings.T @ rotated.row_loadings, np.eye(2), atol=1e-12)


def test_a_long_side_needs_no_square_matrix():
    result = mefm.fit(np.random.default_rng(0).normal(size=(3, 20_000, 4)), rank=(2, 2))
    tracemalloc.start()
    try:
        result.rotate()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
