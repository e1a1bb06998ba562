"""The default rank rule does what its documentation says."""

import numpy as np
import pytest

import mefm
from mefm.simulation.hard_designs import draw

DRAWS = 40


def share_right(make, truth):
    streams = np.random.default_rng(0).spawn(DRAWS)
    return np.mean([mefm.select_rank(make(rng)) == truth for rng in streams])


@pytest.mark.parametrize("weakness", [0.0, 0.2])
def test_right_on_the_papers_design(weakness):
    def make(rng):
        return mefm.simulate(100, 30, 30, weakness=weakness, seed=rng).data

    assert share_right(make, (2, 2)) >= 0.9


SHAPES = [(1, 2, 2), (50, 2, 2), (50, 2, 6), (50, 3, 3), (2, 9, 7), (60, 20, 12), (10, 5, 300)]


@pytest.mark.parametrize("shape", SHAPES)
def test_independent_noise_has_no_factors(shape):
    assert share_right(lambda rng: rng.normal(size=shape), (0, 0)) == 1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("level", [0, 1e9])
def test_additive_data_have_no_factors(shape, level):
    def make(rng):
        dates, p, q = shape
        return level + rng.normal(size=(dates, p, 1)) + rng.normal(size=(dates, 1, q))

    assert share_right(make, (0, 0)) == 1


@pytest.mark.parametrize(
    ("units", "rank"),
    [((2, 3), (1, 1)), ((3, 3), (1, 1)), ((9, 8), (3, 2)), ((20, 20), (1, 4))],
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_clear_structure_is_found(units, rank, noise):
    def make(rng):
        left, right = (
            np.linalg.qr(np.c_[np.ones(n), rng.normal(size=(n, k))])[0][:, 1:]
            for n, k in zip(units, rank, strict=True)
        )
        common = left @ rng.normal(size=(80, *rank)) @ right.T
        return common + noise * rng.normal(size=common.shape)

    assert share_right(make, rank) == 1


@pytest.mark.parametrize("method", ["auto", "perturbed", "projected"])
def test_max_rank_bounds_the_answer(method):
    data = mefm.simulate(100, 30, 30, rank=(3, 3), seed=0).data
    assert mefm.select_rank(data, method=method) == (3, 3)
    assert mefm.select_rank(data, method=method, max_rank=(1, 6)) == (1, 3)


@pytest.mark.parametrize("design", ["persistent", "annual differences", "wild date"])
@pytest.mark.parametrize("shape", [(100, 30, 16), (40, 8, 6)])
def test_noise_that_few_dates_dominate_has_no_factors(design, shape):
    assert (
        share_right(lambda rng: draw(design, shape, rank=(0, 0), seed=rng).data, (0, 0)) >= 0.9
    )


def test_a_wild_date_adds_no_factor():
    assert share_right(lambda rng: draw("wild date", seed=rng).data, (2, 2)) >= 0.9


def one_factor(rng, path, noise=1.0):
    common = path[:, None, None] * np.outer(rng.normal(size=20), rng.normal(size=12))
    return common + noise * rng.normal(size=common.shape)


@pytest.mark.parametrize(
    "path",
    [np.ones(60), np.linspace(0, 2, 60), np.sin(np.arange(60) / 2)],
    ids=["constant", "trend", "season"],
)
def test_whitening_spares_a_smooth_factor(path):
    assert share_right(lambda rng: one_factor(rng, path), (1, 1)) >= 0.9


# Rates from 1,500 draws: so few dates often leave the factor below the noise's edge.
@pytest.mark.parametrize(("path", "rate"), [(np.full(1, 5), 0.92), (np.ones(5), 0.83)])
def test_a_factor_is_mostly_found_in_a_few_dates(path, rate):
    error = np.sqrt(rate * (1 - rate) / DRAWS)
    assert share_right(lambda rng: one_factor(rng, path), (1, 1)) >= rate - 3 * error


@pytest.mark.parametrize("level", [0, 0.1])
def test_dates_without_interaction_do_not_set_the_usual_size(level):
    def make(rng):
        x = one_factor(rng, rng.normal(size=100))
        x[:60] = level * rng.normal(size=(60, 20, 1))
        return x

    assert share_right(make, (1, 1)) >= 0.9
