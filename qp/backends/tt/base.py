"""The events that all forms of TT share: items come, go and change their α."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_finite, as_positive, as_vector, is_vector
from qp._handle import Handle
from qp.backends import checks
from qp.backends.tt import kernels, state
from qp.backends.tt.sensitivity import Sensitivity, analyze
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.stores.dense import CutStore

# Raise this when the kernels' state changes its meaning. Older snapshots then start cold.
_LAYOUT = 4
# Solutions can share these, as there is nothing in them to change.
_NO_IDS, _NO_WEIGHTS = np.empty(0, np.int64), np.empty(0)


class TTBase:
    """The state of `kernels`, kept in step with a store whose slots are the ids."""

    # Called now and then during a long solve. It may raise, to give the solve up.
    on_pause: Callable[[], None] | None = None

    def __init__(self, store: CutStore) -> None:
        self._store = store
        self._owned: set[int] = set()
        self._solved_t: float | None = None
        self._state = state.empty_state(store.vectors)
        self._handle = Handle(self._state)
        self._adopt(self._state)

    @property
    def pivots(self) -> int:
        """How often an item has entered or left the base inside a solve."""
        return int(self._state.counts[state.PIVOTS])

    @property
    def refactorizations(self) -> int:
        """How often the factor was built again, not updated."""
        return int(self._state.counts[state.REFACTORIZATIONS])

    def remove(self, id: int) -> None:
        """Remove a cut or a row, basic or not."""
        is_plain = type(id) is int and 0 <= id < self._limit
        if not (is_plain and kernels.drop(self._handle.address, id)):
            kernels.drop(self._handle.address, checks.live_id(id, self._state.status))
        self._solved_t = None
        if id in self._owned:
            self._owned.remove(id)
            self._store.release(int(id))

    def set_alpha(self, id: int, alpha: float) -> None:
        """Change a cut's α or a row's β."""
        self._state.alpha[checks.live_id(id, self._state.status)] = as_finite(alpha, "alpha")
        self._solved_t = None

    def set_alphas(self, ids: Any, alphas: Any) -> None:
        """Change the α of each of `ids`."""
        is_plain = is_vector(ids, np.int64) and is_vector(alphas, np.float64)
        if not (is_plain and kernels.assign(self._handle.address, ids, alphas)):
            checked = self._check_ids(ids)
            self._state.alpha[checked] = as_vector(alphas, len(checked), "alphas")
        self._solved_t = None

    def solve(self, t: float) -> Solution:
        """Solve the master for the proximal parameter t, starting from the last base."""
        t = as_positive(t, "t")
        self._solved_t = None
        d = self._optimize(t)
        self._solved_t = t
        s = self._state
        cuts, end = s.counts.item(state.CUTS), s.counts.item(state.ROWS)
        ids, weights = s.chosen[:end].copy(), s.weights[:end].copy()
        v = s.reals.item(state.VALUE)
        if cuts == end:
            return Solution(d, v, ids, weights, _NO_IDS, _NO_WEIGHTS)
        return Solution(d, v, ids[:cuts], weights[:cuts], ids[cuts:], weights[cuts:])

    def products(self, ids: ArrayLike) -> Floats:
        """Return gᵀd for each of `ids`, from the last solve and without a product."""
        checked, s = self._check_ids(ids), self._state
        self._last_t()
        # A slack below zero is rounding, which must not make an equality's two rows disagree.
        slack = np.maximum(s.slack[checked], 0.0)
        return self._state.alpha[checked] + s.c[checked] * s.reals[state.VALUE] - slack

    def move(self, step: float, change: float) -> None:
        """Move the centre by step·d, the last direction, while f changes by `change`.

        Each α becomes α − step·gᵀd + change, and each β becomes β − step·aᵀd.
        """
        step, change = as_finite(step, "step"), as_finite(change, "change")
        ids = self._live()
        self._state.alpha[ids] += change * self._state.c[ids] - step * self.products(ids)
        self._solved_t = None

    def sensitivity(self) -> Sensitivity:
        """Say how the last solution changes with t, and for which t its base stays optimal."""
        return analyze(self._state, self._handle, self._last_t())

    def snapshot(self) -> dict[str, Any]:
        """Return the warm state as plain arrays: all but the items, their α and the bounds."""
        top = self._state.counts[state.TOP]
        arrays = {
            name: array[(slice(top),) * array.ndim] for name, array in self._by_item().items()
        }
        return {"layout": _LAYOUT, **arrays, **self._by_variable()}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Go on from a snapshot of a backend with the same items. One that is not is ignored."""
        if arrays["layout"] != _LAYOUT:
            return
        size, rank, top = arrays["counts"][[state.SIZE, state.RANK, state.TOP]]
        dim = arrays["counts"][state.DIM]
        if not 0 <= rank <= size <= top <= len(self._state.G) or dim != self._store.dim:
            return
        basic, live = np.flatnonzero(arrays["status"] == state.BASIC), self._live()
        same_items = np.array_equal(np.flatnonzero(arrays["status"]), live)
        if same_items and np.array_equal(np.sort(arrays["base"][:size]), basic):
            # The highest id that was ever used may lie far beyond those that are left.
            self._adopt(state.with_room(self._state, int(top)))
            for name, array in self._by_item().items():
                array[(slice(top),) * array.ndim] = arrays[name]
            for name, array in self._by_variable().items():
                array[:] = arrays[name]

    def _by_item(self) -> dict[str, Any]:
        names = ("Q", "R", "inverse", "x", "moved", "norm", "status", "base", "z1", "z2", "wear")
        return {name: getattr(self._state, name) for name in names}

    def _by_variable(self) -> dict[str, Any]:
        return {name: getattr(self._state, name) for name in ("W", "counts", "reals")}

    def _optimize(self, t: float) -> Floats:
        """Run the kernels, and return d."""
        d = np.empty(len(self._state.z))
        if (outcome := self._run_kernels(t, d)) != kernels.SOLVED:
            self._check_outcome(outcome)
        return d

    def _run_kernels(self, t: float, d: Floats) -> int:
        outcome = kernels.optimize(self._handle.address, t, False, d)
        while outcome == kernels.PAUSED:
            self._pause()
            outcome = kernels.optimize(self._handle.address, t, True, d)
        return outcome

    def _pause(self) -> None:
        if self.on_pause is not None:
            self.on_pause()

    def _check_outcome(self, outcome: int) -> None:
        if outcome == kernels.NO_CUT:
            raise BackendError(checks.NO_CUT)
        if outcome == kernels.RAY:
            raise InfeasibleError(checks.NO_DIRECTION)
        if outcome == kernels.STUCK:
            raise BackendError(checks.STUCK)

    def _register(self, slot: int, alpha: float, coefficient: float) -> int:
        """Make a stored vector an item. Its row of Q is computed by the next solve."""
        if slot >= self._limit or self._state.G is not self._store.vectors:
            self._follow_store(slot)
        if not kernels.register(self._handle.address, slot, alpha, coefficient):
            raise ValueError(f"the slot {slot} has been added already")
        self._solved_t = None
        return slot

    def _put(self, vector: Floats, alpha: float, coefficient: float) -> int:
        alpha, coefficient = as_finite(alpha, "alpha"), as_finite(coefficient, "coefficient")
        if coefficient < 0.0:
            raise ValueError(f"coefficient must not be negative, but is {coefficient}")
        slot = self._store.put(vector)
        self._owned.add(slot)
        return self._register(slot, alpha, coefficient)

    def _follow_store(self, slot: int) -> None:
        """Take the store's present vectors, and make room for this slot."""
        G, dim = self._store.vectors, len(self._state.z)
        if G.shape[1] != dim:
            raise ValueError(f"the store now holds vectors of length {G.shape[1]}, not {dim}")
        self._adopt(state.with_room(self._state, slot + 1)._replace(G=G))

    def _adopt(self, arrays: state.TTState) -> None:
        self._state, self._handle = arrays, Handle(arrays, self._handle)
        self._limit = min(len(arrays.G), state.room(arrays))  # kernels take the ids below this

    def _live(self) -> Ints:
        return np.flatnonzero(self._state.status)

    def _last_t(self) -> float:
        if self._solved_t is None:
            raise ValueError("the master has changed since it was last solved: call solve first")
        return self._solved_t

    def _check_ids(self, ids: ArrayLike) -> Ints:
        return checks.live_ids(ids, self._state.status)
