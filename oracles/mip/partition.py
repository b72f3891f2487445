"""Which rows couple, and which block each of the others is in."""

import fnmatch
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from oracles.batch import Ints
from oracles.mip.model import Mip

COUPLING = -1  # in place of a block's number


def select_rows(model: Mip, coupling: Any) -> NDArray[np.bool_]:
    """A mask of the rows that a pattern, names and patterns, indices or a mask stand for."""
    names = model.row_names
    if isinstance(coupling, str):
        return _matching(names, coupling)
    chosen = np.array(list(coupling) if np.iterable(coupling) else coupling)
    if chosen.dtype.kind == "b" and chosen.shape == (len(names),):
        return chosen
    if chosen.ndim != 1 or (len(chosen) and chosen.dtype.kind not in "iuU"):
        raise ValueError(
            f"coupling must be a pattern, a list of patterns, the names or indices of some rows, "
            f"or a mask of all {len(names)}"
        )
    keys = names if chosen.dtype.kind == "U" else range(len(names))
    places = {key: place for place, key in enumerate(keys)}
    mask = np.zeros(len(names), bool)
    for key in chosen.tolist():
        if key in places:
            mask[places[key]] = True
            continue
        missing = f"coupling: there is no row {key!r} among the model's {len(names)}"
        if not isinstance(key, str) or not key:
            raise ValueError(missing)
        try:
            mask |= _matching(names, key)
        except ValueError as error:
            raise ValueError(f"{missing}, and {error}") from None
    return mask


def components(model: Mip, coupling: NDArray[np.bool_]) -> Ints:
    """Each row's block: its connected component among the rows that do not couple."""
    rows, columns = model.matrix.shape
    entries = model.matrix.tocoo()
    inner = (~coupling & ~is_idle(model))[entries.row]
    edges = np.ones(inner.sum()), (entries.row[inner], rows + entries.col[inner])
    graph = sparse.coo_matrix(edges, shape=(rows + columns, rows + columns))
    labels = connected_components(graph, directed=False)[1][:rows]
    blocks = np.full(rows, COUPLING, dtype=np.int64)
    blocks[~coupling] = 1 + np.unique(labels[~coupling], return_inverse=True)[1]
    return blocks


def is_empty(model: Mip) -> NDArray[np.bool_]:
    return np.bincount(model.matrix.indices, minlength=len(model.row_lb)) == 0


def is_idle(model: Mip) -> NDArray[np.bool_]:
    """The rows that restrict nothing: those with no limits, and empty ones that hold."""
    free = np.isinf(model.row_lb) & np.isinf(model.row_ub)
    return free | (is_empty(model) & (model.row_lb <= 0.0) & (model.row_ub >= 0.0))


def _matching(names: Sequence[str], pattern: str) -> NDArray[np.bool_]:
    # Brackets are common in names, so only * and ? are wild.
    wildcard = re.compile(fnmatch.translate(pattern.replace("[", "[[]")))
    found, fault = [bool(wildcard.match(name)) for name in names], ""
    if not any(found):
        try:
            expression = re.compile(pattern)
            found = [bool(expression.search(name)) for name in names]
        except (re.error, OverflowError, RecursionError) as error:
            fault = f" (nor is it a regular expression: {error})"
    if not any(found):
        sample = ", ".join(repr(name[:40]) for name in names[:: len(names) // 4 + 1])
        raise ValueError(
            f"the coupling pattern {pattern!r} matches no row{fault}; "
            + (f"the rows have names like {sample}" if names else "the model has no rows")
        )
    return np.array(found)
