"""Turns blocks' answers into sparse cuts, without SciPy's cost for each call."""

import numpy as np

from oracles._jit import kernel
from oracles.batch import Ints
from oracles.contract import Floats


@kernel
def reduced_costs(
    cost: Floats, column_starts: Ints, rows: Ints, entries: Floats, multipliers: Floats, out: Floats
) -> None:
    """Set the rows of `out` to cost − Aᵀλ, and to its terms |cost| + |A|ᵀ|λ|."""
    entry = 0
    for j in range(len(cost)):
        total, terms, end = 0.0, 0.0, column_starts[j + 1]
        while entry < end:
            term = entries[entry] * multipliers[np.uint64(rows[entry])]
            total += term
            terms += abs(term)
            entry += 1
        out[0, j], out[1, j] = cost[j] - total, abs(cost[j]) + terms


@kernel
def is_within(x: Floats, largest: float) -> bool:
    """Whether each entry is a number, and no larger than this."""
    count = 0
    for j in range(len(x)):
        count += abs(x[j]) <= largest
    return count == len(x)


@kernel
def compress(x: Floats, parts: Ints, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """Where each answer's nonzeros start, their places in the answer, and their values. O(x)."""
    size = 0
    for j in range(len(x)):
        size += x[j] != 0.0
    starts, indices = np.empty(len(parts) + 1, np.int64), np.empty(size, np.int64)
    values, read, size = np.empty(size), 0, 0
    for answer in range(len(parts)):
        starts[answer], width = size, columns[parts[answer] + 1] - columns[parts[answer]]
        for j in range(width):
            if x[read + j] != 0.0:
                indices[size], values[size] = j, x[read + j]
                size += 1
        read += width
    starts[-1] = size
    return starts, indices, values


@kernel
def price(
    starts: Ints,
    indices: Ints,
    values: Floats,
    parts: Ints,
    columns: Ints,
    copies: Floats,
    cost: Floats,
    column_starts: Ints,
    rows: Ints,
    entries: Floats,
    multipliers: Floats,
) -> tuple[Floats, Ints, Ints, Floats]:
    """Each answer's copies·(cost − Aᵀλ)ᵀx, and its slope −copies·Ax as unsorted CSR arrays.

    It costs the nonzeros of the columns that the answers use.
    """
    count, dim, room = len(parts), len(multipliers), 0
    for answer in range(count):
        touched = 0
        for k in range(starts[answer], starts[answer + 1]):
            j = columns[parts[answer]] + indices[k]
            touched += column_starts[j + 1] - column_starts[j]
        room += min(touched, dim)
    slopes, slope_rows = np.empty(room), np.empty(room, np.int64)
    totals, slope_starts = np.empty(count), np.empty(count + 1, np.int64)
    place, size = np.empty(dim, np.int64), 0  # where a row's slope is, in the present answer
    for row in range(dim):
        place[row] = -1
    for answer in range(count):
        slope_starts[answer], total, part = size, 0.0, parts[answer]
        for k in range(starts[answer], starts[answer + 1]):
            j, amount = columns[part] + indices[k], copies[part] * values[k]
            total += cost[j] * amount
            for entry in range(column_starts[j], column_starts[j + 1]):
                row = rows[entry]
                if place[row] < 0:
                    place[row], slope_rows[size], slopes[size] = size, row, 0.0
                    size += 1
                slopes[place[row]] -= entries[entry] * amount
        end, size = size, slope_starts[answer]
        for k in range(size, end):
            place[slope_rows[k]] = -1
            if slopes[k] != 0.0:
                total += slopes[k] * multipliers[slope_rows[k]]
                slope_rows[size], slopes[size] = slope_rows[k], slopes[k]
                size += 1
        totals[answer] = total
    slope_starts[count] = size
    return totals, slope_starts, slope_rows[:size], slopes[:size]


@kernel
def roundings(
    starts: Ints,
    indices: Ints,
    values: Floats,
    parts: Ints,
    columns: Ints,
    copies: Floats,
    cost_terms: Floats,
    totals: Floats,
    sign: float,
    share: float,
) -> Floats:
    """How much better each part's best total may be, if each is off by this share of its terms.

    An answer that is clearly worse than the best does not count, however large it is.
    """
    best, errors = np.empty(len(copies)), np.empty(len(copies))
    for part in range(len(copies)):
        best[part], errors[part] = -np.inf, 0.0
    for answer in range(len(parts)):
        best[parts[answer]] = max(best[parts[answer]], sign * totals[answer])
    for answer in range(len(parts)):
        terms, part = 0.0, parts[answer]
        for k in range(starts[answer], starts[answer + 1]):
            terms += cost_terms[columns[part] + indices[k]] * abs(values[k])
        error = share * (copies[part] * terms + abs(totals[answer]))
        errors[part] = max(errors[part], error - (best[part] - sign * totals[answer]))
    return errors


@kernel
def sort_rows(indptr: Ints, indices: Ints, values: Floats, width: int) -> None:
    """Sort each row of a CSR matrix by way of its transpose, in O(nonzeros + width)."""
    ends, cursor = np.empty(width + 1, np.int64), np.empty(len(indptr), np.int64)
    rows, entries = np.empty(len(values), np.int64), np.empty(len(values))
    for j in range(width + 1):
        ends[j] = 0
    for k in range(len(values)):
        ends[indices[k] + 1] += 1
    for j in range(width):
        ends[j + 1] += ends[j]
    for row in range(len(indptr) - 1):
        cursor[row] = indptr[row]
        for k in range(indptr[row], indptr[row + 1]):
            rows[ends[indices[k]]], entries[ends[indices[k]]] = row, values[k]
            ends[indices[k]] += 1
    for j in range(width):
        for k in range(ends[j - 1] if j else 0, ends[j]):
            indices[cursor[rows[k]]], values[cursor[rows[k]]] = j, entries[k]
            cursor[rows[k]] += 1
