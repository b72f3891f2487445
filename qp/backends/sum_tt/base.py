"""The events of SumTT that concern its items: cuts and rows come, go and change their α."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_finite, as_integers, as_vector
from qp.backends import checks
from qp.backends.sum_tt import kernels, state
from qp.stores.dense import padded
from qp.stores.sparse import SparseCutStore

_BY_ID = ("a", "a_size", "x", "moved", "slack", "excess", "norm", "owner", "status")
_BY_POSITION = ("base", "candidates", "y", "step")
_BY_OWNER = ("members", "v", "v_size", "shared")
_INTEGERS = ("owner", "base", "candidates", "members")
# Components index arrays, so a stray large number must not take all memory.
_MAX_COMPONENT = 10**7


class SumBase:
    """The state of `kernels`, kept in step with a store whose slots are the ids."""

    def __init__(self, store: SparseCutStore) -> None:
        self._store = store
        self._alpha, self._owned = np.zeros(1), np.zeros(1, np.bool_)
        arrays: dict[str, Any] = {
            name: np.zeros(1, np.int64 if name in _INTEGERS else np.float64)
            for name in _BY_ID + _BY_POSITION + _BY_OWNER
        }
        arrays["status"] = np.zeros(1, np.int8)
        self._state = state.SumState(
            pool=store.pool,
            tol=state.Tolerances(),
            R=np.zeros((0, 0)),
            work=np.zeros((2, 1)),
            reference=np.full(1, -1),
            W=np.ones(store.dim),
            counts=np.zeros(8, np.int64),
            reals=np.zeros(4),
            **self._workspace(),
            **arrays,
        )

    @property
    def dim(self) -> int:
        return self._store.dim

    @property
    def pivots(self) -> int:
        """How often an item has entered or left the base inside a solve. A swap counts once."""
        return int(self._state.counts[state.PIVOTS])

    @property
    def refactorizations(self) -> int:
        """How often the factor was built again, not updated."""
        return int(self._state.counts[state.REFACTORIZATIONS])

    def add(self, g: Any, alpha: float) -> int:
        """Add a cut to component 0, and return its id."""
        return self.add_to(0, g, alpha)

    def add_to(self, component: int, g: Any, alpha: float) -> int:
        """Add the cut v_component ≥ gᵀd − alpha, and return its id. g may be SciPy sparse."""
        return self._put(as_vector(g, self.dim, "g"), alpha, _owners([component]))

    def add_row(self, a: Any, beta: float) -> int:
        """Add the row aᵀd ≤ beta, and return its id."""
        return self._put(
            as_vector(a, self.dim, "a"), as_finite(beta, "beta"), np.full(1, state.ROWS)
        )

    def add_stored(self, slot: int, alpha: float, component: int = 0) -> int:
        """Add the cut whose subgradient is in this slot of the store. The slot is its id."""
        return int(self.add_stored_many([slot], [alpha], [component])[0])

    def add_stored_row(self, slot: int, beta: float) -> int:
        """Add the row whose normal is in this slot of the store. The slot is its id."""
        self._register(self._unused([slot]), as_finite(beta, "beta"), np.full(1, state.ROWS))
        return int(slot)

    def add_stored_many(self, slots: ArrayLike, alphas: ArrayLike, components: ArrayLike) -> Ints:
        """Do `add_stored` for each triple, and return the ids."""
        ids, owners = self._unused(slots), _owners(components)
        if len(owners) != len(ids):
            raise ValueError(f"there are {len(ids)} slots, but {len(owners)} components")
        self._register(ids, as_vector(alphas, len(ids), "alphas"), owners)
        return ids

    def remove(self, id: int) -> None:
        """Remove a cut or a row, basic or not. Its slot is released if this backend filled it."""
        self.remove_many([id])

    def remove_many(self, ids: ArrayLike) -> None:
        """Do `remove` for each id."""
        s, checked = self._state, checks.distinct(self._check_ids(ids))
        basic = checked[s.status[checked] >= state.MEMBER]
        if len(basic):
            kernels.drop(s, basic)
        s.status[checked] = state.ABSENT
        owned = checked[self._owned[checked]]
        if len(owned):
            self._owned[owned] = False
            self._store.release_many(owned)

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α or a row's β."""
        self._alpha[self._check_ids([id])] = as_finite(alpha, "alpha")

    def set_alphas(self, ids: ArrayLike, alphas: ArrayLike) -> None:
        """Change the α of each of `ids`."""
        checked = self._check_ids(ids)
        self._alpha[checked] = as_vector(alphas, len(checked), "alphas")

    def _put(self, vector: Floats, alpha: float, owners: Ints) -> int:
        alpha = as_finite(alpha, "alpha")
        slot = self._store.put(vector)
        self._register(np.full(1, slot), alpha, owners)
        self._owned[slot] = True
        return slot

    def _register(self, ids: Ints, alphas: Floats | float, owners: Ints) -> None:
        """Make stored vectors items. The next solve measures them."""
        if not len(ids):
            return
        self._make_room(int(owners.max()) + 1)
        s = self._state
        self._alpha[ids], s.owner[ids] = alphas, owners
        s.norm[ids], s.status[ids] = -1.0, state.IDLE
        s.counts[state.TOP] = max(s.counts[state.TOP], ids.max() + 1)

    def _make_room(self, owners: int) -> None:
        """Follow the store's growth, and hold at least this many owners."""
        size, s = self._store.capacity, self._state
        if size > len(s.x):
            grown: dict[str, Any] = {n: padded(getattr(s, n), size) for n in _BY_ID + _BY_POSITION}
            s = s._replace(work=np.zeros((2, size)), **grown)
            self._alpha, self._owned = padded(self._alpha, size), padded(self._owned, size)
        if owners > len(s.v):
            size = max(owners, 3 * len(s.v) // 2)
            grown = {name: padded(getattr(s, name), size) for name in _BY_OWNER}
            s = s._replace(reference=padded(s.reference, size, -1), **grown)
        self._state = s

    def _workspace(self) -> dict[str, Any]:
        """The arrays by variable that each solve fills afresh."""
        n = self.dim
        return {"z": np.zeros(n), "Wz": np.zeros(n), "scratch": np.zeros((2, n))}

    def _current(self) -> state.SumState:
        """The state, with the store's present pool."""
        if self._store.dim != len(self._state.W):
            raise ValueError("the store's length has changed: use add_variable or remove_variable")
        if self._state.pool is not self._store.pool:
            self._state = self._state._replace(pool=self._store.pool)
        return self._state

    def _unused(self, slots: ArrayLike) -> Ints:
        ids, status = checks.distinct(self._store.check_slots(slots)), self._state.status
        if status[ids[ids < len(status)]].any():
            raise ValueError("a slot is already a cut or a row of this master")
        return ids

    def _check_ids(self, ids: ArrayLike) -> Ints:
        return checks.live_ids(ids, self._state.status)


def _owners(components: ArrayLike) -> Ints:
    array = as_integers(components, "components")
    if len(array) and not 0 <= array.min() <= array.max() <= _MAX_COMPONENT:
        raise ValueError(f"components must be numbered from 0 to at most {_MAX_COMPONENT}")
    return array + 1
