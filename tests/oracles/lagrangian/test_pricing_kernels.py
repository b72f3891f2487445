"""The compiled pricing against dense products."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from oracles.batch import Answer
from oracles.lagrangian.pricing_kernels import Parts, Round, expanded, summed

COLUMNS, COPIES = np.array([0, 4, 4, 9, 12]), np.array([1, 1, 3, 2])


@pytest.mark.parametrize("owners", [[], [1], [0, 1, 2, 3], [3, 2, 2, 0], [2, 0] * 9])
@pytest.mark.parametrize("seed", range(5))
def test_cuts_match_dense_products(owners, seed):
    rng = np.random.default_rng(seed)
    A, cost = rng.integers(-1, 2, (7, 12)), rng.integers(-9, 9, 12)
    multipliers = rng.integers(-5, 5, 7)
    parts = pickle.loads(pickle.dumps(Parts(COLUMNS, COPIES, cost, sparse.csc_array(A))))
    expected = cost - multipliers @ A, abs(cost) + abs(multipliers) @ abs(A)
    found = Round(parts, multipliers)
    np.testing.assert_array_equal([found.prices(0, 4), found.cost_terms(0, 4)], expected)
    np.testing.assert_array_equal(found.prices(2, 1), expected[0][4:9])

    spans = [slice(COLUMNS[part], COLUMNS[part + 1]) for part in owners]
    answers = [1.0 * rng.integers(-1, 2, span.stop - span.start) for span in spans]
    assert all(found.offer(part, 1, x) for part, x in zip(owners, answers, strict=True))
    values, (starts, indices, entries) = found.cuts()
    numbers, kept = pickle.loads(pickle.dumps(found.listed(10)))
    assert len(values) == len(owners) and (numbers - 10).tolist() == owners
    for i, (part, span, x) in enumerate(zip(owners, spans, answers, strict=True)):
        assert values[i] == COPIES[part] * expected[0][span] @ x
        slope, mine = -COPIES[part] * A[:, span] @ x, slice(starts[i], starts[i + 1])
        np.testing.assert_array_equal(indices[mine], np.flatnonzero(slope))
        np.testing.assert_array_equal(entries[mine], slope[slope != 0])
        np.testing.assert_equal(kept[i], Answer.of(10 + part, x))
        np.testing.assert_array_equal(expanded(kept[i]), x)
    with pytest.raises(IndexError):
        kept[len(owners)]


def ones():
    return Parts(COLUMNS, COPIES, np.ones(12), sparse.csc_array(np.ones((2, 12))))


@pytest.mark.parametrize(
    "reply", [None, [1.0] * 4, np.ones(3), np.ones(4, bool), np.full(4, np.nan), np.full(4, 1e200)]
)
def test_a_reply_that_needs_checks_is_not_kept(reply):
    found = Round(ones(), np.ones(2))
    assert not found.offer(0, 1, reply) and not len(found.cuts()[0])


@pytest.mark.parametrize(
    ("part", "count", "size", "dim"), [(4, 1, 3, 2), (3, 2, 3, 2), (0, 1, 5, 2), (0, 1, 4, 3)]
)
def test_sizes_that_do_not_match_are_refused(part, count, size, dim):
    with pytest.raises(ValueError, match=r"parts|length"):
        Round(ones(), np.ones(dim)).keep(part, count, np.ones(size))


def test_a_later_change_to_the_matrix_does_not_reach_the_parts():
    A = sparse.csc_array(np.ones((2, 12)))
    parts = Parts(COLUMNS, COPIES, np.zeros(12), A)
    A.data[:] = 5.0
    assert Round(parts, np.ones(2)).prices(0, 1).tolist() == [-2] * 4


def test_answers_add_up_with_their_weights_and_copies():
    x, y = Answer.of(3, np.array([1.0, 0.0, 2.0])), Answer.of(3, np.array([0.0, 0.0, 4.0]))
    assert summed([(0.5, x), (0.25, y)], COLUMNS, 1.0 * COPIES).tolist() == [0] * 9 + [1, 0, 4]
    for stray in (x._replace(part=4), x._replace(part=1)):
        with pytest.raises(ValueError, match="part"):
            summed([(1.0, stray)], COLUMNS, 1.0 * COPIES)
