"""Primal recovery: the answers behind each cut, carried through weighted means."""

from collections.abc import Iterable

import numpy as np

from bundle._types import Floats
from oracles.batch import Answer, Origin
from oracles.replies import OracleError

# Repeated aggregation shrinks old weights geometrically. Below this, an answer is let go.
_NEGLIGIBLE = 1e-14


def mixed(weighted: Iterable[tuple[float, Origin | None]]) -> Origin:
    """The weighted sum of origins, with each distinct answer once."""
    found: dict[tuple[int, bool, bytes, bytes], tuple[float, Answer]] = {}
    for share, origin in weighted:
        for weight, answer in origin or ():
            key = answer.part, answer.is_ray, answer.indices.tobytes(), answer.values.tobytes()
            found[key] = share * weight + found.get(key, (0.0,))[0], answer
    return list(found.values())


def pruned(origin: Origin) -> Origin:
    return [(weight, answer) for weight, answer in origin if weight > _NEGLIGIBLE]


def means(origin: Origin) -> dict[int, Floats]:
    """Each part's weighted sum of its answers."""
    sums: dict[int, Floats] = {}
    for weight, answer in origin:
        if answer.part not in sums:
            sums[answer.part] = np.zeros(answer.shape)
        if sums[answer.part].shape != answer.shape:
            shapes = f"{sums[answer.part].shape} and {answer.shape}"
            raise OracleError(f"the replies' primal arrays have the different shapes {shapes}")
        sums[answer.part].flat[answer.indices] += weight * answer.values
    return sums


def averaged(origin: Origin) -> Origin:
    """One answer for each part, for a caller that needs only their mean."""
    return [(1.0, Answer.of(part, mean)) for part, mean in means(origin).items()]
