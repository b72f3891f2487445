"""TT's loops over vectors and triangles, in explicit lanes."""

from qp._arrays import Floats
from qp._handle import Indices, Matrix
from qp._jit import routine
from qp._lanes import WIDTH, lane, load, load_some, only, store, summed, totals, zeros
from qp.backends.tt.state import CACHED, DIM, RANK, TOP, TTState


@routine
def dot(u: Floats, v: Floats, size: int) -> float:
    """uᵀv, for padded vectors."""
    whole = size & -WIDTH
    total = only(load(u, whole) * load(v, whole), 0, size - whole)
    for j in range(0, whole, WIDTH):
        total += load(u, j) * load(v, j)
    return summed(total)


@routine
def axpy(y: Floats, factor: float, u: Floats, size: int) -> None:
    """Add factor·u to y, for padded vectors."""
    for j in range(0, size, WIDTH):
        store(y, j, load(y, j) + factor * only(load(u, j), 0, size - j))


@routine
def clear(y: Floats, size: int) -> None:
    for j in range(0, size, WIDTH):
        store(y, j, zeros())


@routine
def combine(
    y: Floats, M: Matrix, rows: Indices, factors: Floats, count: int, start: int, stop: int
) -> None:
    """Add Σ factors[k]·M[rows[k]] to y, in the columns [start, stop), four rows to a pass."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    for k in range(0, count, 4):
        m0, m1 = M[rows[k]], M[rows[min(k + 1, last)]]
        m2, m3 = M[rows[min(k + 2, last)]], M[rows[min(k + 3, last)]]
        f = only(load(factors, k), 0, count - k)
        f0, f1, f2, f3 = lane(f, 0), lane(f, 1), lane(f, 2), lane(f, 3)
        for j in range(start, whole, WIDTH):
            terms = f0 * load(m0, j) + f1 * load(m1, j) + f2 * load(m2, j) + f3 * load(m3, j)
            store(y, j, load(y, j) + terms)
        for j in range(whole, stop):
            y[j] += f0 * m0[j] + f1 * m1[j] + f2 * m2[j] + f3 * m3[j]


@routine
def weigh(s: TTState, piece: Floats, u: Floats, start: int, stop: int) -> None:
    """Set `piece` to the entries [start, stop) of Wu."""
    whole = stop - ((stop - start) & (WIDTH - 1))
    for j in range(start, whole, WIDTH):
        store(piece, j - start, load(s.W, j) * load(u, j))
    for j in range(whole, stop):
        piece[j - start] = s.W[j] * u[j]


@routine
def multiply_piece(
    s: TTState, out: Floats, rows: Indices, count: int, start: int, stop: int
) -> None:
    """Add the products of the items `rows` with the first of `pieces` to out, by id."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    p, sums, none = s.pieces[0], s.pieces[2], zeros()
    for k in range(0, count, 4):
        g0, g1 = s.G[rows[k]], s.G[rows[min(k + 1, last)]]
        g2, g3 = s.G[rows[min(k + 2, last)]], s.G[rows[min(k + 3, last)]]
        a0, a1, a2, a3 = none, none, none, none
        for j in range(start, whole, WIDTH):
            u = load(p, j - start)
            a0, a1 = a0 + u * load(g0, j), a1 + u * load(g1, j)
            a2, a3 = a2 + u * load(g2, j), a3 + u * load(g3, j)
        store(sums, 0, totals(a0, a1, a2, a3, none, none, none, none))
        s0, s1, s2, s3 = sums[0], sums[1], sums[2], sums[3]
        for j in range(whole, stop):
            w = p[j - start]
            s0, s1, s2, s3 = s0 + w * g0[j], s1 + w * g1[j], s2 + w * g2[j], s3 + w * g3[j]
        for m in range(min(4, count - k)):
            out[rows[k + m]] += (s0, s1, s2, s3)[m]


