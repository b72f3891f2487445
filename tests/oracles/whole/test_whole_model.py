"""Whole models against the textbook's and the references, and restricted blocks against HiGHS."""

import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

import oracles
from oracles.lagrangian.blocks import restricted
from oracles.whole.stack import Stack
from tests.oracles import highs, models, samples, textbook
from tests.oracles.duals.test_network import random_network
from tests.oracles.duals.test_unit_commitment import random_unit, small_system, system

INF = np.inf


def assert_same_optima(ours, theirs):
    for integer in (False, True):
        expected = highs.optimum(theirs, integer)
        assert highs.optimum(ours, integer) == pytest.approx(expected, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("relaxation", ["design", "flow"])
def test_a_network(relaxation):
    network = random_network(0, nodes=4, arcs=8, commodities=3)
    dual = oracles.NetworkDual(**network, relaxation=relaxation)
    ignored = {"fixed_costs": None} if relaxation == "flow" else {}
    assert_same_optima(oracles.whole_model(dual), textbook.network(**network | ignored))
    assert all(np.array_equal(getattr(dual, name), data) for name, data in network.items())


def test_semi_assignment():
    dual = oracles.random_semi_assignment(5, 3, 0.8)
    expected = textbook.semi_assignment(dual.costs, dual.pairs, dual.pair_costs)
    assert_same_optima(oracles.whole_model(dual), expected)


def test_unit_commitment():
    data = small_system(0)
    dual = oracles.UnitCommitmentDual(data)
    model = oracles.whole_model(dual)
    assert_same_optima(model, textbook.unit_commitment(data))
    assert {"on[g0,1]", "on[g3,4]", "cost[g3]", "renewable[west,2]"} <= set(model.column_names)
    assert dual.data["thermal_generators"] == data["thermal_generators"]


def test_a_units_model_is_pglibs_at_any_prices():
    for rng in map(np.random.default_rng, range(16)):
        unit, periods = random_unit(rng), int(rng.integers(1, 9))
        prices = rng.normal([[-5], [-1], [0]], [[9], [3], [5]], (3, periods))
        dual = oracles.UnitCommitmentDual(system([unit], np.zeros(periods), np.zeros(periods)))
        (ours,), builder = dual.lagrangian().blocks[0].offers.model(), textbook.Builder()
        ours.cost = np.append(prices, ours.cost[prices.size :])
        textbook.add_unit(builder, unit, prices)
        assert_same_optima(ours, builder.model())


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("scp/scp41.txt", "lp_relaxation"),
        ("gap/d05100.txt", "lp_relaxation"),
        ("mmcf/p33.dat", "design_lp_strong"),
    ],
)
def test_the_relaxation_is_the_references(instances, references, name, key):
    model = oracles.whole_model(oracles.read(instances / name))
    assert highs.optimum(model) == pytest.approx(references[name][key], rel=1e-8)


BUILT_IN = {
    "covering": lambda: oracles.random_covering(5, 12, 0.3),
    "assignment": lambda: oracles.AssignmentDual(
        np.ones((1, 6)), [[4, 5, 6, 0, 3, 9]], [12.5], "max"
    ),
    "design": lambda: oracles.NetworkDual(**samples.NETWORK),
    "flow": lambda: oracles.NetworkDual(**samples.NETWORK, relaxation="flow"),
    "units": lambda: oracles.UnitCommitmentDual(small_system(1)),
    "places": lambda: oracles.random_semi_assignment(3, 3, 1.0),
    "mip": lambda: oracles.decompose(models.MODEL, ["kite"]),
}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_restricted_block_solves_its_restricted_model(kind):
    if kind == "mip":
        pytest.importorskip("highspy")
    problem, rng = (
        pickle.loads(pickle.dumps(BUILT_IN[kind]().lagrangian())),
        np.random.default_rng(0),
    )
    block, sign = problem.blocks[0], 1 if problem.sense == "min" else -1
    model = block.offers.model() if callable(block.offers.model) else block.offers.model
    model, width = model[0] if isinstance(model, list) else model, len(block.cost)
    for _ in range(8):
        narrow = copy.copy(model)
        is_held = model.integrality & (rng.random(len(model.cost)) < 0.25)
        is_held[width:], values = False, rng.integers(0, 2, len(model.cost))
        narrow.lb, narrow.ub = np.where(is_held, values, [model.lb, model.ub])
        # A variable that stands for a cost keeps it.
        prices = np.where(model.lb[:width] == -INF, 1.0, rng.normal(-3, 9, width))
        narrow.cost = np.pad(sign * prices, (0, len(model.cost) - width))
        reply = restricted(block, narrow.lb[:width], narrow.ub[:width]).solve(prices)
        x = reply.x if isinstance(reply, oracles.BlockReply) else reply
        value = INF if x is None else sign * prices @ x
        assert value == pytest.approx(highs.optimum(narrow, integer=True), abs=1e-4)


