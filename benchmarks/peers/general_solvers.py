"""DAQP, PIQP, HiGHS and Clarabel, called directly and at their default accuracy.

Each function converts a program to the solver's own input, and returns the call to be timed: a
cold set-up and solve, which gives x.
"""

from collections.abc import Callable
from functools import partial

import clarabel
import daqp
import highspy
import numpy as np
import piqp
from scipy import sparse

from benchmarks.peers.master_forms import Floats, Program

Call = Callable[[], Floats]

# Seconds for one master, where the solver has such a setting. The others limit their iterations.
TIME_LIMIT = 1.0
_DAQP_INFINITY, _DAQP_EQUALITY = 1e30, 5


def for_daqp(p: Program) -> Call:
    # The first limits are taken as simple bounds, if there are more limits than rows.
    bounded = np.isfinite([p.lower, p.upper]).any()
    low = np.append(p.lower if bounded else [], p.low).clip(min=-_DAQP_INFINITY)
    high = np.append(p.upper if bounded else [], p.high).clip(max=_DAQP_INFINITY)
    sense = np.where(low == high, _DAQP_EQUALITY, 0).astype(np.intc)
    # A negative eps_prox regularizes the Hessian only where it is singular.
    return lambda: daqp.solve(p.P, p.q, p.A, high, low, sense, eps_prox=-1e-6)[0]


def for_piqp(p: Program, dense: bool) -> Call:
    matrix = np.asfortranarray if dense else sparse.csc_matrix
    equal = p.low == p.high
    rows = matrix(p.A[equal]), p.high[equal], matrix(p.A[~equal]), p.low[~equal], p.high[~equal]
    P = matrix(p.P)

    def call() -> Floats:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        solver.setup(P, p.q, *rows, p.lower, p.upper)
        solver.solve()
        return np.array(solver.result.x)

    return call


def for_highs(p: Program) -> Call:
    model, A, P = highspy.HighsModel(), sparse.csc_array(p.A), sparse.csc_array(np.tril(p.P))
    lp, hessian = model.lp_, model.hessian_
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = p.q, p.lower, p.upper
    lp.row_lower_, lp.row_upper_ = p.low, p.high
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    hessian.dim_ = len(p.q)
    hessian.start_, hessian.index_, hessian.value_ = P.indptr, P.indices, P.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", TIME_LIMIT)

    def call() -> Floats:
        solver.passModel(model)
        solver.run()
        return np.array(solver.getSolution().col_value)

    return call


def for_clarabel(p: Program) -> Call:
    A = np.vstack([p.A, np.eye(len(p.q))])
    low, high = np.append(p.low, p.lower), np.append(p.high, p.upper)
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    rows = sparse.csc_matrix(np.vstack([A[equal], A[above], -A[below]]))
    sides = np.concatenate([high[equal], high[above], -low[below]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(sides) - equal.sum())]
    P, settings = sparse.csc_matrix(np.triu(p.P)), clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, TIME_LIMIT, 1
    return lambda: np.array(clarabel.DefaultSolver(P, p.q, rows, sides, cones, settings).solve().x)


# Each solver's interfaces.
SOLVERS: dict[str, dict[str, Callable[[Program], Call]]] = {
    "DAQP": {"dense": for_daqp},
    "PIQP": {"dense": partial(for_piqp, dense=True), "sparse": partial(for_piqp, dense=False)},
    "HiGHS": {"sparse": for_highs},
    "Clarabel": {"sparse": for_clarabel},
}
