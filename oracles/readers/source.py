"""What a format's parser is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from oracles.readers.numbers import Numbers
from oracles.readers.text import Text


@dataclass(frozen=True)
class Source:
    """A file's text, and the sense that the user chose for formats that do not state one."""

    text: Text
    sense: str
    relaxation: str | None = None
    dec: str | None = None
    coupling: str | Sequence[str] | None = None

    @cached_property
    def numbers(self) -> Numbers:
        """The whole file as numbers, converted once however many formats try it."""
        return Numbers.below_title(self.text)
