"""The benchmarks' command, and the parts of it on which the figures rest."""

import json
import re
from math import inf
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import Bounds

import bundle
import qp
from oracles import problems
from tests.oracles.samples import TSP

pytest.importorskip("threadpoolctl")

from benchmarks.__main__ import main
from benchmarks.calls import duals
from benchmarks.peers import master_forms
from benchmarks.report import profiles, summary


def test_missing_instances_get_a_message(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PROXBUNDLE_INSTANCES", str(tmp_path))
    assert main(["duals"]) == 1
    assert "set PROXBUNDLE_INSTANCES" in capsys.readouterr().err


def test_an_unknown_part(capsys):
    with pytest.raises(SystemExit):
        main(["dual"])
    assert "duals" in capsys.readouterr().err


@pytest.mark.parametrize(("reference", "reached"), [(20, True), (25, False)])
def test_duals_are_judged_by_the_reference(tmp_path, monkeypatch, capsys, reference, reached):
    (tmp_path / "tsp").mkdir()
    (tmp_path / "tsp" / "kite.tsp").write_text(TSP)
    (tmp_path / "references.json").write_text(
        json.dumps({"tsp/kite.tsp": {"held_karp": reference}})
    )
    monkeypatch.setenv("PROXBUNDLE_INSTANCES", str(tmp_path))
    assert main(["duals", "--starts", "2"]) == 0
    error, reach = re.search(r"kite +4 +OPTIMAL +(\S+) +(\S+)", capsys.readouterr().out).groups()
    assert float(error) == pytest.approx(1 - 20 / reference, abs=1e-6)
    assert (reach != "inf") == reached


def test_a_profile_by_hand():
    # The ratios are A: 1, 4, fails, fails, 1; and B: 2, 1, 1, fails, 1.
    profile = profiles.Profile("", "AB", [(10, 20), (12, 3), (inf, 7), (inf, inf), (5, 5)])
    factors = (1, 1.9, 2, 4, inf)
    assert [profile.share("A", factor) for factor in factors] == [0.4, 0.4, 0.4, 0.6, 0.6]
    assert [profile.share("B", factor) for factor in factors] == [0.6, 0.6, 0.8, 0.8, 0.8]
    assert profiles.table(profile).splitlines()[1].split() == ["A", *["40%"] * 4, *["60%"] * 4]
    # The axes are 200 high, and a factor of two is 63 wide.
    assert 'd="M0 200H0V120H0V120H126V80H315M' in profiles.svg([profile])


@pytest.mark.parametrize(
    ("value", "at_least", "verdict"),
    [(2, False, "met"), (2.001, False, "missed"), (3, True, "met"), (np.nan, True, "missed")],
)
def test_verdicts(value, at_least, verdict):
    assert summary.table([summary.Figure("x", value, 2, at_least)]).split()[-1] == verdict


@pytest.mark.parametrize(
    ("status", "error", "delay"),
    [("OPTIMAL", 1e-6, 1.5), ("OPTIMAL", 3e-6, inf), ("OPTIMAL", -3e-6, inf), ("STALLED", 0, inf)],
)
def test_only_an_honest_stop_counts(status, error, delay):
    # NDO needs 158 and 74 calls.
    runs = {
        "scp/scp41.txt": duals.Run(status, error, 79, 79 * 2.25, 0, 0),
        "tsp/kroA100.tsp": duals.Run("OPTIMAL", 0, 592, 592, 0, 0),
    }
    assert [figure.value for figure in duals.figures(runs)] == pytest.approx([2, 8, delay])


def test_a_run_ends_with_its_profile_and_summary(tmp_path, monkeypatch, capsys):
    (tmp_path / "tsp").mkdir()
    (tmp_path / "tsp" / "kroA100.tsp").write_text(TSP)
    (tmp_path / "references.json").write_text(json.dumps({"tsp/kroA100.tsp": {"held_karp": 25}}))
    monkeypatch.setenv("PROXBUNDLE_INSTANCES", str(tmp_path))
    assert main(["duals", "--profile", str(tmp_path / "calls.svg")]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"proxbundle( +0%){8}\n", printed)
    assert re.search(r"over NDO's.* inf +≤ 0.55  missed", printed)
    assert "ConicBundle" in "".join(ElementTree.parse(tmp_path / "calls.svg").getroot().itertext())
    for bad in (["duals", "--profile", str(tmp_path / "no" / "a.svg")], ["nmf", "--profile=a.svg"]):
        with pytest.raises(SystemExit):
            main(bad)


@pytest.mark.parametrize("form", master_forms.FORMS)
@pytest.mark.parametrize("bounds", [None, Bounds(-0.3, 2)], ids=["free", "bounded"])
def test_general_solvers_get_the_recorded_master(tmp_path, bounds, form):
    solvers = pytest.importorskip("benchmarks.peers.general_solvers").SOLVERS
    problem = problems.max_affine(12, 40)
    bundle.minimize(problem, problem.x0, bounds, max_cuts=8, max_evals=14, record=tmp_path / "run")
    trace = qp.Trace.load(tmp_path / "run")
    recorded = [event.result for event in trace if event.method == "solve"]
    (master,) = master_forms.masters(trace, [len(recorded) - 1])
    at_bounds = np.isclose(recorded[-1].d / master.unit, [master.lower, master.upper])
    assert at_bounds.any() == (bounds is not None)
    program = master_forms.FORMS[form](master)
    for interfaces in solvers.values():
        for prepare in interfaces.values():
            d = master.unit * program.step(prepare(program)())
            assert np.linalg.norm(d - recorded[-1].d) <= 1e-3 * np.linalg.norm(recorded[-1].d)
