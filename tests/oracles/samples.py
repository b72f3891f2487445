"""A small file of each format, beside the data that it holds."""

import json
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

NETWORK = {
    "tails": np.array([0, 1, 0]),
    "heads": np.array([1, 2, 2]),
    "capacities": np.array([6.0, 9, 4]),
    "costs": np.array([[1.0, 1], [2, 2], [4, 4]]),
    "supplies": np.array([[5.0, 0, -5], [0, 3, -3]]),
    "limits": np.array([[5.0, 3], [5, 3], [5, 3]]),
    "fixed_costs": np.array([7.0, 8, 2]),
}
MMCF = "3 3 2\n1 2 1 6 7 1 1\n2 3 2 9 8 1 2\n1 3 4 4 2 1 3\n1 3 5\n2 3 3\n"
ITEMIZED_NETWORK = NETWORK | {
    "costs": np.array([[1.0, 0], [2, 3], [4, 1]]),
    "limits": np.array([[5.0, 0], [4, 3], [5, 2]]),
}
ITEMIZED = (
    "3 3 2\n2 1 7 6 1\n1 1 5\n3 2 8 9 2\n2 3 3\n1 2 4\n3 1 2 4 2\n1 4 5\n2 1 2\n"
    "1 1 -5\n1 3 5\n2 3 3\n2 2 -3\n"
)

POWER = {
    "time_periods": 2,
    "demand": [5, 7],
    "reserves": [1, 2],
    "thermal_generators": {
        "kite": {
            "must_run": 0,
            "power_output_minimum": 2,
            "power_output_maximum": 6,
            **{f"ramp_{limit}_limit": 9 for limit in ("up", "down", "startup", "shutdown")},
            "time_up_minimum": 1,
            "time_down_minimum": 1,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_up_t0": 0,
            "time_down_t0": 1,
            "startup": [{"lag": 1, "cost": 3}, {"lag": 2, "cost": 8}],
            "piecewise_production": [{"mw": 2, "cost": 40}, {"mw": 6, "cost": 52}],
        }
    },
    "renewable_generators": {
        "wind": {"power_output_minimum": [0, 1], "power_output_maximum": [2, 4]}
    },
}
UC = json.dumps(POWER, indent=1) + "\n"


def power_dual(multipliers):
    """POWER's dual, by hand: the unit is off, or at one end of its range."""
    energy, reserve = multipliers.reshape(2, 2)
    first, second = np.minimum(40 - 2 * energy - 4 * reserve, 52 - 6 * energy)
    unit = min(0, 3 + first, 8 + second, 3 + first + second)
    return unit + energy @ [5 - 2, 7 - 4] + reserve @ [1, 2]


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
    "mmcf": Sample("mmcf", MMCF, 6, partial(brute_force.network_design, NETWORK)),
    "itemized": Sample("mmcf", ITEMIZED, 6, partial(brute_force.network_design, ITEMIZED_NETWORK)),
    "uc": Sample("uc", UC, 4, power_dual),
}


def assert_dual_is(dual, dim, value, scale=8.0):
    """The dual agrees with `value` at enough points to bring all of its data into play."""
    assert dual.dim == dim
    for multipliers in np.random.default_rng(0).uniform(0, 2 * scale, (8, dim)):
        assert dual(multipliers)[0] == pytest.approx(value(multipliers), rel=1e-12, abs=1e-12)
