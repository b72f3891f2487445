"""How TT's solution depends on t (§6 of Frangioni's report)."""

from dataclasses import dataclass

import numpy as np

from qp._arrays import Floats, Ints
from qp.backends.tt.solver import State
from qp.backends.tt.state import TIGHT
from qp.protocol import BackendError


@dataclass(frozen=True, slots=True)
class Sensitivity:
    """The solution at any s in [t_min, t_max], where the base that is optimal at t stays so.

        d(s) = d + (s − t)·d_slope        v(s) = v + (s − t)·v_slope

    The multipliers of `ids`, cuts and rows alike, change by (1/s − 1/t)·weight_slopes.
    """

    t_min: float
    t_max: float
    d_slope: Floats
    v_slope: float
    ids: Ints
    weight_slopes: Floats


def analyze(state: State, t: float) -> Sensitivity:
    """Differentiate the optimum that `state` holds. Bounds keep their status."""
    if not state.differentiate(t):
        raise BackendError("the base is too degenerate for a sensitivity analysis")
    s = state.by_item
    base = s.base[: state.size].copy()
    x2 = s.step[: len(base)].copy()
    x1 = s.x[base] - x2 / t
    rates = x1 @ s.Q[base]
    v_slope = -float(x1 @ rates[base])
    rates += v_slope * s.c
    # A rate within rounding of zero belongs to an item that stays tight, such as a duplicate.
    mass = np.abs(x1) @ s.norm[base]
    moving = np.abs(rates) > TIGHT * mass * (s.norm + mass * s.c)
    idle = moving & (s.status != 0)
    idle[base] = False
    # Both the slacks and t·x = t·x1 + x2 are affine in t.
    t_min, t_max = stable_interval(
        t, np.concatenate([s.slack[idle], t * s.x[base]]), np.concatenate([rates[idle], x1])
    )
    d_slope = -state.by_variable.W[:-1] * (x1 @ state.vectors[base])
    return Sensitivity(t_min, t_max, d_slope, v_slope, base, x2)


def stable_interval(t: float, values: Floats, rates: Floats) -> tuple[float, float]:
    """The s > 0 around t for which every values + (s − t)·rates stays nonnegative."""
    values = np.maximum(values, 0.0)
    rising, falling = rates > 0.0, rates < 0.0
    below = np.min(values[rising] / rates[rising], initial=t)
    above = np.min(values[falling] / -rates[falling], initial=np.inf)
    return t - float(below), t + float(above)
