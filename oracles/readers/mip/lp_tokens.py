"""The words of an LP file. The format reserves none, so a keyword is only marked as a candidate."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from oracles.readers.mip.draft import UNSIGNED

FLAGS = re.IGNORECASE | re.MULTILINE
SECTIONS = {
    "rows": r"subject[ \t]+to:?|such[ \t]+that|s\.t\.|st\.?|lazy[ \t]+constraints|user[ \t]+cuts",
    "bounds": r"bounds?",
    "unsupported": r"general[ \t]+constraints|sos[12]?|pwlobj",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semis?",
    "end": r"end",
}
_KEYWORDS = "|".join(f"(?P<{name}>{words})" for name, words in SECTIONS.items())
_NAME = r"[^\s+\-<>=:*^\[\]](?:\[[^\s\[\]]*\]|[^\s+\-<>=:*^\[])*"
# A fraction is one number, to be refused, and not a number and then a variable "/2".
_TOKEN = re.compile(
    rf"^[ \t]*(?:{_KEYWORDS})(?!\S)(?![ \t]*:)"
    r"|^[ \t]*(?P<label>[^\s:<>=]+)[ \t]*:"
    rf"|(?P<number>{UNSIGNED}(?:/[0-9]+)?|inf(?:inity)?(?![^\s<>=]))"
    r"|(?P<relation><=?|>=?|=[<>=]?)|(?P<sign>[+-])"
    rf"|(?P<name>{_NAME})(?P<colon>[ \t]*:)?"
    r"|(?P<newline>\n)|(?P<other>\S)",
    FLAGS,
)


class Token(NamedTuple):
    """A keyword at the start of a line has the `section` that it would open, and its `indent`.

    Its kind is "name" if a variable could be called so, and otherwise "phrase".
    """

    kind: str
    text: str
    line: int
    offset: int
    section: str = ""
    indent: int = 0

    @property
    def may_be_name(self) -> bool:
        return self.kind == "name" or (self.kind == "number" and self.text.isalpha())


class Tokens:
    """The tokens from `start` on, and then "eof" for ever."""

    def __init__(self, content: str, start: int) -> None:
        self._source = _scan(content, start)
        self._ahead: deque[Token] = deque()
        self.next = next(self._source)

    def take(self) -> Token:
        token, self.next = self.next, self._ahead.popleft() if self._ahead else next(self._source)
        return token

    def peek(self, distance: int) -> Token:
        """The token that many places after the next."""
        while len(self._ahead) < distance:
            self._ahead.append(next(self._source))
        return self._ahead[distance - 1]

    def past_value(self, distance: int) -> int | None:
        """The place after the signed number at `distance`, if one is there."""
        distance += self.peek(distance).kind == "sign"
        return distance + 1 if self.peek(distance).kind == "number" else None


def _scan(content: str, start: int) -> Iterator[Token]:
    line = content.count("\n", 0, start) + 1
    for match in _TOKEN.finditer(content, start):
        kind, offset = match.lastgroup or "", match.start()
        if kind == "newline":
            line += 1
        elif kind == "colon":
            yield Token("label", match["name"], line, offset)
        elif kind in SECTIONS:
            form = "name" if re.fullmatch(_NAME, match[kind]) else "phrase"
            yield Token(form, match[kind], line, offset, kind, match.start(kind) - offset)
        else:
            yield Token(kind, match[kind], line, offset)
    while True:
        yield Token("eof", "", line, len(content), "eof")
