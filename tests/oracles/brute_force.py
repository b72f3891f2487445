"""The duals' values by plain enumeration and SciPy, sharing no code with the package."""

from itertools import permutations, product

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree


def subsets(n):
    return np.array(list(product([0.0, 1.0], repeat=n)))


def covering(costs, matrix, multipliers):
    return multipliers.sum() + (subsets(len(costs)) @ (costs - multipliers @ matrix)).min()


def one_tree(distances, multipliers):
    reduced = distances - multipliers - multipliers[:, None]
    # SciPy takes a zero for a missing edge.
    shift = 1 - reduced.min()
    tree = minimum_spanning_tree(np.triu(reduced[1:, 1:] + shift, 1))
    spanning = reduced[1:, 1:][tree.nonzero()].sum()
    return spanning + np.sort(reduced[0, 1:])[:2].sum() + 2 * multipliers.sum()


def assignment(costs, weights, capacities, multipliers, best=min):
    packings = subsets(len(multipliers))
    return multipliers.sum() + sum(
        best(packings[packings @ weight <= capacity] @ (cost - multipliers))
        for cost, weight, capacity in zip(costs, weights, capacities, strict=True)
    )


def network_design(network, multipliers):
    """Each arc is shut, or is filled with the commodities in some order, as far as some one."""
    potentials = multipliers.reshape(network["supplies"].shape).T
    prices = network["costs"] - potentials[network["tails"]] + potentials[network["heads"]]
    value = multipliers @ network["supplies"].ravel()
    for arc, (capacity, limits) in enumerate(
        zip(network["capacities"], network["limits"], strict=True)
    ):
        best = 0.0
        for order in map(list, permutations(range(len(limits)))):
            flows = np.diff(np.minimum(np.cumsum(limits[order]), capacity), prepend=0)
            best = min(
                best, network["fixed_costs"][arc] + np.cumsum(prices[arc, order] * flows).min()
            )
        value += best
    return value
