"""Short forms of the benchmarks on killed runs, on memory and on random problems."""

from dataclasses import replace

import bundle
from benchmarks.speed import long_runs
from benchmarks.truth import robustness
from benchmarks.truth.random_problems import random_case


def test_a_killed_run_ends_as_the_unbroken_one(tmp_path):
    result, unbroken, kills, _ = long_runs.kill_and_resume(tmp_path / "run", size=30, kills=2)
    assert kills == 2 and result.success and result.fun == unbroken.fun
    assert unbroken.nfev < result.nfev <= unbroken.nfev + kills


def test_memory_stays_flat():
    early, late = long_runs.held_bytes([1000, 2500])
    assert late - early < 1500 * 24  # less than the smallest object for each step


def test_random_problems_beyond_those_of_the_accuracy_tests():
    assert robustness.survey(range(60, 90)) == {"OPTIMAL": list(range(60, 90))}


def test_the_survey_notices_a_false_claim():
    case = random_case(3)
    result = bundle.minimize(case.oracle, case.x0, **case.options)
    result.fun += abs(case.optimum) or case.size
    result.certificate = replace(result.certificate, error=0.0)
    assert robustness.faults_of(case, result, []) == ["false success", "invalid certificate"]
