"""The public instances against reference values that no bundle method produced."""

import numpy as np
import pytest
from scipy.optimize import linprog

import oracles

REFERENCE = {"scp": "lp_relaxation", "tsp": "held_karp", "gap": "dantzig_wolfe"}


@pytest.mark.parametrize("folder", REFERENCE)
def test_every_file_is_recognized_without_its_name(instances, references, save, folder):
    paths = sorted((instances / folder).iterdir())
    assert paths
    for path in paths:
        dual = oracles.read(save(path.read_bytes()))
        assert dual.description == oracles.read(path).description
        assert 0 <= dual(dual.x0)[0] < references[f"{folder}/{path.name}"][REFERENCE[folder]]


@pytest.mark.parametrize("name", ["scp/scp41.txt", "scp/scpa1.txt", "scp/rail516.txt.gz"])
def test_covering_reaches_the_reference_at_the_lp_duals(instances, references, name):
    dual = oracles.read(instances / name)
    lp = linprog(dual.costs, -dual.matrix, -np.ones(dual.dim), bounds=(0, 1))
    bound = dual(-lp.ineqlin.marginals)[0]
    assert bound == pytest.approx(references[name]["lp_relaxation"], rel=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "tsp/ulysses22.tsp",
        "tsp/bayg29.tsp",
        "tsp/att48.tsp",
        "tsp/kroA100.tsp",
        "tsp/gr120.tsp",
        "gap/c05100.txt",
        "gap/d05100.txt",
    ],
)
def test_subgradient_ascent_nears_the_reference_and_never_passes_it(instances, references, name):
    dual, reference = oracles.read(instances / name), references[name][REFERENCE[name[:3]]]
    x, direction = dual.x0, dual.x0
    for _ in range(5000):
        value, subgradient = dual(x)
        assert value <= reference * (1 + 1e-10)
        if value >= reference * (1 - 2e-5):
            return
        # Polyak's step, deflected as by Camerini, Fratta and Maffioli.
        overlap = subgradient @ direction
        direction = (
            subgradient - (overlap / (direction @ direction) if overlap < 0 else 0) * direction
        )
        x = x + (reference - value) / (direction @ direction) * direction
    pytest.fail(f"the bound stopped at {value}, short of {reference}")
