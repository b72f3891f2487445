"""A full backend from any solver of general QPs."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from qp._arrays import (
    Floats,
    Ints,
    as_box,
    as_finite,
    as_integers,
    as_positive,
    as_vector,
    is_integer,
)
from qp.backends import checks
from qp.backends.cold import forms
from qp.backends.cold.polish import polished
from qp.backends.cold.scaled_master import Grade, Point, ScaledMaster
from qp.backends.cold.spectral import factored
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.stores.dense import CutStore


class ColdBackend(ABC):
    """Keeps the master, and hands it to a subclass's `solve_qp` as a small, well-scaled QP.

    The answer is polished and checked. If it is not sharp, the master is tried in another form
    or at another scale, and an error above `accuracy` in the end raises `BackendError`.

    Args:
        dim: The number of variables.

    Attributes:
        accuracy: The relative error allowed in the KKT conditions.
        sparse: Whether `solve_qp` takes SciPy CSC matrices, in place of arrays. Only this keeps
            a master with bounds free of n × n arrays.
    """

    accuracy: float = 1e-6
    sparse: bool = False
    metrics: ClassVar[tuple[str, ...]] = ("diagonal", "dense", "low-rank")
    _dual_first = False

    def __init__(self, dim: int) -> None:
        self._store: CutStore = checks.store_for(dim)
        self._alphas: dict[int, float] = {}
        self._rows: set[int] = set()
        self._lower, self._upper = as_box(None, None, dim)
        self._root, self._H = factored(np.ones(dim), dim)
        self._last_weights: dict[int, float] = {}

    @abstractmethod
    def solve_qp(
        self, P: Any, q: Floats, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any
    ) -> tuple[Floats, Floats | None]:
        """Minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

        P is positive semidefinite, an absent constraint is None, and bounds may be infinite.
        Return x and the multipliers z ≥ 0 of G's rows, or raise `BackendError`.
        """

    def add(self, g: Floats, alpha: float) -> int:
        """Add the cut v ≥ gᵀd − alpha, and return its id."""
        return self._put(as_vector(g, self._store.dim, "g"), as_finite(alpha, "alpha"))

    def add_row(self, a: Floats, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        id = self._put(as_vector(a, self._store.dim, "a"), as_finite(beta, "beta"))
        self._rows.add(id)
        return id

    def remove(self, id: int) -> None:
        """Remove a cut or a row."""
        del self._alphas[self._known(id)]
        self._rows.discard(id)
        self._last_weights.pop(id, None)
        self._store.release(int(id))

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α, or a row's β."""
        self._alphas[self._known(id)] = as_finite(alpha, "alpha")

    def set_alphas(self, ids: Ints, alphas: Floats) -> None:
        """`set_alpha` for several ids."""
        known = [self._known(id) for id in as_integers(ids, "ids").tolist()]
        self._alphas.update(zip(known, as_vector(alphas, len(known), "alphas"), strict=True))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Keep d within these bounds, which may be infinite."""
        self._lower, self._upper = as_box(lower, upper, self._store.dim)

    def set_metric(self, W: Any) -> None:
        """Use dᵀW⁻¹d in place of ‖d‖²."""
        dim = self._store.dim
        self._root, self._H = factored(np.ones(dim) if W is None else W, dim)

    def add_variable(self, ids: Ints, entries: Floats) -> int:
        """Append a free variable, whose row in the metric is that of the identity."""
        known = [self._known(id) for id in as_integers(ids, "ids").tolist()]
        self._store.append_column(checks.by_slot(self._store, known, entries))
        self._lower, self._upper = np.append(self._lower, -np.inf), np.append(self._upper, np.inf)
        self._root = np.append(self._root, 1.0)
        self._H = self._H._replace(axes=np.pad(self._H.axes, ((0, 0), (0, 1))))
        return self._store.dim - 1

    def remove_variable(self, index: int) -> None:
        """Remove a variable, and its row and column of H = W⁻¹, as if it were fixed at zero."""
        checks.require_removable(index, self._store.dim)
        kept = np.arange(self._store.dim) != index
        self._store.delete_column(index)
        self._lower, self._upper = self._lower[kept], self._upper[kept]
        self._root, self._H = self._root[kept], self._H.block(kept)

    def solve(self, t: float) -> Solution:
        """Return the master's `Solution` for this t, or raise `BackendError`."""
        stretch = self._root * math.sqrt(as_positive(t, "t"))
        ids = np.array(list(self._alphas), np.int64)
        is_cut = np.array([id not in self._rows for id in self._alphas], bool)
        if not is_cut.any():
            raise BackendError(checks.NO_CUT)
        vectors, alphas = self._store.vectors[ids], np.array(list(self._alphas.values()))
        with np.errstate(over="ignore"):
            if not np.isfinite(np.linalg.norm(vectors * stretch)):
                raise BackendError("t‖g‖² overflows; rescale the problem")
        shifted = alphas - is_cut * alphas[is_cut].min()
        lower, upper = self._lower / stretch, self._upper / stretch
        master = ScaledMaster(vectors * stretch, shifted, is_cut, lower, upper, self._H)
        u, weights = self._optimum(master, self._guess(master))
        d = (u * stretch).clip(self._lower, self._upper)
        d = np.where(u == lower, self._lower, np.where(u == upper, self._upper, d))
        self._last_weights = dict(zip(self._alphas, weights, strict=True))
        cuts, rows = is_cut & (weights > 0), ~is_cut & (weights > 0)
        v = float((vectors @ d - alphas)[is_cut].max())
        return Solution(d, v, ids[cuts], weights[cuts], ids[rows], weights[rows])

    def _guess(self, master: ScaledMaster) -> Point:
        """Return the last weights or one good cut, whichever promises the smaller master."""
        single = np.zeros(len(master.alphas))
        single[np.argmin(np.where(master.is_cut, master.norms**2 / 2 + master.alphas, np.inf))] = 1
        last = np.array([self._last_weights.get(id, 0.0) for id in self._alphas])
        points = [master.point(-master.H.power(-1, w @ master.A), w) for w in (last, single)]
        return min(filter(None, points), key=lambda point: master.units(point)[1])

    def _optimum(self, master: ScaledMaster, guess: Point) -> Point:
        best: tuple[Grade, Point] | None = None
        failure = "it returned no usable numbers"
        for write in forms.suitable(master, self._dual_first):
            try:
                points = self._attempt(master, write(master, best[1] if best else guess))
            except BackendError as error:
                failure = str(error)
                continue
            graded = [(master.grade(point), point) for point in points] + ([best] if best else [])
            best = min(graded, key=lambda pair: self._rank(pair[0]), default=None)
            if best and best[0].sharp and best[0].error <= self.accuracy:
                break
        if best and best[0].error <= self.accuracy:
            return best[1]
        if _is_infeasible(master):
            raise InfeasibleError(checks.NO_DIRECTION)
        if best:
            failure = f"its answer has the error {best[0].error:.1e}, above {self.accuracy:.1e}"
        raise BackendError(f"the QP solver failed on the master: {failure}; try another backend")

    def _rank(self, grade: Grade) -> tuple[bool, float]:
        """Among accurate and sharp points all are equal, so the first wins."""
        return not grade.error <= self.accuracy, 0.0 if grade.sharp else grade.gap

    def _attempt(self, master: ScaledMaster, form: forms.Form) -> list[Point]:
        """Return the solver's answer after its polished versions, the last of them first."""
        x, z = (np.asarray(part, float) for part in self._solve_form(form))
        h = form.data[3]
        if x.shape != form.start.shape or (h is not None and z.shape != h.shape):
            raise BackendError("solve_qp must return x, and a multiplier for each row of G")
        with np.errstate(all="ignore"):
            point = master.point(*form.read(x, z))
            return [point, *polished(master, point)][::-1] if point else []

    def _solve_form(self, form: forms.Form) -> tuple[Floats, Floats | None]:
        P, q, G, h, A, b, lb, ub = form.data
        P, G, A = (_matrix(matrix, self.sparse) for matrix in (P, G, A))
        return self.solve_qp(P, q, G, h, A, b, lb, ub)

    def _put(self, vector: Floats, alpha: float) -> int:
        id = self._store.put(vector)
        self._alphas[id] = alpha
        return id

    def _known(self, id: int) -> int:
        if not is_integer(id) or id not in self._alphas:
            raise ValueError(f"no cut or row has the id {id!r}")
        return int(id)


def _matrix(matrix: Any, as_sparse: bool) -> Any:
    if matrix is None:
        return None
    if as_sparse:
        return sparse.csc_matrix(matrix)
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _is_infeasible(master: ScaledMaster) -> bool:
    """Ask an LP solver, because QP solvers say in too many ways that they found nothing."""
    from scipy.optimize import linprog

    rows, sides = master.A[~master.is_cut], master.alphas[~master.is_cut]
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    rows, sides = rows / norms[:, None], sides / norms
    violation = (rows @ np.clip(0.0, master.lower, master.upper) - sides).max(initial=0.0)
    if violation == 0:
        return False
    box = np.column_stack([master.lower, master.upper]) / violation
    return bool(linprog(np.zeros(len(box)), rows, sides / violation, bounds=box).status == 2)
