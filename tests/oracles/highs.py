"""Expected values from HiGHS, as SciPy ships it."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def optimum(program, integer=False):
    """The optimum of a `Mip` that minimizes, which is inf if it is infeasible."""
    result = milp(
        program.cost,
        integrality=program.integrality * integer,
        bounds=Bounds(program.lb, program.ub),
        constraints=LinearConstraint(program.matrix, program.row_lb, program.row_ub),
        options={"mip_rel_gap": 0.0, "presolve": not integer},
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else np.inf
