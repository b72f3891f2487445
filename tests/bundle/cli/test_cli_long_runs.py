"""The command line's checkpoints, signals, progress and plots."""

import json
import signal

import pytest

from bundle.checkpoint import file as checkpoint_file
from bundle.cli import main
from bundle.core.method import Method
from bundle.interrupts import SIGNALS
from tests.bundle.support import override
from tests.oracles import samples

TSP = "TYPE: TSP\nDIMENSION: 20\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n" + "".join(
    f"{k + 1} {k**3 % 101} {k**2 * 7 % 89}\n" for k in range(20)
)


@pytest.fixture(params=[TSP, samples.SCP], ids=["oracle", "blocks"])
def solve(request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "problem").write_text(request.param)

    def run(*flags):
        status = main(["solve", "problem", "--json", *flags])
        out, err = capsys.readouterr()
        return status, json.loads(out or "null"), err

    return run


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_prints_the_best_and_saves_the_run(solve, number, monkeypatch, tmp_path):
    whole, ask = solve()[1], Method.ask

    asked = []

    def signalled(self):
        asked.append(self)
        if len(asked) == 3:
            assert callable(signal.getsignal(number))
            signal.raise_signal(number)
        return ask(self)

    before = signal.signal(signal.SIGINT, signal.default_int_handler), signal.getsignal(number)
    with monkeypatch.context() as patch:
        override(patch, Method, "ask", signalled)
        status, report, err = solve("--checkpoint", "run", "--output", "out.json")
    assert signal.getsignal(number) == before[1]
    signal.signal(signal.SIGINT, before[0])
    assert (status, report["status"], report["evaluations"]) == (130, "interrupted", 2)
    assert report["bound"] == checkpoint_file.read(tmp_path / "run")["history.fun"][-1]
    assert json.loads((tmp_path / "out.json").read_text())["bound"] == report["bound"]
    assert "interrupted" in err

    status, report, _ = solve("--checkpoint", "run", "--resume")
    assert (status, report["evaluations"]) == (0, whole["evaluations"] + 1)
    assert report["bound"] == pytest.approx(whole["bound"])


def test_progress_is_silent_when_redirected_unless_asked_for(solve):
    assert solve()[2] == ""
    _, report, err = solve("--progress")
    assert err.splitlines()[-1].startswith(f"call {report['evaluations']} ") and "\r" not in err


def test_a_plot(solve, tmp_path):
    pytest.importorskip("matplotlib")
    assert solve("--plot", "run.SVG")[0] == 0
    assert "<svg" in (tmp_path / "run.SVG").read_text()
    for name, words in (("run.txt", "must end in"), ("no/run.png", "folder")):
        status, report, err = solve("--plot", name)
        assert (status, report) == (2, None) and words in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--resume"], "needs --checkpoint"),
        (["--checkpoint", "problem"], "overwrite"),
        (["--checkpoint", "a.png", "--plot", "a.png"], "overwrite"),
        (["--checkpoint", "no/run"], "folder"),
        (["--checkpoint", "notes", "--resume"], "not a checkpoint"),
    ],
)
def test_bad_flags_cost_no_file(solve, flags, words, tmp_path):
    (tmp_path / "notes").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, report, err = solve(*flags)
    assert (status, report) == (2, None) and words in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
