"""Chooses a run's collaborators, and checks that the backend can do what the problem needs."""

import math
from typing import Any, NamedTuple

import numpy as np

import qp
from bundle._types import NOTHING, Floats
from bundle.checkpoint.file import fingerprint
from bundle.core.method import Method
from bundle.core.scales import Scales
from bundle.core.state import RunState
from bundle.core.step_test import StepTest
from bundle.core.stop_test import StopTest
from bundle.domain.constraints import read_bounds, read_constraints
from bundle.domain.region import Region
from bundle.evaluate.evaluator import Evaluation, Evaluator
from bundle.evaluate.penalty import Penalty
from bundle.link.backends import Backends
from bundle.link.link import Link
from bundle.model.exact import NO_TERMS, ExactTerms
from bundle.model.master import Master
from bundle.model.model import Model
from bundle.model.pool import Pool
from bundle.nonconvex.local_search import LocalSearch
from bundle.options import Options
from bundle.rules.audit import Audit
from bundle.rules.convexity import ConvexityCheck
from bundle.rules.divergence import Divergence
from bundle.rules.inexactness import Inexactness
from bundle.rules.rule import Rule
from bundle.rules.sparsity import Sparsity
from bundle.rules.stagnation import Stagnation
from bundle.rules.verification import Verification
from bundle.stabilize import metrics, proximal
from bundle.stabilize.rescaling import MOST_VARIABLES, Rescaling
from bundle.status import Status
from qp import registry

# Without `max_cuts`, a single model may have this many cuts, in this many bytes.
_FEWEST_CUTS, _MOST_CUTS, _MEMORY = 20, 4000, 2**31
# A sum's cuts are sparse. It has room for this many, or for this many of each part if that is more.
_CUTS_OF_A_SUM, _CUTS_OF_A_PART = 50_000, 25


class Assembly(NamedTuple):
    """A method, what answers its queries, and the `identity` by which a checkpoint knows them."""

    method: Method
    evaluator: Evaluator
    backends: Backends
    identity: dict[str, Any]
    watchers: list[Rule]  # those of the method's rules that every convex run needs


def assemble(
    oracle: Any, x0: Floats, sign: float, options: Options, may_gain_bounds: bool = False
) -> Assembly:
    """Build the method for this problem. Its first plan is due."""
    dim = len(x0)
    box = read_bounds(options.bounds, dim)
    A, b, curved = read_constraints(options.constraints, dim)
    region = Region(*box, A, b)
    evaluator, master, backends = _master(
        oracle, dim, sign, options, region, bool(curved), may_gain_bounds
    )
    model = Model(master, x0, options.stabilizer != "proximal")
    stabilizer = proximal.choose(options.stabilizer, options.t0, master.exact.quadratic)
    stop_test = StopTest(model, Status.OPTIMAL if options.convex else Status.STATIONARY)
    inexactness = Inexactness(stop_test, evaluator.takes_accuracy)
    convexity = ConvexityCheck(model.pool, dim, keeps_points=options.convex)
    limit: Rule = Divergence(region)
    if curved:
        limit = Penalty(curved, options.feas_tol, x0, model, stabilizer, convexity)
    watchers: list[Rule] = []
    if options.convex:
        rescaling = Rescaling(model, stabilizer, *_freedoms(model, options, may_gain_bounds))
        watchers = [
            rescaling,
            Verification(model, stop_test, stabilizer),
            Stagnation(model, stabilizer),
            *([Sparsity(model)] if master.exact.has_l1 else []),
        ]
    last_word = Audit(model) if options.convex else LocalSearch(model, limit, dim, options.tol)
    nowhere = Evaluation(x0, math.inf, NOTHING)
    method = Method(
        RunState(x0, nowhere, Scales(options.tol)),
        StepTest(stabilizer, master.metric, sign),
        model,
        stabilizer,
        master.metric,
        stop_test,
        inexactness,
        [convexity, limit, *watchers, inexactness, last_word],
    )
    sides = [side for constraint in curved for side in (constraint.lower, constraint.upper)]
    identity = {
        "number of variables": dim,
        "sense": "max" if sign < 0 else "min",
        "convexity": options.convex,
        "number of parts": int(oracle.unit_starts[-1]) if hasattr(evaluator, "function") else 0,
        "use of one model for each part": model.pool.link.components,
        "bounds and constraints": options.checkpoint and fingerprint(A, b, *box, *sides),
    }
    if hasattr(oracle, "shard") and np.any(oracle.l1):
        identity["holding of the l1 term outside the cuts"] = master.exact.has_l1
    return Assembly(method, evaluator, backends, identity, watchers)


