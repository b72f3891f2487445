"""The benchmarks' command, and the parts of it on which the figures rest."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import Bounds

import bundle
import qp
from oracles import problems
from tests.oracles.samples import TSP

pytest.importorskip("threadpoolctl")

from benchmarks import master_forms
from benchmarks.__main__ import main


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


@pytest.mark.parametrize("form", master_forms.FORMS)
@pytest.mark.parametrize("bounds", [None, Bounds(-0.3, 2)], ids=["free", "bounded"])
def test_general_solvers_get_the_recorded_master(tmp_path, bounds, form):
    solvers = pytest.importorskip("benchmarks.general_solvers").SOLVERS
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
