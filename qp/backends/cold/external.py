"""The solvers behind the qpsolvers package, as backends."""

import warnings
from typing import Any

import numpy as np
import qpsolvers

from qp._arrays import Floats
from qp.backends.cold.cold import ColdBackend
from qp.protocol import BackendError

# The defaults suit problems that are solved once. A master needs its active set told apart, and
# a solver that stalls must give up in time for the next form.
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_feas": 1e-11, "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12},
    "daqp": {"primal_tol": 1e-10, "eps_prox": 1e-4, "eta_prox": 1e-8},
    "highs": {"qp_iteration_limit": 20_000},
    "osqp": {
        "eps_abs": 1e-9,
        "eps_rel": 1e-9,
        "eps_prim_inf": 1e-12,
        "eps_dual_inf": 1e-12,
        "max_iter": 20_000,
        "adaptive_rho_interval": 100,
        "raise_error": False,
    },
    "piqp": {"eps_abs": 1e-11, "eps_rel": 1e-12, "eps_duality_gap_abs": 1e-12},
}


class ExternalBackend(ColdBackend):
    """A backend on the solver that qpsolvers calls `solver`."""

    def __init__(self, dim: int, solver: str) -> None:
        super().__init__(dim)
        self.solver = solver
        self.sparse = solver in qpsolvers.sparse_solvers

    def solve_qp(
        self, P: Any, q: Floats, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
    ) -> tuple[Floats, Floats | None]:
        if lb is not None and ub is None:
            ub = np.full(len(q), np.inf)
        problem = qpsolvers.Problem(P, q, G, h, A, b, lb, ub)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = qpsolvers.solve_problem(
                    problem, self.solver, **_OPTIONS.get(self.solver, {})
                )
        except (qpsolvers.QPError, ValueError) as error:
            raise BackendError(f"{self.solver} refused it ({error})") from error
        # An answer that missed the solver's tolerance may still do: the base class judges it.
        if found.x is None or (not found.found and np.shape(found.x) != q.shape):
            raise BackendError(f"{self.solver} found no solution")
        return found.x, found.z
