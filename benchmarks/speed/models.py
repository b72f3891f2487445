"""Decomposed models, beside HiGHS on the whole LP and a tuned subgradient method.

`python -m benchmarks.speed.models [--full] [NAME ...]` runs the problems whose labels hold a NAME.
Times are CPU seconds on one thread, without reading.
"""

import argparse
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import highspy
from threadpoolctl import threadpool_limits

import bundle
import oracles
from benchmarks import instances
from benchmarks.peers.subgradient import RULES, Rule, ascend
from oracles.deadline import call_until

# Seconds for one run of one solver.
QUICK_LIMIT, FULL_LIMIT = 40.0, 120.0
# In the quick form the rules compete for this long, and only the winner gets the whole budget.
QUICK_TRIAL = 0.5
SEMI_ASSIGNMENTS = ((15, 5, 0.5), (25, 6, 0.5), (30, 8, 0.4))


class Case(NamedTuple):
    label: str
    problem: Callable[[], Any]
    optimum: float | None  # of the dual, where it is known beforehand


class Run(NamedTuple):
    bound: float
    seconds: float
    note: str


def cases() -> Iterator[Case]:
    for items, places, density in SEMI_ASSIGNMENTS:
        make = partial(oracles.random_semi_assignment, items, places, density)
        yield Case(f"qsa {items}x{places}", make, None)
    folder = instances.folder()
    for name, known in json.loads((folder / "references.json").read_text()).items():
        path, kind = folder / name, name.partition("/")[0]
        read, short = partial(oracles.read, path), instances.short_name(name)
        if kind == "mmcf":
            for relaxation, key in (("flow", "flow_lp"), ("design", "design_lp_strong")):
                make = partial(read, relaxation=relaxation)
                yield Case(f"{relaxation} {short}", make, known[key])
        elif kind == "uc":
            yield Case(f"uc {path.parent.name}", read, None)
        elif kind == "dec":
            yield Case(f"dec {short}", read, known["dantzig_wolfe"])


def run_bundle(model: Any, limit: float) -> Run:
    # Three rounds load the compiled code.
    bundle.solve_dual(model.lagrangian(), max_evals=3, time_limit=limit)
    start = time.process_time()
    result = bundle.solve_dual(model.lagrangian(), time_limit=limit)
    return Run(result.bound, time.process_time() - start, f"{result.status.name} {result.nfev}")


def run_highs(program: oracles.Mip, limit: float) -> Run:
    """The faster of its interior point method, without crossover, and its simplex method."""
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.cost, program.lb, program.ub
    lp.row_lower_, lp.row_upper_, lp.offset_ = program.row_lb, program.row_ub, program.offset
    lp.a_matrix_.start_, lp.a_matrix_.index_ = program.matrix.indptr, program.matrix.indices
    lp.a_matrix_.value_ = program.matrix.data
    lp.sense_ = highspy.ObjSense(1 if program.sense == "min" else -1)
    best = Run(math.nan, limit, "limit")
    # HiGHS refuses a number of threads other than that of an earlier run in this process.
    highspy.Highs.resetGlobalScheduler(True)
    for solver in ("ipm", "simplex"):
        highs = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "solver": solver, "run_crossover": "off"}
        # Its limit is on the clock, so a busy machine needs room.
        for name, value in (options | {"threads": 1, "time_limit": 2 * best.seconds}).items():
            highs.setOptionValue(name, value)
        highs.passModel(lp)
        start = time.process_time()
        highs.run()
        seconds = time.process_time() - start
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and seconds < best.seconds:
            best = Run(highs.getObjectiveValue(), seconds, solver)
    return best


def run_subgradient(model: Any, optimum: float, budget: float, trial: float) -> Run:
    """The best rule's bound within the budget, once each has been tried for `trial` seconds."""

    def run(rule: Rule, seconds: float) -> Run:
        deadline = time.time() + 2 * seconds + 1
        bound = call_until(deadline, ascend, model.lagrangian(), optimum, rule, seconds)
        return Run(bound, seconds, str(rule))

    runs = {rule: run(rule, min(trial, budget)) for rule in RULES}
    winner = min(RULES, key=lambda rule: shortfall(runs[rule].bound, optimum, model.sense))
    return runs[winner] if budget <= trial else run(winner, budget)


def shortfall(bound: float, optimum: float, sense: str) -> float:
    """Relative, and negative for a bound beyond the optimum."""
    return (optimum - bound if sense == "min" else bound - optimum) / abs(optimum)


def compare(case: Case, full: bool) -> str:
    model, limit = case.problem(), FULL_LIMIT if full else QUICK_LIMIT
    problem, ours = model.lagrangian(), run_bundle(model, limit)
    whole = run_highs(oracles.whole_model(model), limit)
    optimum = ours.bound if case.optimum is None else case.optimum
    if case.optimum is None and whole.bound > optimum:
        optimum = whole.bound
    simple = run_subgradient(model, optimum, ours.seconds, math.inf if full else QUICK_TRIAL)
    gaps = [shortfall(run.bound, optimum, model.sense) for run in (ours, whole, simple)]
    return (
        f"{case.label:18}{problem.dim:5}{optimum:13.8g} |{gaps[0]:9.1e}{ours.seconds:8.2f}"
        f"  {ours.note:16}|{gaps[1]:9.1e}{whole.seconds:8.2f}  {whole.note:8}"
        f"|{gaps[2]:9.1e}  {simple.note}"
    )


def main(names: Sequence[str] = (), full: bool = False) -> None:
    chosen = [case for case in cases() if not names or any(name in case.label for name in names)]
    if not chosen:
        raise SystemExit(f"no such problem; there are {', '.join(c.label for c in cases())}")
    print("'gap' is the relative shortfall from the dual's optimum, or from the best bound found.")
    print("The subgradient method is told that value, and gets the time that the bundle took.")
    print(f"{'':37}| {'solve_dual':34}| {'HiGHS on the whole LP':26}| subgradient")
    print(
        f"{'problem':18}{'rows':>5}{'optimum':>13} |{'gap':>9}{'seconds':>8}  {'status, rounds':16}"
        f"|{'gap':>9}{'seconds':>8}  {'method':8}|{'gap':>9}  best rule"
    )
    for case in chosen:
        print(compare(case, full), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.models")
    parser.add_argument("names", nargs="*", metavar="NAME", help="part of a label, such as design")
    parser.add_argument("--full", action="store_true", help="longer limits, and every rule in full")
    try:
        with threadpool_limits(1):
            main(**vars(parser.parse_args()))
    except instances.MissingInstances as error:
        raise SystemExit(str(error)) from None
