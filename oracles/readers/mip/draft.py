"""A model while it is being read from an MPS or LP file."""

import math
import re
from array import array

from scipy import sparse

from oracles.mip.model import INFINITE, LARGEST_ENTRY, Mip, complete_names
from oracles.readers.errors import ReadError, quote

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# Fortran writes an exponent with D.
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED.replace('eE', 'eEdD')}|inf|infinity)", re.IGNORECASE)


def is_number(word: str) -> bool:
    return word.isascii() and _NUMBER.fullmatch(word) is not None


class Draft:
    """Rows, columns and entries so far. The parser keeps `line` at the place that it is reading."""

    def __init__(self, file: str) -> None:
        self.file, self.line = file, 1
        self.sense: str | None = None
        self.offset = 0.0
        self.warnings: list[str] = []
        self.rows: dict[str, int] = {}
        self.row_names: list[str] = []
        self.row_lb, self.row_ub, self._row_lines = array("d"), array("d"), array("q")
        self.columns: dict[str, int] = {}
        self.cost, self.lb, self.ub = array("d"), array("d"), array("d")
        self.integers: set[int] = set()
        self.bound_lines: dict[int, int] = {}
        # An MPS file's types of rows, its ranges, and the name of each section's set.
        self.kinds: list[str] = []
        self.ranges: dict[int, float] = {}
        self.sets: dict[str, str] = {}
        self._values, self._places = array("d"), (array("q"), array("q"))

    def error(self, cause: str) -> ReadError:
        return ReadError(self.file, self.line, cause)

    def unsupported(self, what: str) -> ReadError:
        return self.error(
            f"{what} cannot be used: the model must be linear or mixed-integer linear"
        )

    def number(self, word: str) -> float:
        """A limit, which may be infinite."""
        if not is_number(word):
            hint = "; write decimals with a point" if "," in word else ""
            raise self.error(f"expected a number, but found {quote(word)}{hint}")
        value = float(word.lower().replace("d", "e"))
        return value if abs(value) < INFINITE else math.copysign(math.inf, value)

    def coefficient(self, value: float) -> float:
        if not abs(value) < LARGEST_ENTRY:
            raise self.error(f"a coefficient must be below {LARGEST_ENTRY:g} in magnitude")
        return value

    def add_row(self, name: str, lb: float, ub: float) -> int:
        """A row with an empty or repeated name gets a new one at the end."""
        if name:
            self.rows.setdefault(name, len(self.row_names))
        self.row_names.append(name)
        self.row_lb.append(lb)
        self.row_ub.append(ub)
        self._row_lines.append(self.line)
        return len(self.row_names) - 1

    def column(self, name: str) -> int:
        """The index of a column, which is added if it is new."""
        index = self.columns.setdefault(name, len(self.columns))
        if index == len(self.cost):
            self.cost.append(0.0)
            self.lb.append(0.0)
            self.ub.append(math.inf)
        return index

    def add_entry(self, row: int, column: int, value: float) -> None:
        self._values.append(self.coefficient(value))
        self._places[0].append(row)
        self._places[1].append(column)

    def finish(self, sense: str) -> Mip:
        if not self.columns:
            raise self.error("the model has no variables")
        rows = complete_names(self.row_names, len(self.row_names), "c", first=1)
        renamed = [
            pair for pair in zip(self.row_names, rows, strict=True) if "" != pair[0] != pair[1]
        ]
        if renamed:
            self.warnings.append(
                f"rows that repeat a name ({len(renamed)}) get a new one: the second "
                f"{quote(renamed[0][0])} is {quote(renamed[0][1])}"
            )
        columns = list(self.columns)
        for name, lb, ub, line in zip(rows, self.row_lb, self.row_ub, self._row_lines, strict=True):
            self._check_limits(f"the row {quote(name)}", lb, ub, line)
        for j, line in self.bound_lines.items():
            self._check_limits(f"the variable {quote(columns[j])}", self.lb[j], self.ub[j], line)
        matrix = sparse.coo_array((self._values, self._places), shape=(len(rows), len(columns)))
        limits = self.row_lb, self.row_ub, self.lb, self.ub
        integrality = [j in self.integers for j in range(len(columns))]
        try:
            return Mip(
                self.cost,
                matrix,
                *limits,
                integrality,
                sense=sense,
                offset=self.offset,
                row_names=rows,
                column_names=columns,
            )
        except ValueError as error:
            raise ReadError(self.file, None, str(error)) from None

    def _check_limits(self, what: str, lb: float, ub: float, line: int) -> None:
        if not lb <= ub or lb == math.inf or ub == -math.inf:
            cause = f"{what} has the limits [{lb:g}, {ub:g}], which nothing meets"
            raise ReadError(self.file, line, cause)
