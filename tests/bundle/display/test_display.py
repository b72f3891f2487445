"""Logging, progress, plots and tables."""

import io
import logging
import sys

import numpy as np
import pytest

import bundle
from bundle.display.progress import Progress
from oracles import Infeasible, problems
from tests.bundle import saved_runs

SHOR = problems.shor()


def test_silent_but_for_standard_logging(capsys, caplog):
    with caplog.at_level(logging.DEBUG, "proxbundle"):
        result = bundle.minimize(SHOR, SHOR.x0)
    assert capsys.readouterr() == ("", "")
    assert [r.levelname for r in caplog.records] == ["DEBUG"] * result.nit + ["INFO"]
    assert "OPTIMAL" in caplog.messages[-1] and not logging.getLogger("proxbundle").handlers


def test_redirected_progress_is_a_plain_line_every_two_seconds(capsys):
    progress = Progress()
    for call in range(1, 11):
        progress.show(bundle.State(call, call, 1.5, 2, 0.1, 1, 3, True, call / 2), call == 10)
    out, err = capsys.readouterr()
    assert [line.split()[1] for line in err.split("\n")[:-1]] == ["1", "5", "9", "10"]
    assert out == "" and "\r" not in err


@pytest.mark.parametrize("kind", ["terminal", "notebook"])
def test_live_progress_rewrites_one_line(kind, monkeypatch):
    traits = {"isatty": lambda _: True} if kind == "terminal" else {"__module__": "ipykernel.io"}
    stream = type("Stream", (io.StringIO,), traits)()
    monkeypatch.setattr(sys, "stderr", stream)
    result = bundle.minimize(SHOR, SHOR.x0, progress=True)
    shown = stream.getvalue()
    assert f"\rcall {result.nfev}  best {result.fun:.9g}" in shown
    assert shown.count("\n") == (kind == "notebook")


def test_the_history_is_a_table():
    pandas = pytest.importorskip("pandas")
    for result in (saved_runs.plain(), saved_runs.dual()):
        table = pandas.DataFrame(result.history)
        assert list(table["nfev"]) == list(range(1, result.nfev + 1))
        assert {"fun", "predicted", "t", "cuts"} < set(table) and "x" not in table
        assert all(dtype.kind in "ifb" for dtype in table.dtypes)


RUNS = {
    "plain": saved_runs.plain,
    "dual": saved_runs.dual,
    "no step": lambda: bundle.Solver(SHOR, SHOR.x0).result(),
    "constant": lambda: bundle.minimize(lambda x: (0, 0 * x), [1]),
    "infeasible": lambda: bundle.minimize(lambda x: Infeasible([0], -1), [1]),
    "unbounded": lambda: bundle.minimize(lambda x: (x[0] if x[0] > 0 else -np.inf, [1]), [1]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RUNS)
def test_a_plot_of_any_run(name, tmp_path):
    pytest.importorskip("matplotlib")
    result = RUNS[name]()
    values, _, steps, sizes = result.plot(tmp_path / "run.svg").axes
    assert (tmp_path / "run.svg").stat().st_size > 0
    for line, field in ((values.lines[1], "fun"), (steps.lines[0], "t"), (sizes.lines[0], "cuts")):
        np.testing.assert_equal(line.get_ydata(), [getattr(s, field) for s in result.history])


def test_a_plot_without_matplotlib_gets_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        saved_runs.plain().plot()
