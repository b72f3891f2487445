"""Under a small `max_cuts`, a merged cut keeps few answers, and they still give the primal."""

import numpy as np
import pytest
from scipy.optimize import linprog

import bundle
import oracles


def test_the_answers_do_not_pile_up():
    rng, rows, size = np.random.default_rng(0), 15, 400
    A, cost = rng.random((rows, size)) * (rng.random((rows, size)) < 0.2), -rng.random(size)
    problem = oracles.Lagrangian([oracles.Block(cost, A, lambda c: c < 0)], None, 5)
    result = bundle.solve_dual(problem, max_cuts=3, max_evals=600)
    weights, answers = (np.array(each) for each in zip(*result.answers[0], strict=True))
    assert result.nfev > 500 and len(answers) < 3 * 2 * (rows + 2)
    assert np.isin(answers, [0, 1]).all() and weights.sum() == pytest.approx(1)
    assert weights @ answers == pytest.approx(result.primal[0])
    optimum = linprog(cost, A, np.full(rows, 5), bounds=(0, 1)).fun
    assert cost @ result.primal[0] == pytest.approx(optimum, rel=1e-2)
    assert (A @ result.primal[0]).max() < 5.05
