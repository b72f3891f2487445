"""When the file is written, and which files are refused."""

import errno
import os
import warnings
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import bundle
from bundle import CheckpointError
from bundle.checkpoint import file as checkpoint_file
from oracles import Sum
from tests.bundle import saved_runs
from tests.bundle.saved_runs import dual, highest, plain
from tests.bundle.support import Watched, assert_optimal, distance, negated


@pytest.fixture
def path(tmp_path):
    plain(checkpoint=tmp_path / "run", max_evals=4)
    return tmp_path / "run"


def assert_refused(run, path, words, resume=True):
    before = path.read_bytes()
    with pytest.raises(CheckpointError, match=words):
        run(checkpoint=path, resume=resume)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def write(path, arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


def test_the_file_is_plain_arrays(path):
    with np.load(path, allow_pickle=False) as stored:
        assert stored["version"] == checkpoint_file.VERSION
        assert all(stored[key].dtype.kind in "biufU" for key in stored.files)
        assert len(stored["history.fun"]) == 4 and stored["centre.x"].shape == (6,)


def test_a_truncated_file(path):
    whole = path.read_bytes()
    for size in [*range(0, len(whole), len(whole) // 20), len(whole) - 1]:
        path.write_bytes(whole[:size])
        assert_refused(plain, path, "damaged")


def test_a_flipped_bit_is_refused_or_changes_nothing(path):
    whole, arrays, refused = path.read_bytes(), checkpoint_file.read(path), 0
    places = np.random.default_rng(0).integers(len(whole), size=60).tolist()
    for place in [*places, *range(len(whole) - 22, len(whole), 2)]:
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        try:
            np.testing.assert_equal(checkpoint_file.read(path), arrays)
        except CheckpointError:
            refused += 1
    assert refused > 30


def test_a_lost_or_edited_entry(path):
    arrays = checkpoint_file.read(path)
    for edited in (
        arrays | {"pool.alpha": arrays["pool.alpha"] - 1},
        {key: array for key, array in arrays.items() if key != "stop.travel"},
    ):
        write(path, edited)
        assert_refused(plain, path, "changed since")


@pytest.mark.parametrize("run", [plain, dual])
def test_no_bad_index_gets_past_a_right_checksum(run, tmp_path, monkeypatch):
    path = tmp_path / "run"
    run(checkpoint=path, max_evals=5)
    arrays = checkpoint_file.read(path)
    monkeypatch.setattr(checkpoint_file.CheckpointFile, "save_if_due", lambda *_: None)
    indices = ("indices", "indptr", "kind", "top", "ids", "parts", "lengths", "counts", "groups")
    for key, array in arrays.items():
        if array.dtype.kind != "i" or not array.size or "." not in key:
            continue
        for bad in (array + np.int64(150), array - 100, array[..., None], array + 0.5):
            monkeypatch.setattr(checkpoint_file, "read", lambda _, edit={key: bad}: arrays | edit)
            is_index = key.endswith(indices) and not key.startswith("warm.")
            # The rest are counters, or a warm start that the backend checks and may ignore.
            allowed = suppress(CheckpointError, bundle.OracleError)
            with pytest.raises(CheckpointError) if is_index else allowed:
                result = run(checkpoint=path, resume=True, max_evals=200)
                assert result.success, key


@pytest.mark.parametrize("key", ["stabilizer-proximal.paths", "run.trial", "pool.vectors"])
def test_a_short_array_with_a_right_checksum(key, path):
    arrays = checkpoint_file.read(path)
    arrays[key] = arrays[key][:1]
    write(path, arrays | {"digest": checkpoint_file.digest(arrays)})
    assert_refused(plain, path, key)


@pytest.mark.parametrize("fraction", [0.0, -0.5, 2.0, np.nan])
def test_an_impossible_step_with_a_right_checksum(fraction, path):
    arrays = checkpoint_file.read(path) | {"stabilizer-proximal.fraction": np.array(fraction)}
    write(path, arrays | {"digest": checkpoint_file.digest(arrays)})
    assert_refused(plain, path, "fraction")


def test_a_newer_version(path):
    write(path, checkpoint_file.read(path) | {"version": checkpoint_file.VERSION + 1})
    assert_refused(plain, path, "version .* upgrade")


@pytest.mark.parametrize("resume", [True, False])
@pytest.mark.parametrize("content", ["text", "arrays", "objects"])
def test_a_file_that_is_no_checkpoint(content, resume, path):
    path.write_text("my thesis")
    if content != "text":
        write(path, {"a": np.array([1, 2], object if content == "objects" else int)})
    assert_refused(plain, path, "not a checkpoint", resume)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (partial(bundle.minimize, distance, np.zeros(3)), "number of variables"),
        (partial(plain, bounds=Bounds(-1, 2)), "bounds and constraints"),
        (partial(plain, constraints=LinearConstraint(np.ones(6), 0.5)), "bounds and constraints"),
        (partial(plain, negated(highest), maximize=True), "sense"),
        (partial(plain, convex=False), "convexity"),
        (partial(plain, Sum([highest, highest])), "number of parts"),
        (partial(plain, lambda x: (highest(x).value + 1e-3, highest(x).subgradient)), "function"),
        (partial(plain, lambda x: (highest(x).value - 1e-3, highest(x).subgradient)), "function"),
        (partial(plain, lambda x: (np.inf, x)), "function"),
    ],
)
def test_another_problem(run, words, path):
    assert_refused(run, path, words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"costs": 2 * saved_runs.COSTS}, "costs and coupling rows"),
        ({"sides": saved_runs.SIDES + 1}, "costs and coupling rows"),
        ({"points": 2 * saved_runs.POINTS}, "function"),
    ],
)
def test_another_dual(change, words, tmp_path):
    dual(checkpoint=tmp_path / "run", max_evals=1)
    assert_refused(partial(dual, **change), tmp_path / "run", words)


