"""What the release promised: its programs keep working, and its files keep opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qp
from tests.release import interface, runs

FOLDER = Path(__file__).parents[1] / "data" / "release-0.1.0"
PROMISED = json.loads((FOLDER / "promises.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return interface.describe()


def resumed(name, tmp_path, **options):
    path = shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    return runs.RUNS[name].solve(checkpoint=path, resume=True, **options)


@pytest.mark.parametrize("name", PROMISED["checkpoints"])
def test_a_checkpoint_opens_whole_and_resumes_to_the_optimum(name, tmp_path):
    saved, result = PROMISED["checkpoints"][name], resumed(name, tmp_path)
    steps = len(saved["values"])
    assert [state.value for state in result.history[:steps]] == saved["values"]
    first = result.history[steps:][:1] or result.history[-1:]
    assert first[0].cuts >= saved["cuts"] - 1 and first[0].nfev >= saved["nfev"]
    sign = -1 if name.startswith(("dual", "maximized")) else 1
    assert sign * (first[0].fun - saved["best"]) <= 1e-12
    assert result.success, result.message
    value = result.bound if name.startswith("dual") else result.fun
    # A penalty may gain what feas_tol lets the constraint miss, and STATIONARY bounds no value.
    slack = 1e-4 if name in ("nonlinear-constraint", "nonconvex") else 3e-6
    assert value == pytest.approx(runs.RUNS[name].optimum(), rel=slack)


def test_a_dual_keeps_its_rows_its_incumbent_and_its_answers(tmp_path):
    result = resumed("dual-rows-and-incumbent", tmp_path, heuristic=lambda *_: None, separate=None)
    assert result.incumbent == pytest.approx(runs.MEAN_COST)
    assert result.solution == pytest.approx(runs.MEAN)
    assert len(result.multipliers) > len(runs.SIDES) and result.bound > runs.dual_optimum() + 1e-3
    x = np.concatenate(result.primal)
    assert np.hstack(runs.COUPLING) @ x == pytest.approx(runs.SIDES, abs=2e-4)
    assert runs.COSTS.ravel() @ x == pytest.approx(result.bound, rel=1e-3)


def test_a_trace_opens_and_replays():
    trace = qp.Trace.load(FOLDER / "trace.npz")
    assert {"add", "add_row", "set_bounds", "set_metric", "solve"} <= {e.method for e in trace}
    replay = trace.replay(qp.registry.load("active-set"))
    assert len(replay.solutions) > 5 and replay.disagreement < 1e-6


def test_every_name_is_still_there(today):
    assert not set(PROMISED["names"]) - set(today["names"])


def test_statuses_and_defaults_keep_their_values(today):
    assert {name: today["values"].get(name) for name in PROMISED["values"]} == PROMISED["values"]


def test_every_call_is_still_accepted(today):
    pairs = {name: (old, today["calls"].get(name)) for name, old in PROMISED["calls"].items()}
    assert not {name: pair for name, pair in pairs.items() if not accepts(*pair)}


def accepts(old, new):
    """Whether each call of the old parameters means the same with the new ones."""
    if new is None:
        return False
    old, new = ([(*entry.split(" ", 2), None)[:3] for entry in each] for each in (old, new))
    by_name, matched = {entry[0]: entry for entry in new}, set()
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            twin = next((entry for entry in new if entry[1] == kind), None)
        elif kind == "KEYWORD_ONLY":
            twin = by_name.get(name)
        else:
            twin = new[place] if place < len(new) else None
        if twin is None or twin[1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            return False
        if (kind == "POSITIONAL_OR_KEYWORD" and twin[0] != name) or default not in (None, twin[2]):
            return False
        matched.add(twin[0])
    added = (entry for entry in new if entry[0] not in matched)
    return all(kind.startswith("VAR") or default for _, kind, default in added)


@pytest.mark.parametrize(
    ("new", "is_accepted"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, c=2, d=3, **more: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_count_as_the_same_call(new, is_accepted):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert accepts(old, interface.parameters(new)) == is_accepted
