"""HiGHS in a child process."""

import time

import numpy as np
import pytest

import oracles
from bundle.integer import runner

pytest.importorskip("highspy")

# The best cover of 7 takes the first two items.
MODEL = oracles.Mip([3, 4, 9], [[3, 4, 8]], 7, None, 0, 1, True)
GREETING = "import pickle, sys, time; pickle.dump(True, sys.stdout.buffer); sys.stdout.flush()"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(runner, "LARGE", 0)
    own = runner.Runner()
    yield lambda seconds, listener=lambda _: False: own.run(
        runner.Job(MODEL, {}, None, time.time() + seconds), listener
    )
    own.close()


def test_a_child_serves_one_job_after_another(run, monkeypatch):
    monkeypatch.setattr(runner, "run_here", None)
    for _ in range(2):
        status, point, bound = run(600)
        assert (status, point.tolist(), bound) == ("kOptimal", [1, 1, 0], 7)


@pytest.mark.parametrize("then", ["time.sleep(600)", "sys.exit(1)"], ids=["hangs", "dies"])
def test_a_child_that_fails_proves_nothing(run, monkeypatch, then):
    monkeypatch.setattr(runner, "_SERVE", f"{GREETING}; {then}")
    monkeypatch.setattr(runner, "_GRACE_SECONDS", 0.0)
    assert run(0.5) == ("kInterrupt", None, -np.inf)


def test_if_no_child_starts_the_job_is_done_here(run, monkeypatch):
    monkeypatch.setattr(runner, "_SERVE", "raise SystemExit")
    assert run(600).bound == 7
