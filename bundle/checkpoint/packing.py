"""A run's compound values as plain arrays, and back."""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

import qp
from bundle.checkpoint.checks import require, require_indices
from bundle.checkpoint.saved import Arrays
from bundle.core.steps import Direction
from bundle.evaluate.evaluator import Evaluation
from bundle.result import State
from oracles.batch import Answer, Origin

_POINT = ("x", "value", "g", "error", "objective", "violation", "total_violation", "accuracy")
_POINT_OF_A_SUM = ("values", "limits")
_SOLUTION = ("d", "v", "ids", "weights", "row_ids", "row_weights")


def _plain(array: np.ndarray) -> Any:
    return array.copy() if array.ndim else array.item()


def pack_point(point: Evaluation) -> dict[str, Any]:
    names = _POINT if point.values is None else _POINT + _POINT_OF_A_SUM
    return {name: getattr(point, name) for name in names}


def unpack_point(arrays: Arrays, dim: int) -> Evaluation:
    for name in _POINT:
        require(arrays[name].shape == ((dim,) if name in ("x", "g") else ()), f"a point's {name}")
    require(np.isfinite([arrays["x"], arrays["g"]]), "a point")
    return Evaluation(**{name: _plain(array.astype(float)) for name, array in arrays.items()})


def pack_direction(direction: Direction) -> dict[str, Any]:
    solution = {name: getattr(direction.solution, name) for name in _SOLUTION}
    return {"predicted": direction.predicted, "error": direction.error, **solution}


def unpack_direction(arrays: Arrays, trial: np.ndarray) -> Direction:
    solution = qp.Solution(*(_plain(arrays[name]) for name in _SOLUTION))
    return Direction(trial, arrays["predicted"].item(), arrays["error"].item(), solution)


def pack_origins(origins: Sequence[Origin | None]) -> dict[str, Any]:
    """Lists of weighted answers, with each ragged level as lengths and one flat array."""
    answers = [answer for origin in origins for _, answer in origin or ()]
    return {
        "counts": np.array([len(origin or ()) for origin in origins], np.int64),
        "weights": np.array([weight for origin in origins for weight, _ in origin or ()]),
        "parts": np.array([answer.part for answer in answers], np.int64),
        "is_ray": np.array([answer.is_ray for answer in answers], bool),
        "ranks": np.array([len(answer.shape) for answer in answers], np.int64),
        "shapes": np.array([size for answer in answers for size in answer.shape], np.int64),
        "lengths": np.array([len(answer.indices) for answer in answers], np.int64),
        "indices": np.concatenate([np.empty(0, np.int64), *(a.indices for a in answers)]),
        "values": np.concatenate([np.empty(0), *(answer.values for answer in answers)]),
    }


def pieces(flat: Any, lengths: np.ndarray) -> list[Any]:
    require_indices(lengths, len(flat) + 1, "a length")
    require(lengths.sum() == len(flat), "a length")
    ends = np.cumsum(lengths).tolist()
    return [flat[end - length : end] for end, length in zip(ends, lengths.tolist(), strict=True)]


def unpack_origins(arrays: Arrays) -> list[Origin | None]:
    columns = (
        arrays["parts"].tolist(),
        [piece.copy() for piece in pieces(arrays["indices"], arrays["lengths"])],
        [piece.copy() for piece in pieces(arrays["values"], arrays["lengths"])],
        [tuple(shape) for shape in pieces(arrays["shapes"].tolist(), arrays["ranks"])],
        arrays["is_ray"].tolist(),
    )
    answers = [Answer(*parts) for parts in zip(*columns, strict=True)]
    require_indices(arrays["shapes"], 2**31, "the shape of a primal answer")
    sizes = np.repeat([math.prod(answer.shape) for answer in answers], arrays["lengths"])
    require_indices(arrays["indices"], sizes, "an index in a primal answer")
    pairs = list(zip(arrays["weights"].tolist(), answers, strict=True))
    return [origin or None for origin in pieces(pairs, arrays["counts"])]


class HistoryColumns:
    """The history by columns. Each record is converted once, however often it is saved."""

    _NAMES = tuple(field.name for field in fields(State))

    def __init__(self) -> None:
        self._table = np.empty((0, len(self._NAMES)))

    def pack(self, history: list[State]) -> dict[str, Any]:
        fresh = [[getattr(s, name) for name in self._NAMES] for s in history[len(self._table) :]]
        self._table = np.vstack([self._table, np.reshape(fresh, (-1, len(self._NAMES)))])
        return dict(zip(self._NAMES, self._table.T, strict=True))

    @classmethod
    def unpack(cls, arrays: Arrays) -> list[State]:
        columns = [arrays[field.name].astype(field.type).tolist() for field in fields(State)]
        return [State(*row) for row in zip(*columns, strict=True)]
