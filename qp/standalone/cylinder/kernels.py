"""The steps of Ahipaşaoğlu and Todd's Algorithms 1 and 2 (2009).

A point is x = (z, y), with y its last k coordinates. For weights w, M = Σ w_i x_i x_iᵀ = LLᵀ, and K
is the Schur complement of M's z block. With L⁻¹x_i split like x_i, ζ_ij is the product of the z
parts and ω_ij that of the y parts; ζ_i and ω_i are the variances ζ_ii and ω_ii, and ξ = ζ + ω.

A point with w_i ζ_i = 1 is alone in some direction of z. It lies on the axis and adds nothing to K,
but M is singular without it. So its drop is deferred: it stays in M, and leaves the total weight σ.

The paper divides by the total weight at every step. Here a step is just w_j += λ, the design is
u = w / σ, and its variances are σω. The steps raise ln det K − k ln σ. When M also holds anchors
(see `solver`), it is not homogeneous in w, so they raise ln det K − kΣw and σ stays 1.
"""

import math
from typing import NamedTuple

import numpy as np

from qp._arrays import Floats, Ints
from qp._jit import kernel, routine

# Why `iterate` returned.
CONVERGED, REFRESH, VERTEX, STALLED, DRIFTED = range(5)

# Points for each part of a pass, so that their two running products stay in the first-level cache.
BLOCK = 1024

# Updates lose as many digits as σ or det M changes in size. Beyond this factor, a refresh is due.
_SWING = 1e4


class Design(NamedTuple):
    X: Floats  # a point a column
    U: Floats  # Lᵀ
    w: Floats
    zeta: Floats
    omega: Floats
    members: Ints  # first the deferred points, then the others with a positive weight
    work: Floats  # four vectors as long as a point
    products: Floats  # ζ_ij and ω_ij for a block of points


class Rules(NamedTuple):
    k: int
    tol: float
    defer: bool
    price_all: bool
    anchored: bool
    singular: float  # a step that leaves less than this share of det M loses rank
    drift: float  # the error allowed in an updated variance


@routine
def _solve_forward(U: Floats, X: Floats, j: int, k: int, out: Floats) -> tuple[float, float]:
    """Put L⁻¹x_j in `out`, and return ζ_j and ω_j free of the updates' drift. O(n²)."""
    n = len(out)
    for a in range(n):
        out[a] = X[a, j]
    zeta = omega = 0.0
    for a in range(n):
        entry = out[a] = out[a] / U[a, a]
        row, rest = U[a, a + 1 :], out[a + 1 :]
        for b in range(len(rest)):
            rest[b] -= entry * row[b]
        if a < n - k:
            zeta += entry * entry
        else:
            omega += entry * entry
    return zeta, omega


@routine
def _solve_back(U: Floats, v: Floats, k: int, p: Floats, q: Floats) -> None:
    """From v = L⁻¹x_j, find p and q with ζ_ij = pᵀx_i and ω_ij = qᵀx_i. O(n²)."""
    n = len(v)
    for a in range(n - 1, -1, -1):
        row, p_rest, q_rest = U[a, a + 1 :], p[a + 1 :], q[a + 1 :]
        p_a, q_a = (v[a], 0.0) if a < n - k else (0.0, v[a])
        for b in range(len(row)):
            p_a -= row[b] * p_rest[b]
            q_a -= row[b] * q_rest[b]
        p[a], q[a] = p_a / U[a, a], q_a / U[a, a]


@routine
def _update_factor(U: Floats, v: Floats, step: float, tail: Floats) -> None:
    """Keep LLᵀ = M when M gains λx_j x_jᵀ, for either sign of λ, given v = L⁻¹x_j. O(n²).

    L is multiplied by the factor of I + λvvᵀ, whose entries follow from the sums 1 + λΣv².
    """
    n = len(v)
    after = 1.0
    for a in range(n):
        after += step * v[a] * v[a]
        tail[a] = 0.0
    for a in range(n - 1, -1, -1):
        entry = v[a]
        before = after - step * entry * entry
        root = 1.0 / math.sqrt(after * before)
        scale, mix = after * root, step * entry * root
        row, rest = U[a, a:], tail[a:]
        for b in range(len(row)):
            old = row[b]
            row[b] = scale * old + mix * rest[b]
            rest[b] += entry * old
        after = before


