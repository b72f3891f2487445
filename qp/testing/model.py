"""The master that a sequence of events defines, and its KKT conditions in plain NumPy."""

import itertools
from collections.abc import Iterator

import numpy as np

from qp._arrays import Floats, Ints
from qp.metric import dense_metric
from qp.protocol import Solution
from qp.trace.events import ADDITIONS, Event


class Model:
    """Cuts and rows by their numbers in the events, with the bounds and a dense W."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.vectors: dict[int, Floats] = {}
        self.alphas: dict[int, float] = {}
        self.rows: set[int] = set()
        self.components: dict[int, int] = {}
        self.lower, self.upper = np.full(dim, -np.inf), np.full(dim, np.inf)
        self.W = np.eye(dim)

    @property
    def cuts(self) -> list[int]:
        return [number for number in self.vectors if number not in self.rows]

    @property
    def groups(self) -> dict[int, list[int]]:
        """The cuts of each component that has any."""
        groups: dict[int, list[int]] = {}
        for number in self.cuts:
            groups.setdefault(self.components[number], []).append(number)
        return groups

    def apply(self, event: Event) -> None:
        method, args, number = event
        if method in ADDITIONS:
            self.vectors[number], self.alphas[number] = args[-2:]
            self.components[number] = args[0] if method == "add_to" else 0
            self.rows |= {number} if method == "add_row" else set()
        elif method == "remove":
            del self.vectors[args[0]], self.alphas[args[0]]
            self.rows.discard(args[0])
        elif method == "set_alpha":
            self.alphas[args[0]] = args[1]
        elif method == "set_alphas":
            self.alphas.update(zip(args[0].tolist(), args[1], strict=True))
        elif method == "set_bounds":
            self.lower, self.upper = args
        elif method == "set_metric":
            self.W = dense_metric(args[0])
        elif method == "add_variable":
            self._append(dict(zip(args[0].tolist(), args[1], strict=True)))
        elif method == "remove_variable":
            self._delete(args[0])

    def contradictory(self) -> bool:
        """Say whether two opposite rows leave no room, the only way that sequences do so."""
        return any(
            np.array_equal(self.vectors[i], -self.vectors[j])
            and self.alphas[i] + self.alphas[j] < 0
            for i, j in itertools.combinations(self.rows, 2)
        )

    def faults(self, solution: Solution, t: float, accuracy: float) -> Iterator[str]:
        """Yield what is wrong with a solution. Only the first is sure to make sense."""
        if solution.d.shape != (self.dim,):
            yield f"d has the shape {solution.d.shape}, not ({self.dim},)"
        if not np.isfinite([*solution.d, solution.v]).all():
            yield "d or v is NaN or infinite"
        yield from _list_faults(solution.ids, solution.weights, set(self.cuts), "cut")
        yield from _list_faults(solution.row_ids, solution.row_weights, self.rows, "row")
        for words, error in self._errors(solution, t):
            if not error <= accuracy:
                yield f"{words} (relative error {error:.1e}; the accuracy is {accuracy:.1e})"

    def objectives(self, solution: Solution, t: float) -> tuple[float, float]:
        """The master's value at d, and the weights' lower bound on it. It must have cuts alone."""
        d, weights = solution.d, solution.weights.clip(0.0)
        level = max(g @ d - self.alphas[i] for i, g in self.vectors.items())
        weights /= weights.sum()
        z = weights @ [self.vectors[i] for i in solution.ids.tolist()]
        error = weights @ [self.alphas[i] for i in solution.ids.tolist()]
        return float(level + d @ d / (2 * t)), float(-error - t * (z @ z) / 2)

    def _errors(self, solution: Solution, t: float) -> Iterator[tuple[str, float]]:
        """Yield each KKT condition's error, relative to the largest terms that it can have."""
        d, v, groups = solution.d, solution.v, self.groups
        numbers = [*solution.ids.tolist(), *solution.row_ids.tolist()]
        weights = dict(zip(numbers, [*solution.weights, *solution.row_weights], strict=True))
        norms = {i: np.sqrt(g @ self.W @ g) for i, g in self.vectors.items()}
        pull = np.linalg.solve(self.W, d) / t
        force = sum(max(norms[i] for i in cuts) for cuts in groups.values()) or 1.0
        force += np.sqrt(abs(pull @ d) / t)
        force += sum(abs(weights.get(i, 0.0)) * norms[i] for i in self.rows)
        value = t * force**2 + max(abs(self.alphas[i]) for i in self.cuts)
        length = t * force * np.sqrt(np.diag(self.W))

        levels = dict.fromkeys(groups, v)
        for k, cuts in groups.items():
            total = sum(weights.get(i, 0.0) for i in cuts)
            whose = f"component {k}'s" if len(groups) > 1 else "the cuts'"
            yield f"{whose} weights sum to {total:.6g}, not 1", abs(total - 1)
            if len(groups) > 1:
                levels[k] = max(float(self.vectors[i] @ d - self.alphas[i]) for i in cuts)
        total = sum(levels.values())
        yield f"v is {v:.6g}, but the components' v_k sum to {total:.6g}", abs(v - total) / value
        outside = np.maximum(self.lower - d, d - self.upper) / length
        j = int(np.argmax(outside))
        box = f"[{self.lower[j]:.6g}, {self.upper[j]:.6g}]"
        yield f"d[{j}] = {d[j]:.6g} lies outside its bounds {box}", float(outside[j])
        for i, g in self.vectors.items():
            is_row, weight = i in self.rows, weights.get(i, 0.0)
            name = f"row {i}" if is_row else f"cut {i}"
            slack = self.alphas[i] - g @ d + (0.0 if is_row else levels[self.components[i]])
            size = t * force * norms[i] + abs(self.alphas[i]) or 1.0 if is_row else value
            share = weight * norms[i] / force if is_row else weight
            yield f"{name} has the negative weight {weight:.6g}", -float(share)
            yield f"{name} is violated by {-slack:.6g}", -float(slack / size)
            yield (
                f"{name} has the weight {weight:.6g} and the slack {slack:.6g}",
                share * slack / size,
            )

        z = sum((weight * self.vectors[i] for i, weight in weights.items()), np.zeros(self.dim))
        residual = z + pull
        # A bound takes up the part of the residual that presses on it, if d is as good as on it.
        room = np.where(residual < 0, self.upper - d, d - self.lower) / length
        unheld = np.abs(residual) * np.sqrt(np.diag(self.W)) / force
        j = int(np.argmax(errors := unheld * np.minimum(room, 1.0)))
        words = f"d does not go with the weights, t and the metric: d[{j}] is {d[j]:.6g}"
        yield f"{words}, and −t·W·z has {-t * (self.W @ z)[j]:.6g} there", errors[j]

    def _append(self, entries: dict[int, float]) -> None:
        self.vectors = {i: np.append(g, entries.get(i, 0.0)) for i, g in self.vectors.items()}
        self.lower, self.upper = np.append(self.lower, -np.inf), np.append(self.upper, np.inf)
        self.dim += 1
        self.W = np.eye(self.dim)

    def _delete(self, index: int) -> None:
        self.vectors = {i: np.delete(g, index) for i, g in self.vectors.items()}
        self.lower, self.upper = np.delete(self.lower, index), np.delete(self.upper, index)
        self.dim -= 1
        self.W = np.eye(self.dim)


def _list_faults(ids: Ints, weights: Floats, live: set[int], kind: str) -> Iterator[str]:
    if ids.ndim != 1 or ids.shape != weights.shape:
        yield f"the {kind}s' ids and weights have the shapes {ids.shape} and {weights.shape}"
    if not live.issuperset(ids.tolist()):
        yield f"the solution lists a {kind} that was removed, or never added as one"
    if len(set(ids.tolist())) < len(ids):
        yield f"the solution lists a {kind} twice"
    if not np.isfinite(weights).all():
        yield f"a {kind}'s weight is NaN or infinite"
