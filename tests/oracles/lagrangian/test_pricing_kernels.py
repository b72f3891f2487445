"""The compiled pricing against dense products."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from oracles.lagrangian.pricing_kernels import Cuts, Parts

COLUMNS, COPIES = np.array([0, 4, 4, 9, 12]), np.array([1, 1, 3, 2])


@pytest.mark.parametrize("owners", [[], [1], [0, 1, 2, 3], [3, 2, 2, 0]])
@pytest.mark.parametrize("seed", range(5))
def test_cuts_match_dense_products(owners, seed):
    rng = np.random.default_rng(seed)
    A, cost = rng.integers(-1, 2, (7, 12)), rng.integers(-9, 9, 12)
    multipliers = rng.integers(-5, 5, 7)
    parts = pickle.loads(pickle.dumps(Parts(COLUMNS, COPIES, cost, sparse.csr_array(A.T))))
    expected = cost - multipliers @ A, abs(cost) + abs(multipliers) @ abs(A)
    np.testing.assert_array_equal(parts.reduced_costs(multipliers), expected)

    spans = [slice(COLUMNS[part], COLUMNS[part + 1]) for part in owners]
    answers = [rng.integers(-1, 2, span.stop - span.start) for span in spans]
    cuts = Cuts(parts, np.array(owners, np.int64), np.concatenate([[], *answers]), multipliers)
    assert len(cuts.values) == len(owners)
    for i, (part, span, x) in enumerate(zip(owners, spans, answers, strict=True)):
        assert cuts.values[i] == COPIES[part] * expected[0][span] @ x
        slope = -COPIES[part] * A[:, span] @ x
        for (starts, indices, values), dense in (cuts.nonzeros, x), (cuts.slopes, slope):
            mine = slice(starts[i], starts[i + 1])
            np.testing.assert_array_equal(indices[mine], np.flatnonzero(dense))
            np.testing.assert_array_equal(values[mine], dense[dense != 0])


@pytest.mark.parametrize(("owners", "size", "dim"), [([4], 3, 2), ([0], 5, 2), ([0], 4, 3)])
def test_sizes_that_do_not_match_are_refused(owners, size, dim):
    parts = Parts(COLUMNS, COPIES, np.ones(12), sparse.csr_array(np.ones((12, 2))))
    with pytest.raises(ValueError, match=r"size|length"):
        Cuts(parts, np.array(owners, np.int64), np.ones(size), np.ones(dim))
