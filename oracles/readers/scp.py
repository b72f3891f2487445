"""OR-Library set covering: `m n`, the n costs, then for each row a count and its columns."""

import numpy as np

from oracles.duals.covering.dual import CoveringDual, ones_at
from oracles.readers.source import Source


def parse(source: Source) -> list[CoveringDual]:
    numbers = source.numbers
    rows = numbers.count(0, "the number of rows", 1)
    columns = numbers.count(1, "the number of columns", 1)
    numbers.require(0, 2 + columns + rows, f"{rows:.15g} rows and {columns:.15g} columns")
    heads, entries, row = numbers.lists(2 + columns, rows, "row")
    column = numbers.indices(entries, columns, "column")
    bare = np.flatnonzero(numbers.values[heads] == 0)
    if bare.size:
        raise numbers.error(heads[bare[0]], f"no column covers row {bare[0] + 1}")
    return [CoveringDual(numbers.values[2 : 2 + columns], ones_at(row, column, (rows, columns)))]