def _master(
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
    terms = ExactTerms.of(oracle, dim, sign) if hasattr(oracle, "shard") else NO_TERMS
    holds_l1 = terms.has_l1 and options.convex and metric.form in (None, "diagonal")
    components = is_sum and _wants_components(oracle, terms, options, metric)
    factory = _factory(
        options.backend, metric, needs_box or may_gain_bounds or holds_l1, components
    )
    if components or holds_l1:
        sample = factory if isinstance(factory, type) else factory(dim)
        components = components and _takes_components(sample, terms, options.metric)
        holds_l1 = holds_l1 and hasattr(sample, "set_bounds")
    exact = terms.held(curvature=components, l1=holds_l1)
    backends = Backends(factory, dim, components, options)
    backends.l1 = exact.l1
    link = backends()
    _check(link, region, needs_box)

    max_cuts = options.max_cuts or max(_FEWEST_CUTS, min(_MOST_CUTS, _MEMORY // (8 * dim)))
    pool: Pool
    if is_sum:
        from bundle.evaluate.sum_evaluator import SumEvaluator
        from bundle.model.sum_pool import SumPool

        if components and not options.max_cuts:
            max_cuts = max(_CUTS_OF_A_SUM, _CUTS_OF_A_PART * int(oracle.unit_starts[-1]))
        pool = SumPool(backends.store, link, max_cuts, options.convex)
        pool.evaluator = SumEvaluator(oracle, dim, sign, not components, options.groups, options)
        pool.evaluator.holds_l1 = holds_l1
        pool.evaluator.scales_to = getattr(link.backend, "scales_to", None)
        evaluator: Evaluator = pool.evaluator
    elif holds_l1:
        from bundle.model.l1_pool import L1Pool

        pool = L1Pool(backends.store, link, max_cuts, options.convex)
        pool.exact, evaluator = exact, Evaluator(oracle, dim, sign)
    else:
        pool = Pool(backends.store, link, max_cuts, options.convex)
        evaluator = Evaluator(oracle, dim, sign)
    metric = _fit_metric(metric, options.metric, link, components)
    return evaluator, Master(pool, region, metric, exact, backends), backends


def _wants_components(
    function: Any, terms: ExactTerms, options: Options, metric: metrics.Metric
) -> bool:
    """Whether a model for each part is possible, and better than one model on TT or BTT."""
    groups = options.groups
    if np.ndim(groups) == 1:
        groups = len(np.unique(groups))
    if options.max_cuts is not None and options.max_cuts < 2 * (groups or 2) + 1:
        return False
    if not options.convex or options.record or metric.form not in (None, "diagonal"):
        return False
    if terms.is_curved:
        # A plain ridge under a chosen metric is in the cuts, as checkpoints expect.
        is_ridge = terms.is_uniform and not terms.has_l1
        return _is_auto(options.metric) or metric.form is None or not is_ridge
    return groups != 1 and function.unit_starts[-1] > 1


def _takes_components(backend: Any, terms: ExactTerms, metric: Any) -> bool:
    """Whether the backend can hold a model for each part, and the exact terms beside them."""
    is_chosen = not (isinstance(metric, str) and metric in ("auto", "identity"))
    needs_metric = terms.is_curved and (is_chosen or not terms.is_uniform)
    return (
        hasattr(backend, "add_to")
        and (hasattr(backend, "set_bounds") or not terms.has_l1)
        and ("diagonal" in registry.metric_forms(backend) or not needs_metric)
    )


def _factory(backend: Any, metric: metrics.Metric, needs_box: bool, components: bool) -> Any:
    if not _is_auto(backend):
        return registry.load(backend) if isinstance(backend, str) else backend
    if components:
        return registry.load("sum-cd")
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


def _freedoms(model: Model, options: Options, may_resize: bool) -> tuple[bool, bool]:
    """Whether a learnt metric may weigh the variables, and whether it may turn them."""
    link, is_auto = model.pool.link, _is_auto(options.metric)
    is_wanted = is_auto or model.master.metric.name == "diagonal"
    may_weigh = is_wanted and "diagonal" in registry.metric_forms(link.backend)
    # A user's backend sees the problem as it is. Exact terms would have to turn too.
    is_fixed = not link.is_built_in or may_resize or model.exact.is_curved or model.exact.has_l1
    is_small = len(model.region.lower) <= MOST_VARIABLES
    return may_weigh, may_weigh and is_auto and is_small and not is_fixed


def _is_auto(option: Any) -> bool:
    return isinstance(option, str) and option == "auto"
