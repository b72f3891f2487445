"""Blocks, Lagrangians and their dual functions, against plain NumPy."""

import numpy as np
import pytest
from scipy import sparse

from oracles import Block, BlockFamily, BlockReply, Lagrangian, LinearBlock, Rows
from oracles.lagrangian.dual_function import DualFunction
from oracles.replies import OracleError

A = np.array([[1.0, 2.0], [0.0, -1.0]])


def corner(reduced):
    return reduced < 0


def ask(block, prices=(0.0, 0.0), sense="min", accuracy=0.0):
    function = DualFunction(Lagrangian([block], 0, 0, sense))
    return function.shard([0], function.sign)(np.array(prices), accuracy)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.coo_matrix, sparse.csr_array])
def test_the_reduced_cost_is_the_same_in_both_senses(sense, form):
    seen, prices, x = [], np.array([0.5, -2.0]), np.array([3.0, 1.0])
    batch = ask(Block([1, 4], form(A), lambda c: seen.append(c) or x, copies=3), prices, sense)
    assert seen[0] == pytest.approx([1, 4] - A.T @ prices)
    assert batch.values == pytest.approx([3 * seen[0] @ x])
    assert batch.slopes.matrix().toarray()[0] == pytest.approx(-3 * A @ x)
    assert batch.answers[0].dense() == pytest.approx(x)


def test_a_nonlinear_block_sees_only_the_prices_term():
    seen, prices, x = [], np.array([0.5, -2.0]), np.array([3.0, 1.0])
    batch = ask(Block(lambda y: y @ y, A, lambda c: seen.append(c) or x, copies=2), prices)
    assert seen[0] == pytest.approx(-A.T @ prices)
    assert batch.values == pytest.approx([2 * (x @ x + seen[0] @ x)])


def test_copies_share_the_accuracy_and_multiply_the_bound():
    batch = ask(Block([1, 1], A, lambda c, accuracy: BlockReply([0, 0], -accuracy), 4), accuracy=2)
    assert batch.bounds == pytest.approx([-2.0])


def test_further_answers_alone_prove_nothing():
    assert ask(Block([1, 1], A, lambda c: BlockReply(None, others=[[0, 1]]))).bounds == [-np.inf]


def test_a_block_may_reuse_its_arrays():
    cost, matrix, x = np.array([1.0, 4.0]), sparse.csc_array(A), np.ones(2)

    def solve(reduced):
        reduced[:] = np.nan
        return x

    block = Block(cost, matrix, solve)
    cost[:] = matrix.data[:] = 0.0
    batch = ask(block)
    x[:] = 7.0
    assert (batch.values, batch.slopes.data.sum(), batch.answers[0].dense().sum()) == (
        [5.0],
        -2.0,
        2.0,
    )


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ([1.0], r"the answer has shape \(1,\)"),
        ([1.0, np.nan], "entry 1 of the answer is NaN"),
        ("x", "the answer must be real"),
        (BlockReply(None), "no answer, no bound and no ray"),
        (BlockReply([1, 1], np.nan), "the bound is NaN"),
        (BlockReply([1, 1], 3.0), "bound 3 is passed by its own answer"),
        (BlockReply([1, 1], np.inf), "bound inf is passed"),
        (BlockReply([1, 1], others=[[0, 1]]), "optimum 2 is passed"),
        (BlockReply(None, ray=[1, 0]), "ray does not improve"),
        (BlockReply(None, ray=[0, 0]), "ray does not improve"),
    ],
)
def test_a_bad_reply_names_its_block(reply, words):
    with pytest.raises(OracleError, match=r"block 0 \('pump'\): .*" + words):
        ask(Block([1, 1], A, lambda _: reply, name="pump"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Block([1], A, corner), "1 entries, but coupling has 2"),
        (lambda: Block([1, np.inf], A, corner), "cost"),
        (lambda: Block([1, 1], [1, 1], corner), "2-dimensional"),
        (lambda: Block([1, 1], sparse.csr_array(A * np.nan), corner), "NaN"),
        (lambda: Block([1, 1], sparse.csr_array(A * 1j), corner), "real"),
        (lambda: Block([1], sparse.csr_array(([1.0], [7], [0, 1]), (1, 1)), corner), "must be < 1"),
        (lambda: Block([1, 1], A, None), "callable"),
        (lambda: Block([1, 1], A, corner, 0), "copies"),
        (lambda: Block([1, 1], A, corner, 1.5), "copies"),
        (lambda: BlockFamily([1, 1], A, corner, [1, 2]), "sum to 3"),
        (lambda: BlockFamily([1, 1], A, corner, [2, 0]), "positive"),
        (lambda: LinearBlock([1, 1], A, 2, [3, 1]), "variable 1"),
        (lambda: LinearBlock([1, 1], A, [0, 0, 0]), "2 entries"),
        (lambda: Lagrangian([], 0, 0), "at least one block"),
        (lambda: Lagrangian([corner], 0, 0), "block 0 must be"),
        (lambda: Lagrangian([LinearBlock([1, 1], A), LinearBlock([1], [[1]])], 0, 0), "block 1"),
        (lambda: Lagrangian([LinearBlock([1, 1], A)], [0, 2], 1), "coupling row 1"),
        (lambda: Lagrangian([LinearBlock([1, 1], A)], np.nan, 1), "coupling row 0"),
        (lambda: Lagrangian([LinearBlock([1, 1], A)], 0, 0, "least"), "sense"),
        (lambda: Lagrangian([LinearBlock([1, 1], A)], 0, 0, scales=[1, 0]), "scales"),
        (lambda: Lagrangian([LinearBlock([1, 1], A)], 0, 0, row_names=["a"]), "row_names"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


def test_a_block_with_a_sense_of_its_own_must_agree():
    block = Block([1, 1], A, corner)
    block.sense = "max"
    with pytest.raises(ValueError, match="block 0 has sense 'max'"):
        Lagrangian([block], 0, 0)


def test_violation_is_relative_to_the_rows_scale():
    block = LinearBlock([0], [[1.0], [1e-3], [50.0], [1.0]])
    lb, ub = [200, -np.inf, 0, 2], [np.inf, 0, 0, 1e20]
    for row, expected in enumerate([199 / 200, 1.0, 50.0, 0.5]):
        problem = Lagrangian([block], lb, ub).only_rows(np.array([row]))
        assert problem.violation([[1.0]]) == pytest.approx(expected)
    assert Lagrangian([block], lb, ub, scales=[1, 1, 1, 1]).violation([[1.0]]) == 199


@pytest.mark.parametrize(
    "coupling",
    [
        [[0, 0, 5]],
        np.array([[0, 0, 5]]),
        sparse.csr_array([[0, 0, 5]]),
        [None, [[5]]],
        [np.zeros((1, 2)), sparse.csr_matrix([[5]])],
    ],
)
def test_new_rows_come_whole_or_block_by_block(coupling):
    problem = Lagrangian([Block([1, 1], A, corner), LinearBlock([1], [[1], [1]])], 0, 0)
    grown = problem.with_rows(Rows(coupling, ub=3))
    assert grown.activity([[1, 1], [2]]).tolist() == [5, 1, 10]
    assert (problem.dim, grown.lb[-1], grown.ub[-1]) == (2, -np.inf, 3)
