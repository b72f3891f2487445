import contextlib
import time
from pathlib import Path

import numpy as np
import pytest

import qp

VERSION_1 = Path(__file__).parents[2] / "data" / "trace-v1.npz"
ActiveSet = qp.registry.load("active-set")
PROTOCOLS = [getattr(qp, name) for name in qp.__all__ if name.startswith("Supports")]


def limited(*names, **attributes):
    """Return a factory of backends that have only the four methods and these."""

    def factory(dim):
        inner = ActiveSet(dim)
        methods = {
            name: getattr(inner, name) for name in ("add", "remove", "set_alpha", "solve", *names)
        }
        return type("Limited", (), methods | attributes)()

    return factory


def every_event():
    """Record each kind of event. Every solve has one active cut, so d = −tWg by hand."""
    backend = qp.Recorder(ActiveSet(2), 2)
    with contextlib.suppress(qp.BackendError):
        backend.solve(1.0)
    backend.remove(backend.add(np.array([5.0, 5.0]), 0.0))
    cut = backend.add(np.array([1.0, -2.0]), 0.0)
    backend.set_alpha(cut, 1.0)
    backend.solve(2.0)
    for W in (np.array([2.0, 1.0]), np.array([[2.0, 1.0], [1.0, 2.0]])):
        backend.set_metric(W)
        backend.solve(1.0)
    backend.set_metric(qp.LowRankMetric(1.0, [[1.0, 0.0]], [[3.0]]))
    backend.solve(1.0)
    backend.set_metric(np.ones(2))
    backend.add_variable(np.array([cut]), np.array([3.0]))
    backend.remove_variable(0)
    backend.set_bounds(np.array([-np.inf, -1.0]), np.full(2, np.inf))
    row = backend.add_row(np.array([0.0, 1.0]), -2.0)
    with contextlib.suppress(qp.InfeasibleError):
        backend.solve(1.0)
    backend.set_alphas(np.array([row, cut]), np.array([0.0, 0.5]))
    backend.solve(1.0)
    return backend.trace


def plain_trace():
    backend = qp.Recorder(qp.TT(2), 2)
    ids = np.array([backend.add(g, 0.0) for g in np.eye(2)])
    backend.solve(1.0)
    backend.set_alphas(ids, np.array([0.0, 0.5]))
    backend.solve(1.0)
    return backend.trace


@pytest.mark.parametrize("source", ["recorded", "saved", "version 1"])
def test_a_trace_holds_every_kind_of_event(source, tmp_path):
    trace = every_event()
    if source != "recorded":
        trace.save(tmp_path / "run")
        assert [path.name for path in tmp_path.iterdir()] == ["run"]
        trace = qp.Trace.load(tmp_path / "run" if source == "saved" else VERSION_1)
    assert (trace.dim, len(trace)) == (2, 20)
    assert [event.result for event in trace if event.method in ("add", "add_row")] == [0, 1, 2]
    replay = trace.replay(ActiveSet)
    for outcomes in ([e.result for e in trace if e.method == "solve"], replay.solutions):
        failed, *solved, infeasible, last = outcomes
        assert type(failed) is qp.BackendError
        assert "no cut" in str(failed)
        assert type(infeasible) is qp.InfeasibleError
        directions = [solution.d for solution in (*solved, last)]
        np.testing.assert_allclose(
            directions, [[-2, 4], [-2, 2], [0, 3], [-4, 2], [2, -1]], atol=1e-12
        )
        assert (last.v, last.ids.tolist()) == (pytest.approx(-7.5), [1])
    assert replay.disagreement < 1e-12


@pytest.mark.parametrize(
    "factory", [qp.TT, qp.BTT, qp.BoxDual, ActiveSet, limited(), limited("add_row", accuracy=0.1)]
)
def test_a_recorder_shows_exactly_its_backends_capabilities(factory):
    backend = factory(2)
    recorder = qp.Recorder(backend, 2)
    assert isinstance(recorder, qp.Backend)
    assert [isinstance(recorder, p) for p in PROTOCOLS] == [
        isinstance(backend, p) for p in PROTOCOLS
    ]
    for name in ("accuracy", "metrics"):
        assert getattr(recorder, name, "absent") == getattr(backend, name, "absent")


def test_a_recorder_is_a_right_backend_whose_traces_replay(tmp_path):
    recorders = []

    def factory(dim):
        recorders.append(qp.Recorder(qp.BTT(dim), dim))
        return recorders[-1]

    qp.testing.check_backend(factory, sequences=14)
    for recorder in recorders:
        recorder.trace.save(tmp_path / "run")
        assert qp.Trace.load(tmp_path / "run").replay(ActiveSet).disagreement < 1e-6


def test_a_trace_keeps_its_own_copies_and_no_refused_call():
    recorder, g = qp.Recorder(qp.TT(1), 1), np.ones(1)
    recorder.add(g, 0.0)
    with pytest.raises(ValueError, match="shape"):
        recorder.add(np.ones(2), 0.0)
    g[0] = recorder.solve(1.0).d[0] = 9.0
    added, solved = recorder.trace
    assert (added.args[0][0], solved.result.d[0]) == (1, -1)


def test_replay_falls_back_to_set_alpha_and_to_a_dense_metric():
    np.testing.assert_allclose(plain_trace().replay(limited()).solutions[1].d, [-0.75, -0.25])
    factory = limited("add_row", "set_bounds", "set_metric", "add_variable", "remove_variable")
    assert every_event().replay(factory).disagreement < 1e-12


def test_replay_names_a_missing_capability():
    with pytest.raises(ValueError, match=r"a dense metric.*the method set_bounds.*TT lacks"):
        every_event().replay(qp.TT)


def test_replay_measures_disagreement():
    def fail(self, t):
        raise qp.BackendError

    stale = plain_trace().replay(limited(set_alpha=lambda *_: None))
    np.testing.assert_allclose(stale.disagreements, [0, np.sqrt(0.2)], atol=1e-12)
    assert plain_trace().replay(limited(solve=fail)).disagreement == np.inf


def test_replay_counts_the_clock_inside_the_backend_only(monkeypatch):
    trace, now = plain_trace(), [0.0]

    def tick(*_):
        now[0] += 1

    def factory(dim):
        tick()
        return limited(set_alpha=tick)(dim)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    assert trace.replay(factory).seconds == 2


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "run").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", full)
    with pytest.raises(OSError, match="disk full"):
        plain_trace().save(tmp_path / "run")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade"),
        ({"format": "other"}, "no format mark"),
        ({"values": np.zeros(3)}, "do not match"),
        ({"dim": 3}, "does not fit"),
        ({"kinds": np.array(["dance"])}, "unknown kind 'dance'"),
        ({"messages": np.array([{}])}, "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(change, message, tmp_path):
    with np.load(VERSION_1) as arrays:
        np.savez(tmp_path / "run.npz", **dict(arrays) | change)
    with pytest.raises(ValueError, match=message):
        qp.Trace.load(tmp_path / "run.npz")


def test_a_cut_or_corrupted_file_is_refused(tmp_path):
    whole = VERSION_1.read_bytes()
    values = whole.index(b"values.npy") + 60
    for content in (b"", b"text", whole[:-40], whole[:values] + bytes(20) + whole[values + 20 :]):
        (tmp_path / "run").write_bytes(content)
        with pytest.raises(ValueError, match="damaged or is not a trace"):
            qp.Trace.load(tmp_path / "run")
