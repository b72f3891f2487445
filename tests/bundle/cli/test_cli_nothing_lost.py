"""The command line overwrites no file of a run, and delivers the best result whatever fails."""

import csv
import io
import json
import os
import sys
from concurrent.futures.process import BrokenProcessPool
from itertools import permutations
from pathlib import Path

import pytest

import qp
from bundle.cli import main
from bundle.core.method import Method
from tests.bundle.support import override
from tests.oracles import samples
from tests.oracles.models import BOUND, DEC, LP, MPS

FLAGS = ["--output", "--record", "--checkpoint", "--plot"]


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("m.lp").write_text(LP)
    Path("m.dec").write_text(DEC)
    return lambda *flags, file="m.lp": (main(["solve", file, *flags]), *capsys.readouterr())


def assert_refused(solve, *flags, **file):
    before = {path: path.read_bytes() for path in Path().iterdir() if path.exists()}
    status, out, err = solve(*flags, **file)
    assert (status, out) == (2, "") and "would overwrite" in err
    assert {path: path.read_bytes() for path in Path().iterdir() if path.exists()} == before


@pytest.mark.parametrize("flag", FLAGS)
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("victim", ["m.lp", "m.dec"])
def test_no_name_of_an_input_is_an_output(solve, flag, link, victim):
    name = "out.png" if flag == "--plot" else "out.json"
    link(victim, name)
    assert_refused(solve, flag, name)


def test_the_file_behind_standard_input_is_an_input(solve, monkeypatch):
    with Path("m.lp").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert_refused(solve, "--dec", "m.dec", "--record", "m.lp", file="-")


@pytest.mark.parametrize(("first", "second"), list(permutations(FLAGS, 2)))
def test_two_outputs_do_not_share_a_file(solve, first, second):
    names = {flag: f"{flag[2:]}.{'png' if flag == '--plot' else 'json'}" for flag in FLAGS}
    Path(names[first]).symlink_to(names[second])
    assert_refused(solve, first, names[first], second, names[second])


@pytest.mark.parametrize("name", ["run.old", ".run.draft"])
def test_a_checkpoints_other_files_are_outputs(solve, name):
    assert_refused(solve, "--checkpoint", "run", "--record", name)
    Path(name).write_text(samples.SCP)
    assert_refused(solve, "--checkpoint", "run", file=name)


@pytest.mark.parametrize("name", ["", ".", "/", "no/trace", "m.lp/trace", "x" * 300])
def test_a_trace_that_cannot_be_written_is_refused_before_the_run(solve, name):
    status, out, err = solve("--record", name)
    assert (status, out) == (2, "") and "--record" in err


def test_an_output_goes_through_its_link(solve):
    Path("link").symlink_to("trace")
    assert solve("--record", "link")[0] == 0
    assert Path("link").is_symlink() and qp.Trace.load("trace").dim == 1


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def saved():
    return json.loads(Path("o.json").read_text())


@pytest.mark.parametrize("text", [samples.SCP, samples.TSP], ids=["blocks", "oracle"])
@pytest.mark.parametrize("where", ["ask", "tell"])
@pytest.mark.parametrize("error", [MemoryError, BrokenProcessPool, ZeroDivisionError, OSError])
def test_a_run_that_fails_delivers_its_best(solve, monkeypatch, text, where, error):
    Path("p").write_text(text.replace("4 0 8", "4 1 1"))
    expected = json.loads(solve("--json", "--max-evals", "1", file="p")[1])
    real, calls = getattr(Method, where), []

    def second_fails(*arguments):
        calls.append(1)
        return failing(error("the cause"))() if len(calls) == 2 else real(*arguments)

    override(monkeypatch, Method, where, second_fails)
    status, out, err = solve("--json", "--output", "o.json", file="p")
    assert (status, json.loads(out)["status"]) == (1, "failed") and "the cause" in err
    assert json.loads(out)["bound"] == saved()["bound"] == expected["bound"] is not None


def test_a_run_that_fails_at_once_keeps_the_earlier_output(solve, monkeypatch):
    Path("o.json").write_text("earlier")
    override(monkeypatch, Method, "ask", failing(MemoryError()))
    assert solve("--json", "--output", "o.json")[:2] == (1, "")
    assert Path("o.json").read_text() == "earlier"


@pytest.mark.parametrize(
    ("step", "error", "code"),
    [
        ("bundle.cli.outcome._combine", RuntimeError, 1),
        ("bundle.cli.outcome._combine", KeyboardInterrupt, 130),
        ("qp.Trace.save", OSError, 2),
        ("matplotlib.figure.Figure.savefig", ValueError, 2),
    ],
)
def test_a_failure_after_the_run_costs_nothing_else(solve, monkeypatch, step, error, code):
    Path("p.svg").write_text("earlier")
    monkeypatch.setattr(step, failing(error("the cause")))
    flags = "--json --combine --output o.json --record trace --plot p.svg"
    status, out, err = solve(*flags.split())
    assert (status, json.loads(out)["status"]) == (code, "optimal")
    assert ("interrupted" if code == 130 else "the cause") in err
    assert json.loads(out)["bound"] == saved()["bound"] == pytest.approx(BOUND)
    assert Path("trace").exists() != step.endswith("save")
    assert (Path("p.svg").read_text() == "earlier") == step.endswith("savefig")


def test_a_failed_output_leaves_the_plot(solve, monkeypatch):
    monkeypatch.setattr(json, "dump", failing(MemoryError()))
    status, out, err = solve("--output", "o.json", "--plot", "p.svg")
    assert status == 2 and "upper bound" in out and "out of memory" in err
    assert "<svg" in Path("p.svg").read_text()


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_reader_that_has_gone_costs_no_file(solve, monkeypatch, stream):
    broken = type("Pipe", (io.StringIO,), {"write": failing(BrokenPipeError())})()
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, broken)
        status, out, err = solve("--output", "o.json", "--progress")
    assert status == 1 and "upper bound" in out + err
    assert saved()["bound"] >= BOUND - 1e-6


RETYPED = "007 1E5 1/2 3.10 TRUE false 12:30 5% $5 (7) .5 2024-01-05 Mar-5 SEPT2 3pm １２ #N/A"
LEFT = "x1 e1 E5 a1 p3 t1 7up 2x row_1 x(1,2) x[1] 1_2 may march_1 truely inf 1@2"


@pytest.mark.parametrize("name", [*RETYPED.split(), *LEFT.split()])
def test_only_a_name_that_a_spreadsheet_would_retype_gets_an_apostrophe(solve, name):
    Path("m.lp").write_text(MPS.replace("extra", name), encoding="utf-8")
    assert solve("--output", "o.csv", "--max-evals", "1")[0] == 0
    *_, last = csv.reader(Path("o.csv").read_text(encoding="utf-8").splitlines())
    assert last[0] == ("'" if name in RETYPED.split() else "") + name