def test_a_new_run_sets_the_old_file_aside(path):
    before = path.read_bytes()
    plain(checkpoint=path)
    assert path.with_name("run.old").read_bytes() == before != path.read_bytes()


def test_a_new_run_may_take_an_empty_file(path):
    path.write_bytes(b"")
    assert plain(checkpoint=path).success and list(path.parent.iterdir()) == [path]
    assert "centre.x" in checkpoint_file.read(path)


def test_a_bad_path_is_refused_before_any_call(tmp_path):
    oracle = Watched(highest)
    for path, words in ((tmp_path / "no" / "run", "folder"), (tmp_path, "regular file")):
        with pytest.raises(CheckpointError, match=words):
            plain(oracle, checkpoint=path)
    with pytest.raises(ValueError, match="give checkpoint"):
        plain(oracle, resume=True)
    assert not oracle.points


def test_a_full_disk_costs_neither_the_run_nor_the_last_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_optimal(plain(checkpoint=path, resume=True), saved_runs.plain_optimum())
    assert len(caught) == 1 and "No space left" in str(caught[0].message)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("save", [0.001, 0.02, 0.09, 1.0])
@pytest.mark.parametrize("call", [0.01, 3600.0])
def test_saves_are_frequent_and_cheap(save, call, tmp_path, monkeypatch):
    clock, saves = SimpleNamespace(now=0.0), []

    def slow_write(_):
        saves.append(clock.now)
        clock.now += save

    monkeypatch.setattr(checkpoint_file, "time", SimpleNamespace(monotonic=lambda: clock.now))
    file = checkpoint_file.CheckpointFile(tmp_path / "run", resume=False)
    monkeypatch.setattr(file, "_write", slow_write)
    for _ in range(10_000):
        clock.now += call
        file.save_if_due(dict, force=False)
    waits = np.diff(saves) - save
    assert save / (waits.min() + save) <= 0.05
    assert waits.max() <= max(2.0 + 0.01, 20 * save + 0.01, call) + 1e-6
