import numpy as np
import pytest

import bundle
import oracles

PARTS = 2500
TARGETS = np.random.default_rng(0).normal(size=(PARTS, 1))


def distances(variables):
    """Σ |x_j − target_k|, where part k has the variable j = variables[k]."""

    def oracle(x):
        return abs(x - TARGETS)[:, 0], np.sign(x - TARGETS)

    return oracles.Sum([oracles.PartFamily(oracle, variables[:, None])])


def components(function, dim, path, **options):
    bundle.minimize(function, np.zeros(dim), max_evals=1, checkpoint=path, **options)
    with np.load(path) as saved:
        (name,) = (name for name in saved if name.endswith("groups"))
        return saved[name].max() + 1


@pytest.mark.parametrize(
    ("dim", "backend", "expected"),
    [(PARTS, "auto", PARTS), (PARTS, "sum-tt", 2000), (5, "auto", 2000)],
)
def test_parts_stay_apart_where_that_is_cheap_and_useful(dim, backend, expected, tmp_path):
    function = distances(np.arange(PARTS) % dim)
    assert components(function, dim, tmp_path / "run.npz", backend=backend) == expected


def test_a_large_sum_is_resumed_and_solved_within_its_bounds(tmp_path):
    run = {"x0": np.zeros(PARTS), "bounds": [(-1, 1)] * PARTS, "checkpoint": tmp_path / "run.npz"}
    function = distances(np.arange(PARTS))
    bundle.minimize(function, **run, max_evals=3)
    result = bundle.minimize(function, **run, resume=True)
    assert result.success and result.nfev < 20
    assert result.x == pytest.approx(TARGETS[:, 0].clip(-1, 1), abs=1e-6)
