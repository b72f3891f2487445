"""TSPLIB's symmetric travelling salesman files (Reinelt, TSPLIB 95)."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from oracles.contract import Floats
from oracles.duals.tsp.held_karp import METRICS, HeldKarpDual
from oracles.readers.errors import ReadError, quote
from oracles.readers.numbers import Numbers
from oracles.readers.source import Source
from oracles.readers.text import Text

_FIELDS = (
    "NAME|COMMENT|TYPE|DIMENSION|CAPACITY|EDGE_WEIGHT_TYPE|EDGE_WEIGHT_FORMAT|EDGE_DATA_FORMAT"
    "|NODE_COORD_TYPE|DISPLAY_DATA_TYPE"
)
# Without its colon a field must have a one-word value, or a title could pass for one.
_KEYWORD = re.compile(
    rf"^[ \t]*(?:(?P<field>{_FIELDS})(?:[ \t]*:|(?=[ \t]+\S+[ \t]*$))(?P<value>.*)"
    r"|(?P<section>[A-Z_]+_SECTION|FIXED_EDGES|EOF)\b[ \t]*:?)",
    re.ASCII | re.IGNORECASE | re.MULTILINE,
)
_TELLING = {
    "EDGE_WEIGHT_TYPE",
    "EDGE_WEIGHT_FORMAT",
    "NODE_COORD_SECTION",
    "EDGE_WEIGHT_SECTION",
    "EDGE_DATA_SECTION",
}
# Form -> whether it lists the lower triangle by rows, and whether the diagonal is included.
# By symmetry, one triangle by columns is the other by rows.
_TRIANGLES = {
    "UPPER_ROW": (False, False),
    "LOWER_ROW": (True, False),
    "UPPER_DIAG_ROW": (False, True),
    "LOWER_DIAG_ROW": (True, True),
    "UPPER_COL": (True, False),
    "LOWER_COL": (False, False),
    "UPPER_DIAG_COL": (True, True),
    "LOWER_DIAG_COL": (False, True),
}
# These only restrict the tours, so the bound holds without them.
_RESTRICTIONS = {
    "FIXED_EDGES_SECTION": "fixed edges",
    "FIXED_EDGES": "fixed edges",
    "EDGE_DATA_SECTION": "edge list",
}


class _Part(NamedTuple):
    """Where a field's value or a section's data lies in the text."""

    start: int
    stop: int


def opening(text: Text) -> int | None:
    """The place of the first keyword that the title of another format would not have."""
    for match in _KEYWORD.finditer(text.content):
        keyword, value = _keyword(match), (match["value"] or "").upper()
        if keyword in _TELLING or (keyword == "TYPE" and re.match(r"\s*A?TSP\b", value)):
            return match.start()
    return None


def parse(source: Source) -> list[HeldKarpDual]:
    file = _File(source.text)
    if "TYPE" in file.parts:
        if file.word("TYPE") == "ATSP":
            raise file.error("TYPE", "the problem is asymmetric (ATSP), but 1-trees need symmetry")
        file.choice("TYPE", ["TSP"])
    cities = _dimension(file)
    metric = file.choice("EDGE_WEIGHT_TYPE", [*METRICS, "EXPLICIT"])
    if metric == "EXPLICIT":
        dual = HeldKarpDual(_matrix(file, cities))
    else:
        dual = HeldKarpDual.from_coordinates(_coordinates(file, cities, metric), metric)
    for section, what in _RESTRICTIONS.items():
        if section in file.parts:
            dual.description += f", {what} ignored"
    return [dual]


def _keyword(match: re.Match[str]) -> str:
    return (match["field"] or match["section"]).upper()


class _File:
    """The fields and sections of a file, by keyword."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.parts: dict[str, _Part] = {}
        matches = _KEYWORD.finditer(text.content)
        match = next(matches, None)
        while match:
            following = next(matches, None)
            keyword = _keyword(match)
            if keyword in self.parts and keyword not in ("NAME", "COMMENT", "EOF"):
                raise text.error(match.start(), f"{keyword} appears a second time")
            stop = following.start() if following else len(text.content)
            span = match.span("value") if match["field"] else (match.end(), stop)
            self.parts[keyword] = _Part(*span)
            match = following

    def part(self, keyword: str) -> _Part:
        if keyword not in self.parts:
            raise self.text.error(len(self.text.content), f"the file ends with no {keyword}")
        return self.parts[keyword]

    def error(self, keyword: str, cause: str) -> ReadError:
        return self.text.error(self.part(keyword).start, cause)

    def word(self, field: str) -> str:
        """The first word of a field, since remarks may follow it."""
        start, stop = self.part(field)
        return "".join(self.text.content[start:stop].upper().split(maxsplit=1)[:1])

    def choice(self, field: str, choices: Collection[str]) -> str:
        word = self.word(field)
        if word not in choices:
            cause = f"{field} is {quote(word)}, but only {', '.join(choices)} can be read"
            raise self.error(field, cause)
        return word

    def numbers(self, section: str, needed: int, what: str) -> Numbers:
        """The numbers of a section, which must be just as many as `needed`."""
        numbers = Numbers(self.text, *self.part(section))
        if numbers.size != needed:
            line = self.text.line(self.part("DIMENSION").start)
            raise numbers.error(
                needed,
                f"{section} holds {numbers.size} numbers, but {what} take {needed:.15g} "
                f"(DIMENSION is on line {line})",
            )
        return numbers


def _dimension(file: _File) -> int:
    numbers = Numbers(file.text, *file.part("DIMENSION"))
    if numbers.size != 1:
        raise file.error("DIMENSION", "DIMENSION must be one number")
    return numbers.count(0, "DIMENSION", 3)


def _coordinates(file: _File, cities: int, metric: str) -> Floats:
    width = 1 + METRICS[metric][1]
    what = f"{cities:.15g} cities, each a number and {width - 1} coordinates,"
    numbers = file.numbers("NODE_COORD_SECTION", cities * width, what)
    labels = numbers.indices(np.arange(cities) * width, cities, "city")
    order = np.argsort(labels, kind="stable")
    repeats = order[1:][np.diff(labels[order]) == 0]
    if repeats.size:
        k = int(repeats.min())
        raise numbers.error(k * width, f"city {labels[k] + 1} appears a second time")
    return numbers.values.reshape(cities, width)[order, 1:]


def _matrix(file: _File, cities: int) -> Floats:
    form = file.choice("EDGE_WEIGHT_FORMAT", ["FULL_MATRIX", *_TRIANGLES])
    what = f"{cities:.15g} cities as {form}"
    if form == "FULL_MATRIX":
        return _symmetric(file.numbers("EDGE_WEIGHT_SECTION", cities * cities, what), cities)
    lower, diagonal = _TRIANGLES[form]
    needed = cities * (cities + 1 if diagonal else cities - 1) // 2
    numbers = file.numbers("EDGE_WEIGHT_SECTION", needed, what)
    listed = np.tri(cities, k=0 if diagonal else -1, dtype=bool)
    matrix = np.zeros((cities, cities))
    matrix[listed if lower else listed.T] = numbers.values
    return matrix + matrix.T


def _symmetric(numbers: Numbers, cities: int) -> Floats:
    matrix = numbers.values.reshape(cities, cities)
    unequal = matrix != matrix.T
    if unequal.any():
        at = int(unequal.argmax())
        i, j = divmod(at, cities)
        raise numbers.error(
            at,
            f"the distances are asymmetric: {matrix[i, j]:.15g} from city {i + 1} to {j + 1}, "
            f"but {matrix[j, i]:.15g} back",
        )
    return matrix
