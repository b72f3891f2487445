"""`solve --integer` and `export`, checked against each other through HiGHS's own reader."""

import json

import pytest

import oracles
from bundle.cli import main
from tests.oracles import models, samples

highspy = pytest.importorskip("highspy")

FILES = {
    "scp": (samples.SCP, []),
    "gap": (samples.GAP, ["--sense", "max"]),
    "mmcf": (samples.MMCF, []),
    "flow": (samples.MMCF, ["--relaxation", "flow"]),
    "uc": (samples.UC.replace("kite", "red kite"), []),
    "lp": (models.LP, ["--coupling", "kite"]),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("kind", FILES)
def test_the_solution_is_the_exported_models_optimum(folder, capsys, kind):
    text, flags = FILES[kind]
    (folder / "problem").write_text(text)
    assert main(["export", "problem", "whole.mps", *flags]) == 0
    assert main(["solve", "problem", "--integer", "--output", "out.json", *flags]) == 0
    report, solver = json.loads((folder / "out.json").read_text()), highspy.Highs()
    solver.silent()
    solver.readModel("whole.mps")
    model = oracles.Mip.from_highs(solver)
    assert report["feasible_cost"] == pytest.approx(models.optimum(model))
    assert report["gap"] <= 1e-4 and report["bound"] == pytest.approx(models.optimum(model), 1e-4)
    assert report["solution"].keys() <= set(model.column_names)
    values = dict.fromkeys(model.column_names, 0.0) | report["solution"]
    models.assert_feasible(model, values, report["feasible_cost"])
    out, err = capsys.readouterr()
    assert "feasible " in out and " s  solution " in err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve problem.mps --gap-tol 0.1", "--gap-tol needs --integer"),
        ("solve problem.mps --integer --gap-tol -1", "must not be negative"),
        ("solve problem.mps --integer --combine", "not both"),
        ("export problem.mps whole.lp", "must end in .mps"),
        ("export problem.mps problem.mps", "would overwrite"),
        ("export problem.mps nowhere/whole.mps", "its folder does not exist"),
        ("export tour whole.mps", "no whole model"),
        ("solve tour --integer", "no whole model"),
    ],
)
def test_bad_input(folder, capsys, command, cause):
    (folder / "problem.mps").write_text(models.MPS)
    (folder / "tour").write_text(samples.TSP)
    assert main(command.split()) == 2
    assert cause in capsys.readouterr().err


def test_an_infeasible_problem_has_no_bound(folder, capsys):
    (folder / "problem").write_text("2 3\n1 1 1\n1 1 1\n2 2 2\n2 2 2\n3 3\n")
    assert main(["solve", "problem", "--format", "gap", "--integer", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert report["status"] == "infeasible"
    assert report["bound"] is report["feasible_cost"] is report["gap"] is None


def test_the_demo_shows_a_plan(capsys):
    assert main(["demo", "--integer"]) == 0
    out = capsys.readouterr().out
    jobs = [
        line.partition("jobs:")[2].split() for line in out.splitlines() if line.startswith("agent")
    ]
    assert sorted(int(job) for own in jobs for job in own) == list(range(1, 51))
    assert "(gap " in out
