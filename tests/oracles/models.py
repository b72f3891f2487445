"""Small models with blocks, and their values by means that share no code with the decomposition."""

import itertools

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

from oracles import Mip

INF = np.inf

# Two knapsacks, of which the first gives 5 and the second 4, or 8 with both of its items. They
# may take 2 items in all, and one more at a price of 5: so 5 + 4 + the constant 10.
LP = """Maximize
 gain: 5 a + 3 b + 4 c + 4 d - 5 extra + 10
Subject To
 left: 2 a + 2 b <= 3
 right: 2 c + 2 d <= 4
 kite: a + b + c + d - extra <= 2
Bounds
 extra <= 1
Binaries
 a b c d
End
"""
MPS = """NAME two
OBJSENSE
 MAX
ROWS
 N gain
 L left
 L right
 L kite
COLUMNS
 m 'MARKER' 'INTORG'
 a gain 5 left 2
 a kite 1
 b gain 3 left 2
 b kite 1
 m 'MARKER' 'INTEND'
 c gain 4 right 2
 c kite 1
 d gain 4 right 2
 d kite 1
 extra gain -5 kite -1
RHS
 rhs left 3 right 4
 rhs kite 2 gain -10
BOUNDS
 UP set a 1
 UP set b 1
 BV set c
 BV set d
 UP set extra 1
ENDATA
"""
DEC = "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\nleft\nBLOCK 2\nright\nMASTERCONSS\nkite\n"
BOUND = 19.0
MODEL = Mip(
    [5, 3, 4, 4, -5],
    [[2, 2, 0, 0, 0], [0, 0, 2, 2, 0], [1, 1, 1, 1, -1]],
    None,
    [3, 4, 2],
    0,
    1,
    [1, 1, 1, 1, 0],
    sense="max",
    offset=10,
    row_names=["left", "right", "kite"],
    column_names=["a", "b", "c", "d", "extra"],
)


def optimum(model, integer=True):
    """By SciPy, on the whole model. None if it has no optimum."""
    sign = 1 if model.sense == "min" else -1
    result = milp(
        sign * model.cost,
        constraints=LinearConstraint(model.matrix.toarray(), model.row_lb, model.row_ub),
        integrality=model.integrality & integer,
        bounds=Bounds(model.lb, model.ub),
        options={"mip_rel_gap": 0},
    )
    return sign * result.fun + model.offset if result.success else None


def assert_feasible(model, named, cost):
    x = np.array([named[name] for name in model.column_names])
    activity = model.matrix @ x
    assert (model.row_lb - 1e-6 <= activity).all() and (activity <= model.row_ub + 1e-6).all()
    assert (model.lb - 1e-6 <= x).all() and (x <= model.ub + 1e-6).all()
    assert (x[model.integrality] % 1 == 0).all()
    assert abs(model.cost @ x + model.offset - cost) <= 1e-6


def random_model(seed, integer):
    """A feasible model and its rows' blocks: three of 2 × 3, two coupling rows, two more columns.

    For odd seeds the blocks share the last column. An LP has infinite limits, so its blocks have
    rays, and its cost comes from a dual solution, so that it is bounded as a whole.
    """
    rng = np.random.default_rng(seed)
    own = block_diag(*rng.choice([-3, -2, -1, 1, 2, 3], (3, 2, 3)), np.zeros((0, 2)))
    own[:, -1] = seed % 2 * rng.integers(-2, 3, 6)
    matrix = np.vstack([own, rng.integers(-2, 4, (2, 11))])
    point = rng.integers(0, 3, 11)
    row_lb = matrix @ point - rng.choice([0, 1.5, INF], 8)
    row_ub = matrix @ point + rng.choice([0, 1.5, 2.5 if integer else INF], 8)
    lb, ub, cost = np.zeros(11), np.full(11, 2.0), rng.integers(-9, 10, 11)
    if not integer:
        lb, ub = rng.choice([0, -INF], 11), rng.choice([2, INF], 11)

        def prices(low, high):
            return rng.random(len(low)) * (low > -INF) - rng.random(len(low)) * (high < INF)

        cost = prices(row_lb, row_ub) @ matrix + prices(lb, ub)
    sense, sign = ("min", 1) if seed % 4 < 2 else ("max", -1)
    model = Mip(sign * cost, matrix, row_lb, row_ub, lb, ub, integer, sense=sense, offset=100)
    return model, np.array([1, 1, 2, 2, 3, 3, -1, -1])


def dantzig_wolfe(model, blocks):
    """The LP in which each block's variables are a convex combination of all its integer points."""
    dense, size = model.matrix.toarray(), len(model.cost)
    picks, hulls, sides = [], [], []
    for block in set(blocks) - {-1}:
        rows = blocks == block
        columns = np.flatnonzero(dense[rows].any(axis=0))
        ranges = [range(int(model.lb[j]), int(model.ub[j]) + 1) for j in columns]
        points = np.array(list(itertools.product(*ranges)))
        activity = points @ dense[rows][:, columns].T
        points = points[
            ((model.row_lb[rows] <= activity) & (activity <= model.row_ub[rows])).all(1)
        ]
        picks.append(np.vstack([np.eye(size)[columns], np.zeros(size)]))
        hulls.append(np.vstack([-points.T, np.ones(len(points))]))
        sides += [0] * len(columns) + [1]
    hull, outer = block_diag(*hulls), blocks == -1
    more = np.zeros(hull.shape[1])
    matrix = np.block(
        [[dense[outer], np.zeros((outer.sum(), len(more)))], [np.vstack(picks), hull]]
    )
    row_limits = np.append(model.row_lb[outer], sides), np.append(model.row_ub[outer], sides)
    limits = np.append(model.lb, more), np.append(model.ub, more + 1)
    cost = np.append(model.cost, more)
    return optimum(Mip(cost, matrix, *row_limits, *limits, sense=model.sense, offset=model.offset))
