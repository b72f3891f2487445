"""The command line on problems with blocks: models, output files, and workers."""

import csv
import json
import multiprocessing
import os
import sys

import numpy as np
import pytest

from bundle.cli import main
from tests.oracles import samples
from tests.oracles.models import BOUND, DEC, LP, MODEL, MPS, assert_feasible


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        (tmp_path / "model.txt").write_text(text, encoding="utf-8")
        return main(["solve", "model.txt", *map(str, flags)]), *capsys.readouterr()

    (tmp_path / "model.dec").write_text(DEC)
    return run


@pytest.mark.parametrize("text", [LP, MPS], ids=["lp", "mps"])
@pytest.mark.parametrize(
    "flags",
    [[], ["--dec", "model.dec", "--format", "mps"], ["--coupling", "k*", "--time-limit", 99]],
)
def test_a_model_gives_its_bound(solve, text, flags):
    status, out, err = solve(text, "--json", *flags)
    report = json.loads(out)
    assert (status, report["status"], report["sense"]) == (0, "optimal", "max")
    assert report["bound"] == pytest.approx(BOUND, rel=1e-6)
    assert report["primal_cost"] == pytest.approx(BOUND, rel=1e-4)
    assert report["violation"] <= 1e-4
    assert "2 blocks" in err and "warning" not in err


def test_a_structure_is_found_printed_and_saved(solve, tmp_path):
    (tmp_path / "model.dec").unlink()
    status, out, _ = solve(LP, "--save-dec", "model.dec")
    structure, found = out.splitlines()[:2]
    assert status == 0 and "2 blocks" in structure
    assert found.startswith("found        from ") and found.endswith("coupling: kite")
    status, out, err = solve(LP, "--json")
    assert err == structure + "\n" and json.loads(out)["bound"] == pytest.approx(BOUND, rel=1e-6)
    status, _, err = solve(LP, "--save-dec", "model.dec")
    assert status == 2 and "--save-dec model.dec: this would overwrite" in err


def test_a_model_without_structure_is_told_so(solve, tmp_path):
    (tmp_path / "model.dec").unlink()
    text = "min\n x + y\nst\n a: x + 2 y >= 1\n b: 3 x + y >= 1\nend\n"
    status, out, err = solve(text, "--save-dec", "out.dec")
    assert (status, out) == (2, "") and "no decomposition worth using" in err
    status, _, err = solve(samples.SCP, "--save-dec", "out.dec")
    assert status == 2 and "does not apply" in err and not (tmp_path / "out.dec").exists()


def test_coupling_may_be_repeated(solve):
    assert solve(LP, "--coupling", "l*", "--coupling", "right")[1].startswith(
        "structure    1 block "
    )


def test_the_structure_comes_first_and_a_poor_one_has_a_warning(solve):
    status, out, err = solve(LP, "--coupling", "left|right", "--combine")
    assert status == 0 and out.startswith("structure    1 block ")
    assert all(
        f"\n{row} " in out for row in ("upper bound", "primal cost", "violation", "feasible")
    )
    assert "warning: there is a single block" in err and "warning: most rows" in err


def test_names_do_not_steer_the_terminal(solve):
    err = solve(LP.replace("Bounds", " odd\x9b: a + c <= 2\nBounds"))[2]
    assert r"odd\x9b" in err and "\x9b" not in err


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LP.replace("<= 2", "<= -2"), "infeasible"),
        (LP.replace("<= 3", "= 3"), "infeasible"),
        (LP.replace("- 5 extra", "+ extra").replace("extra <= 1", "extra >= 0"), "unbounded"),
    ],
)
def test_a_model_with_no_optimum(solve, tmp_path, text, name):
    status, out, _ = solve(text, "--json", "--combine", "--output", "out.json")
    report = json.loads(out, parse_constant=pytest.fail)
    assert (status, report["status"], report["bound"], report["gap"]) == (1, name, None, None)
    assert (
        json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)["primal"]
        is None
    )


