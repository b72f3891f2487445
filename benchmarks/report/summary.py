"""Figures beside their targets, and the table of them that ends a run."""

import os
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import NamedTuple


class Figure(NamedTuple):
    measure: str
    value: float
    target: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target


def table(figures: Sequence[Figure]) -> str:
    width = max(len(figure.measure) for figure in figures)
    lines = [f"{'measure':{width}}{'figure':>9}{'target':>10}"]
    for figure in figures:
        value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.2f}"
        target = f"{'≥' if figure.at_least else '≤'} {figure.target:,g}"
        verdict = "met" if figure.met else "missed"
        lines.append(f"{figure.measure:{width}}{value:>9}{target:>10}  {verdict}")
    return "\n".join(lines)


def machine() -> str:
    """The hardware, and the versions of what does the arithmetic."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.processor() or platform.machine())
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}\n"
        f"Python {platform.python_version()}, {versions}; BLAS on one thread"
    )
