"""Projected subgradient methods on a `Lagrangian`, as a baseline.

Polyak's rules are told the dual's optimum, which flatters them. A deflected direction is a running
average of the subgradients, as in Barahona and Anbil's volume algorithm.
"""

import math
from time import process_time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import oracles

Floats = NDArray[np.float64]

# An unbounded variable's reduced cost may improve by this much, as an LP solver allows.
_FLAT = 1e-9


class Rule(NamedTuple):
    weight: float  # of the new subgradient in the direction
    patience: int  # steps without gain before Polyak's step is halved; 0 for lengths of 1/√k
    factor: float = 1.0

    def __str__(self) -> str:
        steps = f"Polyak/{self.patience}" if self.patience else f"{self.factor:g}/√k"
        return steps if self.weight == 1.0 else f"{steps}, weight {self.weight:g}"


RULES = (
    Rule(1.0, 5),
    Rule(1.0, 50),
    Rule(0.3, 10, 0.5),
    Rule(0.1, 20, 0.1),
    Rule(0.1, 200, 0.1),
    Rule(0.02, 100, 0.02),
    Rule(1.0, 0, 1.0),
    Rule(0.1, 0, 0.1),
)


class Relaxation:
    """The dual, in the sign that makes it a concave function to maximize."""

    def __init__(self, problem: oracles.Lagrangian) -> None:
        self.problem, self.sign = problem, 1.0 if problem.sense == "min" else -1.0
        self.transposed = problem.coupling.T.tocsr()
        self.cost = self.sign * np.concatenate([np.asarray(b.cost) for b in problem.blocks])
        self.lower = np.where(problem.ub < np.inf, -np.inf, 0.0)
        self.upper = np.where(problem.lb > -np.inf, np.inf, 0.0)

    def __call__(self, multipliers: Floats) -> tuple[float, Floats]:
        """The bound and a subgradient or, outside the domain, −inf and a step towards it."""
        problem, reduced = self.problem, self.cost - self.transposed @ multipliers
        x, ray = np.zeros((2, len(reduced)))
        value, start = self.sign * problem.offset, 0
        for block in problem.blocks:
            span = slice(start, start := start + block.coupling.shape[1])
            value += self._solve(block, reduced[span], x[span], ray[span])
        if ray.any():
            normal = problem.coupling @ ray
            return -math.inf, (reduced @ ray) / (normal @ normal) * normal
        activity = problem.coupling @ x
        sides = np.clip(activity, problem.lb, problem.ub)
        sides = np.where(multipliers > 0, problem.lb, np.where(multipliers < 0, problem.ub, sides))
        return value + float(multipliers @ sides), sides - activity

    def _solve(self, block: object, reduced: Floats, x: Floats, ray: Floats) -> float:
        """Write the block's answer or its ray, and return its bound."""
        if isinstance(block, oracles.LinearBlock):
            best = np.where(reduced < 0.0, block.ub, block.lb)
            x[:] = np.where(np.isinf(best), np.clip(0.0, block.lb, block.ub), best)
            ray[:] = np.where(np.isinf(best) & (np.abs(reduced) > _FLAT), -reduced, 0.0)
            return float(reduced @ x)
        assert isinstance(block, oracles.Block | oracles.BlockFamily)
        reply, copies = block.solve(self.sign * reduced), getattr(block, "copies", 1)
        if not isinstance(reply, oracles.BlockReply):
            reply = oracles.BlockReply(reply)
        if reply.ray is not None:
            ray[:] = reply.ray
        elif reply.x is not None:
            x[:] = copies * reply.x
        return float(reduced @ x if reply.bound is None else copies * self.sign * reply.bound)


def ascend(problem: oracles.Lagrangian, optimum: float, rule: Rule, seconds: float) -> float:
    """The best bound from λ = 0 within this CPU time."""
    relaxation, deadline = Relaxation(problem), process_time() + seconds
    target, best, factor, reach = relaxation.sign * optimum, -math.inf, rule.factor, 0.0
    multipliers, direction = np.zeros((2, problem.dim))
    steps = idle = 0
    while best < target and process_time() < deadline:
        value, move = relaxation(multipliers)
        if value > -math.inf:
            direction += (rule.weight if steps else 1.0) * (move - direction)
            steps, idle, best = steps + 1, 0 if value > best else idle + 1, max(best, value)
            if not (norm := float(np.linalg.norm(direction))):
                break
            polyak = (target - value) / norm
            reach = reach or polyak
            if rule.patience and idle >= rule.patience:
                factor, idle = factor / 2, 0
            length = polyak if rule.patience else reach / math.sqrt(steps)
            move = factor * length / norm * direction
        multipliers = np.clip(multipliers + move, relaxation.lower, relaxation.upper)
    return relaxation.sign * best
