"""GCG's .dec files, which put each row of a model in a block or among the coupling rows."""

import difflib
import io
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oracles.batch import Ints
from oracles.mip.model import Mip, counted
from oracles.mip.partition import COUPLING, is_idle
from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft, is_number
from oracles.readers.text import Text

_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_BLOCK_ROWS, _BLOCK_COLUMNS = ("BLOCK", "BLOCKCONS", "BLOCKCONSS"), ("BLOCKVAR", "BLOCKVARS")
_MASTER_ROWS = ("MASTERCONS", "MASTERCONSS")
_MASTER_COLUMNS = ("MASTERVAR", "MASTERVARS", "STATICVAR", "STATICVARS")
_NUMBERED = (*_SETTINGS, *_BLOCK_ROWS, *_BLOCK_COLUMNS)
_COLUMNS = (*_BLOCK_COLUMNS, *_MASTER_COLUMNS, "LINKINGVAR", "LINKINGVARS")
_KEYWORDS = {*_SETTINGS, *_BLOCK_ROWS, *_MASTER_ROWS, *_COLUMNS}
_UNLISTED = -2
# Beyond this many names, looking for a similar one takes too long.
_MOST_COMPARED = 20_000


class _Word(NamedTuple):
    text: str
    line: int


def parse(text: Text, model: Mip) -> tuple[Ints, list[str]]:
    """Each row's block, and warnings.

    The rows decide which variables link blocks and which are in none, and the bound is the same
    wherever else a file puts them. So the sections of variables are only checked.
    """
    parser = _Parser(text, model)
    parser.read()
    return parser.blocks, parser.warnings


