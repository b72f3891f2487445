"""A run that is killed again and again, the cost of its checkpoints, and a long run's memory."""

import gc
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import bundle
from bundle.checkpoint import file as checkpoint_file
from oracles import Reply, problems

KILLS, STEPS = 50, 100_000
# A call takes this long, so that a life of a few calls sees a save or two.
_CALL_SECONDS = 0.02


class Killed(NamedTuple):
    result: bundle.Result
    unbroken: bundle.Result
    kills: int
    within_saves: int  # the kills that left a half-written draft


def solve(size: int, announce: bool = False, **options: Any) -> bundle.Result:
    problem = problems.max_affine(size, 4 * size)

    def oracle(x: np.ndarray) -> Any:
        if announce:
            print(flush=True)
            time.sleep(_CALL_SECONDS)
        return problem(x)

    return bundle.minimize(oracle, problem.x0, **options)


def kill_and_resume(path: Path, size: int, kills: int) -> Killed:
    """Kill each life at a random moment, every third in a save. An unreadable file raises."""
    unbroken, rng = solve(size), np.random.default_rng(0)
    program = (
        "import sys; from benchmarks.speed.long_runs import solve; "
        f"solve({size}, True, checkpoint=sys.argv[1], resume=True)"
    )
    draft, killed, within_saves = path.with_name(f".{path.name}.draft"), 0, 0
    for life in range(kills):
        command, root = [sys.executable, "-c", program, str(path)], Path(__file__).parents[2]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=root) as child:
            try:
                assert child.stdout is not None
                for _ in range(rng.integers(2, 3 + unbroken.nfev // kills)):
                    child.stdout.readline()
                time.sleep(rng.uniform(0.0, _CALL_SECONDS))
                while life % 3 == 2 and not draft.exists() and child.poll() is None:
                    time.sleep(2e-4)
            finally:
                child.kill()
        if child.returncode > 0 and os.name == "posix":
            raise RuntimeError(f"life {life} failed with the status {child.returncode}")
        killed, within_saves = killed + (child.returncode != 0), within_saves + draft.exists()
        if path.exists():
            checkpoint_file.read(path)
    return Killed(solve(size, checkpoint=path, resume=True), unbroken, killed, within_saves)


def overhead(path: Path, size: int) -> str:
    """Time the saves within a run, since two runs differ by more than that on a busy machine."""
    save, seconds = checkpoint_file.CheckpointFile.save_if_due, []

    def timed(*args: Any, **keywords: Any) -> None:
        started = time.perf_counter()
        save(*args, **keywords)
        seconds.append(time.perf_counter() - started)

    with mock.patch.object(checkpoint_file.CheckpointFile, "save_if_due", timed):
        started = time.perf_counter()
        solve(size, checkpoint=path, time_limit=10.0)
        total = time.perf_counter() - started
    return (
        f"{size:4} variables: saves took {sum(seconds) / total:.1%} of {total:.1f} s; "
        f"the last took {1e3 * seconds[-1]:.0f} ms for {path.stat().st_size / 1e6:.1f} MB"
    )


def held_bytes(marks: list[int], max_cuts: int = 6) -> list[int]:
    """The memory held after these steps, but for the history. So few cuts converge very slowly."""
    problem = problems.max_affine(30, 120)

    def oracle(x: np.ndarray) -> Reply:
        value, g = problem(x)
        return Reply(value, g, primal=g)

    options: dict[str, Any] = {"max_cuts": max_cuts, "tol": 1e-12, "max_evals": marks[-1] + 1}
    solver, held = bundle.Solver(oracle, problem.x0, **options), []
    for _ in range(50):
        solver.step()  # loads the kernels
    tracemalloc.start()
    try:
        for step in range(51, marks[-1] + 1):
            solver.step()
            del solver.history[:-1]
            if step in marks:
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return held


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        result, unbroken, kills, within_saves = kill_and_resume(Path(folder, "killed"), 250, KILLS)
        print(f"{kills} kills, {within_saves} of them within a save: every checkpoint was readable")
        for name, run in (("unbroken", unbroken), ("resumed", result)):
            print(f"{name:10}{run.status.name:9}{run.fun:18.12g}{run.nfev:7} calls", flush=True)
        print(f"that is {result.nfev / unbroken.nfev - 1:.1%} more calls\n")
        for size in (250, 1000):
            print(overhead(Path(folder, str(size)), size), flush=True)
    marks = [STEPS // 100, STEPS // 10, STEPS]
    for mark, held in zip(marks, held_bytes(marks), strict=True):
        print(f"after {mark:7} steps, {held / 1e3:.1f} kB are held beside the history")
