"""Classical models, each with the decomposition that the literature gives it."""

from collections.abc import Callable, Hashable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

import oracles
from oracles.mip.partition import COUPLING

Terms = Mapping[tuple, float]
INF = np.inf


class Planted(NamedTuple):
    model: oracles.Mip
    blocks: np.ndarray  # of each row

    def natural(self) -> oracles.Decomposition:
        return oracles.Decomposition(self.model, self.blocks)


class Builder:
    """Rows and columns are named by tuples, such as ("make", 3, 7)."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.columns: dict[tuple, tuple[float, float, bool]] = {}
        self.rows: dict[tuple, tuple[Terms, float, float, int]] = {}

    def draw(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def column(self, key: tuple, cost: float, ub: float = INF, integer: bool = False) -> None:
        self.columns[key] = cost, ub, integer

    def row(self, key: tuple, terms: Terms, lb: float, ub: float, block: int = COUPLING) -> None:
        self.rows[key] = terms, lb, ub, block

    def finish(self) -> Planted:
        places = {key: place for place, key in enumerate(self.columns)}
        terms, row_lb, row_ub, blocks = zip(*self.rows.values(), strict=True)
        entries = [(i, places[key], v) for i, row in enumerate(terms) for key, v in row.items()]
        rows, columns, values = zip(*entries, strict=True)
        matrix = sparse.coo_array((values, (rows, columns)), shape=(len(terms), len(places)))
        cost, ub, integer = zip(*self.columns.values(), strict=True)
        names = [[_name(key) for key in keys] for keys in (self.rows, self.columns)]
        model = oracles.Mip(
            cost, matrix, row_lb, row_ub, 0, ub, integer, row_names=names[0], column_names=names[1]
        )
        return Planted(model, np.array(blocks))


def _name(key: tuple[Hashable, ...]) -> str:
    return "_".join(map(str, key))


def scrambled(model: oracles.Mip, seed: int) -> tuple[oracles.Mip, np.ndarray]:
    """The model in another order and with meaningless names, and where each row came from."""
    rng = np.random.default_rng(seed)
    i, j = (rng.permutation(size) for size in model.matrix.shape)
    letters = rng.integers(ord("a"), ord("z") + 1, (len(i) + len(j), 12), dtype=np.uint8)
    names = [word.tobytes().decode() for word in letters]
    sides = model.row_lb[i], model.row_ub[i], model.lb[j], model.ub[j]
    shuffled = oracles.Mip(
        model.cost[j],
        model.matrix[:, j].tocsr()[i],
        *sides,
        model.integrality[j],
        sense=model.sense,
        offset=model.offset,
        row_names=names[: len(i)],
        column_names=names[len(i) :],
    )
    return shuffled, i


def assignment(agents: int = 4, jobs: int = 20, seed: int = 0) -> Planted:
    b = Builder(seed)
    for i in range(agents):
        for j in range(jobs):
            b.column(("x", i, j), b.draw(10, 50), 1, True)
        weights = {("x", i, j): b.draw(5, 25) for j in range(jobs)}
        b.row(("capacity", i), weights, -INF, 0.85 * sum(weights.values()) // agents, i)
    for j in range(jobs):
        b.row(("job", j), {("x", i, j): 1 for i in range(agents)}, 1, 1)
    return b.finish()


def bin_packing(bins: int = 8, items: int = 14, seed: int = 0) -> Planted:
    """With conflicts, and with rows that order the bins."""
    b = Builder(seed)
    sizes = [b.draw(20, 60) for _ in range(items)]
    for k in range(bins):
        b.column(("used", k), 1, 1, True)
        for j in range(items):
            b.column(("x", k, j), 0, 1, True)
        load = {("x", k, j): sizes[j] for j in range(items)}
        b.row(("fit", k), load | {("used", k): -100}, -INF, 0, k)
        for j in range(0, items - 3, 2):
            b.row(("conflict", k, j), {("x", k, j): 1, ("x", k, j + 3): 1}, -INF, 1, k)
        if k:
            b.row(("order", k), {("used", k - 1): 1, ("used", k): -1}, 0, INF)
    for j in range(items):
        b.row(("pack", j), {("x", k, j): 1 for k in range(bins)}, 1, 1)
    return b.finish()


def cutting_stock(rolls: int = 25, widths: int = 5, seed: int = 0) -> Planted:
    b = Builder(seed)
    sizes = [b.draw(20, 55) for _ in range(widths)]
    for k in range(rolls):
        b.column(("used", k), 1, 1, True)
        for j in range(widths):
            b.column(("cut", k, j), 0, INF, True)
        load = {("cut", k, j): sizes[j] for j in range(widths)}
        b.row(("width", k), load | {("used", k): -100}, -INF, 0, k)
    for j in range(widths):
        b.row(("demand", j), {("cut", k, j): 1 for k in range(rolls)}, b.draw(3, 7), INF)
    return b.finish()


def facility_location(
    sites: int = 5, clients: int = 14, single: bool = True, capacitated: bool = True, seed: int = 0
) -> Planted:
    b = Builder(seed)
    demands = [b.draw(5, 35) for _ in range(clients)]
    room = {("open", i): b.draw(2, 3) * sum(demands) // sites for i in range(sites)}
    for i in range(sites):
        b.column(("open", i), b.draw(100, 200), 1, True)
        for j in range(clients):
            b.column(("x", i, j), b.draw(5, 60), 1, single)
            b.row(("link", i, j), {("x", i, j): 1, ("open", i): -1}, -INF, 0, i)
        if capacitated:
            load = {("x", i, j): demands[j] for j in range(clients)}
            b.row(("capacity", i), load | {("open", i): -room["open", i]}, -INF, 0, i)
    for j in range(clients):
        b.row(("serve", j), {("x", i, j): 1 for i in range(sites)}, 1, 1)
    if capacitated:
        b.row(("enough",), room, sum(demands), INF)
    return b.finish()


def lot_sizing(items: int = 4, periods: int = 8, resources: int = 1, seed: int = 0) -> Planted:
    """With setup times and overtime."""
    b = Builder(seed)
    for i, t in product(range(items), range(periods)):
        b.column(("make", i, t), 0)
        b.column(("stock", i, t), b.draw(1, 3))
        b.column(("setup", i, t), b.draw(80, 200), 1, True)
        flow = {("make", i, t): 1, ("stock", i, t): -1} | ({("stock", i, t - 1): 1} if t else {})
        b.row(("balance", i, t), flow, demand := b.draw(0, 4) * 10, demand, i)
        b.row(("needs", i, t), {("make", i, t): 1, ("setup", i, t): -40 * periods}, -INF, 0, i)
    for r, t in product(range(resources), range(periods)):
        b.column(("overtime", r, t), 50)
        use = {("make", i, t): 1 for i in range(items)} | {("overtime", r, t): -1}
        use |= {("setup", i, t): b.draw(2, 9) for i in range(items)}
        b.row(("capacity", r, t), use, -INF, 35 * items)
    return b.finish()


def multicommodity(nodes: int = 6, goods: int = 4, design: bool = False, seed: int = 0) -> Planted:
    """Flows are split by commodity, and a network's design by arc."""
    b = Builder(seed)
    arcs = [(u, (u + step) % nodes) for u in range(nodes) for step in (1, 2, nodes - 1)]
    amounts = [b.draw(5, 15) for _ in range(goods)]
    for a in range(len(arcs)):
        load, room = {("flow", a, k): 1 for k in range(goods)}, b.draw(4, 8) * goods
        for k in range(goods):
            b.column(("flow", a, k), b.draw(1, 9))
        if not design:
            b.row(("capacity", a), load, -INF, room)
            continue
        b.column(("open", a), b.draw(30, 90), 1, True)
        b.row(("capacity", a), load | {("open", a): -room}, -INF, 0, a)
        for k in range(goods):
            b.row(("strong", a, k), {("flow", a, k): 1, ("open", a): -amounts[k]}, -INF, 0, a)
    for k in range(goods):
        source, sink = b.rng.choice(nodes, 2, replace=False).tolist()
        for v in range(nodes):
            net = {
                ("flow", a, k): 1 if u == v else -1 for a, (u, w) in enumerate(arcs) if v in (u, w)
            }
            supply = amounts[k] * ((v == source) - (v == sink))
            b.row(("node", v, k), net, supply, supply, COUPLING if design else k)
    return b.finish()


