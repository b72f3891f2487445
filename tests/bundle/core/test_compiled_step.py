"""A plain step runs no interpreted code, and its kernels agree with NumPy."""

import sys
from collections import Counter

import numpy as np
import pytest

import bundle
from bundle.core import kernels
from oracles import problems


@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)] * 200], ids=["tt", "btt"])
@pytest.mark.parametrize("max_cuts", [None, 10])
def test_most_steps_call_only_the_oracle(bounds, max_cuts):
    problem, steps = problems.max_affine(200, 900), []

    def oracle(x):
        sys.setprofile(None)
        reply = problem(x)
        steps.append(Counter())
        sys.setprofile(note)
        return reply

    def note(frame, event, _):
        if event == "call" and frame.f_code is not oracle.__code__:
            steps[-1][frame.f_code.co_name] += 1

    try:
        bundle.minimize(oracle, problem.x0, bounds, max_cuts=max_cuts, max_evals=200)
    finally:
        sys.setprofile(None)
    # The others review the units, or make room for more cuts.
    assert len(steps) > 100 and sum(map(bool, steps[50:-1])) <= 10, sum(steps[50:-1], Counter())


@pytest.mark.parametrize("n", [1, 3, 8, 37])
@pytest.mark.parametrize("scale", [1.0, 1e-170])
def test_kernels_agree_with_numpy(n, scale):
    x, y, g, W = np.random.default_rng(n).uniform(0.5, 2.0, (4, n))
    assert kernels.norm(scale * x) / scale == pytest.approx(np.linalg.norm(x))
    move, length, rise = kernels.measure(scale * y, scale * x, g, W)
    np.testing.assert_allclose(move / scale, (y - x) / np.sqrt(W))
    assert length / scale == pytest.approx(np.linalg.norm((y - x) / np.sqrt(W)))
    assert rise / scale == pytest.approx(g @ (y - x))
    expected = *np.linalg.norm([g, x, x - y], axis=1), g @ x
    found = kernels.sizes(scale * x, g, scale * y) / np.array([1.0, scale, scale, scale])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "bad", [np.ones(2), np.ones(6)[::2], np.ones(3, np.float32), None, [1] * 3]
)
def test_a_kernel_refuses_what_it_cannot_read(bad):
    with pytest.raises(ValueError, match="vector"):
        kernels.advance(np.ones(3), bad, None, None)
