"""`solve` and `export` on SMPS files."""

import json

import pytest

import bundle
from bundle.cli import main, stochastic
from bundle.cli.reading import reading
from tests.oracles import samples
from tests.oracles.smps_files import CORE, OPTIMUM, write

highspy = pytest.importorskip("highspy")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path).parent


@pytest.mark.parametrize("flags", [[], ["--method", "dual"]])
def test_the_report_has_the_bound_and_the_first_stage(capsys, flags):
    assert main(["solve", "shop.sto", "--json", *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["status"] == "optimal"
    assert report["bound"] == pytest.approx(OPTIMUM)
    assert report["first_stage"] == pytest.approx({"X": 30}, rel=1e-4)


@pytest.mark.parametrize("integer", ["X", "Y"])
def test_a_sample_is_the_one_that_is_exported(folder, capsys, integer):
    write(folder, core=CORE.replace("ENDATA", f" UI BND {integer} 23.5\nENDATA"))
    sample = ["--sample", "7", "--seed", "4"]
    assert main(["solve", "shop.cor", "--integer", "--output", "out.json", *sample]) == 0
    assert "95% confidence" in capsys.readouterr().out
    assert main(["export", "shop.cor", "whole.mps", *sample]) == 0
    report, highs = json.loads((folder / "out.json").read_text()), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel("whole.mps")
    highs.run()
    assert report["feasible_cost"] == pytest.approx(highs.getObjectiveValue())
    for column, name in enumerate(highs.getLp().col_names_):
        highs.changeColBounds(column, *[report["solution"].get(name, 0.0)] * 2)
    highs.run()
    assert report["feasible_cost"] == pytest.approx(highs.getObjectiveValue())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("shop.cor --seed 1", "--seed needs --sample"),
        ("shop.cor --sample 0", "at least 1"),
        ("shop.cor --checkpoint shop.sto", "would overwrite"),
        ("cover.txt --sample 3", "is for SMPS files"),
    ],
)
def test_bad_flags_are_named(folder, capsys, arguments, cause):
    (folder / "cover.txt").write_text(samples.SCP)
    assert main(["solve", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("method", ["benders", "dual"])
@pytest.mark.parametrize(("cause", "status"), [(KeyboardInterrupt, 130), (RuntimeError, 1)])
def test_a_run_that_is_broken_off_saves_its_bound(folder, monkeypatch, method, cause, status):
    def strike(_):
        raise cause

    def solve(*arguments, **options):
        return bundle.solve_stochastic(*arguments, callback=strike, **options)

    monkeypatch.setattr(stochastic, "solve_stochastic", solve)
    assert main(["solve", "shop.cor", "--method", method, "--output", "out.json"]) == status
    report = json.loads((folder / "out.json").read_text())
    assert report["bound"] <= OPTIMUM + 1e-6 and "step()" not in report["message"]


def test_the_last_lines_agree_with_the_status():
    report = {"bound": 1.0, "feasible_cost": 1.0 + 1e-9, "gap": 1e-9, "status": "optimal"}
    assert "solution is optimal" in reading(report | {"method": "benders"})["proven"]
    # After --combine, the status is only the bound's.
    assert "lies between" in reading(report)["proven"]
    assert "no solution" in reading({"bound": None, "status": "infeasible"})["proven"]
