"""Both relaxations of a multicommodity network, against HiGHS on the whole LP."""

import pickle
import re

import numpy as np
import pytest

import bundle
import oracles
from oracles.readers import mmcf
from tests.oracles import brute_force, highs, textbook
from tests.oracles.samples import ITEMIZED, MMCF, NETWORK, assert_dual_is

RELAXATIONS = ["design", "flow"]


def random_network(seed, nodes=6, arcs=22, commodities=4):
    """A roomy, dear ring keeps it feasible. It has loops, parallel arcs and negative costs."""
    rng, ring = np.random.default_rng(seed), np.arange(nodes)
    supplies = rng.normal(0, 3, (commodities, nodes)) * (rng.random((commodities, nodes)) < 0.6)
    supplies[:, 0] -= supplies.sum(axis=1)
    shape, roomy = (arcs, commodities), np.full((nodes, commodities), 30.0)
    return {
        "tails": np.append(ring, rng.integers(0, nodes, arcs)),
        "heads": np.append(np.roll(ring, 1), rng.integers(0, nodes, arcs)),
        "capacities": np.append(roomy.sum(axis=1), rng.integers(0, 6, arcs)),
        "costs": np.vstack([roomy, rng.integers(-2, 9, shape)]),
        "supplies": supplies,
        "limits": np.vstack([roomy, rng.uniform(0, 5, shape) * (rng.random(shape) < 0.8)]),
        "fixed_costs": rng.uniform(0, 30, nodes + arcs),
    }


def whole_lp(network, relaxation):
    ignored = {"fixed_costs": None} if relaxation == "flow" else {}
    return highs.optimum(textbook.network(**network | ignored))


@pytest.mark.parametrize("seed", range(5))
def test_the_knapsacks_match_enumeration(seed):
    network = random_network(seed)
    dual = oracles.NetworkDual(**network)
    assert_dual_is(dual, 24, lambda x: brute_force.network_design(network, x), scale=20.0)


@pytest.mark.parametrize("seed", range(30))
def test_the_flows_match_an_lp_at_prices_of_either_sign(seed):
    network = random_network(seed)
    multipliers = np.random.default_rng(seed).normal(-1, 3, 28) * (seed % 3 > 0)
    value, _ = oracles.NetworkDual(**network, relaxation="flow")(multipliers)
    uncoupled = network | {
        "costs": network["costs"] - multipliers[:, None],
        "limits": np.minimum(network["limits"], network["capacities"][:, None]),
        "capacities": np.full(28, 1e6),
    }
    expected = whole_lp(uncoupled, "flow") + multipliers @ network["capacities"]
    assert value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_flow_are_those_of_the_whole_lp(seed, relaxation):
    network = random_network(seed)
    dual = oracles.NetworkDual(**network, relaxation=relaxation)
    expected, problem = whole_lp(network, relaxation), pickle.loads(pickle.dumps(dual.lagrangian()))
    result = bundle.solve_dual(problem)
    assert result.status == bundle.Status.OPTIMAL
    assert -1e-9 <= (expected - result.bound) / abs(expected) <= 1e-5
    assert bundle.maximize(dual, dual.x0, dual.bounds).fun == pytest.approx(expected, rel=1e-5)

    named = dual.named_primal(result.primal)
    flows = np.array([[named[f"flow[{a + 1},{k + 1}]"] for k in range(4)] for a in range(28)])
    opened = np.array([named.get(f"open[{a + 1}]", 1.0) for a in range(28)])
    sent = (np.eye(6)[network["tails"]] - np.eye(6)[network["heads"]]).T @ flows
    demands = np.maximum(network["supplies"], 0).sum(axis=1)
    assert (np.abs(sent - network["supplies"].T) <= 1e-4 * np.where(demands, demands, 1)).all()
    assert (flows.sum(axis=1) <= network["capacities"] * (opened + 1e-4)).all()
    fixed = network["fixed_costs"] @ opened if relaxation == "design" else 0.0
    assert (network["costs"] * flows).sum() + fixed == pytest.approx(expected, rel=1e-3)


