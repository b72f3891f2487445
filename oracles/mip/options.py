"""The values of HiGHS's options under which its answers or its bounds would not be the block's."""

import math
from collections.abc import Callable
from typing import Any

_CHANGES = "it changes the model; change the Mip instead"
_CUTS_OFF = "it hides answers, whose costs change in each round; give solve_dual a target instead"
_RESCALES = "the block does its own scaling"
_INEXACT = "HiGHS would prove no bound; use mip_rel_gap or time_limit to stop early"
# Costs are scaled up to 1e3 at least, so this is the eighth digit of a bound.
_LOOSEST_DUAL_TOLERANCE = 1e-5
# The same digit, for a tolerance on the relative gap.
_LOOSEST_GAP = 1e-8
# The search also drops nodes that would gain less than this, which is the seventh digit.
_LOOSEST_MIP_TOLERANCE = 1e-4

_REFUSED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "solve_relaxation": (bool, _CHANGES),
    "infinite_bound": (lambda size: size < 1e20, _CHANGES),
    "infinite_cost": (lambda size: size < 1e20, _CHANGES),
    "small_matrix_value": (lambda size: size > 1e-9, _CHANGES),
    "objective_bound": (math.isfinite, _CUTS_OFF),
    "objective_target": (math.isfinite, _CUTS_OFF),
    "user_bound_scale": (bool, _RESCALES),
    "user_cost_scale": (bool, _RESCALES),
    "user_objective_scale": (bool, _RESCALES),
    "solver": (lambda name: "pdlp" in name, _INEXACT),
    "dual_feasibility_tolerance": (lambda size: size > _LOOSEST_DUAL_TOLERANCE, _INEXACT),
    "mip_feasibility_tolerance": (lambda size: size > _LOOSEST_MIP_TOLERANCE, _INEXACT),
    "kkt_tolerance": (lambda size: size > _LOOSEST_DUAL_TOLERANCE, _INEXACT),
    "ipm_optimality_tolerance": (lambda size: size > _LOOSEST_GAP, _INEXACT),
}


def check_option(name: str, value: Any) -> None:
    """`value` is as HiGHS holds it, since it also takes numbers and flags as text."""
    if name in _REFUSED and _REFUSED[name][0](value):
        raise ValueError(f"a block cannot take HiGHS's {name}={value!r}: {_REFUSED[name][1]}")
