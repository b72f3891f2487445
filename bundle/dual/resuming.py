"""What a dual's checkpoint holds beyond a plain run's: added rows and the incumbent."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bundle.checkpoint.checks import require, require_rows
from bundle.checkpoint.packing import pieces
from bundle.checkpoint.resuming import fingerprint
from bundle.checkpoint.saved import Arrays, named, section
from bundle.dual.incumbent import Incumbent
from bundle.dual.patience import PatientSolver
from bundle.dual.row_changes import RowChanges
from bundle.evaluate.evaluator import Evaluation
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.problem import Lagrangian, Rows


class ResumableDual(PatientSolver):
    """A solver on a dual function, whose problem may have gained rows since the start."""

    SAVED: ClassVar = {
        **PatientSolver.SAVED,
        "incomplete": "_incomplete",
        "retries": "_retries",
        "doubts": "_doubts",
    }
    _function: DualFunction
    _incumbent: Incumbent
    _rows: RowChanges

    @cached_property
    def _first_problem(self) -> Lagrangian:
        return self._function.problem.only_rows(np.arange(len(self._x0)))

    @cached_property
    def _fingerprint(self) -> str:
        problem = self._first_problem
        costs = [block.cost for block in problem.blocks if not callable(block.cost)]
        return fingerprint(problem.coupling, problem.lb, problem.ub, *costs)

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"costs and coupling rows": self._fingerprint}

    def _gather(self) -> dict[str, Any]:
        arrays, incumbent = super()._gather(), self._incumbent
        if self._function.problem.dim > len(self._x0):
            arrays |= named("added", _pack_rows(self._function.problem, len(self._x0)))
            arrays |= named("changes", self._rows.save())
        if incumbent.value is not None:
            solution = _pack_solution(incumbent.solution)
            arrays |= named("incumbent", {"cost": incumbent.value, **solution})
        return arrays

    def _prepare(self, arrays: Arrays) -> None:
        if added := section(arrays, "added"):
            self._grow(_unpack_rows(added, self._first_problem))
            self._rows.restore(section(arrays, "changes"), self._function.problem)
        super()._prepare(arrays)
        for name in ("origins", "region.origins"):
            if origins := section(arrays, name):
                _check_answers(origins, self._function)

    def _restore(self, arrays: Arrays) -> None:
        super()._restore(arrays)
        if incumbent := section(arrays, "incumbent"):
            self._incumbent.offer((incumbent["cost"], _unpack_solution(incumbent)))

    def _grow(self, problem: Lagrangian) -> None:
        """Give the run, which has no cut yet, a multiplier for each added row."""
        self._function = function = DualFunction(problem)
        added, dim = problem.dim - len(self._trial), problem.dim
        self._pool.evaluator.close()
        self._pool.evaluator.load(function, dim)
        normals = self._region.A.copy()
        normals.resize((normals.shape[0], dim))
        self._region.replace(function.lower, function.upper, normals)
        self._trial = np.append(self._trial, np.zeros(added))
        nowhere = Evaluation(self._trial, 0.0, np.zeros(dim))
        self._master.resize([], np.empty(0, np.int64), np.empty((0, added)), nowhere)


def _pack_rows(problem: Lagrangian, fixed: int) -> dict[str, Any]:
    """The rows after the first `fixed`."""
    rows = sparse.csr_array(problem.coupling)[fixed:]
    sides = {"lb": problem.lb[fixed:], "ub": problem.ub[fixed:]}
    return {"indptr": rows.indptr, "indices": rows.indices, "values": rows.data} | sides


def _unpack_rows(arrays: Arrays, problem: Lagrangian) -> Lagrangian:
    width = problem.coupling.shape[1]
    require_rows(arrays, width)
    layout = arrays["values"], arrays["indices"], arrays["indptr"]
    rows = sparse.csr_array(layout, shape=(len(arrays["lb"]), width))
    return problem.with_rows(Rows(rows, arrays["lb"], arrays["ub"]))


def _check_answers(origins: Arrays, function: DualFunction) -> None:
    """Each answer must be as long as its block, whose columns it indexes."""
    widths = np.diff(function.columns)[origins["parts"]]
    require(origins["ranks"] == 1, "the shape of a block's answer")
    require(np.array_equal(origins["shapes"], widths), "the shape of a block's answer")


def _pack_solution(solution: Any) -> dict[str, Any]:
    """Numbers, an array, or a list of vectors such as `primal`. Anything else is left out."""
    is_list = isinstance(solution, list | tuple)
    if is_list and solution and all(isinstance(x, np.ndarray) and x.ndim == 1 for x in solution):
        if any(x.dtype.kind not in "biuf" for x in solution):
            return {}
        return {"values": np.concatenate(solution), "lengths": [len(x) for x in solution]}
    if not (is_list or isinstance(solution, np.ndarray | np.number | int | float)):
        return {}
    try:
        array = np.asarray(solution)
    except (TypeError, ValueError):
        return {}
    is_array = isinstance(solution, np.ndarray)
    return {"values": array, "is_array": is_array} if array.dtype.kind in "biuf" else {}


def _unpack_solution(arrays: Arrays) -> Any:
    if "lengths" in arrays:
        return pieces(arrays["values"], arrays["lengths"])
    if "values" in arrays:
        return arrays["values"] if arrays["is_array"] else arrays["values"].tolist()
    return None
