"""Ten functions of any dimension (Haarala, Miettinen and Mäkelä, 2004).

In a chained function, (a, b) runs over the pairs of neighbours (x_i, x_{i+1}).
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from oracles._checks import require_count
from oracles.contract import Floats
from oracles.problems._problem import Answer, Problem

# Each piece's value and its derivatives in a and in b, at every pair.
Pieces = Callable[[Floats, Floats], list[tuple[Floats, Floats, Floats]]]

# There is no closed form. This is the published −706.546, refined as a second-order cone program.
_MIFFLIN2_OPTIMA = {1000: -706.546008}


def _chain(values: Floats, by_a: Floats, by_b: Floats) -> Answer:
    gradient = np.append(by_a, 0.0)
    gradient[1:] += by_b
    return values.sum(), gradient


def sum_of_maxima(pieces: Pieces, x: Floats) -> Answer:
    """Σ over the pairs of the largest piece."""
    table = np.array(pieces(x[:-1], x[1:]))
    return _chain(*table[table[:, 0].argmax(axis=0), :, np.arange(x.size - 1)].T)


def _maximum_of_sums(pieces: Pieces, x: Floats) -> Answer:
    table = pieces(x[:-1], x[1:])
    return _chain(*table[np.argmax([values.sum() for values, _, _ in table])])


def lq_pieces(a: Floats, b: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """The pieces of LQ."""
    down = np.full(a.size, -1.0)
    return [(-a - b, down, down), (-a - b + a * a + b * b - 1, 2 * a - 1, 2 * b - 1)]


def cb3_pieces(a: Floats, b: Floats) -> list[tuple[Floats, Floats, Floats]]:
    """The pieces of CB3."""
    cube, growth = a * a * a, 2 * np.exp(b - a)
    return [
        (cube * a + b * b, 4 * cube, 2 * b),
        ((2 - a) ** 2 + (2 - b) ** 2, 2 * a - 4, 2 * b - 4),
        (growth, -growth, growth),
    ]


def _crescent_pieces(a: Floats, b: Floats) -> list[tuple[Floats, Floats, Floats]]:
    # Expanded, so that the constants do not cancel near the optimum.
    square = a * a + b * b
    return [(square - b, 2 * a, 2 * b - 1), (3 * b - square, -2 * a, 3 - 2 * b)]


def _maxq(x: Floats) -> Answer:
    k = np.abs(x).argmax()
    gradient = np.zeros(x.size)
    gradient[k] = 2 * x[k]
    return x[k] ** 2, gradient


def _mxhilb(x: Floats) -> Answer:
    # The Hilbert matrix's rows are windows on one sequence, so it need not be stored.
    entries = 1 / np.arange(1, 2 * x.size)
    products = np.correlate(entries, x, "valid")
    k = np.abs(products).argmax()
    return abs(products[k]), np.sign(products[k]) * entries[k : k + x.size]


def _active_faces(x: Floats) -> Answer:
    k, total = np.abs(x).argmax(), x.sum()
    inner, where = (x[k], k) if abs(x[k]) > abs(total) else (total, slice(None))
    gradient = np.zeros(x.size)
    gradient[where] = np.sign(inner) / (1 + abs(inner))
    return np.log1p(abs(inner)), gradient


def _brown_term(base: Floats, other: Floats) -> tuple[Floats, Floats, Floats]:
    """|base|^(other² + 1), and its derivatives in base and in other."""
    size = np.abs(base)
    power = size ** (other * other)
    value = power * size
    logarithm = np.log(np.where(size > 0, size, 1.0))
    return value, (other * other + 1) * power * np.sign(base), 2 * other * logarithm * value


def _brown2(x: Floats) -> Answer:
    first, first_by_a, first_by_b = _brown_term(x[:-1], x[1:])
    second, second_by_b, second_by_a = _brown_term(x[1:], x[:-1])
    return _chain(first + second, first_by_a + second_by_a, first_by_b + second_by_b)


def _mifflin2(x: Floats) -> Answer:
    a, b = x[:-1], x[1:]
    excess = a * a + b * b - 1
    slope = 2 + 1.75 * np.sign(excess)
    return _chain(slope * excess - a, 2 * slope * a - 1, 2 * slope * b)


def _alternating(n: int, odd: float, even: float) -> Floats:
    require_count(n, "n", 2)
    return np.where(np.arange(1, n + 1) % 2, odd, even)


def _constant(n: int, value: float) -> Floats:
    return _alternating(n, value, value)


def maxq(n: int) -> Problem:
    """max x_i²."""
    x0 = _constant(n, 1.0).cumsum()
    x0[n // 2 :] *= -1
    return Problem("maxq", x0, 0.0, True, _maxq, np.zeros(n))


def mxhilb(n: int) -> Problem:
    """‖Hx‖∞, with H the Hilbert matrix."""
    return Problem("mxhilb", _constant(n, 1.0), 0.0, True, _mxhilb, np.zeros(n))


def chained_lq(n: int) -> Problem:
    """Σ max(−a − b, −a − b + a² + b² − 1)."""
    x0, function = _constant(n, -0.5), partial(sum_of_maxima, lq_pieces)
    return Problem("chained_lq", x0, (1 - n) * 2**0.5, True, function, np.full(n, 0.5**0.5))


def chained_cb3_1(n: int) -> Problem:
    """Σ max(a⁴ + b², (2 − a)² + (2 − b)², 2e^(b − a))."""
    x0, function = _constant(n, 2.0), partial(sum_of_maxima, cb3_pieces)
    return Problem("chained_cb3_1", x0, 2.0 * (n - 1), True, function, np.ones(n))


def chained_cb3_2(n: int) -> Problem:
    """max(Σ a⁴ + b², Σ (2 − a)² + (2 − b)², Σ 2e^(b − a))."""
    x0, function = _constant(n, 2.0), partial(_maximum_of_sums, cb3_pieces)
    return Problem("chained_cb3_2", x0, 2.0 * (n - 1), True, function, np.ones(n))


def active_faces(n: int) -> Problem:
    """ln(1 + max(|Σ x_i|, max |x_i|))."""
    return Problem("active_faces", _constant(n, 1.0), 0.0, False, _active_faces, np.zeros(n))


def brown2(n: int) -> Problem:
    """Σ |a|^(b² + 1) + |b|^(a² + 1)."""
    return Problem("brown2", _alternating(n, -1.0, 1.0), 0.0, False, _brown2, np.zeros(n))


def chained_mifflin2(n: int) -> Problem:
    """Σ −a + 2(a² + b² − 1) + 1.75|a² + b² − 1|, which its source counts as nonconvex."""
    x0 = _constant(n, -1.0)
    return Problem("chained_mifflin2", x0, _MIFFLIN2_OPTIMA.get(n), False, _mifflin2)


def chained_crescent_1(n: int) -> Problem:
    """max(Σ r + b − 1, Σ −r + b + 1), with r = a² + (b − 1)²."""
    x0, function = _alternating(n, -1.5, 2.0), partial(_maximum_of_sums, _crescent_pieces)
    return Problem("chained_crescent_1", x0, 0.0, False, function, np.zeros(n))


def chained_crescent_2(n: int) -> Problem:
    """Σ max(r + b − 1, −r + b + 1), with r = a² + (b − 1)²."""
    x0, function = _alternating(n, -1.5, 2.0), partial(sum_of_maxima, _crescent_pieces)
    return Problem("chained_crescent_2", x0, 0.0, False, function, np.zeros(n))


_CONVEX = maxq, mxhilb, chained_lq, chained_cb3_1, chained_cb3_2
_NONCONVEX = active_faces, brown2, chained_mifflin2, chained_crescent_1, chained_crescent_2
SCALABLE: Mapping[str, Callable[[int], Problem]] = {f.__name__: f for f in _CONVEX + _NONCONVEX}
