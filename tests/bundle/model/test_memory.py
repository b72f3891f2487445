"""Memory is O(cuts × n): no n × n array, and each subgradient is stored once."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import bundle

N = 100_000


def peak_in_vectors(n, calls, **options):
    """Return a run's peak, in vectors of length n, and its most cuts.

    The function is the largest L1 distance in any of 200 blocks, so that many cuts stay basic.
    """
    centre = np.random.default_rng(0).random((200, n // 200))

    def oracle(x):
        offsets = x.reshape(centre.shape) - centre
        distances, g = np.abs(offsets).sum(axis=1), np.zeros(centre.shape)
        g[distances.argmax()] = np.sign(offsets[distances.argmax()])
        return distances.max(), g.ravel()

    tracemalloc.start()
    try:
        result = bundle.minimize(oracle, np.zeros(n), max_evals=calls, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.nfev == calls and result.fun < result.history[0].fun
    return peak / (8 * n), max(state.cuts for state in result.history)


def test_a_hundred_thousand_variables():
    peak_in_vectors(200, 20)  # imports outside the measurement
    vectors, cuts = peak_in_vectors(N, 160, max_cuts=100)
    assert cuts == 100
    # The interpreter and its libraries take about 150 of the 500 MB that are allowed.
    assert vectors * 8 * N < 350e6


@pytest.mark.parametrize(
    "options",
    [
        lambda n: {"bounds": Bounds(0, 0.7)},
        lambda n: {"constraints": LinearConstraint(np.ones(n), ub=0.4 * n)},
        lambda n: {"metric": "lbfgs"},
        lambda n: {"stabilizer": "both", "convex": False},
    ],
    ids=["bounds", "row", "lbfgs", "nonconvex box"],
)
def test_no_option_forms_a_square_array(options):
    peak_in_vectors(200, 10, **options(200))
    assert peak_in_vectors(10_000, 10, **options(10_000))[0] < 400


def test_a_long_run_does_not_keep_its_points():
    peak_in_vectors(200, 20, max_cuts=5)
    short, long = (peak_in_vectors(10_000, calls, max_cuts=5)[0] for calls in (20, 120))
    assert long < short + 20
