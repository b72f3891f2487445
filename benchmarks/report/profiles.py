"""Dolan and Moré's performance profiles of oracle calls, as a table and as a drawing."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

FACTORS = (1, 1.25, 1.5, 2, 4, 8, 16, math.inf)
# A panel's size, and its axes' place and size within it. The axis ends at the factor 2 ** _OCTAVES.
_WIDTH, _HEIGHT, _LEFT, _TOP, _ACROSS, _DOWN, _OCTAVES = 380, 320, 46, 30, 315, 200, 5
_COLOURS = {
    "proxbundle": "#0072b2",
    "NDO": "#d55e00",
    "ConicBundle": "#009e73",
    "NonOpt": "#cc79a7",
}


class Profile(NamedTuple):
    title: str
    solvers: Sequence[str]
    calls: Sequence[Sequence[float]]  # a row for each problem, with inf for a failure

    def ratios(self, solver: str) -> list[float]:
        """Its calls over the fewest of any solver, on each problem that it solves, rising."""
        k = self.solvers.index(solver)
        return sorted(row[k] / min(row) for row in self.calls if row[k] < math.inf)

    def share(self, solver: str, factor: float) -> float:
        """The share of all problems that it solves within `factor` times the fewest calls."""
        return sum(ratio <= factor for ratio in self.ratios(solver)) / len(self.calls)


def table(profile: Profile) -> str:
    title = f"{profile.title} ({len(profile.calls)})"
    lines = [f"{title:32}" + "".join(f"{f:7g}" for f in FACTORS[:-1]) + f"{'any':>7}"]
    for solver in profile.solvers:
        lines.append(f"{solver:32}" + "".join(f"{profile.share(solver, f):7.0%}" for f in FACTORS))
    return "\n".join(lines)


def svg(profiles: Sequence[Profile]) -> str:
    """The profiles side by side."""
    size = f'width="{_WIDTH * len(profiles)}" height="{_HEIGHT}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">',
        f'<rect {size} fill="white"/>',
    ]
    for k, profile in enumerate(profiles):
        shift = f'<g transform="translate({k * _WIDTH + _LEFT} {_TOP})">'
        lines += [shift, *_axes(profile), *_curves(profile), "</g>"]
    return "\n".join([*lines, "</svg>\n"])


def _x(factor: float) -> float:
    return round(_ACROSS * math.log2(factor) / _OCTAVES, 1)


def _y(share: float) -> float:
    return round(_DOWN * (1 - share), 1)


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(words)}</text>'


def _axes(profile: Profile) -> list[str]:
    factors, shares = [2**k for k in range(_OCTAVES + 1)], [k / 4 for k in range(5)]
    grid = [f"M{_x(f):g} 0V{_DOWN}" for f in factors] + [f"M0 {_y(s):g}H{_ACROSS}" for s in shares]
    return [
        _text(_ACROSS / 2, -12, f"{profile.title}: share of {len(profile.calls)} solved"),
        f'<path d="{"".join(grid)}" stroke="#ddd"/>',
        *(_text(_x(factor), _DOWN + 16, str(factor)) for factor in factors),
        *(_text(-6, _y(share) + 4, f"{share:.0%}", "end") for share in shares),
        _text(_ACROSS / 2, _DOWN + 34, "within this factor of the fewest oracle calls"),
    ]


def _curves(profile: Profile) -> list[str]:
    lines = []
    for k, solver in enumerate(profile.solvers):
        shown = [ratio for ratio in profile.ratios(solver) if ratio <= 2**_OCTAVES]
        steps = "".join(f"H{_x(ratio):g}V{_y(profile.share(solver, ratio)):g}" for ratio in shown)
        pen = f'fill="none" stroke="{_COLOURS.get(solver, "#777")}" stroke-width="2"'
        # Dashes of different lengths keep curves that coincide visible.
        pen += f' stroke-dasharray="{12 // k} 3"' if k else ""
        x, y = 40 + 130 * (k % 2), _DOWN + 54 + 18 * (k // 2)
        lines.append(f'<path d="M0 {_DOWN}{steps}H{_ACROSS}M{x} {y}h26" {pen}/>')
        lines.append(_text(x + 32, y + 4, solver, "start"))
    return lines
