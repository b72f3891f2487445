"""Three ways to write a master as a general QP, each scaled so that its answer is near 1."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qp._arrays import Floats, Ints
from qp.backends.cold.scaled_master import Point, ScaledMaster

# Solvers measure errors against the largest right-hand side, so rows are scaled to stay below it.
_FAR_SIDE = 1e3

# A bound this many times further than the expected answer is left out, for the same reason.
_FAR_BOUND = 1e8


class Form(NamedTuple):
    """A QP as (P, q, G, h, A, b, lb, ub), with the way back from its x and z to u and weights.

    `start` and `working_set` restate the guess, in the terms of `solve_qp`.
    """

    data: tuple[Any, ...]
    start: Floats
    working_set: Ints
    read: Callable[[Floats, Any], tuple[Floats, Floats]]


def suitable(master: ScaledMaster, dual_first: bool) -> list[Callable[[ScaledMaster, Point], Form]]:
    """Return the forms to try in turn. A repeated form gains from the better guess of scale."""
    if master.bounded:
        return [primal, partial(primal, at_vertex=True), primal]
    items, dim = master.A.shape
    return [dual, spanned, spanned] if dual_first or items <= dim else [spanned, dual, spanned]


def dual(master: ScaledMaster, guess: Point) -> Form:
    """The problem in the weights, with the Gram matrix of unit vectors. It takes no bounds."""
    lengths = np.maximum(master.norms, np.sqrt(np.abs(master.alphas)))[master.is_cut]
    unit = max(float(lengths.min()), master.least_length)
    sizes = np.maximum(master.norms, np.maximum(master.alphas, 0.0) / unit)
    sizes = np.where(master.is_cut, np.maximum(sizes, unit), np.where(sizes > 0, sizes, unit))
    B, shares = master.whitened / sizes[:, None], unit / sizes
    simplex = (shares * master.is_cut)[None], np.ones(1)

    def read(x: Floats, _: Any) -> tuple[Floats, Floats]:
        return -master.H.power(-1, (x * shares) @ master.A), x * shares

    data = B @ B.T, master.alphas / (sizes * unit), None, None, *simplex, np.zeros(len(B)), None
    return Form(data, guess.weights / shares, np.flatnonzero(guess.weights == 0), read)


def spanned(master: ScaledMaster, guess: Point) -> Form:
    """The problem in v and the span of the vectors, which holds u when there are no bounds."""
    Q, R = np.linalg.qr(master.whitened.T)
    length, value = master.units(guess)
    G, h, sizes = _rows(master, R.T * length, value)
    P = np.diag(np.append(np.full(len(R), length**2 / value), 0.0))

    def read(x: Floats, z: Floats) -> tuple[Floats, Floats]:
        return master.H.power(-0.5, Q @ x[:-1] * length), z * value / sizes

    start = np.append(master.H.power(0.5, guess.u) @ Q / length, master.level(guess.u) / value)
    return Form(
        (P, _last_axis(len(R) + 1), G, h, None, None, None, None),
        start,
        np.flatnonzero(guess.weights),
        read,
    )


def primal(master: ScaledMaster, guess: Point, at_vertex: bool = False) -> Form:
    """The problem in u, the further variables of `_lifted`, and v."""
    length, value = master.vertex_units(guess) if at_vertex else master.units(guess)
    H, ties, further = _lifted(master, guess.u)
    dim, padding = len(guess.u), (0, len(further))
    G, h, sizes = _rows(master, np.pad(master.A * length, ((0, 0), padding)), value)
    P = sparse.block_diag([H * (length**2 / value), sparse.csc_matrix((1, 1))], "csc")
    A, b = (np.pad(ties, ((0, 0), (0, 1))), np.zeros(len(ties))) if len(ties) else (None, None)
    lb, ub = np.full(G.shape[1], -np.inf), np.full(G.shape[1], np.inf)
    lb[:dim] = np.where(master.lower > -_FAR_BOUND * length, master.lower / length, -np.inf)
    ub[:dim] = np.where(master.upper < _FAR_BOUND * length, master.upper / length, np.inf)

    def read(x: Floats, z: Floats) -> tuple[Floats, Floats]:
        u = np.where(x[:dim] <= lb[:dim], master.lower, x[:dim] * length)
        return np.where(x[:dim] >= ub[:dim], master.upper, u), z * value / sizes

    start = np.concatenate([guess.u / length, further / length, [master.level(guess.u) / value]])
    working_set = np.flatnonzero(np.concatenate([guess.weights > 0, start == lb, start == ub]))
    return Form((P, _last_axis(G.shape[1]), G, h, A, b, lb, ub), start, working_set, read)


def _lifted(master: ScaledMaster, u: Floats) -> tuple[Any, Floats, Floats]:
    """Return a Hessian for uᵀHu, the equalities that tie further variables to u, and their values.

    With y = Uu for the axes U, uᵀHu = ‖u − Uᵀy‖² + Σ values·y², whose Hessian is sparse.
    """
    U, values = master.H
    rank, dim = U.shape
    if rank == 0:
        return sparse.identity(dim), np.empty((0, dim)), np.empty(0)
    if 2 * rank >= dim:
        H = master.H.power(1, np.eye(dim))
        return sparse.csc_matrix((H + H.T) / 2), np.empty((0, dim)), np.empty(0)
    H = sparse.bmat([[sparse.identity(dim), -U.T], [-U, sparse.diags(1 + values)]])
    return H, np.hstack([U, -np.eye(rank)]), U @ u


def _rows(master: ScaledMaster, vectors: Floats, value: float) -> tuple[Floats, Floats, Floats]:
    """Return the cuts and rows as unit rows on (x, v / value), and the sizes that they lost."""
    G = np.column_stack([vectors, -value * master.is_cut])
    sizes = np.maximum(np.linalg.norm(G, axis=1), np.abs(master.alphas) / _FAR_SIDE)
    sizes[sizes == 0] = 1.0
    return G / sizes[:, None], master.alphas / sizes, sizes


def _last_axis(size: int) -> Floats:
    return np.append(np.zeros(size - 1), 1.0)