@routine
def _block_products(
    X: Floats, start: int, k: int, p: Floats, q: Floats, with_p: Floats, with_q: Floats
) -> None:
    """Multiply a block of points by p, which is zero on y, and by q. It reads each entry once."""
    n, size = len(X), len(with_p)
    stop = start + size
    for i in range(size):
        with_p[i] = with_q[i] = 0.0
    # Four coordinates at a time, or loading and storing the sums would be most of the work.
    for a in range(0, n - 3, 4):
        x0, x1 = X[a, start:stop], X[a + 1, start:stop]
        x2, x3 = X[a + 2, start:stop], X[a + 3, start:stop]
        q0, q1, q2, q3 = q[a], q[a + 1], q[a + 2], q[a + 3]
        if a < n - k:
            p0, p1, p2, p3 = p[a], p[a + 1], p[a + 2], p[a + 3]
            for i in range(size):
                e0, e1, e2, e3 = x0[i], x1[i], x2[i], x3[i]
                with_p[i] += p0 * e0 + p1 * e1 + p2 * e2 + p3 * e3
                with_q[i] += q0 * e0 + q1 * e1 + q2 * e2 + q3 * e3
        else:
            for i in range(size):
                with_q[i] += q0 * x0[i] + q1 * x1[i] + q2 * x2[i] + q3 * x3[i]
    for a in range(n - n % 4, n):
        x0, p0, q0 = X[a, start:stop], p[a], q[a]
        for i in range(size):
            e0 = x0[i]
            with_p[i] += p0 * e0
            with_q[i] += q0 * e0


@routine
def _add_weight(s: Design, k: int, j: int, step: float, zeta_j: float, omega_j: float) -> None:
    """Add λ to w_j, and keep L, ζ and ω in step, given L⁻¹x_j in `work[0]`. One pass over X."""
    v, p, q = s.work[0], s.work[1], s.work[2]
    _solve_back(s.U, v, k, p, q)
    _update_factor(s.U, v, step, s.work[3])
    s.w[j] += step
    s.zeta[j], s.omega[j] = zeta_j, omega_j
    mu, eta = step / (1.0 + step * zeta_j), step / (1.0 + step * (zeta_j + omega_j))
    tilt = mu * omega_j
    for start in range(0, len(s.w), BLOCK):
        zeta, omega = s.zeta[start : start + BLOCK], s.omega[start : start + BLOCK]
        with_p, with_q = s.products[0, : len(zeta)], s.products[1, : len(zeta)]
        _block_products(s.X, start, k, p, q, with_p, with_q)
        for i in range(len(zeta)):
            a, b = with_p[i], with_q[i]
            zeta[i] -= mu * a * a
            omega[i] -= eta * (b * (b + 2.0 * a) - tilt * a * a)


@routine
def _line_search(rules: Rules, total: float, weight: float, zeta: float, omega: float) -> float:
    """Return the best λ ≥ −w_j: the root of k(1 + λζ)(1 + λξ) = ω(σ + λ) next to zero. O(1).

    With anchors, the right side is ω. The step is infinite only for k = 1 and z_j = 0.
    """
    share = omega / rules.k
    a, c = zeta * (zeta + omega), 1.0 - total * share
    b = 2.0 * zeta + (omega if rules.anchored else omega - share)
    discriminant = b * b - 4.0 * a * c
    if discriminant < 0.0:
        return -weight
    denominator = b + math.sqrt(discriminant)
    if denominator <= rules.singular * omega:
        return math.inf if c < 0.0 else -weight
    return max(-2.0 * c / denominator, -weight)


