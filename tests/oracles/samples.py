"""A small file of each format, beside the data that it holds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest

from tests.oracles import brute_force

COSTS = np.array([3.0, 20, 4, 7, 5])
MATRIX = np.array([[1, 1, 0, 0, 0], [0, 1, 1, 0, 1], [1, 0, 0, 1, 1]])
SCP = "3 5\n3 20 4 7 5\n2 1 2\n3 2 3 5\n3 1 4 5\n"
RAIL = "3 5\n3 2 1 3\n20 2 1 2\n4 1 2\n7 1 3\n5 2 2 3\n"

JOB_COSTS = np.array([[6.0, 9, 4], [8, 5, 7]])
WEIGHTS = np.array([[4.0, 5, 6], [7, 3, 4]])
CAPACITIES = np.array([10.0, 8])
GAP = "2 3\n6 9 4\n8 5 7\n4 5 6\n7 3 4\n10 8\n"

DISTANCES = np.array([[0.0, 3, 5, 8], [3, 0, 4, 9], [5, 4, 0, 5], [8, 9, 5, 0]])
TSP = """NAME : kite
TYPE : TSP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 0 0
2 3 0
3 3 4
4 0 8
EOF
"""
EXPLICIT = """NAME : kite
TYPE : TSP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : FULL_MATRIX
EDGE_WEIGHT_SECTION
0 3 5 8
3 0 4 9
5 4 0 5
8 9 5 0
EOF
"""


class Sample(NamedTuple):
    format: str
    text: str
    dim: int
    value: Callable


SAMPLES = {
    "scp": Sample("scp", SCP, 3, partial(brute_force.covering, COSTS, MATRIX)),
    "rail": Sample("rail", RAIL, 3, partial(brute_force.covering, COSTS, MATRIX)),
    "gap": Sample("gap", GAP, 3, partial(brute_force.assignment, JOB_COSTS, WEIGHTS, CAPACITIES)),
    "tsp": Sample("tsp", TSP, 4, partial(brute_force.one_tree, DISTANCES)),
    "explicit": Sample("tsp", EXPLICIT, 4, partial(brute_force.one_tree, DISTANCES)),
}


def assert_dual_is(dual, dim, value, scale=8.0):
    """The dual agrees with `value` at enough points to bring all of its data into play."""
    assert dual.dim == dim
    for multipliers in np.random.default_rng(0).uniform(0, 2 * scale, (8, dim)):
        assert dual(multipliers)[0] == pytest.approx(value(multipliers), rel=1e-12, abs=1e-12)
