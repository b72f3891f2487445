"""The metric of the proximal term, dᵀHd / (2t), held as W = H⁻¹.

t alone decides the length of a step, so a rule that learns W keeps its overall size fixed. Its
condition number is bounded, and that keeps the method's convergence. On an unscaled problem,
`Rescaling` imposes a metric in the rule's place.
"""

from collections.abc import Callable, Collection
from typing import Any

from bundle.stabilize import tuning
from bundle.stabilize.metrics.base import Fixed
from bundle.stabilize.metrics.base import Metric as Metric
from bundle.stabilize.metrics.diagonal import Diagonal
from bundle.stabilize.metrics.quasi_newton import DenseBFGS, LimitedBFGS

RULES: dict[str, Callable[[int], Metric]] = {
    "identity": Metric,
    "diagonal": lambda dim: Diagonal(dim, tuning.FITTED),
    "bfgs": DenseBFGS,
    "lbfgs": LimitedBFGS,
}


def choose(metric: Any, dim: int, forms: Collection[str] = ("diagonal",)) -> Metric:
    """The metric for this option. "auto" takes the diagonal rule if the backend has that form."""
    if not isinstance(metric, str):
        return Fixed(dim, metric)
    if metric == "auto":
        metric = "diagonal" if "diagonal" in forms else "identity"
    return RULES[metric](dim)
