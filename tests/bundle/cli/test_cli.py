"""The command line, called in this process."""

import gzip
import io
import json
import os
import re
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import qp
from bundle.cli import main
from tests.oracles import samples

COVER = linprog(samples.COSTS, -samples.MATRIX, -np.ones(3), bounds=(0, 1)).fun
# Each job fits with its cheapest agent, and the shortest tour is 1-2-3-4.
FILES = {
    "scp": (samples.SCP, COVER),
    "rail": (samples.RAIL, COVER),
    "gap": (samples.GAP, 6 + 5 + 4),
    "tsp": (samples.TSP, 3 + 4 + 5 + 8),
}


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def write(tmp_path):
    def save(content):
        path = tmp_path / "problem"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("how", ["recognized", "named", "gzip"])
@pytest.mark.parametrize("format", FILES)
def test_each_format(cli, write, format, how):
    text, bound = FILES[format]
    path = write(gzip.compress(text.encode()) if how == "gzip" else text)
    status, out, err = cli("solve", path, "--json", *["--format", format] * (how == "named"))
    report = json.loads(out)
    assert (status, err, report["status"]) == (0, "", "optimal")
    assert report["bound"] == pytest.approx(bound, rel=1e-6)
    assert report["evaluations"] >= 1
    assert 0 < report["master_seconds"] < report["seconds"]


def test_the_report_for_a_reader(cli, instances):
    status, out, err = cli("solve", instances / "scp" / "scp41.txt")
    assert (status, err) == (0, "")
    assert float(re.search(r"lower bound +(\S+)", out)[1]) == pytest.approx(429, rel=1e-6)
    assert "optimal" in out


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(samples.SCP.encode())))
    assert json.loads(cli("solve", "-", "--json")[1])["bound"] == pytest.approx(COVER)


def test_profits_in_a_collection_give_an_upper_bound(cli, write):
    """With room for every job, each goes to its best agent."""
    path = write("2\n" + samples.GAP + samples.GAP.replace("10 8", "99 99"))
    status, out, _ = cli("solve", path, "--instance", 2, "--sense", "max")
    assert status == 0
    assert float(re.search(r"upper bound +(\S+)", out)[1]) == pytest.approx(8 + 9 + 7)


@pytest.mark.parametrize(
    ("flags", "name"), [(["--time-limit", 0], "time_limit"), (["--max-evals", 2], "max_evals")]
)
def test_a_run_cut_short_still_gives_a_bound(cli, write, flags, name):
    status, out, _ = cli("solve", write(samples.SCP), "--json", *flags)
    assert (status, json.loads(out)["status"]) == (0, name)
    assert 0 <= json.loads(out)["bound"] < COVER


def test_tol(cli, instances):
    path = instances / "gap" / "d05100.txt"
    loose, tight = (json.loads(cli("solve", path, "--json", "--tol", t)[1]) for t in (1e-2, 1e-6))
    assert loose["evaluations"] < tight["evaluations"]
    assert loose["bound"] == pytest.approx(tight["bound"], rel=1e-2)


def test_backend_and_record(cli, write, tmp_path):
    flags = ["--backend", "box-dual", "--record", tmp_path / "run.npz", "--json"]
    report = json.loads(cli("solve", write(samples.SCP), *flags)[1])
    assert report["bound"] == pytest.approx(COVER)
    assert qp.Trace.load(tmp_path / "run.npz").dim == 3


def test_an_infeasible_problem_has_no_bound(cli, write):
    """Each agent has room for one of the three jobs."""
    status, out, _ = cli("solve", write("2 3\n6 9 4\n8 5 7\n4 4 4\n4 4 4\n5 5\n"), "--json")
    report = json.loads(out, parse_constant=pytest.fail)
    assert (status, report["status"], report["bound"]) == (1, "infeasible", None)


BAD_FILES = {
    "empty": "",
    "prose": "Dear reader,\nthis is no problem.\n",
    "binary": bytes(range(256)),
    "truncated": samples.SCP[:-5],
    "truncated gzip": gzip.compress(samples.SCP.encode())[:-12],
    "column out of range": samples.SCP.replace("1 4 5", "1 4 6"),
    "huge header": "1000000000000 1000000000000\n1 2 3\n",
    "missing city": samples.TSP.replace("4 0 8\n", ""),
}


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_file_is_named_without_a_traceback(cli, write, fault):
    path = write(BAD_FILES[fault])
    status, out, err = cli("solve", path, "--json")
    assert (status, out) == (2, "")
    assert str(path) in err and "Traceback" not in err


