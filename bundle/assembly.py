"""Chooses a run's collaborators, and checks that the backend can do what the problem needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

import qp
from bundle.domain.region import Region
from bundle.evaluate.evaluator import Evaluator
from bundle.model.link import Link, shares_store
from bundle.model.master import Master
from bundle.model.pool import Pool
from bundle.options import Options
from bundle.stabilize import metrics
from qp import registry
from qp.stores.dense import CutStore

# Without `max_cuts`, a single model may have this many cuts, in this many bytes.
_FEWEST_CUTS, _MOST_CUTS, _MEMORY = 20, 4000, 2**31
# A sum's cuts are sparse, and this is room for the idle ones of the most components.
_MOST_CUTS_OF_A_SUM = 50_000
# Vectors are long if they have this many entries for each cut, so that they dwarf the Gram matrix.
_LONG = 100


class Backends:
    """Makes the run's backend, and a new one after each failure."""

    def __init__(
        self, factory: Callable[..., Any], dim: int, components: bool, options: Options
    ) -> None:
        record, limit = options.record, options.max_cuts or 0
        self._factory, self._components, self._record = factory, components, record
        self._recorder: Any = None
        self.store: Any
        if components or (shares_store(factory) and not record and hasattr(factory, "add_to")):
            from qp.stores.sparse import SparseCutStore

            self.store = SparseCutStore(dim)
        else:
            # Growing copies the store. With long vectors, a limit's worth is set aside untouched.
            self.store = CutStore(dim, limit) if 0 < _LONG * limit <= dim else CutStore(dim)
        if record is not None and not record.parent.is_dir():
            raise ValueError(f"record: the folder {record.parent} does not exist")

    def __call__(self) -> Link:
        factory = self._factory if self._record is None else self._recorded
        return Link(factory, self.store, self._components)

    def save_trace(self) -> None:
        """Write the events of the first backend, which end with its failure if it had one."""
        if self._recorder is not None:
            self._recorder.trace.save(self._record)

    def _recorded(self, dim: int) -> Any:
        if self._recorder is not None:
            return self._factory(dim)
        self._recorder = qp.Recorder(self._factory(dim), dim)
        return self._recorder


def assemble(
    oracle: Any,
    dim: int,
    sign: float,
    options: Options,
    region: Region,
    penalized: bool,
    may_gain_bounds: bool,
) -> tuple[Evaluator, Master, Backends]:
    """Build the evaluator, the master on its pool, and the source of backends."""
    metric = metrics.choose(options.metric, dim)
    is_sum = hasattr(oracle, "shard") and not penalized
    if not is_sum and (options.executor is not None or options.groups is not None):
        raise ValueError("executor and groups need an oracles.Sum without nonlinear constraints")
    needs_box = region.has_bounds or options.stabilizer != "proximal"
    components = is_sum and _wants_components(oracle, options, metric)
    factory = _factory(options.backend, metric, needs_box or may_gain_bounds, components)
    components = components and hasattr(
        factory if isinstance(factory, type) else factory(dim), "add_to"
    )
    backends = Backends(factory, dim, components, options)
    link = backends()
    _check(link, region, needs_box)

    max_cuts = options.max_cuts or max(_FEWEST_CUTS, min(_MOST_CUTS, _MEMORY // (8 * dim)))
    if not is_sum:
        pool, evaluator = Pool(link, max_cuts, options.convex), Evaluator(oracle, dim, sign)
    else:
        from bundle.evaluate.sum_evaluator import SumEvaluator
        from bundle.model.sum_pool import SumPool

        max_cuts = (options.max_cuts or _MOST_CUTS_OF_A_SUM) if components else max_cuts
        pool = SumPool(link, max_cuts, options.convex)
        pool.evaluator = SumEvaluator(oracle, dim, sign, not components, options.groups, options)
        pool.quadratic = pool.evaluator.quadratic if components else 0.0
        evaluator = pool.evaluator
    metric = _fit_metric(metric, options.metric, link, components)
    return evaluator, Master(pool, region, metric, backends), backends


def _wants_components(function: Any, options: Options, metric: metrics.Metric) -> bool:
    """Whether a model for each part is possible, and better than one model on TT or BTT."""
    groups = options.groups
    if np.ndim(groups) == 1:
        groups = len(np.unique(groups))
    if options.max_cuts is not None and options.max_cuts < 2 * (groups or 2) + 1:
        return False
    if not options.convex or options.record or metric.form not in (None, "diagonal"):
        return False
    if function.quadratic:
        return _is_auto(options.metric) or metric.form is None
    return groups != 1 and function.unit_starts[-1] > 1


def _factory(backend: Any, metric: metrics.Metric, needs_box: bool, components: bool) -> Any:
    if not _is_auto(backend):
        return registry.load(backend) if isinstance(backend, str) else backend
    if components:
        from qp.backends.sum_tt.sum_tt import SumTT

        return SumTT
    if metric.form not in (None, "diagonal"):
        return qp.BoxDual
    return qp.BTT if needs_box else qp.TT


def _check(link: Link, region: Region, needs_box: bool) -> None:
    for method in ("add", "remove", "set_alpha", "solve"):
        link.require(method, "by every backend")
    if needs_box:
        link.require("set_bounds", "for bounds" if region.has_bounds else "for a trust region")
    if region.has_rows:
        link.require("add_row", "for linear constraints")


def _fit_metric(
    metric: metrics.Metric, option: Any, link: Link, components: bool
) -> metrics.Metric:
    """Fall back to what the backend takes, or refuse a metric that the user asked for."""
    forms = registry.metric_forms(link.backend)
    if _is_auto(option):
        return metrics.choose("auto", metric.dim, () if components else forms)
    if metric.form is not None and metric.form not in forms:
        link.require("set_metric", "for a metric")
        if "dense" not in forms:
            raise ValueError(
                f"the backend {type(link.backend).__name__} takes no {metric.form} metric; "
                'use backend="box-dual" or metric="diagonal"'
            )
        metric.densify = True
    return metric


def _is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"
