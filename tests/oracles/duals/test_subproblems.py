"""The compiled blocks take any reduced costs, and may be copied and shared."""

import copy
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import oracles
from tests.oracles.samples import CAPACITIES, JOB_COSTS, NETWORK, POWER, WEIGHTS

DUALS = {
    "assignment": lambda: oracles.AssignmentDual(JOB_COSTS, WEIGHTS, CAPACITIES),
    "design": lambda: oracles.NetworkDual(**NETWORK),
    "flow": lambda: oracles.NetworkDual(**NETWORK, relaxation="flow"),
    "semi-assignment": lambda: oracles.random_semi_assignment(5, 3),
    "unit commitment": lambda: oracles.UnitCommitmentDual(POWER),
}


@pytest.fixture(params=DUALS)
def block(request):
    return DUALS[request.param]().lagrangian().blocks[0]


def some_prices(block, count):
    """Whole numbers, which every type holds exactly. A unit needs the last one positive."""
    prices = np.random.default_rng(0).integers(-9, 9, (count, len(block.cost))).astype(float)
    prices[:, -1] = 1.0
    return prices


def test_any_form_of_vector_will_do(block):
    for prices in some_prices(block, 5):
        expected = block.solve(prices.copy())
        prices.flags.writeable = False
        strided = np.repeat(prices, 2)[::2]
        for form in prices, strided, prices.tolist(), *map(prices.astype, ("f4", ">f8", int)):
            np.testing.assert_array_equal(block.solve(form), expected)


def test_bad_vectors_are_refused(block):
    size = len(block.cost)
    for bad, cause in [
        (np.ones(size + 3), f"expected {size} reduced costs, but got {size + 3}"),
        (np.ones(0), f"expected {size} reduced costs, but got 0"),
        (np.ones((size, 1)), "1-dimensional"),
        (None, "1-dimensional"),
        ("abc", "real numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            block.solve(bad)


def test_prices_that_are_not_finite_leave_no_trace(block):
    rng, prices = np.random.default_rng(1), some_prices(block, 300)
    expected = block.solve(prices[0])
    wild = rng.choice([np.nan, np.inf, -np.inf, 1e308, -1e308], prices.shape)
    for row in np.where(rng.random(prices.shape) < rng.random((300, 1)), wild, prices):
        with suppress(ValueError):
            answer = block.solve(row)
            assert answer is None or answer.shape == row.shape
    np.testing.assert_array_equal(block.solve(prices[0]), expected)


def test_copies_and_threads_give_the_same_answers(block):
    prices = some_prices(block, 100)
    expected = [block.solve(row) for row in prices]
    # Dask sends arrays apart from the pickle, and they may arrive read-only.
    buffers = []
    payload = pickle.dumps(block, 5, buffer_callback=buffers.append)
    sent = pickle.loads(payload, buffers=[bytes(buffer.raw()) for buffer in buffers])
    with ThreadPoolExecutor(3) as pool:
        for other in block, sent, copy.deepcopy(block):
            np.testing.assert_equal(list(pool.map(other.solve, prices)), expected)


def test_an_assignment_follows_its_sense():
    dual = DUALS["assignment"]()
    dual.sense = "max"
    packings = np.array(list(itertools.product([0, 1], repeat=3)))
    fits = packings @ WEIGHTS.T <= CAPACITIES
    assert dual(dual.x0)[0] == (fits * (packings @ JOB_COSTS.T)).max(axis=0).sum()
