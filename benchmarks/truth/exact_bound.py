"""The Dantzig–Wolfe bound of a random model, with no rounding and no solver's tolerances.

Each block's vertices are enumerated, and the simplex method mixes them, in Python's integers. A
huge number stands for infinity, so that there are no rays.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from benchmarks.truth.random_models import COUPLING, NARROW, Case

# Each dwarfs all that can be made of the numbers before it.
_UNBOUNDED, _NO_LIMIT, _NO_SIDE, _PENALTY = 10**50, 10**80, 10**100, 10**400

Point = tuple[Fraction | int, ...]
Row = tuple[tuple[int, ...], int, int]  # entries, lb, ub


def exact_bound(case: Case) -> float:
    """It is infinite for a model that is unbounded, or whose convex hulls cannot meet the rows."""
    model, sign = case.model, 1 if case.model.sense == "min" else -1
    outer = np.flatnonzero(case.row_blocks == COUPLING)
    shared = np.vstack([sign * model.cost / case.unit, model.matrix.toarray()[outer]])
    blocks = list(block_vertices(case))
    # A variable counts in its first block, and a row ties each further copy to that one.
    homes = {j: k for k, (columns, _) in reversed(list(enumerate(blocks))) for j in columns}
    ties = [(j, k) for k, (columns, _) in enumerate(blocks) for j in columns if homes[j] != k]
    groups = []
    for k, (columns, points) in enumerate(blocks):
        terms = [[int(row[j]) * (homes[j] == k) for j in columns] for row in shared]
        terms += [[(j == i) * ((k == homes[i]) - (k == to)) for j in columns] for i, to in ties]
        groups.append([[_dot(row, point) for row in terms] for point in points])
    for place, i in enumerate(outer, 1):
        sides = _whole(model.row_lb[i], _NO_SIDE), _whole(model.row_ub[i], _NO_SIDE)
        height = len(shared) + len(ties)
        groups.append([[-side * (row == place) for row in range(height)] for side in sides])
    value = _best_mixture(groups)
    return sign * (-math.inf if value < -_UNBOUNDED else float(value) * case.unit)


def block_vertices(case: Case) -> Iterator[tuple[list[int], list[Point]]]:
    """Each block's columns, and points that span its convex hull. A loose column is a block."""
    model, matrix = case.model, case.model.matrix.toarray()
    limits = [
        (_whole(low, _NO_LIMIT), _whole(high, _NO_LIMIT))
        for low, high in zip(model.lb, model.ub, strict=True)
    ]
    for block in np.unique(case.row_blocks[case.row_blocks != COUPLING]):
        inner = np.flatnonzero(case.row_blocks == block)
        used = np.flatnonzero(matrix[inner].any(axis=0)).tolist()
        # Narrow integers are fixed first, and continuous variables last.
        used.sort(key=lambda j: (not model.integrality[j], limits[j][1] - limits[j][0]))
        rows = [(tuple(int(i == j) for i in used), *limits[j]) for j in used]
        for i in inner:
            sides = _whole(model.row_lb[i], _NO_SIDE), _whole(model.row_ub[i], _NO_SIDE)
            rows.append((tuple(int(entry) for entry in matrix[i, used]), *sides))
        yield used, list(_hull(rows, int(model.integrality[used].sum())))
    for j in np.flatnonzero(~matrix[case.row_blocks != COUPLING].any(axis=0)).tolist():
        yield [j], [(limit,) for limit in limits[j]]


def _hull(rows: list[Row], integers: int) -> set[Point]:
    """The first variables are the integers, and the first rows are the variables' limits."""
    if not integers:
        return _vertices(rows)
    (_, low, high), *others = rows
    values = set(range(low, high + 1)) if high - low < NARROW else set()
    if not values:
        # A vertex of the integers' hull is within two of the edges' shortest whole steps from a
        # vertex of the relaxation (Cook, Gerards, Schrijver and Tardos, 1986).
        reach = 2 * max(abs(row[0][1]) for row in others) if integers > 1 else 0
        for first, *_ in _vertices(rows):
            start, end = math.floor(first) - reach, math.ceil(first) + reach
            values.update(range(max(start, low), min(end, high) + 1))
    return {
        (value, *point)
        for value in values
        for point in _hull(
            [(a[1:], lb - a[0] * value, ub - a[0] * value) for a, lb, ub in others], integers - 1
        )
    }


def _vertices(rows: list[Row]) -> set[Point]:
    """By Cramer's rule, in at most two variables."""
    size = len(rows[0][0])
    corners: list[tuple[tuple[int, ...], int]] = [((), 1)]
    if size == 1:
        corners = [((side,), a[0]) for a, *sides in rows for side in sides]
    elif size == 2:
        corners = [
            ((s * b[1] - t * a[1], t * a[0] - s * b[0]), a[0] * b[1] - a[1] * b[0])
            for (a, *first), (b, *second) in combinations(rows, 2)
            for s, t in product(first, second)
        ]
    elif size:
        raise ValueError("a block may have only two variables that are not narrow integers")
    return {
        tuple(Fraction(top, d) if top % d else top // d for top in tops)
        for tops, d in corners
        if d and all(lb * d * d <= _dot(a, tops) * d <= ub * d * d for a, lb, ub in rows)
    }


def _best_mixture(groups: list[list[list[Fraction | int]]]) -> Fraction | float:
    """Take a convex combination of each group, so that the sum is zero but for its least cost.

    The tableau stays whole by Bareiss's rule. Artificial columns of a huge cost are the first base.
    """
    if not all(groups):
        return math.inf
    columns = []
    for number, group in enumerate(groups):
        for vector in group:
            entries = [*vector, *(int(number == k) for k in range(len(groups)))]
            multiple = math.lcm(*(entry.denominator for entry in entries))
            columns.append([int(entry * multiple) for entry in entries])
    columns.append([0] * len(groups[0][0]) + [1] * len(groups))
    tableau = np.array(columns, dtype=object).T
    tableau[0] -= _PENALTY * tableau[1:].sum(axis=0)
    base, divisor, seen = [-row for row in range(len(tableau))], 1, set()
    while (costs := tableau[0, :-1]).min() < 0:
        # Bland's rule breaks a cycle.
        entering = int(np.argmax(costs < 0) if tuple(base) in seen else np.argmin(costs))
        seen.add(tuple(base))
        column = tableau[:, entering].copy()
        rows = np.flatnonzero(column > 0)
        leaving = min(rows, key=lambda row: (Fraction(tableau[row, -1], column[row]), base[row]))
        pivot_row = tableau[leaving].copy()
        tableau = (column[leaving] * tableau - np.outer(column, pivot_row)) // divisor
        tableau[leaving], base[leaving], divisor = pivot_row, entering, column[leaving]
    if any(tableau[row, -1] for row in range(1, len(base)) if base[row] < 0):
        return math.inf
    return Fraction(-tableau[0, -1], divisor)


def _dot(entries: Sequence[int], point: Point) -> Fraction | int:
    return sum(entry * value for entry, value in zip(entries, point, strict=True) if entry)


def _whole(value: float, infinity: int) -> int:
    return int(value) if math.isfinite(value) else infinity if value > 0 else -infinity
