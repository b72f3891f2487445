"""The master problem by Frank–Wolfe steps on the simplex of its weights."""

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_finite, as_integers, as_positive, as_vector, is_integer
from qp.backends import checks
from qp.backends.frank_wolfe.simplex import Simplex
from qp.linalg.tolerances import SUM_NOISE
from qp.protocol import BackendError, Solution
from qp.stores.dense import CutStore, padded

# The gradient is computed afresh after this many steps for each cut, which ends its drift.
_STEPS_PER_CUT = 200
_ROUNDS = 100


class FrankWolfe:
    """A first-order backend for cuts alone, in `dim` variables. It starts from the last weights.

    Args:
        dim: The number of variables.
        accuracy: No cut is violated, and no cut with a weight is slack, by more than this times
            the predicted decrease, or else than the rounding of t‖g‖².
        store: For a caller that keeps the vectors itself, and adds them with `add_stored`.

    Raises:
        ValueError: For bad input to any method, which then changes nothing.
    """

    shares_store = True

    def __init__(self, dim: int, *, accuracy: float = 1e-6, store: CutStore | None = None) -> None:
        if not 0.0 < as_finite(accuracy, "accuracy") < 1.0:
            raise ValueError(f"accuracy must lie between 0 and 1, not {accuracy}")
        self.accuracy = float(accuracy)
        self.steps = 0  # in all solves so far
        self._store: CutStore = checks.store_for(dim, store)
        self._owned: set[int] = set()
        # The live cuts fill the first places of these arrays, so that the kernels skip nothing.
        self._places: dict[int, int] = {}
        self._ids: Ints = np.zeros(0, np.int64)
        self._alpha, self._theta, self._gram = np.zeros(0), np.zeros(0), np.zeros((0, 0))

    def add(self, g: ArrayLike, alpha: float) -> int:
        """Add the cut v ≥ gᵀd − alpha, and return its id."""
        vector, alpha = as_vector(g, self._store.dim, "g"), as_finite(alpha, "alpha")
        slot = self._store.put(vector)
        self._owned.add(slot)
        return self.add_stored(slot, alpha)

    def add_stored(self, slot: int, alpha: float) -> int:
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        slot, alpha = checks.filled_slot(slot, self._store), as_finite(alpha, "alpha")
        if slot in self._places:
            raise ValueError(f"slot {slot} is already a cut; remove it first")
        place = self._places[slot] = len(self._places)
        if place == len(self._ids):
            self._ids, self._alpha, self._theta, self._gram = (
                padded(array, self._store.capacity)
                for array in (self._ids, self._alpha, self._theta, self._gram)
            )
        self._ids[place], self._alpha[place], self._theta[place] = slot, alpha, 0.0
        products, _ = self._store.products(self._ids[: place + 1], self._store.dense(slot))
        self._gram[place, : place + 1] = self._gram[: place + 1, place] = products
        return slot

    def remove(self, id: int) -> None:
        """Remove a cut. The next solve spreads its weight over the others."""
        place, last = self._place(id), len(self._places) - 1
        self._places[int(self._ids[last])] = place
        del self._places[id]
        for array in (self._ids, self._alpha, self._theta, self._gram, self._gram.T):
            array[place] = array[last]
        if id in self._owned:
            self._owned.remove(id)
            self._store.release(int(id))

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α."""
        self._alpha[self._place(id)] = as_finite(alpha, "alpha")

    def set_alphas(self, ids: ArrayLike, alphas: ArrayLike) -> None:
        """Change the α of each of `ids`."""
        places = [self._place(id) for id in as_integers(ids, "ids").tolist()]
        self._alpha[places] = as_vector(alphas, len(places), "alphas")

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, starting from the last weights."""
        t, m = as_positive(t, "t"), len(self._places)
        if not m:
            raise BackendError(checks.NO_CUT)
        ids, alpha, theta = self._ids[:m], self._alpha[:m], self._theta[:m]
        squares = self._gram.diagonal()[:m]
        with np.errstate(over="ignore"):
            a = alpha / t
            if not np.isfinite(t * squares + squares + np.abs(a)).all():
                raise BackendError("t‖g‖² or α / t overflows; rescale the problem")
        if not theta.any():
            theta[np.argmin(squares / 2 + a)] = 1.0
        for _ in range(_ROUNDS):
            theta /= theta.sum()
            support = np.flatnonzero(theta)
            z = self._store.combine(ids[support], theta[support])
            h = self._store.products(ids, z)[0] + a
            simplex = Simplex(self._gram, a, theta, h, _noise(squares, a, theta))
            # Only a gradient that comes from the vectors themselves may end the solve.
            steps = simplex.minimize(self.accuracy, _STEPS_PER_CUT * m)
            if not steps:
                v = -float(t * (z @ z) + theta @ alpha)
                return Solution(-t * z, v, ids[support], theta[support])
            self.steps += steps
        raise BackendError(
            f"Frank–Wolfe steps did not reach the accuracy {self.accuracy:g} on this "
            'ill-conditioned master; allow a larger error, or use the backend "tt"'
        )

    def _place(self, id: int) -> int:
        if not is_integer(id) or id not in self._places:
            raise ValueError(f"no cut has the id {id!r}")
        return self._places[id]


def _noise(squares: Floats, a: Floats, theta: Floats) -> Floats:
    """Bound the rounding in each g_iᵀz + a_i, of which most comes from cancellation in z."""
    norms = np.sqrt(squares)
    return SUM_NOISE * (norms * (theta @ norms) + np.abs(a))
