"""The file of a trace: an npz archive of plain arrays, laid out in docs/saved-files.md.

Every version ever written must stay readable. To change the layout, raise `VERSION`, keep this
reader for version 1, and add a file of the new version to tests/data.
"""

import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qp._arrays import Floats, as_box
from qp._files import draft_beside, replacing
from qp.metric import LowRankMetric, metric_form
from qp.protocol import BackendError, InfeasibleError, Solution
from qp.trace.events import Event

VERSION = 1
_FORMAT = "proxbundle-trace"

# The fields of each kind of event: f is a float, i an integer, F and I are vectors of them.
_FIELDS = {
    "add": "Ff",
    "add_row": "Ff",
    "remove": "i",
    "set_alpha": "if",
    "set_alphas": "IF",
    "set_bounds": "FF",
    "set_metric:diagonal": "F",
    "set_metric:dense": "F",
    "set_metric:low-rank": "FFF",
    "add_variable": "IF",
    "remove_variable": "i",
    "solve": "fFfIFIF",
    "solve:failed": "f",
    "solve:infeasible": "f",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TypeError, ValueError)
_RESIZES = {"add_variable": 1, "remove_variable": -1}


def write(path: str | os.PathLike[str], dim: int, events: list[Event]) -> None:
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    arrays = _pack(dim, events)
    with replacing(target, draft_beside(target), "xb") as file:
        np.savez_compressed(file, **arrays)


def read(path: str | os.PathLike[str]) -> tuple[int, list[Event]]:
    with Path(path).open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a whole npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                if "format" not in arrays or str(arrays["format"]) != _FORMAT:
                    raise ValueError(f"it has no format mark {_FORMAT!r}")
                if (version := int(arrays["version"])) <= VERSION:
                    return int(arrays["dim"]), list(_unpack(arrays))
        except (*_DAMAGE, KeyError) as error:
            raise ValueError(f"{path} is damaged or is not a trace: {error}") from error
    raise ValueError(
        f"{path} is a trace of version {version}, and this proxbundle reads up to version "
        f"{VERSION}; upgrade proxbundle"
    )


def _pack(dim: int, events: list[Event]) -> dict[str, Any]:
    kinds, fields, size = [], [], dim
    for event in events:
        kind, values = _encode(event, size)
        kinds.append(kind)
        fields += [np.asarray(value, np.float64).ravel() for value in values]
        size += _RESIZES.get(kind, 0)
    failures = [str(event.result) for event in events if isinstance(event.result, BackendError)]
    return {
        "format": _FORMAT,
        "version": VERSION,
        "dim": dim,
        "kinds": np.array(kinds, str),
        "sizes": np.array([len(field) for field in fields], np.int64),
        "values": np.concatenate([np.empty(0), *fields]),
        "messages": np.array(failures, str),
    }


def _encode(event: Event, dim: int) -> tuple[str, tuple[Any, ...]]:
    method, args, result = event
    if method == "set_bounds":
        return method, as_box(args[0], args[1], dim)
    if method == "set_metric":
        (W,), form = args, metric_form(args[0])
        if form == "low-rank":
            args = np.broadcast_to(W.diagonal, dim), W.factors, W.core
        return f"{method}:{form}", args
    if isinstance(result, BackendError):
        return "solve:infeasible" if isinstance(result, InfeasibleError) else "solve:failed", args
    if method == "solve":
        rows = result.row_ids, result.row_weights
        return method, (*args, result.d, result.v, result.ids, result.weights, *rows)
    return method, args


def _unpack(arrays: Any) -> Iterator[Event]:
    kinds, sizes, values = arrays["kinds"].tolist(), arrays["sizes"], arrays["values"]
    if unknown := set(kinds) - set(_FIELDS):
        raise ValueError(f"it has an event of the unknown kind {unknown.pop()!r}")
    needed = sum(len(_FIELDS[kind]) for kind in kinds)
    if sizes.shape != (needed,) or values.shape != (sizes.sum(),) or (sizes < 0).any():
        raise ValueError("the lengths of its arrays do not match")
    fields = iter(np.split(values.astype(np.float64, copy=False), np.cumsum(sizes)))
    messages = iter(arrays["messages"].tolist())
    dim, added = int(arrays["dim"]), 0
    live: set[int] = set()
    for position, kind in enumerate(kinds):
        args = tuple(_typed(next(fields), code) for code in _FIELDS[kind])
        if not _fits(kind, args, dim, live):
            raise ValueError(f"event {position} ({kind}) does not fit the events before it")
        if kind in ("add", "add_row"):
            yield Event(kind, args, added)
            live.add(added)
            added += 1
            continue
        yield _decode(kind, args, dim, messages)
        dim += _RESIZES.get(kind, 0)
        if kind == "remove":
            live.remove(args[0])


def _typed(field: Floats, code: str) -> Any:
    if code in "fF":
        return field.item() if code == "f" else field
    if not (np.isfinite(field).all() and (field == np.round(field)).all()):
        raise ValueError("it has an id that is not an integer")
    return int(field.item()) if code == "i" else field.astype(np.int64)


def _fits(kind: str, args: tuple[Any, ...], dim: int, live: set[int]) -> bool:
    """Say whether an event names only live ids, and has vectors of the right length."""
    if kind in ("remove", "set_alpha"):
        return args[0] in live
    if kind in ("set_alphas", "add_variable"):
        return live.issuperset(args[0].tolist()) and len(args[0]) == len(args[1])
    if kind == "remove_variable":
        return 0 <= args[0] < dim
    if kind.startswith("solve") or kind == "set_metric:dense":
        return True
    return len(args[0]) == dim and (kind != "set_bounds" or len(args[1]) == dim)


def _decode(kind: str, args: tuple[Any, ...], dim: int, messages: Iterator[str]) -> Event:
    method, _, variant = kind.partition(":")
    if kind == "solve":
        return Event(method, args[:1], Solution(*args[1:]))
    if method == "solve":
        failure = InfeasibleError if variant == "infeasible" else BackendError
        return Event(method, args, failure(next(messages, "")))
    if variant == "dense":
        return Event(method, (args[0].reshape(dim, dim),))
    if variant == "low-rank":
        diagonal, factors, core = args
        rank = len(factors) // dim
        metric = LowRankMetric(diagonal, factors.reshape(rank, dim), core.reshape(rank, rank))
        return Event(method, (metric,))
    return Event(method, args)
