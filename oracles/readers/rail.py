"""OR-Library railway covering: `m n`, then for each column its cost, a count and its rows."""

import numpy as np

from oracles.duals.covering.dual import CoveringDual, ones_at
from oracles.readers.source import Source


def parse(source: Source) -> list[CoveringDual]:
    numbers = source.numbers
    rows = numbers.count(0, "the number of rows", 1)
    columns = numbers.count(1, "the number of columns", 1)
    numbers.require(0, 2 + 2 * columns, f"{columns:.15g} columns")
    heads, entries, column = numbers.lists(2, columns, "column", lead=1)
    if rows > numbers.size:
        cause = f"the header promises {rows:.15g} rows, but the columns list only {entries.size}"
        raise numbers.error(0, cause)
    row = numbers.indices(entries, rows, "row")
    covers = np.bincount(row, minlength=rows)
    if not covers.all():
        raise numbers.error(0, f"no column covers row {covers.argmin() + 1} of the {rows}")
    return [CoveringDual(numbers.values[heads], ones_at(row, column, (rows, columns)))]
