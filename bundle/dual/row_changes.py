"""Relax-and-cut: which separated rows join the problem, and when they leave it again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bundle._types import Floats
from bundle.checkpoint.checks import require
from bundle.checkpoint.packing import pieces
from bundle.checkpoint.saved import Arrays
from oracles.lagrangian.problem import Lagrangian, Rows

# Rounds for which an added row's price stays at zero before the row is dropped.
_PATIENCE = 30


class RowChanges:
    """The problem as it grows and shrinks. The rows that it began with always stay."""

    def __init__(self, problem: Lagrangian, feas_tol: float) -> None:
        self._problem, self._feas_tol, self._fixed = problem, feas_tol, problem.dim
        self._priced = np.zeros(0)  # the last round in which each added row had a price
        # A row that comes back after it was dropped stays for good, so that the run ends.
        self._dropped: set[bytes] = set()

    def save(self) -> dict[str, Any]:
        dropped = [np.frombuffer(key) for key in sorted(self._dropped)]
        lengths = np.array([len(key) for key in dropped], np.int64)
        return {
            "priced": self._priced,
            "dropped": np.concatenate([[], *dropped]),
            "lengths": lengths,
        }

    def restore(self, arrays: Arrays, problem: Lagrangian) -> None:
        require(arrays["priced"].shape == (problem.dim - self._fixed,), "changes.priced")
        self._problem, self._priced = problem, arrays["priced"].astype(float)
        dropped = pieces(arrays["dropped"].astype(float), arrays["lengths"])
        self._dropped = {key.tobytes() for key in dropped}

    def propose(
        self, rows: Any, primal: list[Floats], points: Sequence[Floats], round: int
    ) -> tuple[Lagrangian, list[int]] | None:
        """Return the next problem and the rows that it drops, or None if nothing is to be added.

        Only rows that are new, and that `primal` violates, are added.
        """
        problem, fixed = self._problem, self._fixed
        priced = np.any([point[fixed:] != 0.0 for point in points], axis=0)
        self._priced[priced] = np.maximum(self._priced[priced], round)
        if rows is None:
            return None
        if not isinstance(rows, Rows):
            raise TypeError(
                f"separate must return oracles.Rows or None, not a {type(rows).__name__}"
            )
        grown = problem.with_rows(rows)
        if (np.isfinite(grown.lb) & np.isfinite(grown.ub) & (grown.lb < grown.ub))[fixed:].any():
            raise ValueError("a separated row must be one-sided or an equality: split a range")
        activity, keys = grown.activity(primal), _keys(grown)
        violated = (
            np.maximum(grown.lb - activity, activity - grown.ub) > self._feas_tol * grown.scales
        )
        known = set(keys[: problem.dim])
        unseen = {keys[i]: i for i in range(problem.dim, grown.dim) if keys[i] not in known}
        added = [i for i in unseen.values() if violated[i]]
        if not added:
            return None
        stale = (self._priced < round - _PATIENCE) & ~violated[fixed : problem.dim]
        dropped = (fixed + np.flatnonzero(stale)).tolist()
        fresh = [np.inf if keys[i] in self._dropped else round for i in added]
        self._dropped.update(keys[i] for i in dropped)
        self._priced = np.append(self._priced[~stale], fresh)
        self._problem = grown.only_rows(
            np.append(np.delete(np.arange(problem.dim), dropped), added)
        )
        return self._problem, dropped


def _keys(problem: Lagrangian) -> list[bytes]:
    rows = problem.coupling.tocsr()
    rows.eliminate_zeros()
    spans = map(slice, rows.indptr[:-1], rows.indptr[1:])
    return [
        np.concatenate([[low, high], rows.indices[span], rows.data[span]]).tobytes()
        for span, low, high in zip(spans, problem.lb, problem.ub, strict=True)
    ]
