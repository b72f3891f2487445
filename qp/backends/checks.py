"""The checks and the messages that the built-in backends share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qp._arrays import Floats, Ints, as_integers, as_vector, is_integer
from qp.stores.dense import CutStore

NO_CUT = "the master has no cut, so it is unbounded: add one first"
NO_DIRECTION = "no direction satisfies the rows and the bounds"
STUCK = (
    "the master could not be solved to working accuracy; "
    "rescale the problem if its subgradients or t are extreme"
)


def store_for(dim: int, store: Any = None, kind: Any = CutStore) -> Any:
    """Return the caller's store if it has this dimension, or a new one of this kind for None."""
    if not is_integer(dim) or dim < 1:
        raise ValueError(f"dim must be a positive integer, not {dim!r}")
    if store is not None and not isinstance(store, kind):
        raise ValueError(f"the store must be a {kind.__name__}, not a {type(store).__name__}")
    if store is not None and store.dim != dim:
        raise ValueError(f"the store holds vectors of length {store.dim}, not {dim}")
    return store or kind(int(dim))


def filled_slot(slot: int, store: CutStore) -> int:
    """Return `slot` if it holds a finite vector."""
    if not store.holds(slot):
        raise ValueError(f"slot {slot} holds no vector; put one in the store first")
    vector = store.vectors[slot]
    if not math.isfinite(np.vdot(vector, vector)):  # one pass clears all but the longest
        as_vector(vector, store.dim, f"slot {slot}")
    return int(slot)


def distinct(ids: Any) -> Any:
    if len(ids) > 1 and np.bincount(ids).max() > 1:
        raise ValueError(f"the id {np.bincount(ids).argmax()} is given twice")
    return ids


def live_id(id: int, live: Any) -> int:
    """Return `id` if `live`, an array by id, is true there."""
    if not (is_integer(id) and 0 <= id < len(live) and live[int(id)]):
        raise ValueError(f"no cut or row has the id {id}")
    return int(id)


def live_ids(ids: ArrayLike, live: Any) -> Ints:
    """Do `live_id` for a sequence."""
    array = as_integers(ids, "ids")
    known = (array >= 0) & (array < len(live)) & (live.take(array, mode="clip") != 0)
    if not known.all():
        raise ValueError(f"no cut or row has the id {array[known.argmin()]}")
    return array


def by_slot(store: Any, ids: Any, entries: ArrayLike) -> Floats:
    """Spread one variable's entries over all slots."""
    column = np.zeros(store.capacity)
    column[distinct(ids)] = as_vector(entries, len(ids), "entries")
    return column


def require_removable(index: int, dim: int) -> None:
    if not (is_integer(index) and 0 <= index < dim):
        raise ValueError(f"no variable has the index {index!r}")
    if dim == 1:
        raise ValueError("the last variable cannot be removed")
