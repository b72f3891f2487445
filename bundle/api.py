"""The functions that run a `Solver` to its end."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from bundle._types import Floats
from bundle.result import Result, State
from bundle.solver import Solver
from oracles.contract import Infeasible, Oracle, Reply
from oracles.replies import takes_accuracy


def minimize(
    oracle: Oracle,
    x0: Any,
    bounds: Any = None,
    constraints: Any = (),
    backend: Any = "auto",
    tol: float = 1e-6,
    max_evals: int | None = None,
    time_limit: float | None = None,
    target: float | None = None,
    max_cuts: int | None = None,
    callback: Callable[[State], Any] | None = None,
    **options: Any,
) -> Result:
    """Minimize a nonsmooth function, of which `oracle(x)` gives the value and a subgradient.

    Args:
        oracle: Returns `(value, subgradient)`, an `oracles.Reply` or an `oracles.Infeasible`.
            If it has a parameter named `accuracy`, that gets the error which its value may have.
        x0: The start. It is projected onto the bounds and the linear constraints.
        bounds: SciPy's `Bounds`, or a pair `(lower, upper)` for each variable.
        constraints: `LinearConstraint`s and convex `NonlinearConstraint`s, or their dict form.
        backend: The master's solver: a name, or a callable `dim -> backend`.
        tol: The accuracy of f, relative to |f|.
        max_evals: The most oracle calls, 50,000 by default.
        time_limit: The most seconds.
        target: Stop at a value this good.
        max_cuts: A hard limit on the bundle's size. By default it follows the problem's needs.
        callback: Gets each step's `State`, and may raise `StopIteration`.
        **options: The other fields of `Options`, such as `convex`, `metric` and `t0`.

    Returns:
        A `Result`, which is an `OptimizeResult` with `x`, `fun`, `success`, `status`, `message`,
        `certificate`, `optimum_bound` and more. A run that fails returns one too.

    Raises:
        OracleError: If the oracle raises, or its reply is malformed. It has the result so far.
        Interrupted: At Ctrl-C. It too has the result so far.
        CheckpointError: If the file of `checkpoint` cannot be used.
        TypeError: If the oracle is not callable.
        ValueError: If an argument is malformed or out of range.

    Example:
        >>> import numpy as np, bundle
        >>> def oracle(x):
        ...     return 1 + np.abs(x - [1, 2]).sum(), np.sign(x - [1, 2])
        >>> result = bundle.minimize(oracle, [5, 5])
        >>> result.status.name, result.x.round(3).tolist()
        ('OPTIMAL', [1.0, 2.0])
    """
    if oracle is None:
        raise TypeError("the oracle must be callable; without one, use Solver's ask and tell")
    solver = Solver(
        oracle,
        x0,
        bounds=bounds,
        constraints=constraints,
        backend=backend,
        tol=tol,
        max_evals=max_evals,
        time_limit=time_limit,
        target=target,
        max_cuts=max_cuts,
        callback=callback,
        **options,
    )
    result: Result = solver.run()
    return result


def maximize(oracle: Oracle, x0: Any, *args: Any, **options: Any) -> Result:
    """Maximize a concave function. The arguments are those of `minimize`.

    The oracle's replies, `target` and all of the result are in the function's own sign.

    Args:
        oracle: Returns the value and a supergradient, in any form that `minimize` takes.
        x0: The start.
        *args: The further arguments of `minimize`, from `bounds` on.
        **options: Its keywords.

    Returns:
        A `Result`, whose `optimum_bound` is an upper bound.

    Raises:
        OracleError: And the other errors of `minimize`.

    Example:
        >>> import numpy as np, bundle
        >>> result = bundle.maximize(lambda x: (3 - abs(x[0] - 1), -np.sign(x - 1)), [4])
        >>> print(round(result.fun, 4))
        3.0
    """
    return minimize(oracle, x0, *args, maximize=True, **options)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Result:
    """The `method` for `scipy.optimize.minimize(fun, x0, jac=True, method=scipy_method)`.

    Args:
        fun: The function. With `jac=True` it returns whatever an oracle may.
        x0: The start.
        args: Further arguments for `fun` and `jac`.
        jac: True, or a function that returns a subgradient.
        hess, hessp: Ignored, with a warning.
        callback: Gets the best point after each step, in either of SciPy's two forms.
        **options: The keywords of `minimize`, and SciPy's `maxiter`, `maxfev` and `disp`.

    Returns:
        A `Result`, as from `minimize`.

    Raises:
        ValueError: Without `jac`, since finite differences fail at a kink.
        OracleError: And the other errors of `minimize`.
    """
    # For jac=True, SciPy wraps fun in a cache that splits each reply in two, which fits pairs only.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True
    if jac is not True and not callable(jac):
        raise ValueError(
            "a bundle method needs subgradients, which finite differences cannot give at a kink: "
            "pass jac=True and return (value, subgradient), or pass a function as jac"
        )
    if hess is not None or hessp is not None:
        warnings.warn("the bundle method does not use the Hessian", OptimizeWarning, stacklevel=3)
    limits = [options.pop(name, None) for name in ("max_evals", "maxiter", "maxfev", "maxfun")]
    options["max_evals"] = min((limit for limit in limits if limit is not None), default=None)
    display = options.pop("disp", False)
    if jac is not True or args:
        fun = partial(_within_accuracy if takes_accuracy(fun, args) else _call, fun, jac, args)
    result = minimize(fun, x0, callback=callback and partial(_notify, callback), **options)
    if display:
        print(result)
    return result


def _call(fun: Any, jac: Any, args: tuple[Any, ...], x: Floats) -> Any:
    if jac is True:
        return fun(x, *args)
    # Each gets its own x, or one that writes into it would mislead the other.
    value = fun(x.copy(), *args)
    return value if isinstance(value, Reply | Infeasible) else (value, jac(x, *args))


def _within_accuracy(fun: Any, jac: Any, args: tuple[Any, ...], x: Floats, accuracy: float) -> Any:
    return _call(partial(fun, accuracy=accuracy), jac, args, x)


def _notify(callback: Callable[..., Any], state: State) -> None:
    """Call back in either of SciPy's two forms."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    if wants_result:
        callback(intermediate_result=OptimizeResult(vars(state)))
    else:
        callback(state.x)
