"""The Lagrangian duals of public instances, against references that no bundle method produced."""

from functools import cache
from statistics import geometric_mean

import pytest

import bundle
import oracles
from benchmarks.peers.baselines import NDO_CALLS, THE_ELEVEN
from bundle import Status
from bundle.rules.verification import Verification
from tests.bundle.support import assert_optimal, negated, override

REFERENCE = {"scp": "lp_relaxation", "tsp": "held_karp", "gap": "dantzig_wolfe"}
SMALL = ["tsp/ulysses22.tsp", "tsp/bayg29.tsp", "tsp/att48.tsp", "tsp/gr120.tsp"]


@pytest.fixture(scope="module")
def solve(instances, references):
    @cache
    def run(name):
        dual = oracles.read(instances / name)
        result = bundle.minimize(negated(dual), dual.x0, bounds=dual.bounds)
        return result, references[name][REFERENCE[name[:3]]]

    return run


def calls_to_reach(result, reference):
    return next(s.nfev for s in result.history if -s.fun >= reference * (1 - 1e-6))


@pytest.mark.parametrize("name", [*SMALL, *THE_ELEVEN])
def test_the_run_stops_by_itself_at_the_reference(solve, name):
    result, reference = solve(name)
    assert result.status == Status.OPTIMAL
    assert -result.fun == pytest.approx(reference, rel=2e-6)
    assert max(-state.value for state in result.history) <= reference * (1 + 1e-10)
    assert -result.optimum_bound >= reference * (1 - 1e-10)


def test_fewer_calls_than_ndo(solve):
    ratios = [calls_to_reach(*solve(name)) / NDO_CALLS[name] for name in THE_ELEVEN]
    assert geometric_mean(ratios) <= 0.65


def test_stopping_costs_little_more_than_reaching(solve):
    ratios = [solve(name)[0].nfev / calls_to_reach(*solve(name)) for name in THE_ELEVEN]
    assert geometric_mean(ratios) <= 1.3


def test_a_tour_does_not_linger_just_short_of_its_first_claim(solve, monkeypatch):
    """With a constant aim for the last steps, these take 1.26 and 1.54 times their reach.

    Verifying the claim is a cost of its own, which has its own limit.
    """
    verified = {name: solve(name) for name in ("tsp/pcb442.tsp", "tsp/pcb1173.tsp")}
    override(monkeypatch, Verification, "review", lambda self, state, claim: claim)
    claims = {name: solve.__wrapped__(name)[0].nfev for name in verified}
    assert geometric_mean(claims[n] / calls_to_reach(*verified[n]) for n in verified) <= 1.32
    assert all(0 < verified[name][0].nfev - claims[name] <= 220 for name in verified)


@pytest.mark.parametrize("name", [*SMALL, "tsp/kroA100.tsp", "scp/scp41.txt"])
@pytest.mark.parametrize("tol", [0.1, 0.01, 1e-3])
def test_a_loose_tol_gives_a_bound_within_it(instances, references, name, tol):
    dual = oracles.read(instances / name)
    result = bundle.maximize(dual, dual.x0, bounds=dual.bounds, tol=tol)
    assert_optimal(result, references[name][REFERENCE[name[:3]]], tol)


@pytest.mark.parametrize("name", ["scp/scp41.txt", "gap/d05100.txt"])
@pytest.mark.parametrize(("f_unit", "x_unit"), [(1e-6, 1), (1e6, 1), (1, 1e-3), (1, 1e3)])
def test_scaling_a_dual(instances, solve, name, f_unit, x_unit):
    """These start at x = 0 with f = 0, which shows no scale."""
    dual, (plain, reference) = oracles.read(instances / name), solve(name)

    def oracle(x):
        value, g = dual(x / x_unit)
        return f_unit * value, f_unit / x_unit * g

    result = bundle.maximize(oracle, dual.x0, bounds=dual.bounds)
    assert result.status == Status.OPTIMAL
    assert result.fun / f_unit == pytest.approx(reference, rel=2e-6)
    assert result.nfev <= 3 * plain.nfev
