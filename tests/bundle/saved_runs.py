"""The problems of the checkpoints in tests/data. They are formulas, so that they never change."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog

import bundle
from oracles import Block, Lagrangian, Reply

SLOPES = np.sin(np.arange(240.0) ** 2).reshape(40, 6)
OFFSETS = np.cos(np.arange(40.0) ** 2)
POINTS = np.sin(np.arange(96.0) ** 2 + 1).reshape(4, 8, 3)
COSTS = np.cos(np.arange(12.0) ** 2).reshape(4, 3)
COUPLING = np.sin(np.arange(60.0) ** 2 + 2).reshape(4, 5, 3)
SIDES = np.einsum("kij,kj->i", COUPLING, POINTS.mean(axis=1))


def highest(x):
    k = np.argmax(SLOPES @ x + OFFSETS)
    return Reply(SLOPES[k] @ x + OFFSETS[k], SLOPES[k], primal=np.arange(40) == k)


def plain(oracle=highest, **options):
    options = {"bounds": Bounds(-1, 1), "constraints": LinearConstraint(np.ones(6), 1)} | options
    return bundle.minimize(oracle, np.ones(6), **options)


def plain_optimum():
    rows = np.vstack([np.column_stack([SLOPES, -np.ones(40)]), [-1] * 6 + [0]])
    box = [(-1, 1)] * 6 + [(None, None)]
    return linprog(np.eye(7)[6], rows, np.append(-OFFSETS, -1), bounds=box).fun


def dual(costs=COSTS, sides=SIDES, points=POINTS, **options):
    blocks = [
        Block(cost, coupling, lambda reduced, own=own: own[np.argmin(own @ reduced)])
        for cost, coupling, own in zip(costs, COUPLING, points, strict=True)
    ]
    return bundle.solve_dual(Lagrangian(blocks, sides, sides), **options)


def dual_optimum():
    columns = np.einsum("kij,kpj->ikp", COUPLING, POINTS).reshape(5, -1)
    rows = np.vstack([columns, np.kron(np.eye(4), np.ones(8))])
    costs = np.einsum("kj,kpj->kp", COSTS, POINTS).ravel()
    return linprog(costs, A_eq=rows, b_eq=np.append(SIDES, np.ones(4))).fun
