"""A sum that is called directly is one ordinary oracle."""

import numpy as np
import pytest
from scipy import sparse

from oracles import Infeasible, Part, Reply, Sum

X = np.array([1.0, -2.0, 3.0])


def norm(x):
    return np.abs(x).sum(), np.sign(x)


@pytest.mark.parametrize(
    "form",
    [
        list,
        sparse.coo_array,
        lambda g: sparse.csr_matrix(g),
        lambda g: sparse.csc_array(g[:, None]),
    ],
)
def test_value_and_subgradient(form):
    def weighted(x):
        return x @ [10, 20], form(np.array([10.0, 20.0]))

    value, slope = Sum([norm, Part(weighted, [2, 0])], [1, 1, 1], 2.0)(X)
    assert value == 6 + 50 + 2 + 14
    assert slope.tolist() == (np.sign(X) + np.array([20, 0, 10]) + 1 + 2 * X).tolist()


def test_a_part_cannot_change_what_the_others_see():
    def scribble(x):
        x[:] = 0.0
        return 0.0, x

    assert Sum([scribble, norm])(X)[0] == 6


def test_errors_add_up():
    reply = Sum([lambda x: Reply(1.0, x, 0.25), norm, lambda x: Reply(2.0, x, 0.5)])(X)
    assert (reply.value, reply.error) == (9.0, 0.75)


def test_a_parts_row_is_spread_over_all_variables():
    reply = Sum([norm, Part(lambda x: Infeasible([2.0], 4.0), [2])])(X)
    assert (reply.normal.tolist(), reply.rhs) == ([0, 0, 1], 2)


def test_an_infinite_part_makes_the_sum_infinite():
    assert Sum([norm, lambda x: (np.inf, None)])(X)[0] == np.inf


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sum([]), "at least one part"),
        (lambda: Sum(norm), "must be a list"),
        (lambda: Sum([norm, 3]), "part 1 must be"),
        (lambda: Sum([norm], quadratic=np.nan), "quadratic"),
        (lambda: Sum([norm], [1, np.nan, 1]), "linear"),
        (lambda: Sum([norm], [1])(X), "linear has 1 entries"),
        (lambda: Part(norm, [0, 0]), "distinct"),
        (lambda: Part(norm, [-1]), "negative"),
        (lambda: Part(norm, [0.5]), "integer"),
        (lambda: Part(None, [0]), "callable"),
        (lambda: Sum([Part(norm, [3])])(X), "part 0 uses variable 3"),
        (lambda: Sum([norm, lambda x: 1.0])(X), "part 1: the oracle must return"),
        (lambda: Sum([norm, Part(lambda x: (1, X), [0])])(X), "part 1: the subgradient has shape"),
        (lambda: Sum([lambda x: (1, sparse.csr_array([[0, np.nan, 0]]))])(X), "entry 1 .* NaN"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
