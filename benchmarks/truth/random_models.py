"""Small random models with blocks, in whole numbers, so that their bounds can be found exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from oracles import Mip

COUPLING = -1
# An integer with no more values than this is narrow. A block has at most two other variables.
NARROW = 4
INF = np.inf


class Case(NamedTuple):
    model: Mip
    row_blocks: NDArray[np.int64]
    unit: float  # of the costs


class _Draft:
    """A model that grows around a point which meets all its rows."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.limits = 10.0 ** rng.integers(0, 20, rng.choice([1, 1, 2]))
        self.infinite_share, self.integer_share = rng.choice([0.0, 0.3, 1.0]), rng.random()
        self.columns: list[tuple[float, float, bool, int]] = []  # lb, ub, integrality, the point
        self.rows: list[tuple[dict[int, float], float, float, int]] = []  # entries, lb, ub, block

    def far(self) -> float:
        return INF if self.rng.random() < self.infinite_share else self.rng.choice(self.limits)

    def wide(self) -> int:
        rng = self.rng
        lb = (0.0, -self.far(), -2.0)[rng.choice(3, p=[0.5, 0.4, 0.1])]
        ub = self.far() if rng.random() < 0.8 else 7.0
        value = int(rng.integers(int(max(lb, -3)), int(min(ub, 6)) + 1))
        self.columns.append((lb, ub, rng.random() < self.integer_share, value))
        return len(self.columns) - 1

    def narrow(self, ub: int) -> int:
        self.columns.append((0.0, ub, True, int(self.rng.integers(ub + 1))))
        return len(self.columns) - 1

    def entries(self, columns: list[int]) -> dict[int, float]:
        chosen = [j for j in columns if self.rng.random() < 0.75] or columns[:1]
        return {j: self.rng.choice([-4, -3, -2, -1, 1, 1, 2, 3, 5]) for j in chosen}

    def activity(self, entries: dict[int, float]) -> float:
        return sum(entry * self.columns[j][3] for j, entry in entries.items())

    def row(self, columns: list[int], block: int) -> None:
        entries, rng = self.entries(columns), self.rng
        near, other = rng.integers(4), (0, rng.integers(4), self.far(), INF)[rng.integers(4)]
        below, above = rng.permutation(np.array([near, other])) if other else (0, 0)
        level = self.activity(entries)
        self.rows.append((entries, level - below, level + above, block))

    def big_m(self, columns: list[int], switch: int, block: int) -> None:
        """A row that holds only at one value of a binary variable."""
        rng, size = self.rng, 10.0 ** self.rng.integers(2, 9)
        if rng.random() < 0.6:
            entries, side = {columns[0]: 1.0, switch: -size}, 0.0
            self.columns[switch] = 0.0, 1.0, True, 1
        else:
            entries = self.entries(columns)
            side = self.activity(entries) + rng.integers(-4, 3) + size
            entries[switch], self.columns[switch] = size, (0.0, 1.0, True, 0)
        self.rows.append((entries, -INF, side, block))


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    draft, count = _Draft(rng), rng.integers(1, 4)
    linking = [draft.wide()] if count > 1 and rng.random() < 0.35 else []
    has_big_m = rng.random() < 0.3
    for block in range(1, count + 1):
        wide = [draft.wide() for _ in range(rng.integers(1, 3 - len(linking)))] + linking
        narrow = [draft.narrow(int(rng.integers(1, NARROW))) for _ in range(rng.integers(2))]
        if has_big_m:
            draft.big_m(wide, draft.narrow(1), COUPLING if rng.random() < 0.15 else block)
        for _ in range(rng.integers(1, 3)):
            draft.row(wide + narrow, block)
    if rng.random() < 0.4:
        draft.wide()
    for _ in range(rng.integers(1, 3)):
        draft.row(list(range(len(draft.columns))), COUPLING)
    return _finished(draft)


def _finished(draft: _Draft) -> Case:
    rng, matrix = draft.rng, np.zeros((len(draft.rows), len(draft.columns)))
    for i, (entries, *_) in enumerate(draft.rows):
        matrix[i, list(entries)] = list(entries.values())
    lb, ub, integrality, _ = np.array(draft.columns).T
    row_lb, row_ub, blocks = np.array([row[1:] for row in draft.rows]).T
    if rng.random() < 0.25:  # which may leave no solution
        shifts = rng.integers(-12, 13, len(matrix)) * (rng.random(len(matrix)) < 0.5)
        row_lb, row_ub = row_lb + shifts, row_ub + shifts

    def prices(low: NDArray[np.float64], high: NDArray[np.float64]) -> NDArray[np.int64]:
        sizes = rng.integers(0, 5, (2, len(low)))
        return sizes[0] * (np.abs(low) < 50) - sizes[1] * (np.abs(high) < 50)

    cost = rng.integers(-9, 10, len(lb))
    if rng.random() < 0.75:  # then no far limit binds, for the near ones' prices prove a bound
        is_plain = np.abs(matrix).max(axis=1) < 50
        cost = (is_plain * prices(row_lb, row_ub)) @ matrix + prices(lb, ub)
        cost += (ub == 1) * rng.integers(0, 40, len(lb))
    unit = 2.0 ** rng.choice([0, 0, 0, -12, 14])
    sense, sign = ("min", 1) if rng.random() < 0.5 else ("max", -1)
    model = Mip(sign * unit * cost, matrix, row_lb, row_ub, lb, ub, integrality, sense=sense)
    return Case(model, blocks.astype(np.int64), unit)
