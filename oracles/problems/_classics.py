"""Small convex classics, with the starts and optima of Lukšan and Vlček's collection (2000)."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from oracles.contract import Floats
from oracles.problems._problem import Answer, Problem, largest
from oracles.problems._scalable import cb3_pieces, lq_pieces, sum_of_maxima

# A row is a weight and then a centre.
_SHOR = np.array(
    [
        [1.0, 0, 0, 0, 0, 0],
        [5.0, 2, 1, 1, 1, 3],
        [10.0, 1, 2, 1, 1, 2],
        [2.0, 1, 4, 1, 2, 2],
        [4.0, 3, 2, 1, 0, 1],
        [3.0, 0, 2, 1, 0, 1],
        [1.7, 1, 1, 1, 1, 1],
        [2.5, 1, 0, 1, 2, 1],
        [6.0, 0, 0, 2, 1, 0],
        [3.5, 1, 1, 2, 0, 0],
    ]
)


def _maxquad(matrices: Floats, vectors: Floats, x: Floats) -> Answer:
    products = matrices @ x
    return largest((products - vectors) @ x, 2 * products - vectors)


def maxquad() -> Problem:
    """Lemaréchal's maximum of five quadratics xᵀA_k x − b_kᵀx in ten variables."""
    i, k = np.arange(1.0, 11.0), np.arange(1.0, 6.0)[:, None]
    upper = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1)
    matrices = np.sin(k)[:, None] * (upper + upper.T)
    diagonals = i / 10 * np.abs(np.sin(k)) + np.abs(matrices).sum(axis=2)
    matrices += diagonals[:, None] * np.eye(10)
    function = partial(_maxquad, matrices, np.exp(i / k) * np.sin(i * k))
    return Problem("maxquad", np.ones(10), -0.841408334596, True, function)


def _shor(x: Floats) -> Answer:
    weights, offsets = _SHOR[:, 0], x - _SHOR[:, 1:]
    return largest(weights * (offsets**2).sum(axis=1), 2 * weights[:, None] * offsets)


def shor() -> Problem:
    """The largest of ten weighted squared distances in five variables."""
    return Problem("shor", np.array([0.0, 0.0, 0.0, 0.0, 1.0]), 22.6001621, True, _shor)


def _goffin(x: Floats) -> Answer:
    k = x.argmax()
    gradient = np.full(x.size, -1.0)
    gradient[k] += x.size
    return (x[k] - x).sum(), gradient


def goffin() -> Problem:
    """50 max x_i − Σ x_i in 50 variables."""
    x0 = np.arange(50, dtype=np.float64) - 24.5
    return Problem("goffin", x0, 0.0, True, _goffin, np.zeros(50))


def _l1_norm(matrix: Floats, x: Floats) -> Answer:
    products = matrix @ x
    return np.abs(products).sum(), np.sign(products) @ matrix


def l1hilb() -> Problem:
    """‖Hx‖₁, with H the Hilbert matrix of order 50."""
    i = np.arange(50)
    function = partial(_l1_norm, 1 / (i[:, None] + i + 1))
    return Problem("l1hilb", np.ones(50), 0.0, True, function, np.zeros(50))


def _cb2(x: Floats) -> Answer:
    a, b = x
    growth = 2 * np.exp(b - a)
    return largest(
        [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, growth],
        [[2 * a, 4 * b**3], [2 * a - 4, 2 * b - 4], [-growth, growth]],
    )


def cb2() -> Problem:
    """Charalambous and Bandler's max(a² + b⁴, (2 − a)² + (2 − b)², 2e^(b − a))."""
    return Problem("cb2", np.array([1.0, -0.1]), 1.9522245, True, _cb2)


def cb3() -> Problem:
    """Charalambous and Bandler's max(a⁴ + b², (2 − a)² + (2 − b)², 2e^(b − a))."""
    function = partial(sum_of_maxima, cb3_pieces)
    return Problem("cb3", np.full(2, 2.0), 2.0, True, function, np.ones(2))


def _dem(x: Floats) -> Answer:
    a, b = x
    return largest(
        [5 * a + b, b - 5 * a, a**2 + b**2 + 4 * b], [[5, 1], [-5, 1], [2 * a, 2 * b + 4]]
    )


def dem() -> Problem:
    """Demyanov and Malozemov's max(5a + b, −5a + b, a² + b² + 4b)."""
    return Problem("dem", np.ones(2), -3.0, True, _dem, np.array([0.0, -3.0]))


def _ql(x: Floats) -> Answer:
    slopes = np.array([[0.0, 0.0], [-40.0, -10.0], [-10.0, -20.0]])
    return largest(x @ x + slopes @ x + [0, 40, 60], 2 * x + slopes)


def ql() -> Problem:
    """a² + b² + 10 max(0, 4 − 4a − b, 6 − a − 2b)."""
    return Problem("ql", np.array([-1.0, 5.0]), 7.2, True, _ql, np.array([1.2, 2.4]))


def lq() -> Problem:
    """max(−a − b, −a − b + a² + b² − 1)."""
    function = partial(sum_of_maxima, lq_pieces)
    return Problem("lq", np.full(2, -0.5), -(2**0.5), True, function, np.full(2, 0.5**0.5))


def _mifflin1(x: Floats) -> Answer:
    a, b = x
    return largest([-a, 20 * (x @ x - 1) - a], [[-1, 0], [40 * a - 1, 40 * b]])


def mifflin1() -> Problem:
    """−a + 20 max(a² + b² − 1, 0)."""
    return Problem("mifflin1", np.array([0.8, 0.6]), -1.0, True, _mifflin1, np.array([1.0, 0.0]))


CLASSICS: Mapping[str, Callable[[], Problem]] = {
    make.__name__: make for make in (maxquad, shor, goffin, l1hilb, cb2, cb3, dem, ql, lq, mifflin1)
}