def test_json_output(solve, tmp_path):
    report = json.loads(solve(LP, "--json", "--combine", "--output", "OUT.JSON")[1])
    saved = json.loads((tmp_path / "OUT.JSON").read_text())
    assert report.items() <= saved.items()
    assert saved["multipliers"] == {"kite": pytest.approx(4, abs=1e-4)}  # a third item gives 4
    assert list(saved["primal"]) == MODEL.column_names and saved["primal"]["a"] == pytest.approx(1)
    assert_feasible(MODEL, saved["solution"], report["feasible_cost"])
    assert report["gap"] == pytest.approx(BOUND / report["feasible_cost"] - 1, abs=1e-6)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["OUT.JSON", "model.dec", "model.txt"]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "＝1", "'x", 'x;=1,"é"'])
def test_a_name_never_becomes_a_formula(solve, tmp_path, name):
    text = MPS.replace("kite", name).replace("extra", name)
    assert solve(text, f"--coupling={name}", "--output", "out.csv")[0] == 0
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        header, price, *_, last = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    cell = name if name.startswith("x") else f"'{name}"
    assert header == ["name", "kind", "value"]
    assert price == [cell, "multiplier", pytest.approx(4, abs=1e-4)]
    assert last == [cell, "primal", pytest.approx(0, abs=1e-4)]


def test_rows_and_variables_with_no_names_are_numbered(solve, tmp_path):
    report = json.loads(solve(samples.SCP, "--json", "--feas-tol", 1e-8, "--output", "o.json")[1])
    saved = json.loads((tmp_path / "o.json").read_text())
    x = np.array([saved["primal"][f"x{j}"] for j in range(1, 6)])
    assert list(saved["multipliers"]) == ["row1", "row2", "row3"]
    assert (samples.MATRIX @ x >= 1 - 1e-8).all()
    assert samples.COSTS @ x == pytest.approx(report["primal_cost"])


def test_a_problem_with_no_blocks_has_only_multipliers(solve, tmp_path):
    status, _, err = solve(samples.TSP, "--output", "o.json", "--workers", 2)
    saved = json.loads((tmp_path / "o.json").read_text())
    assert (status, len(saved["multipliers"]), "primal" in saved) == (0, 4, False)
    assert "--workers has no effect" in err


def test_the_relaxation_of_a_network(solve):
    """Of commodity 1, 5 units go by node 2 at 3 each. Commodity 2 sends 3 at 2 each."""
    report = json.loads(solve(samples.MMCF, "--relaxation", "flow", "--json")[1])
    assert report["bound"] == pytest.approx(5 * 3 + 3 * 2)


def test_a_failed_write_keeps_the_old_file_and_the_bound(solve, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    status, out, err = solve(LP, "--output", "out.csv")
    assert (status, (tmp_path / "out.csv").read_text()) == (2, "old")
    assert "upper bound" in out and "out.csv: cannot be written: No space" in err
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--output", "out.xlsx"], ".json or .csv"),
        (["--output", "gone/out.csv"], "folder does not exist"),
        (["--output", "folder.csv"], "not a file"),
        (["--output", "a.json", "--dec", "./a.json"], "overwrite"),
        (["--dec", "gone.dec"], "gone.dec: no such file"),
        (["--dec", "model.dec", "--coupling", "kite"], "not both"),
        (["--coupling", "demand*"], "matches no row"),
        (["--relaxation", "flow"], "does not apply"),
        (["--feas-tol", "0"], "feas_tol"),
        (["--workers", "0"], "at least 1"),
        (["--workers", "2", "--scheduler", "x"], "not both"),
    ],
)
def test_a_bad_flag_is_refused_before_the_solve(solve, tmp_path, flags, cause):
    (tmp_path / "folder.csv").mkdir()
    status, out, err = solve(LP, *flags)
    assert (status, out) == (2, "") and cause in err


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [("highspy", [], "mip"), ("distributed", ["--scheduler", "x"], "dask")],
)
def test_a_missing_extra_is_named(solve, monkeypatch, module, flags, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = solve(LP, *flags)
    assert status == 2 and f'pip install ".[{extra}]"' in err


def test_workers_give_the_bound_and_are_then_gone(solve):
    before = set(multiprocessing.active_children())
    assert json.loads(solve(LP, "--workers", 2, "--json")[1])["bound"] == pytest.approx(BOUND)
    assert set(multiprocessing.active_children()) <= before


def test_a_dask_cluster(solve):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        status, out, _ = solve(LP, "--scheduler", cluster.scheduler_address, "--json")
        assert cluster.workers[0].state.executed_count > 0
    assert status == 0 and json.loads(out)["bound"] == pytest.approx(BOUND)