def test_rows_are_named_and_scaled_by_what_they_limit(save):
    design = oracles.read(save(MMCF)).lagrangian()
    assert design.row_names[2:4] == ["balance[3,1]", "balance[1,2]"]
    assert design.scales.tolist() == [5, 5, 5, 3, 3, 3]
    flow = oracles.read(save(MMCF), relaxation="flow").lagrangian()
    assert flow.row_names == ["capacity[1]", "capacity[2]", "capacity[3]"]
    assert flow.scales.tolist() == [6, 9, 4]


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize(
    ("old", "new"), [("2 3 3\n", "3 2 3\n"), ("2 3 2 9", "2 3 2 3")], ids=["alone", "together"]
)
def test_commodities_that_cannot_be_sent(save, relaxation, old, new):
    dual = oracles.read(save(MMCF.replace(old, new)), relaxation=relaxation)
    result = bundle.solve_dual(dual.lagrangian())
    assert result.status == bundle.Status.INFEASIBLE
    assert ("commodity 2" in result.message) == (relaxation == "flow" and new == "3 2 3\n")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tails": [0, 1, 3]}, "tails[2] is 3, but must be a whole number from 0 to 2"),
        ({"heads": [1, -1, 2]}, "heads[1] is -1"),
        ({"heads": [1, 0.5, 2]}, "heads[1] is 0.5"),
        ({"heads": [1, 2]}, "tails has 3 arcs, but heads has 2"),
        ({"fixed_costs": [1]}, "but fixed_costs has 1"),
        ({"capacities": [1, -1, 1]}, "capacities[1] is negative"),
        ({"costs": [1, 2]}, "costs must have shape (3,) or (3, 2), not (2,)"),
        ({"costs": [1, np.nan, 2]}, "costs[1] is nan"),
        ({"limits": -np.ones((3, 2))}, "limits[0, 0] is negative"),
        ({"supplies": [[5, 0, -5], [0, 3, -2]]}, "supplies[1] sums to 1"),
        ({"relaxation": "arcs"}, "'design' or 'flow'"),
    ],
)
def test_bad_arrays(change, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        oracles.NetworkDual(**NETWORK | change)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (MMCF.replace("2 3 2 9", "2 4 2 9"), 3, "no node 4"),
        (MMCF.replace("2 3 2 9", "2 3 2 -9"), 3, "the capacity -9 is negative"),
        (MMCF.replace("1 3 5", "1 3 -5"), 5, "the demand -5 is negative"),
        (ITEMIZED.replace("1 2 4\n", "3 2 4\n"), 6, "no commodity 3"),
        (ITEMIZED.replace("1 2 4\n", "2 2 4\n"), 6, "commodity 2 appears a second time on"),
        (ITEMIZED.replace("1 2 4\n", "1 2 -4\n"), 6, "the bound -4 is negative"),
        (ITEMIZED.replace("1 3 5", "1 3 4"), 11, "deficits of commodity 1 sum to -1"),
        (ITEMIZED.replace("1 3 5", "1 1 5"), 11, "second time at this node"),
        (ITEMIZED.removesuffix("2 3 3\n2 2 -3\n"), 11, "no deficit for commodity 2"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_is_reported_with_its_place(save, text, line, cause):
    with pytest.raises(oracles.ReadError, match=f"line {line}: .*{re.escape(cause)}"):
        oracles.read(save(text))


def test_the_limit_on_entries(save, monkeypatch):
    monkeypatch.setattr(mmcf, "MOST_ENTRIES", 11)
    with pytest.raises(oracles.ReadError, match="is 12, over the limit of 11"):
        oracles.read(save(MMCF))


def test_a_relaxation_is_only_for_networks(save):
    with pytest.raises(oracles.ReadError, match="relaxation option does not apply"):
        oracles.read(save("1 1\n4\n1 1\n"), "scp", relaxation="flow")
    with pytest.raises(ValueError, match="'design' or 'flow', not 'arcs'"):
        oracles.read(save(MMCF), relaxation="arcs")


@pytest.mark.parametrize(
    ("name", "relaxation"),
    [(name, "flow") for name in ("c36", "c51", "p33", "pN1_3")] + [("p33", "design")],
)
def test_public_instances(instances, references, name, relaxation):
    problem = oracles.read(instances / f"mmcf/{name}.dat", relaxation=relaxation).lagrangian()
    key = "flow_lp" if relaxation == "flow" else "design_lp_strong"
    result, expected = bundle.solve_dual(problem), references[f"mmcf/{name}.dat"][key]
    assert result.status == bundle.Status.OPTIMAL
    assert expected * (1 - 1e-5) <= result.bound <= expected * (1 + 1e-10)
    assert problem.violation(result.primal) <= 1e-4
