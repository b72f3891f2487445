"""From text to a stream of numbers that can name the line of each."""

import re
from bisect import bisect_right
from itertools import islice
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from oracles._checks import LARGEST
from oracles.contract import Floats
from oracles.readers.errors import LayoutError, ReadError, quote
from oracles.readers.text import Text

# Text is split a piece at a time, since a list of words takes many times the text's memory.
_PIECE = 2**18

# The sign in "5%" starts no comment.
_COMMENT = re.compile(r"(?:#|%(?<!\S%)|//).*")
_WORD = re.compile(r"\S+")
_SPACE = re.compile(r"\s")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# float() would also take "nan", "1_000" and other scripts' digits.
_FOREIGN = re.compile(r"[^0-9eE+\-.\s]")
# The first number is matched strictly, so that a date is a title.
_NUMERIC_LINE = re.compile(
    rf"^[^\S\n]*{_NUMBER.pattern}(?:[ \t][0-9eE+\-. \t]*)?(?:{_COMMENT.pattern}|$)", re.MULTILINE
)


class Numbers:
    """The numbers in a stretch of text. Line breaks mean nothing, and comments are skipped."""

    def __init__(self, text: Text, start: int, stop: int | None = None) -> None:
        self._name, self._first_line = text.name, text.line(start)
        self._body = _COMMENT.sub("", text.content[start:stop])
        # For each piece: its offset in the body, and how many numbers come before it.
        self._offsets, self._before = [0], [0]
        pieces = [np.empty(0)]
        while (offset := self._offsets[-1]) < len(self._body):
            space = _SPACE.search(self._body, offset + _PIECE)
            end = space.end() if space else len(self._body)
            pieces.append(self._convert(self._body[offset:end]))
            self._offsets.append(end)
            self._before.append(self._before[-1] + pieces[-1].size)
        self.values: Floats = np.concatenate(pieces)
        self.size = self.values.size
        huge = np.abs(self.values) > LARGEST
        if huge.any():
            raise self.error(int(huge.argmax()), f"a number is over the limit of {LARGEST:g}")

    @classmethod
    def below_title(cls, text: Text) -> "Numbers":
        """The numbers from the first line that holds nothing else."""
        header = _NUMERIC_LINE.search(text.content)
        if header is None:
            raise text.error(0, "no line holds only numbers, separated by spaces")
        return cls(text, header.start())

    def line(self, index: int) -> int:
        """The line of number `index`, or of the last number if there are not that many."""
        if self.size == 0:
            return self._first_line
        index = min(index, self.size - 1)
        piece = bisect_right(self._before, index) - 1
        words = _WORD.finditer(self._body, self._offsets[piece])
        return self._line_at(next(islice(words, index - self._before[piece], None)).start())

    def error(self, index: int, cause: str) -> ReadError:
        """An error in the meaning of number `index`."""
        return ReadError(self._name, self.line(index), cause)

    def misfit(self, index: int, cause: str) -> LayoutError:
        """An error in the layout, noticed at number `index`."""
        return LayoutError(self._name, self.line(index), cause)

    def count(self, index: int, what: str, least: int = 0) -> int:
        """Number `index`, which must be a whole number from `least` up."""
        if index >= self.size:
            raise self.misfit(index, f"the file ends before {what}")
        value = self.values.item(index)
        if value < least or not value.is_integer():
            cause = f"{what} must be a whole number of at least {least}, not {value:.15g}"
            raise self.misfit(index, cause)
        return int(value)

    def require(self, header: int, needed: int, promise: str) -> None:
        """Refuse a header that promises more than the file holds, before anything is allocated."""
        if needed > self.size:
            raise self.misfit(
                header,
                f"the header promises {promise}, which take at least {needed:.15g} numbers, "
                f"but the file ends after {self.size}, on line {self.line(self.size)}",
            )

    def require_end(self, index: int, what: str) -> None:
        """Refuse any numbers from `index` on."""
        if index < self.size:
            raise self.misfit(index, f"numbers go on after {what} ({self.size - index} more)")

    def indices(self, places: NDArray[np.intp], most: int, what: str) -> NDArray[np.intp]:
        """The numbers at `places`, which must be among 1 … `most`, counted from 0."""
        values = self.values[places]
        wrong = (values < 1) | (values > most) | (values != np.floor(values))
        if wrong.any():
            k = wrong.argmax()
            cause = f"there is no {what} {values[k]:.15g}: they are numbered from 1 to {most}"
            raise self.error(int(places[k]), cause)
        return values.astype(np.intp) - 1

    def lists(
        self, start: int, count: int, what: str, lead: int = 0
    ) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
        """Split the numbers from `start` to the end into `count` records.

        A record is `lead` numbers, a length, and that many entries. Returns the place of each
        record, the place of each entry, and the record of each entry.
        """
        heads = np.empty(count, dtype=np.intp)
        at = start
        for record in range(count):
            heads[record] = at
            at += lead + 1 + self.count(at + lead, f"the length of {what} {record + 1}")
            if at > self.size:
                cause = f"the file ends inside {what} {record + 1} of {count}"
                raise self.misfit(self.size, cause)
        self.require_end(at, f"the last {what}")
        lengths = self.values[heads + lead].astype(np.intp)
        owners = np.repeat(np.arange(count), lengths)
        return heads, start + np.arange(owners.size) + (owners + 1) * (lead + 1), owners

    def _convert(self, piece: str) -> Floats:
        if _FOREIGN.search(piece):
            self._reject_word()
        try:
            return np.fromiter(map(float, piece.split()), dtype=np.float64)
        except ValueError:
            self._reject_word()

    def _reject_word(self) -> NoReturn:
        words = _WORD.finditer(self._body, self._offsets[-1])
        word = next(word for word in words if not _NUMBER.fullmatch(word[0]))
        cause = f"expected a number, but found {quote(word[0])}"
        if "," in word[0] or ";" in word[0]:
            cause += "; separate numbers with spaces, and write decimals with a point"
        raise ReadError(self._name, self._line_at(word.start()), cause) from None

    def _line_at(self, offset: int) -> int:
        return self._first_line + self._body.count("\n", 0, offset)
