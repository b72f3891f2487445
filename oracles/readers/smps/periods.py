"""The time file, which puts each of the core's rows and columns in a stage."""

from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.mip.model import Mip
from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft
from oracles.readers.smps.lines import Lines, in_either_format
from oracles.readers.text import Text

_UNSET = -1


class Periods(NamedTuple):
    """The stage that has each name, and that of each column and row."""

    names: dict[str, int]
    columns: Ints
    rows: Ints

    def stage(self, name: str, place: Draft) -> int:
        alike = [known for known in self.names if known.upper() == name.strip("'\"").upper()]
        if name not in self.names and len(alike) != 1:
            known = ", ".join(map(quote, self.names))
            raise place.error(f"there is no period {quote(name)}: the time file has {known}")
        return self.names[name if name in self.names else alike[0]]


def parse(text: Text, core: Draft, model: Mip) -> Periods:
    return in_either_format(text, core, lambda lines: _Parser(lines, core, model).read())


class _Parser:
    def __init__(self, lines: Lines, core: Draft, model: Mip) -> None:
        self.lines, self.place, self.core, self.model = lines, lines.place, core, model
        rows, columns = model.matrix.shape
        self.periods = Periods({}, np.full(columns, _UNSET), np.full(rows, _UNSET))
        self.period_lines: list[int] = []
        self.last_start = 0, 0

    def read(self) -> Periods:
        readers = {"PERIODS": self._period, "ROWS": self._row, "COLUMNS": self._column}
        section = ""
        for words in self.lines:
            header = words[0].upper()
            if header in readers and (len(words) == 1 or (not section and header == "PERIODS")):
                section = header
            elif section:
                readers[section](words)
        if len(self.periods.names) < 2:
            raise self.place.error("a stochastic program needs two or more periods, under PERIODS")
        self._check_stages()
        return self.periods

    def _period(self, words: list[str]) -> None:
        """A period's first column and row, or just its name if ROWS and COLUMNS follow."""
        names, columns, rows = self.periods
        if len(words) not in (1, 3):
            raise self.lines.misfit("a column, a row and a period's name", words)
        if words[-1] in names:
            raise self.place.error(f"the period {quote(words[-1])} appears a second time")
        stage = names[words[-1]] = len(names)
        self.period_lines.append(self.place.line)
        if len(words) == 1:
            return
        column = self._index(self.core.columns, words[0], "column")
        if (row := self._index(self.core.rows, words[1], "row")) < 0:
            # The objective stands for the row after it, or for none if it comes last.
            row = list(self.core.rows).index(words[1]) if stage else 0
        if stage and (column <= self.last_start[0] or row < self.last_start[1]):
            raise self.place.error(
                "this period starts before the last one in the core, whose rows and columns must "
                "be in the order of the periods"
            )
        self.last_start = column, row
        columns[column if stage else 0 :] = rows[row if stage else 0 :] = stage

    def _row(self, words: list[str]) -> None:
        self._assign(words, self.core.rows, self.periods.rows, "row")

    def _column(self, words: list[str]) -> None:
        self._assign(words, self.core.columns, self.periods.columns, "column")

    def _assign(self, words: list[str], indices: dict[str, int], stages: Ints, kind: str) -> None:
        if len(words) != 2:
            raise self.lines.misfit(f"a {kind} and its period", words)
        stage = self.periods.stage(words[1], self.place)
        if (index := self._index(indices, words[0], kind)) >= 0:
            if stages[index] not in (_UNSET, stage):
                raise self.place.error(f"the {kind} {quote(words[0])} is in a second period")
            stages[index] = stage

    def _index(self, indices: dict[str, int], name: str, kind: str) -> int:
        if name not in indices:
            raise self.place.error(f"the core has no {kind} {quote(name)}")
        return indices[name]

    def _check_stages(self) -> None:
        (names, columns, rows), model, file = self.periods, self.model, self.place.file
        # A row without limits binds nothing, so it may be anywhere.
        rows[[kind == "N" for kind in self.core.kinds]] = len(names) - 1
        for stages, known in ((columns, model.column_names), (rows, model.row_names)):
            if (stages == _UNSET).any():
                raise self.place.error(f"{quote(known[int(stages.argmin())])} is in no period")
        for name, stage in names.items():
            if stage not in columns:
                cause = f"the period {quote(name)} has no column"
                raise ReadError(file, self.period_lines[stage], cause)
        entries = model.matrix.tocoo()
        if len(early := np.flatnonzero(rows[entries.row] < columns[entries.col])):
            row, column = entries.row[early[0]], entries.col[early[0]]
            cause = (
                f"the column {quote(model.column_names[column])} of this period is in the row "
                f"{quote(model.row_names[row])} of an earlier one"
            )
            raise ReadError(file, self.period_lines[columns[column]], cause)
