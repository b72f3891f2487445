"""What an oracle may answer.

An oracle is a callable. Given x, it returns `(value, subgradient)`, a `Reply` or an `Infeasible`.
Vectors may be lists, arrays or SciPy sparse, and the solver copies what it keeps. An oracle with a
parameter named `accuracy` is told the absolute error that its value may have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Reply:
    """A valid cut: f(y) ≥ value + subgradientᵀ(y − x) for every y.

    In a maximization, each inequality here flips.

    Attributes:
        value: The cut's value at x.
        subgradient: Its slope.
        error: The true f(x) is at most `value + error`.
        primal: The numeric array behind the cut, if there is one.
        others: Further valid cuts, as pairs (value at x, subgradient). They need not touch f. They
            have no primal arrays, so a reply with `primal` goes without them.
    """

    value: Any
    subgradient: Any
    error: Any = 0.0
    primal: Any = None
    others: Sequence[tuple[Any, Any]] = ()


@dataclass(frozen=True, slots=True)
class Infeasible:
    """x is outside the domain: every feasible y has normalᵀy ≤ rhs, and x does not.

    Attributes:
        normal: A vector as long as x, dense or SciPy sparse.
        rhs: A number below normalᵀx.
    """

    normal: Any
    rhs: float


Oracle = Callable[..., tuple[Any, Any] | Reply | Infeasible]
