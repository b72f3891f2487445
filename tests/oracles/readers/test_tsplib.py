"""The parts of TSPLIB that no other format has."""

import math
import tracemalloc
from functools import partial

import numpy as np
import pytest

import oracles
from oracles.duals.tsp import held_karp as _held_karp
from tests.oracles import brute_force
from tests.oracles.samples import EXPLICIT, SAMPLES, TSP, assert_dual_is


def nint(x):
    return int(x + 0.5)


def att(p, q):
    r = math.dist(p, q) / math.sqrt(10)
    return nint(r) + (nint(r) < r)


def geo(p, q):
    """By the haversine, where the package has the law of cosines."""
    a, b, c, d = (3.141592 / 180 * (int(x) + (x - int(x)) * 100 / 60) for x in (*p, *q))
    h = math.sin((a - c) / 2) ** 2 + math.cos(a) * math.cos(c) * math.sin((b - d) / 2) ** 2
    return int(6378.388 * 2 * math.asin(math.sqrt(h)) + 1)


def xray(speeds, p, q):
    moves = abs(p - q)
    moves[0] = min(moves[0], 360 - moves[0])
    return nint(100 * max(moves / speeds))


RULES = {
    "EUC_2D": (2, lambda p, q: nint(math.dist(p, q))),
    "EUC_3D": (3, lambda p, q: nint(math.dist(p, q))),
    "MAN_2D": (2, lambda p, q: nint(sum(abs(p - q)))),
    "MAN_3D": (3, lambda p, q: nint(sum(abs(p - q)))),
    "MAX_2D": (2, lambda p, q: max(map(nint, abs(p - q)))),
    "MAX_3D": (3, lambda p, q: max(map(nint, abs(p - q)))),
    "CEIL_2D": (2, lambda p, q: math.ceil(math.dist(p, q))),
    "ATT": (2, att),
    "GEO": (2, geo),
    "XRAY1": (3, partial(xray, [1, 1, 1])),
    "XRAY2": (3, partial(xray, [1.25, 1.5, 1.15])),
}


def check_metric(save, metric):
    axes, rule = RULES[metric]
    rng = np.random.default_rng(1)
    points = rng.uniform(-1, 1, (19, axes)) * [80 if metric == "GEO" else 179, 170, 90][:axes]
    lines = [" ".join(map(str, [k + 1, *points[k]])) for k in rng.permutation(19)]
    text = f"DIMENSION:19\nEDGE_WEIGHT_TYPE:{metric}\nNODE_COORD_SECTION\n" + "\n".join(lines)
    distances = np.array([[rule(p, q) for p in points] for q in points])
    value = partial(brute_force.one_tree, distances)
    assert_dual_is(oracles.read(save(text)), 19, value, distances.mean() / 4)


@pytest.mark.parametrize("metric", RULES)
def test_every_metric(save, metric):
    check_metric(save, metric)


def test_geo_without_a_table(save, monkeypatch):
    monkeypatch.setattr(_held_karp, "_MOST_TABULATED", 0)
    check_metric(save, "GEO")


@pytest.mark.parametrize(
    ("metric", "far", "distance"),
    [("EUC_2D", (2.5, 0), 3), ("CEIL_2D", (3, 4), 5), ("ATT", (30, 10), 10)],
)
def test_rounding_at_the_boundary(metric, far, distance):
    dual = oracles.HeldKarpDual.from_coordinates([(0, 0), (0, 0), far], metric)
    assert dual(dual.x0)[0] == 2 * distance


@pytest.mark.parametrize("triangle", ["UPPER", "LOWER"])
@pytest.mark.parametrize("diagonal", ["", "_DIAG"])
@pytest.mark.parametrize("order", ["ROW", "COL"])
def test_every_triangle(save, triangle, diagonal, order):
    distances = np.random.default_rng(2).uniform(0, 9, (6, 6))
    distances += distances.T
    cells = [(i, j) if order == "ROW" else (j, i) for i in range(6) for j in range(6)]
    listed = [
        (i, j) for i, j in cells if (diagonal if i == j else (i < j) == (triangle == "UPPER"))
    ]
    text = (
        "DIMENSION: 6\nEDGE_WEIGHT_TYPE: EXPLICIT\n"
        f"EDGE_WEIGHT_FORMAT: {triangle}{diagonal}_{order}"
        f"\nEDGE_WEIGHT_SECTION\n{' '.join(str(distances[cell]) for cell in listed)}"
    )
    assert_dual_is(oracles.read(save(text)), 6, partial(brute_force.one_tree, distances))


@pytest.mark.parametrize(
    "text",
    [
        TSP.replace(" : ", ":"),
        TSP.replace(" : ", " "),
        TSP.replace("EOF\n", ""),
        TSP.replace("SECTION", "SECTION :"),
        TSP.replace(": TSP", ": TSP (A. Author)\nCOMMENT: one\nand more\nCOMMENT: 2"),
        TSP.replace("NODE", "EDGE_WEIGHT_FORMAT: FUNCTION\nNODE_COORD_TYPE: TWOD_COORDS\nNODE"),
        TSP.replace("EOF", "TOUR_SECTION\n1 2 3 4 -1\nEOF"),
        EXPLICIT.replace("EOF", "DISPLAY_DATA_SECTION\n1 0 0\n2 1 1\n3 2 2\n4 3 3"),
        EXPLICIT.replace("3 0 4", "3 9999 4"),
    ],
)
def test_headers_and_sections_of_the_library(save, text):
    assert_dual_is(oracles.read(save(text)), 4, SAMPLES["tsp"].value)


def test_fixed_edges_are_ignored_openly(save):
    dual = oracles.read(save(TSP.replace("NODE", "FIXED_EDGES_SECTION\n2 4\n-1\nNODE")))
    assert dual.description == "travelling salesman, 4 cities, fixed edges ignored"
    assert_dual_is(dual, 4, SAMPLES["tsp"].value)


def test_many_cities_need_no_matrix(save):
    lines = "".join(f"{k + 1} {k % 200} {k // 200}\n" for k in range(20_000))
    path = save(f"DIMENSION: 20000\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n{lines}")
    tracemalloc.start()
    try:
        assert oracles.read(path).dim == 20_000
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