def unit_commitment(units: int = 5, hours: int = 8, seed: int = 0) -> Planted:
    b = Builder(seed)
    most = [b.draw(80, 200) for _ in range(units)]
    for g in range(units):
        price, up, ramp = b.draw(10, 30), b.draw(1, 4), most[g] // 2
        for t in range(hours):
            p, on, start, stop = ((name, g, t) for name in ("power", "on", "start", "stop"))
            b.column(p, price)
            for key, cost in ((on, 300), (start, 900), (stop, 0)):
                b.column(key, cost, 1, True)
            b.row(("most", g, t), {p: 1, on: -most[g]}, -INF, 0, g)
            b.row(("least", g, t), {p: 1, on: -most[g] // 3}, 0, INF, g)
            before = {("on", g, t - 1): -1} if t else {}
            b.row(("switch", g, t), {on: 1, start: -1, stop: 1} | before, 0, 0, g)
            recent = range(max(t - up + 1, 0), t + 1)
            b.row(("up", g, t), {("start", g, s): 1 for s in recent} | {on: -1}, -INF, 0, g)
            b.row(("down", g, t), {("stop", g, s): 1 for s in recent} | {on: 1}, -INF, 1, g)
            if t:
                b.row(("ramp", g, t), {p: 1, ("power", g, t - 1): -1}, -ramp, ramp, g)
    for t in range(hours):
        load = sum(most) * b.draw(35, 65) // 100
        b.row(("demand", t), {("power", g, t): 1 for g in range(units)}, load, load)
        b.row(("reserve", t), {("on", g, t): most[g] for g in range(units)}, 1.1 * load, INF)
    return b.finish()


def two_stage(
    scenarios: int = 4, sites: int = 3, clients: int = 5, copies: bool = False, seed: int = 0
) -> Planted:
    """Server location. The scenarios share the first stage, or have `copies` that must agree."""
    b = Builder(seed)
    for i in range(sites):
        b.column(("open", i), b.draw(40, 80), 1, True)
    b.row(("budget",), {("open", i): 1 for i in range(sites)}, -INF, sites - 1)
    for s in range(scenarios):
        for i in range(sites):
            first = ("copy", i, s) if copies else ("open", i)
            if copies:
                b.column(first, 0, 1, True)
                b.row(("agree", i, s), {first: 1, ("open", i): -1}, 0, 0)
            b.column(("over", i, s), 20)
            for j in range(clients):
                b.column(("x", i, j, s), -b.draw(1, 25), 1, True)
            load = {("x", i, j, s): b.draw(2, 25) for j in range(clients)}
            b.row(("room", i, s), load | {first: -7 * clients, ("over", i, s): -1}, -INF, 0, s)
        for j in range(clients):
            present = int(b.draw(0, 3) > 0)
            b.row(("serve", j, s), {("x", i, j, s): 1 for i in range(sites)}, present, present, s)
    return b.finish()


def uniform(blocks: int = 5, rows: int = 14, columns: int = 16, seed: int = 0) -> Planted:
    """Coupling rows that look like all the others, in type and in length."""
    b = Builder(seed)
    keys = list(product("x", range(blocks), range(columns)))
    for key in keys:
        b.column(key, -b.draw(5, 20), 1, True)
    for k in [*np.repeat(range(blocks), rows).tolist(), *[COUPLING] * blocks]:
        pool = keys if k == COUPLING else keys[k * columns : (k + 1) * columns]
        terms = {pool[j]: b.draw(2, 9) for j in b.rng.choice(len(pool), 6, replace=False)}
        b.row(("c", len(b.rows)), terms, -INF, 16, k)
    return b.finish()


MODELS: dict[str, Callable[[], Planted]] = {
    "assignment": assignment,
    "two agents": lambda: assignment(2, 24),
    "bin packing": bin_packing,
    "cutting stock": cutting_stock,
    "single sourcing": facility_location,
    "facility location": lambda: facility_location(single=False),
    "uncapacitated": lambda: facility_location(single=False, capacitated=False),
    "lot sizing": lot_sizing,
    "three resources": lambda: lot_sizing(6, 8, 3),
    "multicommodity": multicommodity,
    "network design": lambda: multicommodity(design=True),
    "unit commitment": unit_commitment,
    "two-stage": two_stage,
    "two-stage copies": lambda: two_stage(copies=True),
    "uniform": uniform,
}
LARGE: dict[str, Callable[[], Planted]] = {
    "large assignment": lambda: assignment(80, 1600),
    "large commitment": lambda: unit_commitment(600, 48),
    "large two-stage": lambda: two_stage(500, 10, 50),
    "large uniform": lambda: uniform(200, 100, 100),
}
