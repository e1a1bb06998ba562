"""Lagged loadings, against mavats and on awkward input."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mefm.estimators.moments import measure
from mefm.extensions.lagged import lagged_structure

# Stored, because mavats requires NumPy 1 and would hold every other test to it.
MAVATS = json.loads((Path(__file__).parent / "reference/mavats_values.json").read_text())
X = np.array(MAVATS["X"])


def lagged(x, rank=(2, 2)):
    return lagged_structure(x, measure(x), rank)


@pytest.mark.parametrize("dates", [60, 20])
def test_the_common_component_is_that_of_mavats(dates):
    ours, peer = lagged(X[:dates], (3, 2)), MAVATS[str(dates)]
    assert_allclose(ours.common()[-1], peer["common_last_date"], atol=1e-9)
    assert_allclose(abs(ours.row_loadings), np.abs(peer["row_loadings"])[:, ::-1], atol=1e-9)


@pytest.mark.parametrize(("level", "unit"), [(1e7, 1), (0, 1e-90), (0, 1e90)])
def test_loadings_ignore_the_level_and_the_unit(level, unit):
    assert_allclose(lagged(level + unit * X).row_loadings, lagged(X).row_loadings, atol=1e-6)


def test_noise_and_constants_have_no_factors():
    for x in (np.random.default_rng(0).normal(size=(60, 12, 10)), np.ones((12, 3, 3))):
        assert lagged(x, None).factors.shape == (len(x), 0, 0)


def test_a_very_long_side_has_orthonormal_loadings():
    loadings = lagged(np.random.default_rng(0).normal(size=(12, 1500, 3))).row_loadings
    assert_allclose(loadings.T @ loadings, np.eye(2), atol=1e-12)


def test_short_and_chunked_panels_are_refused():
    with pytest.raises(ValueError, match="at least 10 dates"):
        lagged(X[:9])
    with pytest.raises(ValueError, match="not supported on chunked data"):
        lagged(pytest.importorskip("dask.array").from_array(X))
