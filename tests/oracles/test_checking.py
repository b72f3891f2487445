"""`oracles.check` passes sound oracles, and names the fault of the others."""

import itertools
import sys

import numpy as np
import pytest
from scipy.optimize import Bounds

import oracles
from benchmarks.truth.random_problems import random_case
from oracles import Infeasible, Reply, check, problems

SHOR = problems.shor()


def altered(value=lambda f: f, slope=lambda g: g, oracle=SHOR):
    return lambda x: (value(oracle(x)[0]), slope(oracle(x)[1]))


def noisy(declared):
    rng = np.random.default_rng(0)
    return lambda x: Reply(SHOR(x)[0] - 0.1 * rng.random(), SHOR(x)[1], declared)


def drifting():
    calls = itertools.count()
    return altered(lambda f: f + 1e-3 * next(calls))


FAULTS = {
    "sign": lambda: altered(slope=np.negative),
    "scale": lambda: altered(slope=lambda g: g / 2),
    "entry": lambda: altered(slope=lambda g: g + 5 * np.eye(5)[3]),
    "subgradient": lambda: altered(slope=lambda g: g[::-1]),
    "concave": lambda: altered(np.negative, np.negative),
    "nonconvex": lambda: lambda x: (np.sin(9 * x).sum(), 9 * np.cos(9 * x)),
    "noise": lambda: noisy(0.0),
    "changing": drifting,
    "nan": lambda: lambda x: (np.nan, x) if x[0] > 0.1 else SHOR(x),
    "reply": lambda: altered(slope=lambda g: g[1:]),
    "exception": lambda: lambda x: 1 / 0,
    "domain": lambda: lambda x: (np.inf, x),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bounds", [None, Bounds(0, 1)])
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_named(kind, bounds, seed):
    report = check(FAULTS[kind](), SHOR.x0, bounds, seed=seed)
    assert not report and report.faults.keys() - {"inequality"} == {kind}
    assert report.faults[kind] in str(report)


def test_the_details():
    assert "entry 3 " in check(FAULTS["entry"](), SHOR.x0).faults["entry"]
    assert "0.5 times" in check(FAULTS["scale"](), SHOR.x0).faults["scale"]


@pytest.mark.parametrize("name", problems.CLASSICS)
def test_sound_oracles_pass(name):
    problem = problems.CLASSICS[name]()
    assert check(problem, problem.x0).ok
    assert check(altered(np.negative, np.negative, problem), problem.x0, concave=True).ok


def test_no_false_alarm_on_badly_scaled_problems():
    cases = map(random_case, range(60))
    assert all(check(case.oracle, case.x0, case.options.get("bounds")) for case in cases)


def test_declared_noise_and_a_sum_pass():
    assert check(noisy(0.1), SHOR.x0).ok
    assert check(oracles.Sum([SHOR, SHOR], quadratic=1.0), SHOR.x0).ok


def test_a_convex_function_is_not_for_maximizing():
    assert "minimize" in check(SHOR, SHOR.x0, concave=True).faults["convex"]


def test_no_point_is_outside_the_bounds():
    points = []
    oracle = FAULTS["entry"]()
    bounds = [(0, 1), (0.5, 0.5), (None, 0), (0, None), (None, None)]
    report = check(lambda x: points.append(x) or oracle(x), np.full(5, -3), bounds)
    assert "entry" in report.faults and report.calls == len(points)
    assert all(0 <= x[0] <= 1 and x[1] == 0.5 and x[2] <= 0 <= x[3] for x in points)


@pytest.mark.parametrize(("rhs", "is_sound"), [(0.1, True), (-0.5, False)])
def test_feasibility_cuts(rhs, is_sound):
    def fenced(x):
        return Infeasible(np.eye(5)[0], rhs) if x[0] > 0.1 else SHOR(x)

    assert check(fenced, SHOR.x0).faults.keys() == (set() if is_sound else {"domain"})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": [np.nan]}, "x0"),
        ({"x0": []}, "x0"),
        ({"bounds": [(0, 1)] * 2}, "5 pairs"),
        ({"bounds": Bounds(1, 0)}, "no point"),
        ({"samples": 1}, "samples"),
        ({"radius": 0}, "radius"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        check(SHOR, **{"x0": SHOR.x0} | arguments)


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_missing_library_gets_advice(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"pip install .*\[{library}\]"):
        getattr(oracles, f"from_{library}")(sum)
