"""The best rest of a scenario, once its first stage is given."""

import math
from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.mip.block import BlockSolver
from oracles.mip.model import Mip


class Completion(NamedTuple):
    """`cost` is in a minimization's sign, without the constant. It is +inf if there is no `x`."""

    x: Floats | None
    cost: float


def complete(model: Mip, columns: Ints, values: Floats, accuracy: float = 0.0) -> Completion:
    lb, ub = model.lb.copy(), model.ub.copy()
    lb[columns] = ub[columns] = values
    reply = BlockSolver(model, {}, "a scenario").restricted(lb, ub)(model.cost, accuracy)
    if reply.x is None:
        return Completion(None, math.inf)
    cost = float(np.dot(model.cost, reply.x)) * (1.0 if model.sense == "min" else -1.0)
    return Completion(reply.x, cost if reply.ray is None else -math.inf)
