"""A family of parts, against the same parts one by one, and against Clarabel and HiGHS."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import bundle
from benchmarks.speed import total_variation
from oracles import Part, PartFamily, Reply, Sum

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(30, 4)), RNG.normal(size=30)
OPTIMUM = -linprog(-B, A_eq=A.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun


def deviations(rows=slice(None), form=np.asarray, sign=1.0):
    def oracle(x):
        residuals = (A @ x - B)[rows]
        return sign * np.abs(residuals), form(sign * np.sign(residuals)[:, None] * A[rows])

    return PartFamily(oracle, count=len(B[rows]))


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix]
)
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_losses_by_sample(form, sign):
    function = Sum([deviations(form=form, sign=sign)])
    assert function(np.ones(4))[0] == pytest.approx(sign * np.abs(A.sum(axis=1) - B).sum())
    result = bundle.minimize(function, np.zeros(4), maximize=sign < 0)
    assert result.success and sign * result.fun == pytest.approx(OPTIMUM, rel=1e-6)


@pytest.mark.parametrize("groups", [None, 1, 4, np.arange(30) % 3])
def test_families_among_other_parts_and_on_threads(groups):
    def single(x):
        residual = A[10] @ x - B[10]
        return Reply(abs(residual), np.sign(residual) * A[10], primal=[7.0])

    function = Sum([deviations(slice(10)), Part(single, range(4)), deviations(slice(11, None))])
    with ThreadPoolExecutor(2) as executor:
        result = bundle.minimize(function, np.zeros(4), groups=groups, executor=executor)
    assert result.success and result.fun == pytest.approx(OPTIMUM, rel=1e-6)
    assert result.primal == [None, pytest.approx([7.0]), None]


def test_differences_by_edge():
    noisy, edges = total_variation.picture(8), total_variation.edges_of(8)
    function = Sum([PartFamily(total_variation.jumps, edges)], linear=-noisy, quadratic=1.0)
    result, optimum = bundle.minimize(function, noisy), total_variation.by_clarabel(noisy, edges)
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-6)
    assert function(result.x)[0] == pytest.approx(result.fun)


def test_an_l1_term_beside_a_family_thresholds_its_answer():
    """That is a theorem for the fused lasso (Friedman, Hastie, Höfling and Tibshirani, 2007)."""
    noisy, edges = total_variation.picture(8), total_variation.edges_of(8)
    parts = [PartFamily(total_variation.jumps, edges)]
    plain, fused = (bundle.minimize(Sum(parts, -noisy, 1.0, l1), noisy).x for l1 in (0.0, 0.2))
    expected = np.sign(plain) * np.maximum(np.abs(plain) - 0.2, 0.0)
    assert fused == pytest.approx(expected, abs=1e-3)
    assert ((fused == 0) == (expected == 0)).all() and not fused.all()


def test_a_member_may_name_a_variable_twice():
    family = PartFamily(lambda x: (x @ [1, 2], np.tile([1, 2], (2, 1))), [[1, 1], [1, 0]])
    value, slope = Sum([family])([5, 7])
    assert (value, slope.tolist()) == (38, [2, 4])


def test_the_members_errors_add_up():
    family = PartFamily(lambda x: Reply(x, np.eye(2), error=[0.25, 0.5]), count=2)
    assert Sum([family])([1, 2]).error == 0.75


def test_an_infinite_member_shortens_the_step():
    def walled(x):
        return np.where(x < 1.5, np.abs(x - 1), np.inf)[:, 0] + 1, np.sign(x - 1)

    result = bundle.minimize(Sum([PartFamily(walled, [[0], [1]])]), np.zeros(2), t0=100.0)
    assert result.success and result.fun == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (None, "a family must return"),
        ((1.0, np.eye(2)), r"the values has shape \(\)"),
        (([1, np.nan], np.eye(2)), "entry 1 of the values is NaN"),
        (([1, 1], np.ones(2)), r"have shape \(2,\), but \(2, 2\) is needed"),
        (([1, 1], [[0, 1], [np.nan, 0]]), "row 1 of the subgradients has a NaN"),
        (([1, 1], [[0, 1], [np.inf, 0]]), "too large"),
        (Reply([1, 1], np.eye(2), error=-1), "the error must be"),
        (Reply([1, 1], np.eye(2), others=[([1, 4], np.eye(2))]), "3 above the reply's own"),
    ],
)
def test_bad_replies(reply, message):
    with pytest.raises(bundle.OracleError, match=f"part 0: .*{message}"):
        bundle.minimize(Sum([PartFamily(lambda x: reply, count=2)]), np.zeros(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either"),
        ({"variables": [[0]], "count": 1}, "either"),
        ({"variables": [0, 1]}, "a matrix of integers"),
        ({"variables": [[-1]]}, "not be negative"),
        ({"count": 0}, "count must be an integer"),
        ({"variables": [[2]]}, "uses variable 2, but x has 2"),
    ],
)
def test_bad_families(arguments, message):
    with pytest.raises(ValueError, match=message):
        Sum([PartFamily(abs, **arguments)])(np.zeros(2))
