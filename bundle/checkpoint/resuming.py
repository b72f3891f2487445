"""What a checkpoint holds of a `Method`, and how a new one takes over from it."""

import hashlib
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bundle.checkpoint import packing
from bundle.checkpoint.checks import check_run
from bundle.checkpoint.file import CheckpointError
from bundle.checkpoint.saved import Arrays, Saved, named, section
from bundle.core.method import Method
from bundle.core.stopping import StopTest
from bundle.evaluate.evaluator import Evaluation
from bundle.status import Status

# A function is the same if its value moves by less than this share of its terms.
_SAME_VALUE = 1e-7
# After these, the planned trial point is still the one to ask about.
_PAUSES = (Status.RUNNING, Status.MAX_EVALS, Status.TIME_LIMIT, Status.STOPPED)


def fingerprint(A: Any, *vectors: Any) -> str:
    """A digest of a matrix and some vectors, which is the same on every platform."""
    rows = sparse.csr_array(A, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    digest = hashlib.sha256()
    for array in (rows.indptr, rows.indices, rows.data, *vectors):
        digest.update((np.asarray(array, dtype=np.float64) + 0.0).astype("<f8").tobytes() + b"|")
    return digest.hexdigest()


class Resumable(Method, Saved):
    """A `Method` whose state can leave as plain arrays, and return."""

    SAVED: ClassVar = {
        "trial": "_trial",
        "accuracy": "_accuracy",
        "horizon": "_horizon",
        "retried_error": "_retried_error",
        "auditing": "_is_auditing",
        "audited": "_is_audited",
    }

    def _identity(self) -> dict[str, Any]:
        """What must match for a file to be this problem's, with the words for a mismatch."""
        box, A, b, curved = self._constraints
        sides = [side for constraint in curved for side in (constraint.lower, constraint.upper)]
        return {
            "number of variables": len(self._x0),
            "sense": "max" if self._sign < 0 else "min",
            "convexity": self.options.convex,
            "number of parts": self._count_parts(),
            "use of one model for each part": self._pool.link.components,
            "bounds and constraints": fingerprint(A, b, *box, *sides),
        }

    def _count_parts(self) -> int:
        function = getattr(self._evaluator, "function", None)
        return 0 if function is None else int(function.unit_starts[-1])

    def _gather(self) -> dict[str, Any]:
        link, region = self._pool.link, self._region
        parts: dict[str, Any] = {
            "problem": self._identity(),
            "run": self.save() | {"at_centre": self._started and self._trial is self._centre.x},
            "evaluator": self._evaluator.save(),
            "region": region.save() | named("origins", packing.pack_origins(region.origins)),
            **{name: part.save() for name, part in self._saved_parts().items()},
        }
        if self._started:
            slots = np.arange(len(self._pool.kind)).tolist()
            parts["origins"] = packing.pack_origins([self._pool.origins.get(s) for s in slots])
            parts["centre"] = packing.pack_point(self._centre)
            if self._probe is not None:
                parts["probe"] = packing.pack_point(self._probe)
            if self._best is not self._centre:
                parts["best"] = packing.pack_point(self._best)
            parts["stop"], parts["pool"] = self._stop.save(), self._pool.save()
        if self._direction is not None and self._is_planned and self._status in _PAUSES:
            parts["direction"] = packing.pack_direction(self._direction)
            parts["warm"] = link.snapshot()
        return {
            key: value for name, part in parts.items() for key, value in named(name, part).items()
        }

    def _saved_parts(self) -> dict[str, Any]:
        """A rule's name is in its key, so a run under another rule starts that one afresh."""
        parts = {
            f"stabilizer-{self.options.stabilizer}": self._stabilizer,
            f"metric-{self._master.metric.name}": self._master.metric,
        }
        return parts | ({"penalty": self._penalty} if self._penalty else {})

    def _check_identity(self, arrays: Arrays, path: Any) -> None:
        stored = section(arrays, "problem")
        for aspect, value in self._identity().items():
            if aspect not in stored or stored[aspect].tolist() != value:
                detail = f" ({stored.get(aspect)} there, {value} here)" * (len(str(value)) < 20)
                raise CheckpointError(
                    f"{path} is another problem's checkpoint: it differs in its {aspect}{detail}"
                )

    def _prepare(self, arrays: Arrays) -> None:
        """Check the arrays, and set up the function that they belong to. This may be repeated."""
        is_flat = not self._pool.link.components
        check_run(arrays, len(self._trial), self._count_parts(), is_flat)
        self._evaluator.restore(section(arrays, "evaluator"))

    def _check_function(self, arrays: Arrays, path: Any) -> Evaluation | None:
        """Ask again about the last point, and refuse the file if the answer differs."""
        if "probe.x" not in arrays:
            return None
        self._probe = old = packing.unpack_point(section(arrays, "probe"), len(self._trial))
        new = self._evaluator(old.x, old.accuracy, lambda _: False)
        lower, upper = new.objective, new.objective + new.error
        if new.values is not None:
            lower, upper = float(new.values.sum()), float(new.limits.sum())
        slack = _SAME_VALUE * (abs(old.objective) + float(np.abs(old.g) @ np.abs(old.x)))
        above, below = lower > old.objective + old.error + slack, upper < old.objective - slack
        if new.separations or above or below:
            there, here = self._sign * old.objective, self._sign * lower
            raise CheckpointError(
                f"{path} is another function's checkpoint: at its last point the value was "
                f"{there:.12g}, and is now {here:.12g}"
            )
        return old

    def _restore(self, arrays: Arrays) -> None:
        dim, region = len(self._trial), section(arrays, "region")
        self._region.restore(region)
        self._region.origins = packing.unpack_origins(section(region, "origins"))
        self.restore(section(arrays, "run"))
        for name, part in self._saved_parts().items():
            part.restore(section(arrays, name))
        if "centre.x" not in arrays:
            return
        self._centre = self._best = packing.unpack_point(section(arrays, "centre"), dim)
        if "best.x" in arrays:
            self._best = packing.unpack_point(section(arrays, "best"), dim)
        self._started = True
        if arrays["run.at_centre"]:
            self._trial = self._centre.x  # a repeat is known by this identity
        self._stop = StopTest(self._centre, self._region, self.options.tol, self._pool.quadratic)
        self._stop.restore(section(arrays, "stop"))
        self._stop.recentre(self._centre)
        self._stabilizer.start(self._centre, self._master.metric.times(self._centre.g))
        self._pool.restore(section(arrays, "pool"))
        by_slot = enumerate(packing.unpack_origins(section(arrays, "origins")))
        self._pool.origins = {slot: origin for slot, origin in by_slot if origin}
        self._master.reload()
        self._master.recentre(self._centre)
        self._is_planned = "direction.d" in arrays
        if self._is_planned:
            self._direction = packing.unpack_direction(section(arrays, "direction"), self._trial)
            self._pool.link.restore(section(arrays, "warm"))
