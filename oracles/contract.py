"""What an oracle may answer.

An oracle is a callable. Given x, it returns `(value, subgradient)`, a `Reply` or an `Infeasible`.
Vectors may be lists, arrays or SciPy sparse, and the solver copies what it keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Reply:
    """A valid cut: f(y) ≥ value + subgradientᵀ(y − x) for every y.

    The true f(x) lies in [value, value + error]. In a maximization the inequality flips, and f(x)
    lies in [value − error, value]. `primal` is the numeric array behind the cut, if there is one.
    """

    value: float
    subgradient: Any
    error: float = 0.0
    primal: Any = None


@dataclass(frozen=True, slots=True)
class Infeasible:
    """x is outside the domain: every feasible y has normalᵀy ≤ rhs, and x does not."""

    normal: Any
    rhs: float


Oracle = Callable[[Floats], tuple[Any, Any] | Reply | Infeasible]
