"""Multicommodity network design: `nodes arcs commodities`, then one of two layouts.

Plain: each arc is `tail head cost capacity fixed_cost` and two unused numbers. Each commodity is
then `origin destination demand`.

Itemized: each arc is `head tail fixed_cost capacity h`, and h times `commodity cost bound`. Lines
of `commodity node deficit` follow, with the deficit negative at an origin.
"""

from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.contract import Floats
from oracles.duals.network.dual import NetworkDual, first_unbalanced
from oracles.readers.errors import LayoutError, ReadError
from oracles.readers.numbers import Numbers
from oracles.readers.source import Source

# On (nodes + arcs) × commodities, which a short file can make huge.
MOST_ENTRIES = 2**24
_HEADER, _PLAIN_ARC, _ITEMIZED_ARC = 3, 7, 5


class _Sizes(NamedTuple):
    nodes: int
    arcs: int
    commodities: int


def parse(source: Source) -> list[NetworkDual]:
    numbers = source.numbers
    sizes = _header(numbers)
    # The length of the first arc's line suggests a layout, but the numbers have the last word.
    plain = numbers.line(_HEADER) == numbers.line(_HEADER + _ITEMIZED_ARC)
    failures = []
    for layout in (_plain, _itemized) if plain else (_itemized, _plain):
        try:
            return [layout(numbers, sizes, source.relaxation or "design")]
        except ReadError as error:
            failures.append(error)
    if not isinstance(failures[0], LayoutError) or numbers.line(0) != numbers.line(numbers.size):
        raise failures[0]
    raise min(failures, key=lambda error: isinstance(error, LayoutError))


def _header(numbers: Numbers) -> _Sizes:
    nodes, arcs, commodities = (
        numbers.count(at, f"the number of {what}", 1) for at, what in enumerate(_Sizes._fields)
    )
    promise = f"{nodes:.15g} nodes, {arcs:.15g} arcs and {commodities:.15g} commodities"
    numbers.require(0, max(nodes, _HEADER + _ITEMIZED_ARC * arcs + 3 * commodities), promise)
    return _Sizes(nodes, arcs, commodities)


def _plain(numbers: Numbers, sizes: _Sizes, relaxation: str) -> NetworkDual:
    nodes, arcs, commodities = sizes
    first = _HEADER + _PLAIN_ARC * arcs
    numbers.require(0, first + 3 * commodities, f"{arcs} arcs and {commodities} commodities")
    numbers.require_end(first + 3 * commodities, "the last commodity")
    _require_modest(numbers, sizes)
    at, trips = np.arange(_HEADER, first, _PLAIN_ARC), np.arange(first, numbers.size, 3)
    tails, heads = (numbers.indices(at + end, nodes, "node") for end in (0, 1))
    capacities = _nonnegative(numbers, at + 3, "capacity")
    demands, supplies = _nonnegative(numbers, trips + 2, "demand"), np.zeros((commodities, nodes))
    supplies[np.arange(commodities), numbers.indices(trips, nodes, "node")] += demands
    supplies[np.arange(commodities), numbers.indices(trips + 1, nodes, "node")] -= demands
    costs, fixed_costs = numbers.values[at + 2], numbers.values[at + 4]
    return NetworkDual(
        tails, heads, capacities, costs, supplies, fixed_costs=fixed_costs, relaxation=relaxation
    )


def _itemized(numbers: Numbers, sizes: _Sizes, relaxation: str) -> NetworkDual:
    nodes, arcs, commodities = sizes
    at, first = _locate_arcs(numbers, arcs)
    if (numbers.size - first) % 3:
        raise numbers.misfit(numbers.size, "the file ends inside a commodity's deficit")
    _require_modest(numbers, sizes)
    heads, tails = (numbers.indices(at + end, nodes, "node") for end in (0, 1))
    capacities = _nonnegative(numbers, at + 3, "capacity")
    arc = np.repeat(np.arange(arcs), numbers.values[at + 4].astype(np.int64))
    items = _HEADER + _ITEMIZED_ARC * (arc + 1) + 3 * np.arange(len(arc))
    commodity = numbers.indices(items, commodities, "commodity")
    _require_distinct(numbers, items, arc * commodities + commodity, "on this arc")
    # A commodity that an arc does not list may not use it.
    costs, limits = np.zeros((2, arcs, commodities))
    costs[arc, commodity] = numbers.values[items + 1]
    limits[arc, commodity] = _nonnegative(numbers, items + 2, "bound")
    return NetworkDual(
        tails,
        heads,
        capacities,
        costs,
        _supplies(numbers, sizes, np.arange(first, numbers.size, 3)),
        fixed_costs=numbers.values[at + 2],
        limits=limits,
        relaxation=relaxation,
    )


def _locate_arcs(numbers: Numbers, arcs: int) -> tuple[Ints, int]:
    """The place of each itemized arc, and the place after the last."""
    places, at = np.empty(arcs, np.int64), _HEADER
    for arc in range(arcs):
        places[arc] = at
        at += _ITEMIZED_ARC + 3 * numbers.count(at + 4, f"the commodity count of arc {arc + 1}")
        if at > numbers.size:
            raise numbers.misfit(numbers.size, f"the file ends inside arc {arc + 1} of {arcs}")
    return places, at


def _supplies(numbers: Numbers, sizes: _Sizes, at: Ints) -> Floats:
    commodity = numbers.indices(at, sizes.commodities, "commodity")
    node = numbers.indices(at + 1, sizes.nodes, "node")
    _require_distinct(numbers, at, commodity * sizes.nodes + node, "at this node")
    listed = np.bincount(commodity, minlength=sizes.commodities)
    if not listed.all():
        cause = f"the file ends with no deficit for commodity {listed.argmin() + 1}"
        raise numbers.error(numbers.size, cause)
    supplies = np.zeros((sizes.commodities, sizes.nodes))
    supplies[commodity, node] -= numbers.values[at + 2]
    if (k := first_unbalanced(supplies)) is not None:
        cause = f"the deficits of commodity {k + 1} sum to {-supplies[k].sum():.15g}, not to 0"
        raise numbers.error(int(at[commodity == k][-1]), cause)
    return supplies


def _require_modest(numbers: Numbers, sizes: _Sizes) -> None:
    if (entries := (sizes.nodes + sizes.arcs) * sizes.commodities) > MOST_ENTRIES:
        cause = f"(nodes + arcs) × commodities is {entries}, over the limit of {MOST_ENTRIES}"
        raise numbers.error(0, cause)


def _require_distinct(numbers: Numbers, places: Ints, keys: Ints, where: str) -> None:
    repeated = np.ones(len(keys), dtype=bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    if repeated.any():
        at = int(places[repeated.argmax()])
        raise numbers.error(at, f"commodity {numbers.values[at]:.0f} appears a second time {where}")


def _nonnegative(numbers: Numbers, places: Ints, what: str) -> Floats:
    values = numbers.values[places]
    if (values < 0).any():
        at = int(places[(values < 0).argmax()])
        raise numbers.error(at, f"the {what} {numbers.values[at]:.15g} is negative")
    return values
