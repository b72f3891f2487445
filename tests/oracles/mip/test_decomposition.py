"""Models split into blocks: their structure, their bounds, and solutions from the answers."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import bundle
import oracles
from oracles import Decomposition, Mip, combine_answers, decompose
from tests.oracles import samples
from tests.oracles.models import (
    BOUND,
    INF,
    MODEL,
    assert_feasible,
    dantzig_wolfe,
    optimum,
    random_model,
)


def assert_bound(result, value, tol=1e-5):
    shortfall = (value - result.bound) / abs(value) * (1 if result.problem.sense == "min" else -1)
    assert result.status == bundle.Status.OPTIMAL
    assert -1e-9 <= shortfall <= tol


@pytest.mark.parametrize("seed", range(12))
def test_a_mip_gives_the_bound_of_its_enumerated_blocks(seed):
    model, blocks = random_model(seed, integer=True)
    split = Decomposition(model, blocks)
    result = bundle.solve_dual(split.lagrangian())
    assert_bound(result, dantzig_wolfe(model, blocks))
    if found := combine_answers(result.problem, result.answers):
        assert_feasible(model, split.named_primal(found.primal), found.cost)


@pytest.mark.parametrize("seed", range(24))
def test_an_lp_with_unbounded_blocks_gives_its_value_and_a_solution(seed):
    model, blocks = random_model(seed, integer=False)
    split, value = Decomposition(model, blocks), optimum(model)
    result = bundle.solve_dual(split.lagrangian(), feas_tol=1e-7)
    assert_bound(result, value)
    x = np.array(list(split.named_primal(result.primal).values()))
    assert model.cost @ x + model.offset == pytest.approx(value, rel=1e-5)
    assert np.maximum(model.row_lb - model.matrix @ x, model.matrix @ x - model.row_ub).max() < 1e-5
    found = combine_answers(result.problem, result.answers)
    assert_feasible(model, split.named_primal(found.primal), value)


@pytest.mark.parametrize("seed", [29, 69, 145])
def test_rounding_makes_no_false_rays_in_a_badly_scaled_lp(seed):
    plain, blocks = random_model(seed, integer=False)
    units = 10.0 ** np.random.default_rng(seed).integers(-2, 3, 11)
    arrays = 1e3 * plain.cost * units, plain.matrix.toarray() * units, plain.row_lb, plain.row_ub
    model = Mip(*arrays, plain.lb / units, plain.ub / units, sense=plain.sense, offset=1e5)
    assert_bound(bundle.solve_dual(Decomposition(model, blocks).lagrangian()), 1e3 * optimum(plain))


def test_integers_that_grow_along_a_flat_ray_do_not_stall_the_search():
    model, blocks = random_model(27, integer=False)
    model.integrality[::2] = True
    result = bundle.solve_dual(Decomposition(model, blocks).lagrangian())
    assert result.success and optimum(model) <= result.bound <= optimum(model, integer=False)


@pytest.mark.parametrize(
    "coupling",
    [
        "kite",
        "k*",
        "?ite",
        "*it*",
        "^k",
        "ite$",
        "k.*e|none",
        ["kite"],
        [2],
        range(2, 3),
        {2},
        [False, False, True],
    ],
)
def test_ways_to_name_the_coupling_rows(coupling):
    split = decompose(MODEL, coupling)
    assert split.lagrangian().row_names == ["kite"]
    assert split.structure == (
        "2 blocks of up to 1 row and 2 columns, 1 coupling row, 1 column in no block"
    )
    assert not split.warnings


def test_brackets_in_a_pattern_are_plain():
    model = Mip([1, 1], np.ones((3, 2)), 1, row_names=["c[1]", "c1", "d[2]"])
    assert decompose(model, "c[*]").lagrangian().row_names == ["c[1]"]


@pytest.mark.parametrize(
    ("coupling", "cause"),
    [
        ("demand*", "matches no row; the rows have names like 'left'"),
        ("(", "nor is it a regular expression"),
        (["kites"], "no row 'kites'"),
        ([3], "no row 3"),
        ([True], "mask of all 3"),
        (1.5, "must be a pattern"),
    ],
)
def test_bad_coupling_rows(coupling, cause):
    with pytest.raises(ValueError, match=cause):
        decompose(MODEL, coupling)


@pytest.mark.parametrize(
    ("blocks", "warning", "value"),
    [
        ([1, 1, -1], "single block", BOUND),
        ([1, 1, 1], "nothing couples", optimum(MODEL)),
        ([-1, -1, -1], "most rows are coupling (3 of 3)", optimum(MODEL, integer=False)),
    ],
)
def test_a_poor_structure_has_a_warning_and_a_bound(blocks, warning, value):
    split = Decomposition(MODEL, np.array(blocks))
    assert warning in " ".join(split.warnings)
    assert_bound(bundle.solve_dual(split.lagrangian()), value)


@pytest.mark.parametrize(("side", "status"), [(0, "OPTIMAL"), (1, "INFEASIBLE")])
def test_empty_and_free_rows_join_no_blocks(side, status):
    matrix = [[1, 0], [0, 1], [1, 1], [1, 1], [0, 0]]
    split = decompose(Mip([1, 2], matrix, [1, 1, 3, -INF, side], ub=5), [2])
    assert split.structure.startswith("2 blocks")
    assert bundle.solve_dual(split.lagrangian()).status.name == status


def bins(integrality, change=None):
    """Four like bins for 5 + 3 items, as (opens, small, large), with rows and columns shuffled."""
    own = block_diag(*[[[-10, 3, 6], [0, 1, 1]]] * 4)
    data = {
        "cost": np.tile([1.0, 0, 0], 4),
        "matrix": np.vstack([np.tile([[0, 1.0, 0], [0, 0, 1]], 4), own]),
        "row_lb": np.array([5, 3, *[-INF] * 8]),
        "row_ub": np.array([INF, INF, *[0, 3] * 4]),
        "ub": np.tile([1.0, 9, 9], 4),
        "integrality": np.tile(integrality, 4),
    }
    if change:
        data[change[0]][change[1]] = change[2]
    rng = np.random.default_rng(0)
    rows, columns = np.append([0, 1], 2 + rng.permutation(8)), rng.permutation(12)
    data["matrix"] = data["matrix"][rows]
    return Mip(**{k: v[rows] if k.startswith("row") else v[..., columns] for k, v in data.items()})


@pytest.mark.parametrize("integrality", [[1, 1, 1], [1, 0, 1]])
def test_identical_blocks_are_solved_once(integrality):
    model = bins(integrality)
    split = decompose(model, [0, 1])
    result = bundle.solve_dual(split.lagrangian())
    assert [block.copies for block in result.problem.blocks] == [4]
    assert split.structure.startswith("4 blocks (1 distinct)")
    # Each large item takes a bin, with room for 1 or 4/3 small ones. Other bins hold 3 of those.
    assert_bound(result, 3 + (2 / 3 if integrality[1] else 1 / 3))
    x = np.array(list(split.named_primal(result.primal).values()))
    assert x[model.cost == 1] == pytest.approx([result.bound / 4] * 4, rel=1e-4)
    found = combine_answers(result.problem, result.answers)
    assert_feasible(model, split.named_primal(found.primal), 4)


@pytest.mark.parametrize(
    "change",
    [
        ("cost", 0, 1 + 1e-15),
        ("matrix", (2, 1), 4),
        ("matrix", (0, 1), 2),
        ("row_ub", 3, 2),
        ("row_lb", 3, 0),
        ("ub", 1, 8),
        ("integrality", 1, 0),
    ],
)
def test_any_difference_keeps_a_block_apart(change):
    problem = decompose(bins([1, 1, 1], change), [0, 1]).lagrangian()
    assert sorted(block.copies for block in problem.blocks) == [1, 3]


def test_a_column_in_no_block_is_integer_in_a_solution():
    model = Mip([1, 1], [[1, 0], [1, 2]], [0, 1], [0, INF], integrality=True)
    result = bundle.solve_dual(decompose(model, [1]).lagrangian())
    assert_bound(result, 0.5)
    assert combine_answers(result.problem, result.answers).cost == 1


def test_answers_of_other_kinds_of_block_combine_too(save):
    result = bundle.solve_dual(oracles.read(save(samples.GAP)).lagrangian())
    found = combine_answers(result.problem, result.answers)
    assert (found.cost, np.array(found.primal).tolist()) == (15, [[1, 0, 1], [0, 1, 0]])

    family = oracles.BlockFamily([2, 3], [[1, 1]], lambda cost: cost < 0, [1, 1])
    square = oracles.Block(lambda x: x[0] ** 2, [[1]], lambda _: [0])
    problem = oracles.Lagrangian([family, square], 3, None, offset=1)
    stored = [[(0.0, np.array([x])) for x in points] for points in ([0, 1], [0, 1], [0, 2, 3])]
    assert combine_answers(problem, stored).cost == 1 + 2 + 4
    assert combine_answers(problem, [answers[:1] for answers in stored]) is None
    assert combine_answers(problem, [[], *stored[1:]]) is None
    with pytest.raises(ValueError, match="2 lists, for 3 blocks"):
        combine_answers(problem, stored[1:])


@pytest.mark.parametrize("name", ["N1C1W4_M.lp", "TEST0055.lp", "exp-1-500-5-5.mps"])
def test_public_models(instances, references, name):
    result = bundle.solve_dual(oracles.read(instances / "dec" / name).lagrangian())
    assert_bound(result, references[f"dec/{name}"]["dantzig_wolfe"])


def test_a_pattern_gives_the_blocks_of_the_dec_file(instances):
    path = instances / "dec" / "gap8_4.lp"
    first, second = (oracles.read(path, coupling=p).lagrangian() for p in (None, "m_job*"))
    assert first.row_names == second.row_names and (first.coupling != second.coupling).nnz == 0
    for one, other in zip(first.blocks, second.blocks, strict=True):
        assert (one.cost == other.cost).all() and (one.model.matrix != other.model.matrix).nnz == 0


def test_an_empty_list_couples_nothing():
    model = oracles.Mip([1, 1], np.eye(2), [1, 2])
    assert bundle.solve_dual(oracles.decompose(model, []).lagrangian()).bound == pytest.approx(3)