@routine
def multiply_pieces(
    s: TTState, first: Floats, second: Floats, rows: Indices, count: int, start: int, stop: int
) -> None:
    """The same for two pieces, which read the items only once. More sums would spill registers."""
    whole, last = stop - ((stop - start) & (WIDTH - 1)), count - 1
    p, q, sums, none = s.pieces[0], s.pieces[1], s.pieces[2], zeros()
    for k in range(0, count, 3):
        g0, g1, g2 = s.G[rows[k]], s.G[rows[min(k + 1, last)]], s.G[rows[min(k + 2, last)]]
        a0, a1, a2, b0, b1, b2 = none, none, none, none, none, none
        for j in range(start, whole, WIDTH):
            u, v = load(p, j - start), load(q, j - start)
            e0, e1, e2 = load(g0, j), load(g1, j), load(g2, j)
            a0, a1, a2 = a0 + u * e0, a1 + u * e1, a2 + u * e2
            b0, b1, b2 = b0 + v * e0, b1 + v * e1, b2 + v * e2
        if whole < stop:
            used = stop - whole
            u, v = load_some(p, whole - start, used), load_some(q, whole - start, used)
            e0, e1 = load_some(g0, whole, used), load_some(g1, whole, used)
            e2 = load_some(g2, whole, used)
            a0, a1, a2 = a0 + u * e0, a1 + u * e1, a2 + u * e2
            b0, b1, b2 = b0 + v * e0, b1 + v * e1, b2 + v * e2
        store(sums, 0, totals(a0, a1, a2, none, b0, b1, b2, none))
        for m in range(min(3, count - k)):
            first[rows[k + m]] += sums[m]
            second[rows[k + m]] += sums[4 + m]


@routine
def multiply(s: TTState, out: Floats, vector: Floats, rows: Indices, count: int) -> None:
    """Set out[i] = g_iᵀW·vector for the items `rows`, and 0 for the rest. O(count × n)."""
    clear(out, s.counts[TOP])
    for start in range(0, s.counts[DIM], CACHED):
        stop = min(start + CACHED, s.counts[DIM])
        weigh(s, s.pieces[0], vector, start, stop)
        multiply_piece(s, out, rows, count, start, stop)


@routine
def accumulate(
    s: TTState, y: Floats, rows: Indices, factors: Floats, count: int, fresh: bool
) -> float:
    """Add Σ factors[k]·g for the item rows[k] to y, or to zero if `fresh`. Return yᵀWy."""
    n, squares = s.counts[DIM], 0.0
    for start in range(0, n, CACHED):
        stop = min(start + CACHED, n)
        if fresh:
            for j in range(start, stop):
                y[j] = 0.0
        combine(y, s.G, rows, factors, count, start, stop)
        for j in range(start, stop):
            squares += s.W[j] * y[j] * y[j]
    return squares


@routine
def forward(s: TTState, y: Floats) -> None:
    """Overwrite y with R⁻ᵀy, by blocks of columns. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    for start in range(0, rank, WIDTH):
        a, b, c, d = load(y, start), zeros(), zeros(), zeros()
        for k in range(0, start, 4):
            a, b = a - y[k] * load(R[k], start), b - y[k + 1] * load(R[k + 1], start)
            c, d = c - y[k + 2] * load(R[k + 2], start), d - y[k + 3] * load(R[k + 3], start)
        rest = (a + b) + (c + d)
        for i in range(WIDTH):
            k = start + i
            if k < rank:
                y[k] = value = lane(rest, i) * s.inverse[k]
                rest -= value * load(R[k], start)


@routine
def backward(s: TTState, y: Floats) -> None:
    """Overwrite y with R⁻¹y, by blocks of rows. O(rank²)."""
    R, rank = s.R, s.counts[RANK]
    last = (rank - 1) & -WIDTH
    for start in range(last, -1, -WIDTH):
        if start < last:
            for k in range(start, start + WIDTH, 4):
                r0, r1, r2, r3 = R[k], R[k + 1], R[k + 2], R[k + 3]
                v, used = load(y, last), rank - last
                a, b = only(v * load(r0, last), 0, used), only(v * load(r1, last), 0, used)
                c, d = only(v * load(r2, last), 0, used), only(v * load(r3, last), 0, used)
                for j in range(last - WIDTH, start, -WIDTH):
                    v = load(y, j)
                    a, b = a + v * load(r0, j), b + v * load(r1, j)
                    c, d = c + v * load(r2, j), d + v * load(r3, j)
                y[k], y[k + 1] = y[k] - summed(a), y[k + 1] - summed(b)
                y[k + 2], y[k + 3] = y[k + 2] - summed(c), y[k + 3] - summed(d)
        for i in range(WIDTH - 1, -1, -1):
            k = start + i
            if k < rank:
                y[k] = value = y[k] * s.inverse[k]
                for above in range(i):
                    y[start + above] -= value * R[start + above][k]


@routine
def rotate(u: Floats, v: Floats, cos: float, sin: float, start: int, stop: int, gap: int) -> None:
    """Rotate the entries [start, stop) of u and v, after moving v's to the left by `gap`."""
    first = start & -WIDTH
    b = only(load(v, first + gap), start - first, WIDTH)
    for j in range(first, stop, WIDTH):
        a, following = load(u, j), load(v, j + WIDTH + gap)
        store(u, j, cos * a + sin * b)
        store(v, j, cos * b - sin * a)
        b = following
