"""`nmf`: validate the data, choose a start, and sweep until the factors are stationary."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qp import validation
from qp._arrays import Floats, as_positive
from qp.standalone.nmf.sweeps import SWEEPS, Factors
from qp.standalone.result import Result, Status

# Projected least squares need not converge, and its gains come in the first few rounds.
_ALS_ROUNDS = 5

# Gram matrices have errors of about this share of their norm, so lesser eigenvalues are noise.
_GRAM_NOISE = 1e-12

# A start this many times larger than the data would overflow in its squared gradient.
_START_RANGE = 1e60

_MESSAGES = {
    Status.OPTIMAL: "W and H are stationary to within tol, which need not be a global minimum.",
    Status.MAX_ITER: "The limit of iterations was reached; raise max_iter or tol.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class NMFResult(Result):
    """The answer of `nmf`, with Y ≈ W @ H. The rows of H have unit length.

    Attributes:
        status: How the run ended; `message` says it in words, and `nit` counts the sweeps.
        W: The left factor, with `rank` columns.
        H: The right factor, with `rank` rows.
        error: ‖Y − WH‖, in the Frobenius norm. For sparse Y it is the last entry of `history`.
        stationarity: The norm of the projected gradient relative to ‖Y‖, which `tol` bounds.
        history: The error at the start and after each sweep. It is computed without the residual,
            so its square is off by about 1e-15·‖Y‖².
    """

    W: Floats
    H: Floats
    error: float
    stationarity: float
    history: Floats


def nmf(
    Y: Any,
    rank: int,
    method: str = "scaled-fast-hals",
    max_iter: int = 5000,
    init: Any = None,
    *,
    tol: float = 1e-5,
    seed: Any = 0,
) -> NMFResult:
    """Minimize ‖Y − WH‖ over W ≥ 0 with `rank` columns and H ≥ 0, to a stationary point.

    Args:
        Y: A matrix with no negative entry, dense or SciPy sparse.
        rank: The number of components.
        method: "hals", "adjusted-hals", "fast-hals" or "scaled-fast-hals".
        max_iter: The limit on sweeps, each of which updates all of W and H.
        init: None for a random start, "als" to improve that by alternating least squares, or a
            pair (W0, H0), which is not changed.
        tol: The bound on the result's `stationarity`.
        seed: The seed of the random start, or a NumPy generator.

    Returns:
        An `NMFResult`, with the factors `W` and `H`.

    Raises:
        ValueError: For malformed input, such as a negative or NaN entry.

    Example:
        >>> import qp
        >>> result = qp.nmf([[1, 2], [2, 4], [3, 6]], rank=1)
        >>> (result.W @ result.H).round(3).tolist()
        [[1.0, 2.0], [2.0, 4.0], [3.0, 6.0]]
    """
    if not isinstance(method, str) or method not in SWEEPS:
        raise ValueError(f"unknown method {method!r}; the methods are {', '.join(SWEEPS)}")
    if validation.count(rank, "rank") < 1:
        raise ValueError("rank must be at least 1")
    max_iter, tol = validation.count(max_iter, "max_iter"), as_positive(tol, "tol")
    Y, unit = _scaled_data(Y)
    factors = _start(Y, unit, int(rank), init, seed)

    history = [factors.error()]
    while (stationarity := factors.stationarity()) > tol and len(history) <= max_iter:
        SWEEPS[method](factors)
        history.append(factors.error())

    status = Status.OPTIMAL if stationarity <= tol else Status.MAX_ITER
    W, H = factors.B.T, factors.A
    if isinstance(Y, np.ndarray):
        Y -= W @ H
    return NMFResult(
        status=status,
        message=_MESSAGES[status],
        nit=len(history) - 1,
        W=np.ascontiguousarray(unit * W),
        H=H,
        error=unit * (float(np.linalg.norm(Y)) if isinstance(Y, np.ndarray) else history[-1]),
        stationarity=stationarity,
        history=unit * np.array(history),
    )


def _scaled_data(Y: Any) -> tuple[Any, float]:
    """Return a copy of Y divided by its largest entry, so no square overflows, and that entry."""
    if not sparse.issparse(Y):
        Y = values = _nonnegative(Y, "Y")
    elif Y.ndim == 2:
        Y = sparse.csr_array(Y, copy=True)
        Y.sum_duplicates()
        Y.data = values = _nonnegative(Y.data, "Y")
    if Y.ndim != 2 or 0 in Y.shape:
        raise ValueError(f"Y must be a matrix with at least one entry, but has shape {Y.shape}")
    unit = float(values.max(initial=0.0)) or 1.0
    values /= unit
    return Y, unit


def _nonnegative(values: Any, name: str) -> Floats:
    array = validation.finite(validation.dense(values, name), name)
    if array.min(initial=0.0) < 0.0:
        raise ValueError(f"{name} has a negative entry, {array.min():g}; shift or clip it")
    return array


def _start(Y: Any, unit: float, rank: int, init: Any, seed: Any) -> Factors:
    if isinstance(init, tuple | list) and len(init) == 2:
        return _given_start(Y, unit, rank, init)
    if not (init is None or (isinstance(init, str) and init == "als")):
        raise ValueError(f"init must be None, 'als' or a pair (W0, H0), not {init!r:.40}")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise ValueError(f"seed must be a whole number or a generator: {error}") from None
    A, B = rng.random((rank, Y.shape[1])), rng.random((rank, Y.shape[0]))
    for _ in range(0 if init is None else _ALS_ROUNDS):
        B = _clipped_least_squares(A, Y.T)
        A = _clipped_least_squares(B, Y)
    # The best multiple of the start; one far too large would lose components in the first sweep.
    size = np.vdot(A @ A.T, B @ B.T)
    return Factors(Y, A, B * (np.vdot(A, B @ Y) / size if size else 0.0))


def _clipped_least_squares(fixed: Floats, Y: Any) -> Floats:
    """Return [X]₊ for the X of least norm that minimizes ‖Y − fixedᵀX‖."""
    inverse = np.linalg.pinv(fixed @ fixed.T, _GRAM_NOISE, hermitian=True)
    return np.maximum(inverse @ (fixed @ Y), 0.0)


def _given_start(Y: Any, unit: float, rank: int, init: Any) -> Factors:
    W, H = _nonnegative(init[0], "W0"), _nonnegative(init[1], "H0")
    for name, factor, shape in (("W0", W, (Y.shape[0], rank)), ("H0", H, (rank, Y.shape[1]))):
        if factor.shape != shape:
            raise ValueError(f"{name} has shape {factor.shape}, but {shape} is needed")
    peaks = H.max(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        B = W.T * peaks / unit
    if B.max() > _START_RANGE:
        raise ValueError("W0 @ H0 is far larger than Y; scale the start to the data")
    return Factors(Y, H / np.where(peaks > 0.0, peaks, 1.0), B)
