"""Random sequences of backend events: how to make them, to simplify them and to tell them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qp._arrays import Floats
from qp.metric import LowRankMetric
from qp.testing.model import Model
from qp.trace.events import ADDITIONS, Event

_DIMS = (2, 1, 3, 5, 8)
_ROUNDS = 10
# With a gap, as when a part of a sum has not yet given a cut.
_COMPONENTS = (0, 1, 1, 2, 4)
_STYLES = ("plain", "degenerate", "plain", "degenerate", "scaled", "degenerate", "plain")


class Sequence(NamedTuple):
    dim: int
    events: list[Event]
    # For the end of a run, the decrease that the driver must be able to tell from none.
    resolution: float | None = None


def generate(rng: np.random.Generator, number: int, capabilities: tuple[str, ...]) -> Sequence:
    """Make the sequence of this number. The first few use the four methods alone."""
    dim = _DIMS[number % len(_DIMS)]
    chosen = [word for word in capabilities if number >= len(_DIMS) and rng.random() < 0.6]
    author = _Author(rng, dim, _STYLES[number % len(_STYLES)], chosen)
    for _ in range(_ROUNDS):
        author.write_round()
    if "rows" in chosen and rng.random() < 0.3:
        author.write_contradiction()
    return Sequence(dim, author.events)


class _Author:
    """Writes events whose masters are feasible: the point `inside` meets each row and bound."""

    def __init__(self, rng: np.random.Generator, dim: int, style: str, chosen: list[str]) -> None:
        self.rng, self.degenerate, self.model = rng, style == "degenerate", Model(dim)
        self.events: list[Event] = []
        self.added = 0
        # Powers of two keep degenerate data exactly degenerate.
        powers = rng.integers(-6, 7, 2) if style == "scaled" else (0, 0)
        self.slope, self.length = 2.0 ** int(powers[0]), 2.0 ** int(powers[1])
        self.inside = self._numbers(dim) * self.length * rng.integers(2) / 2
        self.forms = [word.split()[0] for word in chosen if word.endswith("metric")]
        self.has_metric = False
        self.moves: list[Callable[[], None]] = [self._cut] * 4 + [self._remove, self._alpha]
        extras = {"rows": self._row, "bounds": self._bounds, "shift": self._shift}
        self.moves += [move for word, move in extras.items() if word in chosen]
        self.moves += [self._metric] * bool(self.forms) + [self._resize] * ("resize" in chosen)
        if "components" in chosen:
            self.moves += [self._component_cut] * 6
        self._cut()

    def write_round(self) -> None:
        for choice in self.rng.integers(len(self.moves), size=self.rng.integers(5)):
            self.moves[choice]()
        self._write(
            "solve", float(self.rng.choice([1, 1, 0.125, 0.5, 4]) * self.length / self.slope)
        )

    def write_contradiction(self) -> None:
        """Make the master infeasible, and then feasible again."""
        a = np.ones(self.model.dim)
        self._add("add_row", a, float(self.inside.sum() + self.length))
        self._add("add_row", -a, float(-self.inside.sum() - 2 * self.length))
        self._write("solve", self.length / self.slope)
        self._write("remove", self.added - 1)
        self._write("solve", self.length / self.slope)

    def _cut(self) -> None:
        g = self._vector(self.model.cuts, self.slope)
        self._add("add", g, self._cut_side())

    def _component_cut(self) -> None:
        g, component = self._vector(self.model.cuts, self.slope), self.rng.choice(_COMPONENTS)
        self._add("add_to", int(component), g, self._cut_side())

    def _row(self) -> None:
        a = self._vector(sorted(self.model.rows), 1.0)
        self._add("add_row", a, self._row_side(a))

    def _remove(self) -> None:
        spare = sorted(self.model.rows) + (self.model.cuts if len(self.model.cuts) > 1 else [])
        if spare:
            self._write("remove", int(self.rng.choice(spare)))

    def _alpha(self) -> None:
        number = int(self.rng.choice(list(self.model.vectors)))
        self._write("set_alpha", number, self._side(number))

    def _shift(self) -> None:
        numbers = self._some(list(self.model.vectors))
        self._write("set_alphas", numbers, np.array([self._side(i) for i in numbers]))

    def _bounds(self) -> None:
        room = np.abs(self._numbers(2, self.model.dim)) * self.length / 2
        room[self.rng.random(room.shape) < self.rng.choice([0, 0.3, 0.3, 1])] = np.inf
        self._write("set_bounds", self.inside - room[0], self.inside + room[1])

    def _metric(self) -> None:
        form, dim = self.rng.choice(self.forms), self.model.dim
        diagonal = 2.0 ** self.rng.integers(-2, 3, dim)
        factors = self.rng.integers(-2, 3, (2, dim)) / 2
        # The negative entry of the core takes less than half of the diagonal away.
        core = np.diag([1.0, -1 / (1 + 2 * factors[1] @ (factors[1] / diagonal))])
        W = LowRankMetric(diagonal, factors, core)
        self._write("set_metric", {"diagonal": diagonal, "dense": W.toarray()}.get(form, W))
        self.has_metric = True

    def _resize(self) -> None:
        spare = np.flatnonzero(self.inside == 0)
        if self.model.dim > 1 and spare.size and self.rng.random() < 0.5:
            index = int(self.rng.choice(spare))
            self._write("remove_variable", index)
            self.inside = np.delete(self.inside, index)
        else:
            numbers = self._some(list(self.model.vectors))
            sizes = np.where(np.isin(numbers, self.model.cuts), self.slope, 1.0)
            self._write("add_variable", numbers, self._numbers(len(numbers)) * sizes)
            self.inside = np.append(self.inside, 0.0)
        if self.has_metric:
            # The protocol leaves open what a change of dimension does to a metric.
            self._metric()

    def _vector(self, earlier: list[int], size: float) -> Floats:
        """Return a new vector or, if degenerate, maybe a copy, opposite or mean of earlier ones."""
        if self.degenerate and earlier and self.rng.random() < 0.5:
            a, b = (self.model.vectors[i] for i in self.rng.choice(earlier, 2))
            return (a, -a, (a + b) / 2, 2 * a - b)[self.rng.integers(4)] + 0.0
        return self._numbers(self.model.dim) * size

    def _side(self, number: int) -> float:
        is_row = number in self.model.rows
        return self._row_side(self.model.vectors[number]) if is_row else self._cut_side()

    def _cut_side(self) -> float:
        alpha = self._numbers(1)[0] * self.slope * self.length / 2
        return float(alpha if self.rng.random() < 0.2 else abs(alpha))

    def _row_side(self, a: Floats) -> float:
        return float(a @ self.inside + abs(self._numbers(1)[0]) * self.length / 2)

    def _numbers(self, *shape: int) -> Floats:
        """Return numbers that are short to print, and whose sums and products are exact."""
        if self.degenerate:
            return self.rng.integers(-1, 2, shape).astype(float)
        return np.round(16 * self.rng.normal(size=shape)) / 16 + 0.0

    def _some(self, numbers: list[int]) -> Any:
        return self.rng.permutation(numbers)[: self.rng.integers(len(numbers)) + 1]

    def _add(self, method: str, *args: Any) -> None:
        self._write(method, *args, result=self.added)
        self.added += 1

    def _write(self, method: str, *args: Any, result: int | None = None) -> None:
        self.events.append(Event(method, args, result))
        self.model.apply(self.events[-1])


def simpler(sequence: Sequence) -> Iterator[Sequence]:
    """Yield the sequence without a run of its events, long runs first, where it stays valid."""
    events, run = sequence.events, len(sequence.events) // 2
    while run:
        for start in range(0, len(events) - run + 1, run):
            if rest := _repaired(sequence.dim, events[:start] + events[start + run :]):
                yield sequence._replace(events=rest)
        run = run // 2 if run > 4 else run - 1


def _repaired(dim: int, events: list[Event]) -> list[Event] | None:
    """Strike out what mentions a lost cut or row. Return None if the rest is still not valid."""
    model, kept, has_metric, stale_metric = Model(dim), [], False, False
    for event in events:
        method, args, _ = event
        if method in ("remove", "set_alpha") and args[0] not in model.vectors:
            continue
        if method in ("set_alphas", "add_variable"):
            live = np.isin(args[0], list(model.vectors))
            event = Event(method, (args[0][live], args[1][live]))
        if not _fits(event, model) or (method == "solve" and stale_metric):
            return None
        has_metric |= method == "set_metric"
        stale_metric = has_metric and (method.endswith("variable") or stale_metric)
        stale_metric &= method != "set_metric"
        model.apply(event)
        kept.append(event)
    return kept


def _fits(event: Event, model: Model) -> bool:
    method, args, _ = event
    if method in ADDITIONS:
        return len(args[-2]) == model.dim
    if method in ("set_bounds", "set_metric"):
        return bool(getattr(args[0], "factors", args[0]).shape[-1] == model.dim)
    if method == "remove_variable":
        return args[0] < model.dim and model.dim > 1
    if method == "set_alphas":
        return len(args[0]) > 0
    return method != "solve" or bool(model.cuts)


def told(sequence: Sequence) -> str:
    """Tell a sequence in words, one numbered line for each event."""
    lines = [f"make a backend of dimension {sequence.dim}"]
    rows = {event.result for event in sequence.events if event.method == "add_row"}
    for method, args, number in sequence.events:
        shown = [_shown(arg) for arg in args]
        is_row = method in ("remove", "set_alpha") and args[0] in rows
        lines.append(_WORDS[method].format(*shown, number=number, item="row" if is_row else "cut"))
    return "\n".join(f"  {step}. {line}" for step, line in enumerate(lines, start=1))


_WORDS = {
    "add": "add cut {number}, with g = {0} and alpha = {1}",
    "add_to": "add cut {number} to component {0}, with g = {1} and alpha = {2}",
    "add_row": "add row {number}, with a = {0} and beta = {1}",
    "remove": "remove {item} {0}",
    "set_alpha": "set the alpha of {item} {0} to {1}",
    "set_alphas": "set the alphas of {0} to {1} in one call",
    "set_bounds": "set the bounds to lower = {0} and upper = {1}",
    "set_metric": "set the metric to W = {0}",
    "add_variable": "add a variable, with the entries {1} in {0}",
    "remove_variable": "remove variable {0}",
    "solve": "solve with t = {0}",
}


def _shown(value: Any) -> str:
    if isinstance(value, LowRankMetric):
        parts = ", ".join(_shown(part) for part in (value.diagonal, value.factors, value.core))
        return f"LowRankMetric({parts})"
    return str(np.asarray(value).tolist())
