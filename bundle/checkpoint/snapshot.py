"""What a checkpoint holds of a run, and how a new one takes over from it."""

from typing import Any

import numpy as np

from bundle.assembly import Assembly
from bundle.checkpoint import packing
from bundle.checkpoint.checks import check_run
from bundle.checkpoint.file import CheckpointError
from bundle.checkpoint.saved import Arrays, Saved, named, section
from bundle.core.steps import Purpose, Verdict
from bundle.evaluate.evaluator import Evaluation
from bundle.options import Options
from bundle.run.history import History
from bundle.status import UNCERTIFIED, Status

# A function is the same if its value moves by less than this share of its terms.
_SAME_VALUE = 1e-7
# These are the caller's doing, so a resumed run goes on from them.
_PAUSES = (Status.MAX_EVALS, Status.TIME_LIMIT, Status.STOPPED, Status.TARGET_REACHED)


class Snapshot:
    """A run as plain arrays, under the keys that docs/saved-files.md lists."""

    def __init__(self, parts: Assembly, options: Options, history: History) -> None:
        self.method, self._evaluator, self.identity = parts.method, parts.evaluator, parts.identity
        self.history, self._options, self._columns = history, options, packing.HistoryColumns()

    def gather(self) -> dict[str, Any]:
        state, pool, region = self.method.state, self.method.model.pool, self.method.model.region
        purpose, timings = state.query and state.query.purpose, self.history.timings()
        parts: list[tuple[str, dict[str, Any]]] = [
            ("problem", self.identity),
            (
                "run",
                {"trial": state.point, "accuracy": state.accuracy, "audited": state.is_audited},
            ),
            ("run", {"auditing": purpose is Purpose.AUDIT, "at_centre": purpose is Purpose.CENTRE}),
            ("run", {"probing": purpose is Purpose.PROBE}),
            ("evaluator", self._evaluator.save()),
            ("region", region.save() | named("origins", packing.pack_origins(region.origins))),
            ("history", self._columns.pack(self.history.records)),
            ("seconds", {"total": timings.total, "master": timings.master}),
            *((name, part.save()) for name, part in self._saved_parts()),
        ]
        if state.has_started:
            origins = [pool.origins.get(slot) for slot in range(len(pool.kind))]
            parts += [("origins", packing.pack_origins(origins)), ("pool", pool.save())]
            parts += [("centre", packing.pack_point(state.centre)), ("stop", state.scales.save())]
            if state.probe is not None:
                parts.append(("probe", packing.pack_point(state.probe)))
            if state.best is not state.centre:
                parts.append(("best", packing.pack_point(state.best)))
        if has_ended := state.verdict is not None and state.status not in _PAUSES:
            end = {"status": int(state.status), "detail": state.detail, "terms": self._terms()}
            parts.append(("end", end))
        if state.direction is not None and (state.query is not None or has_ended):
            parts.append(("direction", packing.pack_direction(state.direction)))
            parts.append(("warm", {} if has_ended else pool.link.snapshot()))
        return {key: value for name, part in parts for key, value in named(name, part).items()}

    def check_identity(self, arrays: Arrays, path: Any) -> None:
        stored = section(arrays, "problem")
        for aspect, value in self.identity.items():
            if aspect not in stored or stored[aspect].tolist() != value:
                detail = f" ({stored.get(aspect)} there, {value} here)" * (len(str(value)) < 20)
                raise CheckpointError(
                    f"{path} is another problem's checkpoint: it differs in its {aspect}{detail}"
                )

    def prepare(self, arrays: Arrays) -> None:
        """Check the arrays, and set up the function that they belong to. This may be repeated."""
        dim, is_flat = len(self.method.state.point), not self.method.model.pool.link.components
        check_run(arrays, dim, self.identity["number of parts"], is_flat)
        self._evaluator.restore(section(arrays, "evaluator"))

    def check_function(self, arrays: Arrays, path: Any) -> Evaluation | None:
        """Ask again about the last point, and refuse the file if the answer differs."""
        if "probe.x" not in arrays:
            return None
        old = packing.unpack_point(section(arrays, "probe"), len(self.method.state.point))
        new = self._evaluator(old.x, old.accuracy, lambda _: False)
        lower, upper = new.objective, new.objective + new.error
        if new.values is not None:
            l1 = self.method.model.exact.l1_value(new.x)
            lower, upper = float(new.values.sum()) + l1, float(new.limits.sum()) + l1
        slack = _SAME_VALUE * (abs(old.objective) + float(np.abs(old.g) @ np.abs(old.x)))
        above, below = lower > old.objective + old.error + slack, upper < old.objective - slack
        if new.separations or above or below:
            there, here = self._evaluator.sign * old.objective, self._evaluator.sign * lower
            raise CheckpointError(
                f"{path} is another function's checkpoint: at its last point the value was "
                f"{there:.12g}, and is now {here:.12g}"
            )
        return old

    def restore(self, arrays: Arrays, keeps_verdict: bool) -> None:
        """Unless it `keeps_verdict`, a run that had ended plans again."""
        state, model, guard = self.method.state, self.method.model, self.method.model.master.guard
        guard.is_held = guard.was_broken = True
        model.region.restore(region := section(arrays, "region"))
        model.region.origins = packing.unpack_origins(section(region, "origins"))
        for name, part in self._saved_parts():
            part.restore(section(arrays, name))
        self.restore_query(section(arrays, "run"))
        verdict = None
        if "end.status" in arrays:
            verdict = Verdict(Status(int(arrays["end.status"])), str(arrays["end.detail"]))
        if "centre.x" in arrays:
            self._restore_model(arrays)
        if "direction.d" in arrays and model.pool.size:
            state.direction = packing.unpack_direction(section(arrays, "direction"), state.point)
            model.master.last = state.direction.solution
        # A probe of the local search stands without a master.
        is_due = state.has_started and state.direction is None and not arrays.get("run.probing")
        if verdict is not None or is_due:
            state.withdraw()
        elif state.has_started and state.direction is not None:
            model.pool.link.restore(section(arrays, "warm"))
        if verdict is not None:
            is_settled = keeps_verdict and np.array_equal(arrays["end.terms"], self._terms())
            if is_settled or verdict.status in UNCERTIFIED:
                state.decide(verdict)
        self.history.records[:] = packing.HistoryColumns.unpack(section(arrays, "history"))
        self.history.earlier_seconds = arrays["seconds.total"].item()
        model.pool.link.seconds = arrays["seconds.master"].item()
        guard.was_broken = False

    def restore_query(self, run: Arrays) -> None:
        state = self.method.state
        purpose = Purpose.AUDIT if run.get("auditing") else Purpose.TRIAL
        purpose = Purpose.PROBE if run.get("probing") else purpose
        state.accuracy, state.is_audited = float(run["accuracy"]), bool(run.get("audited"))
        point = run["trial"].astype(float)
        state.decide(state.query_at(point, Purpose.CENTRE if run["at_centre"] else purpose))

    def _restore_model(self, arrays: Arrays) -> None:
        method, state, pool = self.method, self.method.state, self.method.model.pool
        points = {
            name: packing.unpack_point(section(arrays, name), len(state.point))
            for name in ("centre", "best", "probe")
            if f"{name}.x" in arrays
        }
        state.centre = centre = points["centre"]
        state.best, state.probe = points.get("best", centre), points.get("probe")
        state.has_started = True
        if centre.value == -np.inf:
            return
        state.scales.start(centre)
        state.scales.restore(section(arrays, "stop"))
        state.scales.recentre(centre)
        method.stabilizer.start(centre, method.metric.times(centre.g))
        pool.restore(section(arrays, "pool"))
        by_slot = enumerate(packing.unpack_origins(section(arrays, "origins")))
        pool.origins = {slot: origin for slot, origin in by_slot if origin}
        method.model.master.reload()
        method.model.master.recentre(centre)

    def _saved_parts(self) -> list[tuple[str, Saved]]:
        """A stabilizer's or a metric's name is in its key, so that another one starts afresh."""
        method = self.method
        return [
            (f"stabilizer-{self._options.stabilizer}", method.stabilizer),
            (f"metric-{method.metric.name}", method.metric),
            *((part.SECTION, part) for rule in method.rules for part in rule.saved_parts()),
        ]

    def _terms(self) -> list[float]:
        """What a verdict holds for."""
        return [self._options.tol, self._options.feas_tol]
