"""The report of a run, for a person to read."""

from typing import Any

from bundle.cli.reading import reading

# Of a first stage's variables that are not zero.
_SHOWN = 6


def format_report(report: dict[str, Any]) -> str:
    return format_rows(figures(report) | reading(report))


def figures(report: dict[str, Any]) -> dict[str, Any]:
    side = "lower bound" if report["sense"] == "min" else "upper bound"
    rows = {
        "problem": report["problem"],
        side: "none" if report["bound"] is None else f"{report['bound']:.10g}",
    }
    if report.get("violation") is not None and report["primal_cost"] is not None:
        rows["primal cost"] = f"{report['primal_cost']:.10g} (a convex combination of answers)"
        rows["violation"] = f"{report['violation']:.1e}"
    if "feasible_cost" in report:
        cost, gap = report["feasible_cost"], report["gap"]
        where = "" if "solutions" in report or "method" in report else " among the blocks' answers"
        found = f"none found{where}" if cost is None else f"{cost:.10g}"
        rows["feasible"] = found + ("" if gap is None else f" (gap {gap:.3%})")
    if "method" in report:
        rows |= _stochastic_rows(report)
    rows["status"] = f"{report['status']}: {report['message']}"
    rows["evaluations"] = report["evaluations"]
    rows["seconds"] = (
        f"{report['seconds']:.2f} "
        f"(oracle {report['oracle_seconds']:.2f}, master {report['master_seconds']:.2f})"
    )
    return rows


def _stochastic_rows(report: dict[str, Any]) -> dict[str, str]:
    rows = {"method": report["method"]}
    if report["first_stage"] is not None:
        used = [f"{name} = {value:.6g}" for name, value in report["first_stage"].items() if value]
        more = f", and {len(used) - _SHOWN} more (see --output)" if len(used) > _SHOWN else ""
        rows["first stage"] = ", ".join(used[:_SHOWN]) + more or "all zero"
    if "sample" in report:
        rows["sample"] = "the bound holds for the sampled problem only"
        rows["true cost"] = _true_cost(report["estimate"])
    return rows


def _true_cost(estimate: dict[str, Any] | None) -> str:
    if estimate is None:
        return "not estimated, which takes two stages, a feasible first stage, and some time"
    size = estimate["size"] + estimate["infeasible"]
    if estimate["infeasible"]:
        return f"infinite: {estimate['infeasible']} of {size} fresh scenarios are infeasible"
    if estimate["low"] is None:
        return f"unbounded in some of {size} fresh scenarios"
    interval = f"95% confidence interval {estimate['low']:.7g} to {estimate['high']:.7g}"
    return f"{estimate['mean']:.7g} ({interval}, on {size} fresh scenarios)"


def format_rows(rows: dict[str, Any]) -> str:
    return "\n".join(f"{name:<13}{printable(str(value))}" for name, value in rows.items())


def describe(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    return str(error) or type(error).__name__


def printable(text: str) -> str:
    """Names come from users' files, and must not steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
