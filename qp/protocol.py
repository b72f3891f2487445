"""What a backend is: four methods, and a protocol for each further capability.

Every backend solves the master problem

    min  v + dᵀHd / (2t)    s.t.  v ≥ g_iᵀd − α_i  for each cut i

with H = I unless it is given a metric.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from qp._arrays import Floats, Ints


class BackendError(RuntimeError):
    """A backend could not solve its master problem."""


class InfeasibleError(BackendError):
    """No direction satisfies the rows and the bounds."""


@dataclass(slots=True)
class Solution:
    """The optimum of a master problem. Its arrays belong to the caller.

    Attributes:
        d: The step. With z the weighted sum of the cuts' and the rows' vectors, d = −t H⁻¹z
            wherever no bound is active.
        v: The model's change along d, which is the largest g_iᵀd − α_i.
        ids: The cuts with a positive multiplier.
        weights: Those multipliers, which sum to 1.
        row_ids: The rows with a positive multiplier.
        row_weights: Those multipliers.
    """

    d: Floats
    v: float
    ids: Ints
    weights: Floats
    row_ids: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    row_weights: Floats = field(default_factory=lambda: np.empty(0))


@runtime_checkable
class Backend(Protocol):
    """The four methods that make a backend.

    An approximate backend also has an attribute `accuracy`: the relative error that it leaves
    in the optimality conditions.
    """

    def add(self, g: Floats, alpha: float, /) -> int:
        """Add the cut v ≥ gᵀd − alpha. Its id may be reused after its removal."""

    def remove(self, id: int, /) -> None:
        """Remove a cut or a row."""

    def set_alpha(self, id: int, alpha: float, /) -> None:
        """Change a cut's α or a row's β. Either may be negative."""

    def solve(self, t: float, /) -> Solution:
        """Solve the master, or raise `BackendError`."""


@runtime_checkable
class SupportsRows(Protocol):
    """Linear rows on d."""

    def add_row(self, a: Floats, beta: float, /) -> int:
        """Add the row aᵀd ≤ beta. Rows and cuts share one range of ids."""


@runtime_checkable
class SupportsBounds(Protocol):
    """Bounds on d."""

    def set_bounds(self, lower: Floats, upper: Floats, /) -> None:
        """Require lower ≤ d ≤ upper. Entries may be infinite, or equal."""


@runtime_checkable
class SupportsMetric(Protocol):
    """A metric dᵀHd in place of ‖d‖².

    An attribute `metrics` may list the forms that the backend takes, out of "diagonal" (a
    vector), "dense" (a matrix) and "low-rank" (a `LowRankMetric`). Without it, the backend is
    given matrices only.
    """

    def set_metric(self, W: Any, /) -> None:
        """Use W = H⁻¹, which is symmetric and positive definite."""


@runtime_checkable
class SupportsShift(Protocol):
    """Many changes of α in one call, as after a serious step."""

    def set_alphas(self, ids: Ints, alphas: Floats, /) -> None:
        """Do `set_alpha` for each pair."""


@runtime_checkable
class SupportsResize(Protocol):
    """A change of dimension. Set any metric again after one."""

    def add_variable(self, ids: Ints, entries: Floats, /) -> int:
        """Append a free variable with these entries in these cuts and rows, and 0 in the rest."""

    def remove_variable(self, index: int, /) -> None:
        """Remove a variable. Those after it move down by one."""


@runtime_checkable
class SupportsComponents(Protocol):
    """One v_k for each component of a sum, so that the master minimizes Σ v_k + dᵀHd / (2t).

    A solution's `v` is then Σ v_k, and the weights of each component's cuts sum to 1. A component
    exists while it has a cut. `add` adds to component 0.
    """

    def add_to(self, component: int, g: Any, alpha: float, /) -> int:
        """Add the cut v_component ≥ gᵀd − alpha. g may be dense or SciPy sparse."""


def capabilities(backend: object) -> tuple[str, ...]:
    """Return what `backend` can do beyond the four methods.

    Args:
        backend: A backend, not its factory.

    Returns:
        Some of the words "rows", "bounds", "diagonal metric", "dense metric", "low-rank metric",
        "shift", "resize" and "components".
    """
    found = {
        "rows": isinstance(backend, SupportsRows),
        "bounds": isinstance(backend, SupportsBounds),
        **{f"{form} metric": True for form in metric_forms(backend)},
        "shift": isinstance(backend, SupportsShift),
        "resize": isinstance(backend, SupportsResize),
        "components": isinstance(backend, SupportsComponents),
    }
    return tuple(word for word, is_there in found.items() if is_there)


def metric_forms(backend: object) -> tuple[str, ...]:
    """Return the forms of W that `backend` takes."""
    return getattr(backend, "metrics", ("dense",)) if hasattr(backend, "set_metric") else ()