def test_the_place_and_the_cause(cli, write):
    err = cli("solve", write(BAD_FILES["column out of range"]), "--format", "scp")[2]
    assert "line 5" in err and "column 6" in err


@pytest.mark.parametrize("name", ["absent.txt", ""], ids=["absent", "folder"])
def test_a_path_that_is_no_file(cli, tmp_path, name):
    status, out, err = cli("solve", tmp_path / name)
    assert (status, out) == (2, "") and str(tmp_path / name) in err


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--tol", "0"], "tol"),
        (["--tol", "nan"], "tol"),
        (["--tol", "tight"], "tol"),
        (["--time-limit", "-1"], "limit"),
        (["--format", "xml"], "format"),
        (["--format", "tsp"], "problem"),
        (["--backend", "bbt"], "btt"),
        (["--backend", "tt"], "set_bounds"),
        (["--instance", "2"], "instance"),
    ],
)
def test_a_bad_flag(cli, write, flags, word):
    status, out, err = cli("solve", write(samples.SCP), *flags)
    assert (status, out) == (2, "") and word in err


def test_usage(cli):
    assert cli()[0] == 2
    status, out, _ = cli("--help")
    assert status == 0 and all(command in out for command in ("solve", "demo", "backends"))


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_live_line_that_is_then_erased(cli, write, monkeypatch):
    path = write(samples.SCP)
    screen, line = os.openpty()
    with os.fdopen(screen, "rb", buffering=0) as reader, os.fdopen(line, "w") as terminal:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", terminal)
            status, out, _ = cli("solve", path, "--json")
        print("END", end="", file=terminal, flush=True)
        shown = b""
        while not shown.endswith(b"END"):
            shown += reader.read(4096)
    *frames, last = filter(None, shown.decode().removesuffix("END").split("\r"))
    assert (status, json.loads(out)["status"]) == (0, "optimal")
    assert "best" in frames[0] and b"\n" not in shown
    assert last.isspace() and len(last) >= len(frames[-1].rstrip())


def test_an_interrupt_leaves_no_traceback(cli, write, monkeypatch):
    def interrupt(reduced_cost):
        raise KeyboardInterrupt

    monkeypatch.setattr("oracles.duals.covering.dual._profitable", interrupt)
    status, _, err = cli("solve", write(samples.SCP))
    assert status == 130 and "interrupted" in err


def test_demo(cli):
    status, out, _ = cli("demo")
    bound, lp = (
        float(re.search(rf"{name} +(\S+)", out)[1]) for name in ("lower bound", "LP value")
    )
    assert status == 0 and "HiGHS" in out
    assert lp * (1 - 1e-6) <= bound <= lp * (1 + 1e-9)
    cost, gap = map(float, re.search(r"feasible +(\S+) \(gap (\S+)%", out).groups())
    assert cost >= lp and gap == pytest.approx(100 * (1 - lp / cost), abs=1e-3)
    assert "columns cover every row" in out


@pytest.mark.parametrize(
    ("sample", "flags", "proven", "not_proven", "advice"),
    [
        ("SCP", [], "No solution costs less", "may be fractional", "--integer"),
        ("GAP", ["--sense", "max"], "No solution is worth more", "reaches", "--integer"),
        ("GAP", ["--max-evals", "1"], "No solution costs less", "as tight", "--max-evals"),
        ("SCP", ["--integer"], "The solution is optimal", "no other", "--output"),
    ],
)
def test_the_report_says_what_is_proven(cli, write, sample, flags, proven, not_proven, advice):
    status, out, _ = cli("solve", write(getattr(samples, sample)), *flags)
    rows = {line[:13].strip(): line[13:] for line in out.splitlines()}
    assert status == 0 and rows["proven"].startswith(proven)
    assert not_proven in rows["not proven"] and advice in rows["next"]


def test_backends(cli):
    status, out, _ = cli("backends")
    listed = dict(line.split(maxsplit=1) for line in out.splitlines())
    assert status == 0 and {"tt", "btt", "box-dual", "active-set"} <= set(listed)
    assert "rows" in listed["tt"] and "bounds" not in listed["tt"]
    assert "bounds" in listed["btt"] and "dense metric" in listed["box-dual"]
