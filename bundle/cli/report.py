"""The report of a run, for a person to read."""

from typing import Any

from bundle.cli.reading import reading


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
        where = "" if "solutions" in report else " among the blocks' answers"
        found = f"none found{where}" if cost is None else f"{cost:.10g}"
        rows["feasible"] = found + ("" if gap is None else f" (gap {gap:.3%})")
    rows["status"] = f"{report['status']}: {report['message']}"
    rows["evaluations"] = report["evaluations"]
    rows["seconds"] = (
        f"{report['seconds']:.2f} "
        f"(oracle {report['oracle_seconds']:.2f}, master {report['master_seconds']:.2f})"
    )
    return rows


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
