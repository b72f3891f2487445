"""Compute the Lagrangian bound of a problem file."""

import argparse
import json
import math
from typing import Any

import oracles
from bundle.api import minimize
from bundle.cli.progress import ProgressLine
from bundle.status import Status

_NO_BOUND = (Status.UNBOUNDED, Status.INFEASIBLE, Status.NOT_CONVEX)


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the problem, plain or gzip; - is standard input")
    add("--format", choices=list(oracles.FORMATS), help="the format, if it is not recognized")
    add("--instance", type=int, metavar="K", help="which of a file's instances, from 1")
    add("--sense", choices=["min", "max"], default="min", help="max for a gap file of profits")
    add("--tol", type=float, default=1e-6, metavar="T", help="relative accuracy (default 1e-6)")
    add("--backend", default="auto", metavar="NAME", help="see `proxbundle backends`")
    add("--time-limit", type=float, metavar="S", help="stop after S seconds")
    add("--max-evals", type=int, metavar="N", help="stop after N evaluations")
    add("--record", metavar="FILE", help="save the backend's events, to replay them")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    dual = oracles.read(
        arguments.file, arguments.format, instance=arguments.instance, sense=arguments.sense
    )
    names = ("tol", "backend", "time_limit", "max_evals", "record")
    report = solve(dual, **{name: getattr(arguments, name) for name in names})
    print(json.dumps(report) if arguments.json else format_report(report))
    return 1 if report["bound"] is None else 0


def solve(dual: Any, **options: Any) -> dict[str, Any]:
    """Solve a built-in dual, and return the report that `--json` prints."""
    with ProgressLine() as line:
        maximize = dual.sense == "min"
        result = minimize(dual, dual.x0, dual.bounds, callback=line, maximize=maximize, **options)
    status, message = result.status, result.message
    has_bound = status not in _NO_BOUND and math.isfinite(result.fun)
    if status == Status.UNBOUNDED:
        status, message = Status.INFEASIBLE, "The dual is unbounded, so the problem is infeasible."
    return {
        "problem": dual.description,
        "sense": dual.sense,
        "bound": result.fun + 0.0 if has_bound else None,
        "status": status.name.lower(),
        "message": message,
        "evaluations": result.nfev,
        "seconds": result.timings.total,
        "oracle_seconds": result.timings.oracle,
        "master_seconds": result.timings.master,
    }


def format_report(report: dict[str, Any]) -> str:
    side = "lower bound" if report["sense"] == "min" else "upper bound"
    rows = {
        "problem": report["problem"],
        side: "none" if report["bound"] is None else f"{report['bound']:.10g}",
        "status": f"{report['status']}: {report['message']}",
        "evaluations": report["evaluations"],
        "seconds": (
            f"{report['seconds']:.2f} "
            f"(oracle {report['oracle_seconds']:.2f}, master {report['master_seconds']:.2f})"
        ),
    }
    return "\n".join(f"{name:<13}{value}" for name, value in rows.items())
