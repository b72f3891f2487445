"""The fitter of the constants."""

from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from bundle.stabilize import tuning
from bundle.stabilize.tuning import FITTED

pytest.importorskip("threadpoolctl")

from benchmarks.fit import cases, search
from benchmarks.fit.__main__ import main
from benchmarks.fit.ablation import ablations


def test_the_search_finds_the_bottom_of_a_noisy_bowl():
    rng, bottom = np.random.default_rng(0), search.encode(FITTED)

    def score(candidate):
        return 0.1 * np.sum((search.encode(candidate) - bottom) ** 2) + 0.05 * rng.normal()

    found = search.fit(search.perturbed(3.0, rng), repeat(score), 1000, rng)
    assert np.abs(search.encode(found) - bottom).max() < 0.2


def test_a_candidate_reaches_the_solver_for_one_run():
    case = cases.tour(np.random.default_rng(0))
    assert case.score(replace(FITTED, fall=0.0, fall_by_ratio=0.0)) > case.score(FITTED)
    assert tuning.FITTED is FITTED


def test_each_ablation_changes_something():
    assert FITTED not in ablations().values()


@pytest.mark.parametrize(
    ("mode", "row"), [(["--pairs", "2"], "\nfitted "), (["--ablate", "fall"], "\nfall = 0 ")]
)
def test_the_command_repeats_itself(capsys, mode, row):
    reports = []
    for _ in range(2):
        main([*mode, "--train", "nonconvex", "--held-out", "classic", "--cases", "2"])
        reports.append(capsys.readouterr().out)
    assert row in reports[0]
    assert reports[0] == reports[1]
