"""The options of a run, validated in one place."""

import difflib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from bundle._types import Floats
from bundle.stabilize.metrics import RULES

Positive = Annotated[float, Field(gt=0.0, allow_inf_nan=False)]
# The first fields of `Options` are `minimize`'s positional arguments.
_POSITIONAL = 9


class Options(BaseModel):
    """The keywords of `minimize`, checked. docs/options.md has the rules for each.

    Attributes:
        bounds: SciPy's `Bounds`, or a pair for each variable.
        constraints: `LinearConstraint`s and convex `NonlinearConstraint`s, or their dict form.
        backend: The master's solver: a name, or a callable `dim -> backend`.
        tol: The accuracy of f, relative to |f|.
        max_evals: The most oracle calls, or rounds for a sum.
        time_limit: The most seconds.
        target: Stop at a value this good.
        max_cuts: A hard limit on the bundle's size, at least 2.
        callback: Gets each step's `State`, and may raise `StopIteration`.
        t0: The first proximal parameter.
        stabilizer: "proximal", "box" for a trust region, or "both".
        metric: "auto", "identity", "diagonal", "bfgs", "lbfgs", or a fixed vector or matrix.
        convex: False for a function that is not convex.
        feas_tol: The violation of a nonlinear constraint or a coupling row that success allows.
        record: A file for the backend's events, which `qp.Trace.load` reads.
        groups: How the parts of a sum are grouped into models.
        executor: A `concurrent.futures.Executor` or a `distributed.Client` for those parts.
        asynchronous: Whether a round may end without its slowest parts.
        checkpoint: A file in which the run is saved as it goes.
        resume: Whether to go on from that file, if it is there.
        progress: Whether to show the run on standard error.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    bounds: Any = None
    constraints: Any = ()
    backend: Any = "auto"
    tol: Annotated[float, Field(gt=0.0, lt=1.0)] = 1e-6
    max_evals: Annotated[int, Field(ge=1)] = 50_000
    time_limit: Annotated[float, Field(ge=0.0)] | None = None
    target: float | None = None
    max_cuts: Annotated[int, Field(ge=2)] | None = None
    callback: Callable[..., Any] | None = None
    t0: Positive | None = None
    stabilizer: Literal["proximal", "box", "both"] = "proximal"
    metric: Any = "auto"
    convex: bool = True
    feas_tol: Positive = 1e-4
    record: Path | None = None
    groups: Any = None
    executor: Any = None
    asynchronous: bool = False
    checkpoint: Path | None = None
    resume: bool = False
    progress: bool = False

    @field_validator("resume")
    @classmethod
    def _has_a_file(cls, resume: bool, info: ValidationInfo) -> bool:
        if resume and info.data.get("checkpoint") is None:
            raise ValueError("give checkpoint too, the file to resume from")
        return resume

    @field_validator("executor")
    @classmethod
    def _can_submit(cls, executor: Any) -> Any:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError("give a concurrent.futures.Executor or a distributed.Client")
        return executor

    @field_validator("groups")
    @classmethod
    def _count_or_labels(cls, groups: Any) -> Any:
        is_count = isinstance(groups, int | np.integer) and groups >= 1
        if not (groups is None or is_count or np.ndim(groups) == 1):
            raise ValueError("give a positive number of groups, or a label for each part")
        return groups

    @field_validator("backend")
    @classmethod
    def _name_or_factory(cls, backend: Any) -> Any:
        if not (isinstance(backend, str) or callable(backend)):
            raise ValueError("give a name, or a callable dim -> backend such as the class itself")
        return backend

    @field_validator("metric")
    @classmethod
    def _rule_or_matrix(cls, metric: Any) -> Any:
        if metric is None:
            return "identity"
        if isinstance(metric, str) and metric not in ("auto", *RULES):
            raise ValueError(f"give H, or one of auto, {', '.join(RULES)}")
        return metric

    @field_validator("target")
    @classmethod
    def _not_nan(cls, target: float | None) -> float | None:
        if target != target:
            raise ValueError("must be a number")
        return target

    @field_validator("max_evals", mode="before")
    @classmethod
    def _none_is_default(cls, max_evals: Any) -> Any:
        return cls.model_fields["max_evals"].default if max_evals is None else max_evals


def read_options(args: tuple[Any, ...], keywords: dict[str, Any]) -> Options:
    """Validate `minimize`'s arguments after x0, or raise a ValueError that names each bad one."""
    positional = dict(zip(list(Options.model_fields)[:_POSITIONAL], args, strict=False))
    if len(args) > _POSITIONAL or positional.keys() & keywords.keys():
        raise TypeError("there are too many positional arguments, or one is a keyword too")
    try:
        return Options(**positional, **keywords)
    except ValidationError as error:
        raise ValueError("; ".join(map(_explain, error.errors()))) from None


def read_start(x0: Any, name: str = "x0") -> Floats:
    try:
        array = np.atleast_1d(np.asarray(x0))
        x = array.astype(np.float64) if array.dtype.kind in "fiubO" else None
    except (TypeError, ValueError):
        x = None
    if x is None:
        raise ValueError(f"{name} must be a vector of real numbers")
    if x.ndim != 1 or len(x) == 0:
        raise ValueError(f"{name} must be a nonempty vector, but has shape {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError(f"entry {int(np.argmin(np.isfinite(x)))} of {name} is NaN or infinite")
    return x


def _explain(problem: Any) -> str:
    name = problem["loc"][0]
    if problem["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(name, Options.model_fields, n=1, cutoff=0.5)
        return f"unknown option {name!r}" + (f" (did you mean {nearest[0]!r}?)" if nearest else "")
    reason = problem["msg"].removeprefix("Value error, ")
    return f"{name}={problem['input']!r}: {reason[0].lower()}{reason[1:]}"
