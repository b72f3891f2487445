"""Chooses a run's backend and metric, and checks that the two can do what the problem needs."""

from collections.abc import Callable
from typing import Any

import qp
from bundle import metrics
from bundle.link import Link
from bundle.options import Options
from bundle.region import Region
from qp import registry
from qp.store import CutStore

# Without `max_cuts`, the subgradients may take this many bytes, or be this many.
_MEMORY, _MOST_CUTS, _FEWEST_CUTS = 2**31, 4000, 20


def default_max_cuts(dim: int) -> int:
    return max(_FEWEST_CUTS, min(_MOST_CUTS, _MEMORY // (8 * dim)))


class Backends:
    """Makes the run's backend, and a new one after each failure."""

    def __init__(self, options: Options, region: Region, dim: int) -> None:
        self.store = CutStore(dim)
        self.recorder: Any = None
        self._options = options
        self._needs_box = region.has_bounds or options.stabilizer != "proximal"
        self.metric = metrics.choose(options.metric, dim)
        self._factory = self._choose(options.backend)
        self.first = self()
        self._check(self.first, region)

    def __call__(self) -> Link:
        if self._options.record is None:
            return Link(self._factory, self.store)
        return Link(self._recorded, self.store)

    def save_trace(self) -> None:
        """Write the events of the first backend, which end with its failure if it had one."""
        if self.recorder is not None:
            self.recorder.trace.save(self._options.record)

    def _recorded(self, dim: int) -> Any:
        if self.recorder is not None:
            return self._factory(dim)
        self.recorder = qp.Recorder(self._factory(dim), dim)
        return self.recorder

    def _choose(self, backend: Any) -> Callable[..., Any]:
        if backend != "auto":
            return registry.load(backend) if isinstance(backend, str) else backend
        if self.metric.form not in (None, "diagonal"):
            return qp.BoxDual
        return qp.BTT if self._needs_box else qp.TT

    def _check(self, link: Link, region: Region) -> None:
        for method in ("add", "remove", "set_alpha", "solve"):
            link.require(method, "by every backend")
        if self._needs_box:
            link.require("set_bounds", "for bounds" if region.has_bounds else "for a trust region")
        if region.has_rows:
            link.require("add_row", "for linear constraints")
        forms = getattr(link.backend, "metrics", ("dense",))
        if not hasattr(link.backend, "set_metric"):
            forms = ()
        if isinstance(self._options.metric, str) and self._options.metric == "auto":
            self.metric = metrics.choose("auto", self.store.dim, forms)
        elif self.metric.form is not None and self.metric.form not in forms:
            link.require("set_metric", "for a metric")
            if "dense" not in forms:
                raise ValueError(
                    f"the backend {type(link.backend).__name__} takes no {self.metric.form} "
                    'metric; use backend="box-dual" or metric="diagonal"'
                )
            self.metric.densify = True
        if self._options.record is not None and not self._options.record.parent.is_dir():
            raise ValueError(f"record: the folder {self._options.record.parent} does not exist")
