"""What a dual's checkpoint holds beyond a plain run's: added rows and the incumbent."""

from typing import Any

import numpy as np
from scipy import sparse

from bundle.assembly import Assembly
from bundle.checkpoint.checks import require, require_rows
from bundle.checkpoint.file import fingerprint
from bundle.checkpoint.packing import pieces
from bundle.checkpoint.saved import Arrays, named, section
from bundle.checkpoint.snapshot import Snapshot
from bundle.dual.advice import Advice
from bundle.dual.relaxation import Relaxation
from bundle.options import Options
from bundle.run.history import History
from oracles.lagrangian.dual_function import DualFunction
from oracles.lagrangian.near_problem import NearProblem
from oracles.lagrangian.problem import Lagrangian, Rows


class DualSnapshot(Snapshot):
    """A run on a dual function, whose problem may have gained rows since the start."""

    def __init__(
        self, parts: Assembly, options: Options, history: History, relaxation: Relaxation,
        advice: Advice, near: NearProblem,
    ) -> None:  # fmt: skip
        super().__init__(parts, options, history)
        self._relaxation, self._advice = relaxation, advice
        self._first, self._near, whole = near.problem, near, near.whole
        if options.checkpoint:
            costs = [block.cost for block in whole.blocks if not callable(block.cost)]
            digest = fingerprint(whole.coupling, whole.lb, whole.ub, *costs)
            self.identity["costs and coupling rows"] = digest

    def gather(self) -> dict[str, Any]:
        arrays, incumbent = super().gather(), self._advice.incumbent
        if not self._near.is_whole:
            arrays |= named("run", {"reach": self._near.reach})
        if (problem := self._relaxation.function.problem).dim > self._first.dim:
            arrays |= named("added", _pack_rows(problem, self._first.dim))
            arrays |= named("changes", self._advice.rows.save())
        if incumbent.value is not None and not incumbent.is_refuted:
            solution = _pack_solution(incumbent.solution)
            arrays |= named("incumbent", {"cost": incumbent.value, **solution})
        return arrays

    def prepare(self, arrays: Arrays) -> None:
        if added := section(arrays, "added"):
            problem = _unpack_rows(added, self._first)
            self._relaxation.change_rows(self.method.state, problem, [])
            self._advice.rows.restore(section(arrays, "changes"), problem)
        super().prepare(arrays)
        for name in ("origins", "region.origins"):
            if origins := section(arrays, name):
                _check_answers(origins, self._relaxation.function)

    def restore(self, arrays: Arrays, keeps_verdict: bool) -> None:
        super().restore(arrays, keeps_verdict)
        if incumbent := section(arrays, "incumbent"):
            self._advice.incumbent.offer((incumbent["cost"], _unpack_solution(incumbent)))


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
