"""`check_backend`: play sequences of events on a backend, and tell the shortest that fails."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qp.protocol import BackendError, InfeasibleError, Solution, capabilities
from qp.testing.endings import ending
from qp.testing.model import Model
from qp.testing.sequences import Sequence, generate, simpler, told
from qp.trace.events import ADDITIONS, Event, Player, copied, renumbered

# What an exact solver keeps on these small problems, even if it works with their Gram matrix.
_DEFAULT_ACCURACY = 1e-7

# An answer may miss this share of a decrease that matters. Much more, and steps stop descending.
_MISSED_DECREASE = 0.25
# In an ending the decrease is the judge, and the KKT conditions catch only gross faults.
_GROSS_ERROR = 1e-3
# Sound solvers slip on a rare master, from which the driver recovers. Blunt ones fail on most.
_ENDINGS, _FORGIVEN = 12, 1

_METHODS = ("add", "remove", "set_alpha", "solve")
_FORMS = ("diagonal", "dense", "low-rank")


class _Failure(NamedTuple):
    """A sequence that ends where the backend went wrong, what was wrong, and what it raised."""

    sequence: Sequence
    words: str
    cause: Exception | None


def check_backend(factory: Callable[[int], Any], *, sequences: int = 48, seed: int = 0) -> None:
    """Raise an AssertionError if the backends that `factory(dim)` makes are wrong.

    Random sequences of events, degenerate ones too, use the four methods and each capability
    that the backend has. Each answer must meet the KKT conditions to the backend's `accuracy`,
    which is 1e-7 unless it declares one. Unless that is looser, it must also solve the masters at
    the end of a run as well as the default `tol` needs.

    Args:
        factory: A callable `dim -> backend`, such as the backend's class.
        sequences: How many sequences to play.
        seed: Chooses them.

    Raises:
        AssertionError: If an answer is wrong. It tells the shortest failing sequence found.

    Example:
        >>> import qp
        >>> qp.testing.check_backend(qp.TT, sequences=4)
    """
    if not callable(factory):
        raise TypeError("check_backend needs a class or a function dim -> backend, not a backend")
    if sequences < 1:
        raise ValueError(f"sequences must be at least 1, not {sequences}")
    sample = factory(2)
    _check_declarations(sample)
    if failure := next(_failures(factory, sample, sequences, seed), None):
        sequence, words, cause = _shortest(factory, failure)
        raise AssertionError(
            f"{type(sample).__name__} is wrong: {words}.\n"
            f"The shortest sequence found to show it:\n{told(sequence)}"
        ) from cause


def _accuracy(backend: Any) -> float:
    return getattr(backend, "accuracy", 0) or _DEFAULT_ACCURACY


def _failures(
    factory: Callable[[int], Any], sample: Any, count: int, seed: int
) -> Iterator[_Failure]:
    """The endings come last, since a plain fault is easier to read in a plain sequence."""
    able = capabilities(sample)
    plain = (generate(np.random.default_rng([seed, k]), k, able) for k in range(count))
    yield from filter(None, (_first_failure(factory, sequence) for sequence in plain))
    if _accuracy(sample) <= _DEFAULT_ACCURACY:
        endings = (ending(np.random.default_rng([seed, k, 1]), k) for k in range(_ENDINGS))
        failures = filter(None, (_first_failure(factory, sequence) for sequence in endings))
        yield from itertools.islice(failures, _FORGIVEN, None)


def _check_declarations(backend: Any) -> None:
    name = type(backend).__name__
    needed = list(_METHODS)
    if hasattr(backend, "add_variable") or hasattr(backend, "remove_variable"):
        needed += ["add_variable", "remove_variable"]
    if missing := [method for method in needed if not callable(getattr(backend, method, None))]:
        raise AssertionError(f"{name} lacks the method {' and the method '.join(missing)}")
    if not 0 <= (accuracy := getattr(backend, "accuracy", 0)) < 1:
        raise AssertionError(f"{name}.accuracy is {accuracy}, but must be a small relative error")
    if not set(metrics := getattr(backend, "metrics", ())) <= set(_FORMS):
        raise AssertionError(f"{name}.metrics is {metrics!r}, but must list some of {_FORMS}")


def _shortest(factory: Callable[[int], Any], failure: _Failure) -> _Failure:
    """Simplify the sequence for as long as it still fails."""
    while True:
        failures = (_first_failure(factory, sequence) for sequence in simpler(failure.sequence))
        if (smaller := next(filter(None, failures), None)) is None:
            return failure
        failure = smaller


def _first_failure(factory: Callable[[int], Any], sequence: Sequence) -> _Failure | None:
    run = _Run(factory(sequence.dim), sequence)
    for end, event in enumerate(sequence.events, start=1):
        cause = None
        try:
            words = next(run.faults(event), None)
        except Exception as error:
            words, cause = f"{event.method} raised {type(error).__name__}: {error}", error
        if words:
            return _Failure(sequence._replace(events=sequence.events[:end]), words, cause)
    return None


class _Run:
    """A backend and a model that go through the same events."""

    def __init__(self, backend: Any, sequence: Sequence) -> None:
        self.player, self.model = Player(backend), Model(sequence.dim)
        self.resolution = sequence.resolution
        self.accuracy = _GROSS_ERROR if self.resolution else _accuracy(backend)
        self.answers: list[tuple[Any, Solution]] = []

    def faults(self, event: Event) -> Iterator[str]:
        """Play one event, and yield what is wrong after it."""
        self.model.apply(event)
        if event.method == "solve":
            yield from self._solve(event)
        else:
            yield from self._edit(event)
        for answer, kept in self.answers:
            now = copied(answer)
            for name in Solution.__slots__:
                if not np.array_equal(getattr(now, name), getattr(kept, name)):
                    yield f"{event.method} overwrote the {name} of an earlier solution"

    def _edit(self, event: Event) -> Iterator[str]:
        in_use = set(self.player.numbers)
        returned = self.player.play(event)
        if event.method in ADDITIONS:
            if not isinstance(returned, int | np.integer):
                yield f"{event.method} returned {returned!r}, which is not an integer id"
            if returned in in_use:
                yield f"{event.method} returned the id {returned}, which is still in use"
        if event.method == "add_variable" and returned != self.model.dim - 1:
            yield f"add_variable returned {returned!r}, not the new index {self.model.dim - 1}"

    def _solve(self, event: Event) -> Iterator[str]:
        if self.model.contradictory():
            try:
                self.player.play(event)
            except BackendError:
                return
            yield "solve returned a solution, though the rows contradict each other"
        try:
            answer = self.player.play(event)
        except InfeasibleError as error:
            raise InfeasibleError(f"{error} (the master is feasible)") from error
        solution = renumbered(answer, self.player.numbers)
        yield from self.model.faults(solution, event.args[0], self.accuracy)
        if self.resolution:
            yield from self._bluntness(solution, event.args[0], self.resolution)
        self.answers.append((answer, copied(answer)))

    def _bluntness(self, solution: Solution, t: float, resolution: float) -> Iterator[str]:
        upper, lower = self.model.objectives(solution, t)
        if upper - lower > _MISSED_DECREASE * max(-lower, resolution):
            yield (
                f"it is not accurate enough for the default tol. Near an optimum, its d has the "
                f"objective {upper:.3g}, but its weights show only that the least is above "
                f"{lower:.3g}, so a run may stall. Solve for d and not for the weights, subclass "
                "qp.ColdBackend, or declare a looser `accuracy` and raise tol"
            )