def test_copies_added_rows_and_names():
    model = oracles.Mip([0, 0], [[1, -1]], 0, 0, ub=3, integrality=True, column_names=["a", "aux"])
    problem = oracles.Lagrangian(
        [oracles.Block([2], [[1]], abs, 2, model=model), oracles.LinearBlock([3], [[1]], ub=9)],
        lb=7.5,
        ub=None,
        offset=1,
    ).with_rows(oracles.Rows([[1.0, 0.0]], ub=5.5))
    whole = oracles.whole_model(problem)
    assert whole.column_names == ["a@0", "aux@0", "a@1", "aux@1", "x0"]
    assert models.optimum(whole) == pytest.approx(1 + 2 * 5 + 3 * 2.5)
    assert [x.shape for x in Stack(problem).by_block(np.zeros(5))] == [(2, 1), (1,)]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (None, "block 0 has no model"),
        (oracles.Mip([0], [[1]]), "has 2 variables, but its model has 1"),
        (oracles.Mip([0, 0, 1], [[1, 1, 1]]), "a cost on a column after"),
        ([oracles.Mip([0, 0], [[1, 1]])] * 2, "needs one model"),
    ],
)
def test_a_block_without_a_fitting_model_is_named(model, cause):
    problem = oracles.Lagrangian([oracles.Block([1, 1], [[1, 1]], abs, model=model)], 1, None)
    with pytest.raises(ValueError, match=cause):
        oracles.whole_model(problem)


def test_highs_reads_back_what_is_written(tmp_path):
    highspy = pytest.importorskip("highspy")
    matrix = sparse.csc_array([[0.1, 2, 0, 1 / 3, 0, 1, 0], [1, 0, 0, 1, -1, 0, 1]] * 3)
    model = oracles.Mip(
        [1e-7, 0, 0, -2, 3, 1, 1],
        matrix,
        [-INF, 0, 2, -1e12, 0.5, -3],
        [0, INF, 2, 0.125, 4, INF],
        [0, -INF, 0, -5, 2, -INF, -2],
        [INF, INF, 1, -1, 2, -4, INF],
        [1, 0, 1, 1, 0, 0, 1],
        sense="max",
        offset=-2.5,
        row_names=["objective", "RHS", "a b", "a_b", "RNG", "é"],
        column_names=["BND", "x y", "$z", "MARKER", "e", "f", "g"],
    )
    oracles.write_mps(model, tmp_path / "model.mps")
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(tmp_path / "model.mps")) == highspy.HighsStatus.kOk
    read = oracles.Mip.from_highs(solver)
    for name in ("cost", "row_lb", "row_ub", "lb", "ub", "integrality", "sense", "offset"):
        assert np.array_equal(getattr(read, name), getattr(model, name)), name
    assert (read.matrix != matrix).nnz == 0
    assert read.column_names == ["BND", "x_y", "_z", "MARKER", "e", "f", "g"]


@pytest.mark.parametrize("name", ["name", "OBJSENSE", "QSECTION", "'MARKER'"])
def test_highs_takes_no_name_for_a_keyword(tmp_path, name):
    reader = pytest.importorskip("highspy").Highs()
    model = oracles.Mip([-3], [[2]], row_ub=4, row_names=[name], column_names=[name])
    oracles.write_mps(model, tmp_path / "model.mps")
    reader.setOptionValue("output_flag", False)
    reader.readModel(str(tmp_path / "model.mps"))
    reader.run()
    assert reader.getObjectiveValue() == -6


def test_a_model_or_a_file_in_the_wrong_place_gets_a_hint():
    with pytest.raises(TypeError, match="split it with"):
        oracles.whole_model(pytest.importorskip("highspy").Highs())
    with pytest.raises(TypeError, match="for a file"):
        oracles.decompose("model.lp")
