"""Awkward input gives the right answer or a clear error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mefm

MEMBERS = ["grand_mean", "row_effects", "col_effects", "row_loadings", "factors", "resid"]


@pytest.fixture
def panel():
    labels = {
        "month": pd.date_range("2020", periods=24, freq="MS"),
        "state": ["CA", "NY", "TX", "WA", "WY"],
        "sector": ["arts", "mining", "retail", "health"],
    }
    return xr.DataArray(mefm.simulate(24, 5, 4, seed=0).data.to_numpy(), labels)


@pytest.mark.parametrize(
    ("value", "remedy"), [(np.nan, "missing='impute'"), (np.inf, "isfinite"), (-np.inf, "log")]
)
def test_bad_cells_are_named(panel, value, remedy):
    panel.loc["2020-03-01", "NY", "mining"] = value
    for call in (mefm.fit, mefm.select_rank):
        with pytest.raises(ValueError, match=rf"2020-03.*NY.*mining.*{remedy}"):
            call(panel)


def test_infinite_cells_are_not_imputed(panel):
    panel[0, 0, :2] = [np.inf, np.nan]
    with pytest.raises(ValueError, match=r"infinite.*CA.*arts"):
        mefm.fit(panel, missing="impute")


def test_masked_cells_count_as_missing(panel):
    with pytest.raises(ValueError, match="missing"):
        mefm.fit(np.ma.masked_greater(panel.to_numpy(), 1))


@pytest.mark.parametrize(
    "dtype", ["bool", "uint8", "int8", "int64", "float16", "float32", ">f8"]
)
def test_every_real_type_is_fitted_in_double_precision(panel, dtype):
    narrow = (
        (np.abs(panel) * 10).round().clip(0, 127).astype(dtype)
        if dtype != "bool"
        else panel > 0
    )
    ours, exact = (mefm.fit(x, rank=(2, 2), rows="min") for x in (narrow, narrow.astype(float)))
    for name in [*MEMBERS, "imputed"]:
        assert np.asarray(getattr(ours, name)).dtype == np.float64
        assert_allclose(getattr(ours, name), getattr(exact, name), atol=1e-12)


@pytest.mark.parametrize("rank", [None, (2, 2)])
@pytest.mark.parametrize("loadings", ["pca", "projected"])
@pytest.mark.parametrize("steps", [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_data_far_from_zero_keep_their_digits(panel, rank, loadings, steps):
    """The offset is common to all cells, or differs by row, by column, or by both."""
    offset = 2**33 * (1 + steps[0] * np.arange(5)[:, None] + steps[1] * np.arange(4))
    # Cells on this grid survive the addition exactly, so any error is the estimator's.
    near = (panel * 2**12).round() / 2**12
    first, second = (mefm.fit(x, rank=rank, loadings=loadings) for x in (near, near + offset))
    assert first.rank == second.rank
    for name in ("row_loadings", "col_loadings", "factors", "resid"):
        assert_allclose(getattr(second, name), getattr(first, name), atol=1e-4)


@pytest.mark.parametrize("level", [0, 0.1, 1e12])
@pytest.mark.parametrize("rank", [None, (2, 1)])
def test_a_constant_panel(level, rank):
    result = mefm.fit(np.full((6, 5, 3), level), rows="min", cols="min", rank=rank)
    sparse = result.sparsify()
    assert result.rank == (rank or (0, 0))
    assert_allclose(result.fitted, level)
    assert not sparse.row_effects.any(axis=None)
    assert sparse.blocks()["length"].tolist() == [6] * 8
    assert "constant" in str(sparse.summary())


def test_one_constant_unit(panel):
    panel.loc[:, "WY"] = 3.0
    sparse = mefm.fit(panel, rows="min").sparsify()
    assert all(np.isfinite(np.asarray(getattr(sparse, name))).all() for name in MEMBERS)


@pytest.mark.parametrize("dates", [1, 2])
@pytest.mark.parametrize("units", [(2, 2), (5, 4)])
@pytest.mark.parametrize("rank", [None, (1, 1)])
@pytest.mark.parametrize("method", ["dafl", "calibrated"])
def test_one_or_two_dates(panel, dates, units, rank, method):
    short = panel[:dates, : units[0], : units[1]]
    result = mefm.fit(short, rows="min", rank=rank)
    means = short.mean("sector")
    assert_allclose(result.row_effects, means - means.min("state"), atol=1e-14)
    if (method, units, rank) == ("calibrated", (2, 2), (1, 1)):
        with pytest.raises(ValueError, match="nothing to measure the noise by"):
            result.sparsify(method=method)
        return
    sparse = result.sparsify(method=method)
    assert all(np.isfinite(np.asarray(getattr(sparse, name))).all() for name in MEMBERS)
    assert "nan" not in str(sparse.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": (5, 1)}, r"at most \(4, 3\)"),
        ({"rank": (0, 1)}, "one side only"),
        ({"rank": 2}, "two whole numbers"),
        ({"rank": (1.5, 1)}, "two whole numbers"),
        ({"rank": (-1, 1)}, "two whole numbers"),
        ({"rows": mefm.Reference("N.Y.")}, "Did you mean 'NY'"),
        ({"cols": mefm.Linear({"minning": 1})}, "Did you mean 'mining'"),
        ({"cols": mefm.Linear([1, 2])}, "2 weights for 4 units"),
        ({"rows": "NY"}, r"Reference\('NY'\)"),
        ({"rows": np.median}, r"Custom\(g\)"),
        ({"rows": mefm.Custom(np.var)}, "not shift-varying"),
        ({"rows": mefm.Custom(lambda a: np.var(a) - 1)}, "not shift-varying"),
        ({"rows": mefm.Custom(lambda a: a[0] - a[1])}, "not shift-varying"),
        ({"rows": mefm.Custom(np.mean, solution=np.median)}, "not zero"),
        ({"loadings": "ml"}, "'pca' or 'projected'"),
        ({"missing": "drop"}, "'raise' or 'impute'"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises(ValueError, match=message):
        mefm.fit(panel, **options)


def test_weights_that_sum_to_zero():
    with pytest.raises(ValueError, match="not shift-varying"):
        mefm.Linear([0.1, 0.2, -0.3])


def test_a_single_unit_is_refused(panel):
    with pytest.raises(ValueError, match="'state' has only one label, CA"):
        mefm.fit(panel[:, :1])


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_that_cannot_be_squared(panel, scale):
    with pytest.raises(ValueError, match="Rescale"):
        mefm.fit(panel * scale)


@pytest.mark.parametrize("gap", [False, True])
def test_the_callers_array_is_never_changed(panel, gap):
    x = panel.to_numpy().copy()
    x[0, 0, 0] = np.nan if gap else 0
    before = x.copy()
    x.flags.writeable = False
    result = mefm.fit(x, rows="min", rank=(1, 1), missing="impute")
    for outcome in (result, result.rotate(), result.sparsify()):
        for name in ("common", "fitted", "resid", "imputed"):
            getattr(outcome, name)[:] = 0
    assert_array_equal(x, before)


def test_the_summary_owns_up_to_gaps(panel):
    def notes(data):
        return " ".join(str(mefm.fit(data, rank=(1, 1), missing="impute").summary()).split())

    assert not any(word in notes(panel) for word in ("skips", "NaN", "No value"))
    assert "skips 2 of its calendar's dates" in notes(panel.drop_isel(month=[5, 6]))
    panel[3, 0], panel[:, 1, 2] = np.nan, np.nan
    assert "identify 1 of the effects" in notes(panel)
    assert "observed in 1 of the series" in notes(panel)