class _Parser:
    def __init__(self, text: Text, model: Mip) -> None:
        self.model, self.place = model, Draft(text.name)
        self.rows = {name: row for row, name in enumerate(model.row_names)}
        self.columns = {name: column for column, name in enumerate(model.column_names)}
        self.blocks = np.full(len(self.rows), _UNLISTED, dtype=np.int64)
        self.settings: dict[str, int] = {}
        self.numbers: set[int] = set()
        self.homes: dict[int, int] = {}  # where the file puts variables that do not link
        self.warnings: list[str] = []
        self.words = deque(self._words(text.content))
        self.has_capitals = bool(self.words) and self.words[0].text.isupper()

    def read(self) -> None:
        section, block = "", COUPLING
        while self.words:
            word, self.place.line = self.words.popleft()
            if self._is_keyword(word, section):
                section, block = word.upper(), self._open(word.upper())
            elif section in _COLUMNS:
                column = self._find(word, self.columns, "variable")
                if not section.startswith("LINKING"):
                    self.homes[column] = block
            elif section in _SETTINGS:
                raise self.place.error(f"expected a keyword such as BLOCK, but found {quote(word)}")
            else:
                self._assign(word, block)
        self._check_count()
        self._place_unlisted()
        self._check_homes()

    def _words(self, content: str) -> Iterator[_Word]:
        """The words below the title."""
        started = False
        for number, whole in enumerate(map(str.strip, io.StringIO(content)), 1):
            line = whole if self._is_name(whole) else whole.partition("\\")[0].strip()
            words = [line] if self._is_name(line) else line.split()
            if not started and words and words[0].upper() in _KEYWORDS:
                started = len(words) == 1 or words[1].lstrip("+")[:1].isdigit()
            if started:
                yield from (_Word(word, number) for word in words)

    def _is_name(self, text: str) -> bool:
        return text in self.rows or text in self.columns

    def _is_keyword(self, word: str, section: str) -> bool:
        """For the word just taken. A row or a variable may have a keyword's name."""
        keyword, names = word.upper(), self.columns if section in _COLUMNS else self.rows
        if keyword not in _KEYWORDS or word not in names or section in ("", *_SETTINGS):
            return keyword in _KEYWORDS
        if keyword in (*self.settings, section) and keyword not in _BLOCK_ROWS + _BLOCK_COLUMNS:
            return False
        if word.isupper() != self.has_capitals:
            return False
        if keyword not in _NUMBERED:
            return True
        after = self.words[0] if self.words else _Word("", 0)
        return is_number(after.text) and (after.line == self.place.line or after.text not in names)

    def _open(self, keyword: str) -> int:
        """Read a keyword's number, and return the block that the names below it belong to."""
        if keyword in _SETTINGS:
            if keyword in self.settings:
                raise self.place.error(f"{keyword} appears a second time")
            value = self.settings[keyword] = self._whole_number(keyword)
            if keyword != "NBLOCKS" and value > 1:
                raise self.place.error(f"{keyword} must be 0 or 1, not {value}")
        elif keyword in _BLOCK_ROWS + _BLOCK_COLUMNS:
            number, count = self._whole_number(keyword), self.settings.get("NBLOCKS")
            if count is None:
                raise self.place.error(f"NBLOCKS must come before {keyword}")
            self.numbers.add(number)
            # Some tools count from 0.
            if number > count or {0, count} <= self.numbers:
                raise self.place.error(f"there is no block {number}: NBLOCKS is {count}")
            return number
        return COUPLING

    def _whole_number(self, keyword: str) -> int:
        if not self.words:
            raise self.place.error(f"the file ends before the number after {keyword}")
        word, self.place.line = self.words.popleft()
        value = self.place.number(word)
        if value < 0 or not value.is_integer():
            raise self.place.error(f"{keyword} needs a whole number, not {quote(word)}")
        if value > len(self.rows) + len(self.columns):
            raise self.place.error(f"{keyword} is {value:.15g}, too many for this model")
        return int(value)

    def _assign(self, name: str, block: int) -> None:
        row = self._find(name, self.rows, "row")
        if self.blocks[row] not in (_UNLISTED, block):
            first = "MASTERCONSS" if self.blocks[row] == COUPLING else f"BLOCK {self.blocks[row]}"
            raise self.place.error(f"the row {quote(name)} is already in {first}")
        self.blocks[row] = block

    def _find(self, name: str, known: dict[str, int], what: str) -> int:
        if name in known:
            return known[name]
        cause = f"the model has no {what} {quote(name)}"
        if self.settings.get("PRESOLVED"):
            cause += "; PRESOLVED 1 says that the names are a presolved model's, so give that model"
        elif len(known) <= _MOST_COMPARED:
            short = [other for other in known if len(other) <= 100]
            for similar in difflib.get_close_matches(name[:100], short, n=1, cutoff=0.5):
                cause += f" (did you mean {quote(similar)}?)"
        raise self.place.error(cause)

    def _check_count(self) -> None:
        count = self.settings.get("NBLOCKS")
        if count is None:
            raise ReadError(self.place.file, 1, "this is not a .dec file: it has no NBLOCKS")
        if len(self.numbers) < count:
            cause = f"NBLOCKS is {count}, but the file ends after {len(self.numbers)} of them"
            raise self.place.error(cause)

    def _place_unlisted(self) -> None:
        unlisted = np.flatnonzero(self.blocks == _UNLISTED)
        self.blocks[unlisted] = COUPLING
        if not self.settings.get("CONSDEFAULTMASTER", 1) or self.settings.get("INCOMPLETE"):
            # A row joins a block that already has all of its variables.
            least, most = self._extent()
            matrix = self.model.matrix.tocsr()
            for row in unlisted:
                columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
                if len(columns) and least[columns].min() == most[columns].max():
                    self.blocks[row] = most[columns[0]]
        idle = is_idle(self.model)
        left = [row for row in unlisted if self.blocks[row] == COUPLING and not idle[row]]
        if left:
            self.warnings.append(
                f"the .dec file leaves out {counted(len(left), 'row')}, such as "
                f"{quote(self.model.row_names[left[0]])}; they are taken as coupling"
            )

    def _check_homes(self) -> None:
        least, most = self._extent()
        moved = [
            column
            for column, home in self.homes.items()
            if most[column] != COUPLING and not least[column] == most[column] == home
        ]
        if moved:
            self.warnings.append(
                f"the .dec file keeps {counted(len(moved), 'variable')}, such as "
                f"{quote(self.model.column_names[moved[0]])}, out of a block whose rows have them; "
                "they go where the rows need them"
            )

    def _extent(self) -> tuple[Ints, Ints]:
        """The first and the last block that has each column, or COUPLING for both."""
        entries = self.model.matrix.tocoo()
        blocks = self.blocks[entries.row]
        columns, blocks = entries.col[blocks != COUPLING], blocks[blocks != COUPLING]
        most = np.full(len(self.columns), COUPLING, dtype=np.int64)
        np.maximum.at(most, columns, blocks)
        least = most.copy()
        np.minimum.at(least, columns, blocks)
        return least, most
