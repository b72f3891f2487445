"""A run's masters, replayed warm on TT or BTT, and solved cold by general QP solvers.

TT and BTT are timed on every event of the trace. A general solver is timed on an evenly spaced
sample of the masters, in each form, and its time is scaled up to all of them.
"""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import oracles
import qp
from benchmarks import instances
from benchmarks.peers.general_solvers import SOLVERS, Call
from benchmarks.peers.master_forms import FORMS, Program, UnitMaster, masters
from benchmarks.report.summary import Figure

INSTANCES = ("tsp/pcb442.tsp", "gap/d10200.txt", "scp/scpa1.txt", "scp/scpd1.txt.gz")
SAMPLE, REPEATS = 24, 3
# A form is timed again only while it has used fewer seconds than this.
BUDGET = 2.0
# An answer agrees if its objective is within this share of the predicted decrease, or within a
# general solver's usual absolute tolerance. More would not change the bundle method's course.
RELATIVE, ABSOLUTE = 1e-3, 1e-6


class Timing(NamedTuple):
    form: str
    seconds: float  # for one master
    wrong: int
    error: float  # the worst difference in the objective, as a share of what agreement allows


def record(name: str) -> qp.Trace:
    dual = oracles.read(instances.folder() / name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.npz"
        instances.minimize_negated(dual, dual.x0, record=path)
        return qp.Trace.load(path)


def time_form(
    form: str, prepare: Callable[[Program], Call], cases: list[tuple[UnitMaster, float]], label: str
) -> Timing:
    """Solve each master, and compare its objective with the one beside it."""
    programs = [FORMS[form](master) for master, _ in cases]
    prepare(programs[0])()
    passes: list[float] = []
    while len(passes) < REPEATS and sum(passes) < BUDGET:
        seconds, errors = 0.0, []
        for program, (master, expected) in zip(programs, cases, strict=True):
            call = prepare(program)
            started = time.perf_counter()
            x = call()
            seconds += time.perf_counter() - started
            usable = x.shape == program.q.shape and np.isfinite(x).all()
            found = master.objective(program.step(x)) if usable else math.inf
            errors.append(abs(found - expected) / max(RELATIVE * abs(expected), ABSOLUTE))
        passes.append(seconds)
    wrong = sum(error > 1.0 for error in errors)
    return Timing(f"{form}, {label}", min(passes) / len(cases), wrong, max(errors))


def compare(trace: qp.Trace) -> tuple[float, float]:
    """Print one trace's table. Return the ratios to the fastest that agrees, and to any at all."""
    factory = qp.BTT if any(event.method == "set_bounds" for event in trace) else qp.TT
    replay = trace.replay(factory)
    count = len(replay.solutions)
    size = min(SAMPLE, count)
    numbers = [int((k + 0.5) * count / size) for k in range(size)]
    cases = []
    for number, master in zip(numbers, masters(trace, numbers), strict=True):
        solution = replay.solutions[number]
        if isinstance(solution, qp.BackendError):
            raise solution
        cases.append((master, master.objective(solution.d / master.unit)))

    # The replays take turns with the peers, so that a slow spell of the machine hits both.
    ours, timings = math.inf, {}
    for solver, interfaces in SOLVERS.items():
        timings[solver] = [
            time_form(form, prepare, cases, label)
            for form in FORMS
            for label, prepare in interfaces.items()
        ]
        ours = min(ours, trace.replay(factory).seconds)

    print(f"{count} masters in {trace.dim} variables")
    print(f"  {'solver':10}{'form':16}{'seconds':>9}{'ratio':>8}{'agree':>8}{'worst':>9}")
    print(f"  {factory.__name__:10}{'warm':16}{ours:9.3f}{1:8.1f}")
    fastest = fastest_of_all = math.inf
    for solver, forms in timings.items():
        kept = min((t for t in forms if not t.wrong), key=lambda t: t.seconds, default=None)
        for timing in forms:
            ratio = timing.seconds * count / ours
            fastest_of_all = min(fastest_of_all, ratio)
            if timing is kept:
                fastest = min(fastest, ratio)
            print(
                f"  {solver:10}{timing.form:16}{timing.seconds * count:9.3f}{ratio:8.1f}"
                f"{f'{size - timing.wrong}/{size}':>8}{timing.error:9.1e}{' *' * (timing is kept)}",
                flush=True,
            )
    print(f"  over the fastest peer that agrees: {fastest:.1f}")
    return fastest, fastest_of_all


def main() -> list[Figure]:
    instances.folder()
    print(f"Objectives agree within {RELATIVE:g} of their size, or {ABSOLUTE:g}. 'worst' is the")
    print("largest difference over that limit. * is a solver's fastest form that always agrees.")
    ratios = []
    for name in INSTANCES:
        print(f"\n{instances.short_name(name)}: ", end="")
        ratios.append(compare(record(name)))
    agreeing, of_all = map(geometric_mean, zip(*ratios, strict=True))
    print(f"\ngeometric mean over the fastest peer that agrees: {agreeing:.1f}")
    print(f"and over the fastest peer, right or wrong: {of_all:.1f}")
    return [Figure("Fastest general QP solver over TT and BTT", agreeing, 60, at_least=True)]
