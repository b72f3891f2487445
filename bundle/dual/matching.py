"""Which blocks and rows of an earlier problem are which of a later one."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from bundle._types import Floats
from oracles.lagrangian.blocks import LinearBlock
from oracles.lagrangian.problem import AnyBlock, Lagrangian


def matching_blocks(old: Sequence[AnyBlock], new: Sequence[AnyBlock]) -> dict[int, int]:
    """The new place of each old block that is still there.

    A block is known as the same object, or by its `solve`, its data or its name. Its place alone
    counts only if no block has come, gone or moved.
    """
    is_as_long = len(old) == len(new)
    # Among as many blocks as before, equal data elsewhere are more likely chance than a move.
    keys = (id, _solve, _name) if is_as_long else (id, _solve, _data, _name)
    places: dict[int, int] = {}
    for key in keys:
        before, after = _unique(old, set(places), key), _unique(new, set(places.values()), key)
        found = {k: after[label] for label, k in before.items() if label in after}
        if key is _name and not is_as_long:
            found = {k: to for k, to in found.items() if k != to or not _is_numbered(old[k], k)}
        places |= found
    if is_as_long and all(k == place for k, place in places.items()):
        return places | {k: k for k in range(len(old)) if not _are_named_apart(old[k], new[k])}
    return places


def matching_prices(old: Lagrangian, multipliers: Floats, new: Lagrangian) -> Floats:
    """Each row's earlier price, by name if both problems have names, and zero for a new row."""
    before, after = old.row_names or [], new.row_names or []
    is_moved = any(a != b for a, b in zip(before, after, strict=False))
    if is_moved and set(before) & set(after) and len(set(after)) == len(after):
        prices = dict(zip(before, multipliers.tolist(), strict=True))
        return np.array([prices.get(name, 0.0) for name in after])
    return np.append(multipliers[: new.dim], np.zeros(max(new.dim - old.dim, 0)))


def _unique(
    blocks: Sequence[AnyBlock], taken: set[int], key: Callable[[AnyBlock], Hashable]
) -> dict[Hashable, int]:
    """The place of each block that is not taken, by a key that no other such block has."""
    labels = {k: key(block) for k, block in enumerate(blocks) if k not in taken}
    counts = Counter(labels.values())
    return {label: k for k, label in labels.items() if label is not None and counts[label] == 1}


def _solve(block: AnyBlock) -> Hashable:
    return None if isinstance(block, LinearBlock) else id(block.solve)


def _name(block: AnyBlock) -> str | None:
    return getattr(block, "name", None)


def _is_numbered(block: AnyBlock, place: int) -> bool:
    """A name such as "agent 2" may have passed to the next block, when one before it went."""
    return str(_name(block)).endswith((f" {place}", f" {place + 1}"))


def _are_named_apart(old: AnyBlock, new: AnyBlock) -> bool:
    return None not in (names := {_name(old), _name(new)}) and len(names) == 2


def _data(block: AnyBlock) -> Hashable:
    cost = id(block.cost) if callable(block.cost) else block.cost.tobytes()
    return id(type(block)), cost, block.coupling.data.tobytes(), block.coupling.indices.tobytes()
