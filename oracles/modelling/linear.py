"""Gathers a modelling language's linear expressions into a `Mip`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles.mip.model import Mip


class Column(NamedTuple):
    """A variable, with its limits. None is no limit."""

    variable: Any
    lb: float | None
    ub: float | None
    is_integer: bool


class Row(NamedTuple):
    """lb ≤ Σ coefficient·variable + constant ≤ ub, or an objective if it has no limits."""

    name: str
    terms: Iterable[tuple[Any, float]] = ()
    constant: float = 0.0
    lb: float | None = None
    ub: float | None = None


def assemble(columns: Sequence[Column], objective: Row, rows: Sequence[Row], sense: str) -> Mip:
    if not columns:
        raise ValueError("the model has no variables")
    places = {id(column.variable): place for place, column in enumerate(columns)}
    starts, indices, values = [0], [], []
    for row in (objective, *rows):
        for variable, coefficient in row.terms:
            if id(variable) not in places:
                raise ValueError(f"{row.name} has the variable {variable.name} of another model")
            indices.append(places[id(variable)])
            values.append(coefficient)
        starts.append(len(indices))
    arrays = np.array(values, float), np.array(indices, int), np.array(starts)
    matrix = sparse.csr_array(arrays, shape=(len(rows) + 1, len(columns)))
    return Mip(
        matrix[:1].toarray()[0],
        matrix[1:],
        [-np.inf if row.lb is None else row.lb - row.constant for row in rows],
        [np.inf if row.ub is None else row.ub - row.constant for row in rows],
        [-np.inf if column.lb is None else column.lb for column in columns],
        [np.inf if column.ub is None else column.ub for column in columns],
        [column.is_integer for column in columns],
        sense=sense,
        offset=objective.constant,
        row_names=[row.name for row in rows],
        column_names=[column.variable.name for column in columns],
    )
