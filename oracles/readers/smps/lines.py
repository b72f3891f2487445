"""The lines of a time or a stoch file, in free or fixed format."""

import io
from collections.abc import Callable, Iterator
from typing import TypeVar

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft
from oracles.readers.mip.mps import fixed_fields
from oracles.readers.text import Text

_Parsed = TypeVar("_Parsed")


class Lines:
    """Gives each line's fields up to ENDATA. `place` makes errors at the present line."""

    def __init__(self, text: Text, core: Draft, split: Callable[[str], list[str]]) -> None:
        self.place, self._content, self._split = Draft(text.name), text.content, split
        self._names = {*core.rows, *core.columns, *core.sets.values()}

    def __iter__(self) -> Iterator[list[str]]:
        has_ended, place = False, self.place
        for place.line, line in enumerate(io.StringIO(self._content), 1):
            if not (words := self._fields(line)):
                continue
            if has_ended:
                # A remark may follow the end, but data that is dropped would change the problem.
                if len(words) > 2 and self._names.issuperset(words[1:2]):
                    raise self.place.error("there is more data after ENDATA")
            elif words[0].upper() in ("ENDATA", "ENDDATA") and words[0] not in self._names:
                has_ended = True
            else:
                yield words
        if not has_ended:
            raise self.place.error("the file ends before ENDATA")

    def misfit(self, expected: str, words: list[str]) -> ReadError:
        return self.place.error(f"expected {expected}, but found {quote(' '.join(words))}")

    def _fields(self, line: str) -> list[str]:
        words = self._split(line)
        for place, word in enumerate(words):
            if word[0] in "*$" and (word not in self._names or line[0] == "*"):
                return words[:place]
        return words


def in_either_format(text: Text, core: Draft, parse: Callable[[Lines], _Parsed]) -> _Parsed:
    try:
        return parse(Lines(text, core, str.split))
    except ReadError as free:
        # Only the fixed format allows spaces in names.
        try:
            return parse(Lines(text, core, fixed_fields))
        except ReadError as fixed:
            raise max(free, fixed, key=lambda error: error.line or 0) from None
