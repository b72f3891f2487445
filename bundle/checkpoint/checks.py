"""Checks that a checkpoint's arrays fit together, since compiled kernels trust their indices."""

from typing import Any

import numpy as np

from bundle.checkpoint.saved import Arrays, section
from bundle.model.ledger import FREE, ROW

_VECTORS = ("run.trial", "stop.start", "direction.d")


def require(holds: Any, subject: str) -> None:
    if not np.all(holds):
        raise ValueError(f"{subject} is out of range or has the wrong shape")


def require_indices(indices: np.ndarray, end: Any, subject: str, first: int = 0) -> None:
    require(indices.dtype.kind == "i" and indices.ndim == 1, subject)
    require((first <= indices) & (indices < end), subject)


def require_rows(arrays: Arrays, width: int) -> None:
    """A sparse matrix by rows. SciPy's own check passes some that its kernels would overrun."""
    indptr, indices, values = arrays["indptr"], arrays["indices"], arrays["values"]
    require_indices(indices, width, "a column index")
    require_indices(indptr, len(indices) + 1, "a row's start")
    require(np.diff(indptr) >= 0, "a row's start")
    require(indptr[0] == 0 and values.shape == indices.shape == (indptr[-1],), "a sparse matrix")
    require(np.isfinite(values), "a matrix entry")


def check_run(arrays: Arrays, dim: int, parts: int, flat: bool) -> None:
    """Raise ValueError or KeyError unless this is a run in `dim` variables. 0 parts is no sum."""
    is_bottomless = arrays.get("centre.value") == -np.inf  # then there is no model
    for key in arrays.keys() & _VECTORS[: 1 if is_bottomless else None]:
        require(arrays[key].shape == (dim,) and np.isfinite(arrays[key]).all(), key)
    for key, array in arrays.items():
        if key.startswith("metric-") and array.ndim:
            require(array.shape[-1] == dim and np.isfinite(array).all(), key)
        if key in ("rescaling.T", "rescaling.inverse"):
            require(array.shape == (dim, dim) and np.isfinite(array).all(), key)
        if key in ("rescaling.W", "rescaling.scale") or (key == "stop.units" and array.size):
            require(array.shape == (dim,) and (np.isfinite(array) & (array > 0.0)).all(), key)
        if key.endswith(".paths"):
            require(array.shape[:-1] == (2,), key)
        if key.endswith(".fraction"):
            require((array > 0.0) & (array <= 1.0), key)
    if "recent.points" in arrays:
        count = len(arrays["recent.values"])
        require(arrays["recent.points"].shape == (count, dim), "recent.points")
        require(0 <= arrays["recent.next"] < max(count, 1), "recent.next")
    require_rows(section(arrays, "region"), dim)
    rows = len(arrays["region.indptr"]) - 1
    for key in ("region.rhs", "region.margins", "region.origins.counts"):
        require(arrays[key].shape == (rows,), key)
    for key in arrays.keys() & {"origins.parts", "region.origins.parts"}:
        require_indices(arrays[key], max(parts, 1), key)
    components = 1
    if "evaluator.groups" in arrays:
        groups = arrays["evaluator.groups"]
        require_indices(groups, parts, "evaluator.groups")
        require(len(groups) == parts and np.bincount(groups).all(), "evaluator.groups")
        components = int(groups.max()) + 1 + (not flat)
    if "centre.x" in arrays and not is_bottomless:
        _check_pool(section(arrays, "pool"), dim, rows, components)
        for point in ("centre", "best", "probe") if parts else ():
            for key in (f"{point}.values", f"{point}.limits") * (f"{point}.x" in arrays):
                require(arrays[key].shape == (components,), key)
    if "warm.side" in arrays:
        require_indices(arrays["warm.side"], 2, "warm.side", first=-1)
    if "direction.d" in arrays:
        _check_direction(section(arrays, "direction"), arrays["pool.kind"])


def _check_pool(pool: Arrays, dim: int, rows: int, components: int) -> None:
    kind, top = pool["kind"], pool["top"]
    require_indices(kind, components, "pool.kind", first=FREE)
    require(0 <= top <= len(kind) and (kind[top:] == FREE).all(), "pool.top")
    require_indices(pool["source"][kind == ROW], rows, "pool.source")
    require(pool.get("components", components) == components, "pool.components")
    tangent = pool.get("tangent", -1)
    require(tangent == -1 or (tangent >= 0 and kind[tangent] == components - 1), "pool.tangent")
    require(np.isfinite(pool["alpha"][kind != FREE]), "pool.alpha")
    if "vectors" in pool:
        require(pool["vectors"].shape == ((kind != FREE).sum(), dim), "pool.vectors")
        require(np.isfinite(pool["vectors"]), "pool.vectors")
    else:
        require_rows(pool, dim)
        require(len(pool["indptr"]) == (kind != FREE).sum() + 1, "pool.indptr")


def _check_direction(direction: Arrays, kind: np.ndarray) -> None:
    require(len(direction["ids"]) > 0, "direction.ids")
    for prefix, fits in (("", kind >= 0), ("row_", kind == ROW)):
        ids, weights = direction[f"{prefix}ids"], direction[f"{prefix}weights"]
        require_indices(ids, len(kind), f"direction.{prefix}ids")
        require(fits[ids].all() and len(np.unique(ids)) == len(ids), f"direction.{prefix}ids")
        is_valid = weights.shape == ids.shape and (np.isfinite(weights) & (weights >= 0.0)).all()
        require(is_valid, f"direction.{prefix}weights")