@routine
def _gain(
    rules: Rules, total: float, weight: float, zeta: float, omega: float, record: float
) -> float:
    """Return the objective's rise under one point's best step, or 0 if below `record`. O(1)."""
    step = _line_search(rules, total, weight, zeta, omega)
    if step == math.inf:
        return math.log(total * omega)
    if total + step <= 0.0:
        return 0.0
    kept, y = 1.0 + step * zeta, step / total
    x = step * omega / kept if kept + step * omega > rules.singular else 0.0
    if rules.anchored:
        return math.log1p(x) - rules.k * step
    # Series bound both logarithms closely, which spares most points the cost of the two.
    above, below = x * (1.0 - x * (0.5 - x / 3.0)), y - 0.5 * y * y / min(1.0 + y, 1.0)
    if above - rules.k * below <= record:
        return 0.0
    return math.log1p(x) - rules.k * math.log1p(y)


@routine
def _largest(values: Floats, guess: int) -> int:
    """Return the index of a largest value. O(m)."""
    best, top = guess, values[guess]
    for start in range(0, len(values), 64):
        # Counting vectorizes and searching does not, so only a part with a record is searched.
        part, records = values[start : start + 64], 0
        for i in range(len(part)):
            records += part[i] > top
        if records:
            for i in range(len(part)):
                if part[i] > top:
                    best, top = start + i, part[i]
    return best


@routine
def _extremes(omega: Floats, support: Ints) -> tuple[int, int]:
    """Return the point of largest variance, and the weighted point of least variance. O(m)."""
    high = low = support[0]
    top = bottom = omega[high]
    for i in support:
        if omega[i] > top:
            high, top = i, omega[i]
        if omega[i] < bottom:
            low, bottom = i, omega[i]
    return _largest(omega, high), low


@routine
def _most_gainful(s: Design, rules: Rules, total: float, support: Ints, best: int) -> int:
    """Return the point outside the tolerance whose step gains most, or else `best`. O(m)."""
    level, record = rules.k / total, 0.0
    for i in range(len(s.w)):
        if s.omega[i] > level * (1.0 + rules.tol):
            gain = _gain(rules, total, s.w[i], max(s.zeta[i], 0.0), s.omega[i], record)
            if gain > record:
                best, record = i, gain
    for i in support:
        if s.omega[i] < level * (1.0 - rules.tol):
            gain = _gain(rules, total, s.w[i], max(s.zeta[i], 0.0), max(s.omega[i], 0.0), record)
            if gain > record:
                best, record = i, gain
    return best


@routine
def _defer_drops(s: Design, rules: Rules, deferred: int, size: int) -> int:
    """Move each member with w_i ζ_i = 1 among the deferred ones, and return their number."""
    for place in range(deferred, size):
        i = s.members[place]
        if 1.0 - s.w[i] * s.zeta[i] <= rules.singular:
            s.zeta[i], s.omega[i] = _solve_forward(s.U, s.X, i, rules.k, s.work[0])
        if 1.0 - s.w[i] * s.zeta[i] <= rules.singular:
            s.members[place], s.members[deferred] = s.members[deferred], i
            deferred += 1
    return deferred


@routine
def _partner(s: Design, k: int, deferred: int) -> tuple[int, float]:
    """Return the place of the deferred d with the largest |ζ_dj|, and z_j's part w_d|ζ_dj| on z_d.

    `work[0]` holds L⁻¹x_j. O(n²).
    """
    p = s.work[1]
    _solve_back(s.U, s.work[0], k, p, s.work[2])
    place, coupling = 0, 0.0
    for candidate in range(deferred):
        product = 0.0
        for a in range(len(p)):
            product += p[a] * s.X[a, s.members[candidate]]
        if abs(product) > coupling:
            place, coupling = candidate, abs(product)
    return place, coupling * s.w[s.members[place]]


