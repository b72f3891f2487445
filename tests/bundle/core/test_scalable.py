"""The ten scalable functions, with no option but `convex`."""

from functools import cache
from statistics import geometric_mean

import numpy as np
import pytest
from scipy.optimize import minimize

import bundle
from benchmarks.peers.baselines import BEST_PEER
from bundle import Status
from oracles import problems


@pytest.mark.parametrize("name", problems.SCALABLE)
def test_twenty_variables(name):
    problem = problems.SCALABLE[name](20)
    result = bundle.minimize(problem, problem.x0, convex=problem.convex)
    assert result.status == (Status.OPTIMAL if problem.convex else Status.STATIONARY)
    optimum = mifflin2_optimum(20) if problem.optimum is None else problem.optimum
    if name == "chained_crescent_2" and result.x[-1] > 1:
        # (0, ..., 0, 2) is a strict local minimum, and only stationarity is promised.
        optimum = problem(2 * np.eye(20)[-1])[0]
    assert abs(result.fun - optimum) <= 1e-5 * max(1, abs(optimum))


def mifflin2_optimum(n):
    """Σ −x_i + 2q_i + 1.75|q_i| with q_i = x_i² + x_{i+1}² − 1, as a smooth program for SLSQP."""

    def room(y):
        q = y[: n - 1] ** 2 + y[1:n] ** 2 - 1
        return np.concatenate([y[n:] - 3.75 * q, y[n:] - 0.25 * q])

    cost = np.concatenate([-np.ones(n - 1), [0], np.ones(n - 1)])
    rows = {"type": "ineq", "fun": room}
    answer = minimize(cost.dot, np.zeros(2 * n - 1), constraints=rows, tol=1e-10, method="SLSQP")
    assert answer.success
    return answer.fun


@cache
def run_to_target(name):
    problem = problems.SCALABLE[name](1000)
    target = problem.optimum + 1e-5 * max(1, abs(problem.optimum))
    options = {"convex": problem.convex, "target": target, "max_evals": 20_000}
    return bundle.minimize(problem, problem.x0, **options), target


@pytest.mark.parametrize("name", problems.SCALABLE)
def test_a_thousand_variables(name):
    result, target = run_to_target(name)
    assert result.fun <= target


def test_calls_beside_the_best_peer():
    ratios = [run_to_target(name)[0].nfev / calls for name, (_, calls) in BEST_PEER.items()]
    assert geometric_mean(ratios) <= 1.5
