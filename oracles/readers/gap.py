"""OR-Library generalized assignment: `m n`, m × n costs, m × n weights and m capacities.

A collection is the number of its instances, and then each of them.
"""

from typing import NamedTuple

from oracles.duals.assignment.dual import AssignmentDual
from oracles.readers.errors import LayoutError
from oracles.readers.numbers import Numbers
from oracles.readers.source import Source


class _Instance(NamedTuple):
    start: int
    agents: int
    jobs: int


def parse(source: Source) -> list[AssignmentDual]:
    numbers = source.numbers
    # A number alone on the first line suggests a collection, but the layout has the last word.
    collection = numbers.line(0) != numbers.line(1)
    try:
        instances = _locate(numbers, collection)
    except LayoutError as likelier:
        try:
            instances = _locate(numbers, not collection)
        except LayoutError:
            raise likelier from None
    return [_build(numbers, instance, source.sense) for instance in instances]


def _locate(numbers: Numbers, collection: bool) -> list[_Instance]:
    count, at = (numbers.count(0, "the number of instances", 1), 1) if collection else (1, 0)
    instances = []
    for k in range(count):
        which = f" of instance {k + 1}" if collection else ""
        agents = numbers.count(at, f"the number of agents{which}", 1)
        jobs = numbers.count(at + 1, f"the number of jobs{which}", 1)
        end = at + 2 + 2 * agents * jobs + agents
        numbers.require(at, end, f"{agents:.15g} agents and {jobs:.15g} jobs")
        instances.append(_Instance(at + 2, agents, jobs))
        at = end
    numbers.require_end(at, "the last capacity")
    return instances


def _build(numbers: Numbers, instance: _Instance, sense: str) -> AssignmentDual:
    start, agents, jobs = instance
    first_weight, first_capacity = start + agents * jobs, start + 2 * agents * jobs
    negative = numbers.values[first_weight : first_capacity + agents] < 0
    if negative.any():
        at = first_weight + int(negative.argmax())
        what = "weight" if at < first_capacity else "capacity"
        raise numbers.error(at, f"the {what} {numbers.values[at]:.15g} is negative")
    costs, weights = numbers.values[start:first_capacity].reshape(2, agents, jobs)
    capacities = numbers.values[first_capacity : first_capacity + agents]
    fits = (weights <= capacities[:, None]).any(axis=0)
    if not fits.all():
        job = int(fits.argmin())
        raise numbers.error(first_weight + job, f"job {job + 1} is too heavy for every agent")
    return AssignmentDual(costs, weights, capacities, sense)
