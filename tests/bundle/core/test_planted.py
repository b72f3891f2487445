"""A slice of `python -m benchmarks planted`."""

import numpy as np
import pytest

import bundle
from benchmarks.truth import planted
from benchmarks.truth.planted_problems import KINDS
from benchmarks.truth.planted_problems import planted as problem


def test_the_first_seeds_in_every_kind():
    """Only the benchmark has the time for more than 60 variables."""
    runs = planted.survey(seed for seed in range(20) if len(problem(seed).x0) <= 60)
    assert {run.kinds for run in runs} >= {*planted.MIXTURES, *((kind,) for kind in KINDS)}
    assert [run for run in runs if run.is_false or not run.status.success] == []
    assert max(planted.call_ratios(runs).values()) <= 4


@pytest.mark.parametrize(
    ("status", "error", "is_false"),
    [
        ("OPTIMAL", 2.9, False),
        ("OPTIMAL", -3.1, True),
        ("OPTIMAL", np.nan, True),
        ("STALLED", 9, False),
    ],
)
def test_what_counts_as_false(status, error, is_false):
    assert planted.Run(0, (), "", bundle.Status[status], error, 1, False).is_false == is_false


def test_the_command_prints_its_figures(capsys):
    command = pytest.importorskip("benchmarks.__main__")
    assert command.main(["planted", "--seeds", "1"]) == 0
    assert "False successes, 8 planted problems" in capsys.readouterr().out


def test_two_walls_whose_floor_the_master_cannot_see():
    run = planted.solve(579, KINDS)
    assert run.status.success and abs(run.error) <= 1


@pytest.mark.parametrize(
    ("seed", "kinds"),
    [(167, ("units", "rotated", "penalty")), (956, ("units", "rotated", "penalty", "loose"))],
)
def test_a_floor_beside_a_slope_that_cancels_exactly(seed, kinds):
    run = planted.solve(seed, kinds)
    assert run.status.success and abs(run.error) <= 1


def test_a_floor_is_not_level_because_tol_is_loose():
    run = planted.solve(2429, ("penalty", "loose"))
    assert run.status.success and abs(run.error) <= 1
