"""`Solver`: a run that its caller drives, by steps or by ask and tell."""

import math
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from bundle.assembly import assemble
from bundle.checkpoint.saved import Arrays, section
from bundle.checkpoint.snapshot import Snapshot
from bundle.core.steps import Query
from bundle.core.stop_test import Certificate
from bundle.model import origins
from bundle.options import read_options, read_start
from bundle.result import Result, State
from bundle.run.history import History
from bundle.run.loop import Loop
from bundle.status import UNCERTIFIED, explain
from oracles.sums import Sum


class Solver:
    """`minimize`, one oracle call at a time: `step()` until `done`, then `result()`.

    With None for the oracle, the caller evaluates: `ask()` for a point, and `tell()` the reply. A
    solver can be pickled if its oracle and its options can.

    Args:
        oracle: As for `minimize`, or None for ask and tell.
        x0: The start.
        *args: The further arguments of `minimize`, from `bounds` on.
        maximize: True for a concave function.
        **options: The keywords of `minimize`.

    Raises:
        CheckpointError: If the file of `checkpoint` cannot be used.
        TypeError: If the oracle is neither callable nor None.
        ValueError: If an argument is malformed or out of range.

    Example:
        >>> import numpy as np, bundle
        >>> solver = bundle.Solver(None, [3.0])
        >>> while not solver.done:
        ...     x = solver.ask().x
        ...     state = solver.tell((1 + abs(x[0]), np.sign(x)))
        >>> solver.result().status.name
        'OPTIMAL'
    """

    def __init__(
        self, oracle: Any, x0: Any, *args: Any, maximize: bool = False, **options: Any
    ) -> None:
        if not (oracle is None or callable(oracle) or hasattr(oracle, "shard")):
            raise TypeError(
                f"the oracle must be callable, or an oracles.Sum, but is a {type(oracle).__name__}"
            )
        began, self.options = perf_counter(), read_options(args, options)
        parts = assemble(oracle, read_start(x0), -1.0 if maximize else 1.0, self.options)
        history = History(parts.method, parts.evaluator)
        self._snapshot = snapshot = Snapshot(parts, self.options, history)
        self._loop = loop = Loop(parts, self.options, history, snapshot, began)
        self.history: list[State] = history.records
        if oracle is None and loop.keeper:
            loop.keeper.saves_each_step = True
            if loop.keeper.is_pending:
                loop.catch_up(self)
            else:
                loop.keeper.save()  # the first query too may be answered by another process

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._loop.state.verdict is not None

    def run(self) -> Any:
        """Step until the run ends, and return the result."""
        self._require_oracle(True)
        self._loop.run(self)
        return self.result()

    def step(self) -> State:
        """Call the oracle once, and prepare the next trial point.

        If the oracle raises, or its reply is refused, that gives an `OracleError`. Nothing has
        then changed, and the step can be tried again. The same holds for Ctrl-C.
        """
        self._require_oracle(True)
        return self._loop.step_once(self)

    def ask(self) -> Query:
        """The point `x` to evaluate next, and the `accuracy` needed. It stays until it is told."""
        self._require_oracle(False)
        if self._loop.state.query is None and not self.done:
            self._loop.catch_up(self)
        self._loop.require_running()
        return self._loop.method.ask()

    def tell(self, reply: Any) -> State:
        """Answer the open query with whatever an oracle may return, and prepare the next one.

        A reply that is refused gives an `OracleError`, and leaves the query open. With
        `checkpoint`, the run is saved before this returns.
        """
        self._require_oracle(False)
        loop, evaluator = self._loop, self._loop.evaluator
        if loop.state.query is None and not self.done:
            raise RuntimeError("the last reply was taken, and no query is open: call ask()")
        try:
            return loop.step_once(self, partial(evaluator.accept, reply))
        finally:
            evaluator.calls = self.history[-1].nfev if self.history else 0

    def result(self) -> Any:
        """The `Result` so far. It may be asked for at any time."""
        state, sign = self._loop.state, self._loop.evaluator.sign
        certificate, bound = self._certificate()
        remarks = [rule.remark(state.status) for rule in self._loop.method.rules]
        return Result(
            x=state.best_point.copy(),
            fun=sign * state.best.objective,
            success=state.status.success,
            status=state.status,
            message=explain(state.status, " ".join(filter(None, [state.detail, *remarks]))),
            nit=len(self.history),
            nfev=self._loop.evaluator.calls,
            maxcv=state.best.violation if state.has_started else math.nan,
            primal=self._primal(),
            certificate=Certificate(sign * certificate.subgradient, certificate.error),
            optimum_bound=sign * bound,
            history=list(self.history),
            timings=self._loop.history.timings(),
        )

    # Programs have been able to reach these three. `checkpoint` is the way to keep a whole run.
    SAVED = ("trial", "accuracy", "horizon", "retried_error", "auditing", "audited")

    def save(self) -> dict[str, Any]:
        """The open query and the run's own counters, without the model."""
        return section(self._snapshot.gather(), "run")

    def restore(self, arrays: Arrays) -> None:
        """Take back what `save` gave."""
        run = {key: np.asarray(value) for key, value in (self.save() | dict(arrays)).items()}
        self._snapshot.restore_query(run)

    def _require_oracle(self, is_needed: bool) -> None:
        if is_needed and self._loop.evaluator.oracle is None:
            raise TypeError("the oracle must be callable, but is None; or else use ask and tell")
        if not is_needed and self._loop.evaluator.oracle is not None:
            raise TypeError("this solver has an oracle: call step(), or make it with None instead")

    def _certificate(self) -> tuple[Certificate, float]:
        """The certificate and the bound that it proves, in the sign of a minimization."""
        state, stop_test = self._loop.state, self._loop.method.stop_test
        if not state.has_started or state.status in UNCERTIFIED:
            return Certificate(np.zeros(len(state.point)), math.inf), -math.inf
        best, inner = state.best, stop_test.certify(state, state.best)
        if not self.options.convex:
            return Certificate(inner.subgradient, math.inf), -math.inf
        # Without the penalty, which is zero on the feasible set.
        outer = Certificate(inner.subgradient, max(inner.error + best.objective - best.value, 0.0))
        return outer, best.objective + stop_test.lowest(state, outer)

    def _primal(self) -> Any:
        """The weighted mean of the replies' primal arrays: one for each part, for a sum."""
        loop, oracle = self._loop, self._loop.evaluator.oracle
        means = origins.means(loop.method.model.primal(loop.state))
        if means and isinstance(oracle, Sum):
            return [means.get(part) for part in oracle.unit_starts[:-1].tolist()]
        return means.get(0)