@routine
def _exchange(s: Design, k: int, place: int, j: int, zeta: float, omega: float) -> None:
    """Put j in a deferred point's place, given L⁻¹x_j in `work[0]`. Two passes over X.

    This turns the axis through x_j, and keeps the design and K.
    """
    d = s.members[place]
    _add_weight(s, k, j, s.w[d], zeta, omega)
    zeta, omega = _solve_forward(s.U, s.X, d, k, s.work[0])
    _add_weight(s, k, d, -s.w[d], zeta, omega)
    s.members[place] = j


@routine
def _update_members(members: Ints, size: int, j: int, before: float, after: float) -> int:
    """Keep `members` the points with a positive weight, and return their number. O(size)."""
    if before == 0.0 and after > 0.0:
        members[size] = j
        return size + 1
    if after == 0.0:
        for place in range(size):
            if members[place] == j:
                members[place] = members[size - 1]
                return size - 1
    return size


@routine
def _total(w: Floats, support: Ints) -> float:
    total = 0.0
    for i in support:
        total += w[i]
    return total


@kernel
def iterate(s: Design, rules: Rules, deferred: int, size: int, limit: int) -> tuple[int, int, int]:
    """Take up to `limit` steps from a fresh state with σ = 1 and `size` members.

    Returns why it stopped, the number of steps and the number of deferred points. After `VERTEX`,
    only the weights are valid. `STALLED` means a cycle, or that M is about to lose rank.
    """
    k, exchanges = rules.k, 0
    for nit in range(limit):
        support = s.members[deferred:size]
        total = 1.0 if rules.anchored else _total(s.w, support)
        if not 1.0 / _SWING < total < _SWING:
            return REFRESH, nit, deferred
        high, low = _extremes(s.omega, support)
        excess, shortfall = total * s.omega[high] - k, k - total * s.omega[low]
        if max(excess, shortfall) <= rules.tol * k:
            return CONVERGED, nit, deferred
        if rules.defer and 1.0 - s.w[low] * s.zeta[low] <= rules.singular:
            deferred = _defer_drops(s, rules, deferred, size)
            continue

        j = high if excess >= shortfall else low
        if rules.price_all:
            j = _most_gainful(s, rules, total, support, j)
        zeta, omega = _solve_forward(s.U, s.X, j, k, s.work[0])
        if total * zeta > _SWING**2 and not rules.anchored:
            # Weights are fading together, so M loses rank though no single drop does it.
            return STALLED, nit, deferred
        if not total * abs(omega - s.omega[j]) <= rules.drift * max(k, total * omega):
            return DRIFTED, nit, deferred

        weight = s.w[j]
        place, part = _partner(s, k, deferred) if deferred and weight == 0.0 else (0, 0.0)
        if part > rules.singular:
            # Exchanges gain nothing and can cycle; two for each deferred point is a fair try.
            exchanges += 1
            if exchanges > 2 * deferred + 2 or not 1.0 / _SWING < part * part < _SWING:
                return STALLED, nit, deferred
            _exchange(s, k, place, j, zeta, omega)
            continue
        exchanges = 0

        step = _line_search(rules, total, weight, zeta, omega)
        if step == math.inf:
            for i in support:
                s.w[i] = 0.0
            s.w[j] = total
            return VERTEX, nit + 1, deferred
        growth = 1.0 + step * (zeta + omega)
        if nit and growth < 1.0 / _SWING:
            # Only a fresh factor can tell a drop that loses rank from one that nearly does.
            return REFRESH, nit, deferred
        if not growth > rules.singular:
            return STALLED, nit, deferred
        _add_weight(s, k, j, step, zeta, omega)
        size = _update_members(s.members, size, j, weight, s.w[j])
        if not 1.0 / _SWING < growth < _SWING:
            return REFRESH, nit + 1, deferred
    return REFRESH, limit, deferred


def new_state(X: Floats) -> Design:
    """Allocate the state for these points, with no weights yet."""
    n, m = X.shape
    w, zeta, omega = np.zeros((3, m))
    members, products = np.zeros(m, np.int64), np.zeros((2, BLOCK))
    return Design(X, np.zeros((n, n)), w, zeta, omega, members, np.zeros((4, n)), products)
