"""`solve_qp` as a backend."""

from typing import Any

from qp._arrays import Floats
from qp.backends.cold.cold import ColdBackend
from qp.backends.cold.forms import Form
from qp.protocol import BackendError
from qp.standalone.quadratic.solve import solve_qp


class ActiveSetBackend(ColdBackend):
    """The primal active-set method, started from the working set of the last master.

    Without bounds it works on the weights. With bounds it works on d, with dense n × n factors.
    """

    accuracy = 1e-9
    _dual_first = True

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self._start: dict[str, Any] = {}

    def solve_qp(
        self, P: Any, q: Floats, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
    ) -> tuple[Floats, Floats | None]:
        result = solve_qp(P, q, G, h, A, b, lb, ub, **self._start)
        if result.multipliers is None:
            raise BackendError(f"solve_qp ended with the status {result.status.name}")
        return result.x, result.multipliers.z

    def _solve_form(self, form: Form) -> tuple[Floats, Floats | None]:
        self._start = {"working_set": form.working_set}
        if form.data[2] is None:
            # Only in the dual form, which has no G, is the last answer still a feasible start.
            self._start["x0"] = form.start
        return super()._solve_form(form)
