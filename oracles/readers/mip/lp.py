"""LP files in CPLEX's format, as most solvers and modelling libraries write them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import UNSIGNED, Draft
from oracles.readers.text import Text

_FLAGS = re.IGNORECASE | re.MULTILINE
_SECTIONS = {
    "rows": r"subject[ \t]+to:?|such[ \t]+that|s\.t\.|st\.?|lazy[ \t]+constraints",
    "bounds": r"bounds?",
    "unsupported": r"general[ \t]+constraints|sos[12]?|pwlobj|user[ \t]+cuts",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semis?",
    "end": r"end",
}
_GOAL = re.compile(r"^[ \t]*(min|max)(?:imi[sz]e|imum)?(?!\S)", _FLAGS)
_ROWS = re.compile(rf"^[ \t]*(?:{_SECTIONS['rows']})(?!\S)", _FLAGS)
_COMMENT = re.compile(r"\\.*")
_KEYWORDS = "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
_NAME = r"[^\s+\-<>=:*^\[\]](?:\[[^\s\[\]]*\]|[^\s+\-<>=:*^\[])*"
# A keyword opens its line. Where an operator follows, it is the name of a row or a variable.
_TOKEN = re.compile(
    rf"^[ \t]*(?:{_KEYWORDS})(?!\S)(?![ \t]*(?:[:<>=]|free(?!\S)|[+-](?![0-9.]|inf)))"
    r"|^[ \t]*(?P<label>[^\s:<>=]+)[ \t]*:"
    rf"|(?P<number>{UNSIGNED}|inf(?:inity)?(?![^\s<>=]))"
    r"|(?P<relation><=?|>=?|=[<>=]?)|(?P<sign>[+-])"
    rf"|(?P<name>{_NAME})(?P<colon>[ \t]*:)?"
    r"|(?P<newline>\n)|(?P<other>\S)",
    _FLAGS,
)


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    indent: int = 0


def recognizes(text: Text) -> bool:
    return bool(_GOAL.search(text.content) and _ROWS.search(text.content))


def parse(text: Text) -> Draft:
    content = _COMMENT.sub("", text.content)
    rows = _ROWS.search(content)
    # The last such line before the rows, since a title may begin with "Max" too.
    goals = list(_GOAL.finditer(content, 0, rows.start() if rows else len(content)))
    if not goals:
        raise text.error(0, "found neither ROWS, as in MPS, nor Minimize or Maximize, as in LP")
    draft = Draft(text.name)
    draft.sense = goals[-1][1].lower()
    _Parser(draft, _tokens(content, goals[-1].end())).read()
    return draft


def _tokens(content: str, start: int) -> Iterator[_Token]:
    line = content.count("\n", 0, start) + 1
    for match in _TOKEN.finditer(content, start):
        kind = match.lastgroup or ""
        if kind == "newline":
            line += 1
        elif kind == "colon":
            yield _Token("label", match["name"], line)
        else:
            yield _Token(kind, match[kind], line, match.start(kind) - match.start())
    while True:
        yield _Token("eof", "", line)


class _Parser:
    def __init__(self, draft: Draft, tokens: Iterator[_Token]) -> None:
        self.draft, self.tokens, self.next = draft, tokens, next(tokens)

    def read(self) -> None:
        draft = self.draft
        self._label()
        terms, draft.offset = self._sum()
        for column, value in terms:
            draft.cost[column] += draft.coefficient(value)
        if not self._at_section():
            raise self._unexpected("+, - or a section such as Subject To")
        while (header := self._take()).kind != "end":
            if header.kind == "eof":
                raise draft.error("the file ends before End")
            if header.kind == "unsupported":
                raise draft.unsupported(f"the section {quote(header.text)}")
            if header.kind in ("rows", "bounds"):
                while not self._at_section():
                    self._row() if header.kind == "rows" else self._bound()
            else:
                self._list(header)
        # Had a variable been taken for the keyword, the rest of the model would be lost.
        if header.text in draft.columns and self.next.kind != "eof":
            raise self._ambiguous(header)

    def _row(self) -> None:
        draft, name = self.draft, self._label()
        terms, constant = self._sum()
        relation = self._relation()
        limits = [-math.inf, math.inf]
        if terms:
            _restrict(limits, relation, self._value() - constant)
        else:
            first = constant
            terms, constant = self._sum(within_line=True)
            _restrict(limits, -relation, first - constant)
            if terms and self.next.kind == "relation":
                if self._relation() != relation or relation == 0:
                    raise draft.error("a range needs <= twice, or >= twice")
                _restrict(limits, relation, self._value() - constant)
        if self.next.line == draft.line and self.next.kind not in ("label", "eof"):
            if self.next.text == "-" and relation == 0:
                raise draft.unsupported("an indicator, or a sum on the right-hand side,")
            raise self._unexpected("the end of the row after its right-hand side")
        row = draft.add_row(name, *limits)
        for column, value in terms:
            draft.add_entry(row, column, value)

    def _bound(self) -> None:
        draft, sides = self.draft, []
        if self.next.kind != "name":
            value = self._value()
            sides.append((-self._relation(), value))
        column = draft.column(self._expect("name", "a variable"))
        if not sides and self.next.text.lower() == "free":
            self._take()
            sides = [(1, -math.inf), (-1, math.inf)]
        elif not sides or self.next.kind == "relation":
            sides.append((self._relation(), self._value()))
        limits = [draft.lb[column], draft.ub[column]]
        for relation, value in sides:
            _restrict(limits, relation, value)
        draft.lb[column], draft.ub[column] = limits
        draft.bound_lines[column] = draft.line

    def _list(self, header: _Token) -> None:
        draft = self.draft
        while not self._at_section() or self._is_variable(header):
            if header.kind == "semis":
                self._take()
                raise draft.unsupported("a semi-continuous variable")
            if not self._at_section() and self.next.kind != "name":
                raise self._unexpected("a variable")
            column = draft.column(self._take().text)
            draft.integers.add(column)
            if header.kind == "binaries":
                draft.lb[column] = max(draft.lb[column], 0.0)
                draft.ub[column] = min(draft.ub[column], 1.0)

    def _is_variable(self, header: _Token) -> bool:
        """Whether the keyword ahead, in a list of names, is a variable such as "gen"."""
        if self.next.text not in self.draft.columns:
            return False
        if self.next.indent <= header.indent and self.next.kind != "end":
            raise self._ambiguous(self.next)
        return self.next.indent > header.indent

    def _sum(self, within_line: bool = False) -> tuple[list[tuple[int, float]], float]:
        """Terms as (column, coefficient), and the sum of the constants."""
        terms: list[tuple[int, float]] = []
        constant, first = 0.0, True
        while self.next.kind == "sign" or (first and self.next.kind in ("number", "name")):
            if within_line and not first and self.next.line > self.draft.line and not terms:
                break
            value, first, has_number = self._sign(), False, self.next.kind == "number"
            if has_number:
                value *= self.draft.number(self._take().text)
            ends = within_line and not terms and self.next.line > self.draft.line
            if not has_number or (self.next.kind == "name" and not ends):
                terms.append((self.draft.column(self._variable(has_number)), value))
            else:
                constant += value
        if first and within_line:
            raise self._unexpected("a number")
        return terms, constant

    def _variable(self, after_number: bool) -> str:
        # After a sign, not even a keyword can be anything but a name.
        if self.next.kind not in _SECTIONS and self.next.kind != "name":
            raise self._unexpected("a number or a variable")
        name = self._take().text
        if after_number and name[0] in ",.":
            raise self.draft.error(f"a number runs on into {quote(name)}; use one decimal point")
        return name

    def _sign(self) -> float:
        sign = 1.0
        while self.next.kind == "sign":
            sign *= -1.0 if self._take().text == "-" else 1.0
        return sign

    def _value(self) -> float:
        value = self._sign() * self.draft.number(self._expect("number", "a number"))
        if self.next.text.startswith((",", ".")):
            raise self._unexpected("a number with one decimal point")
        return value

    def _relation(self) -> int:
        """−1 for ≤, 0 for = and 1 for ≥."""
        text = self._expect("relation", "+, -, <=, >= or =")
        return (">" in text) - ("<" in text)

    def _label(self) -> str:
        return self._take().text if self.next.kind == "label" else ""

    def _at_section(self) -> bool:
        return self.next.kind in _SECTIONS or self.next.kind == "eof"

    def _take(self) -> _Token:
        token, self.next = self.next, next(self.tokens)
        self.draft.line = token.line
        return token

    def _expect(self, kind: str, what: str) -> str:
        if self.next.kind != kind:
            raise self._unexpected(what)
        return self._take().text

    def _unexpected(self, expected: str) -> ReadError:
        token = self._take()
        if token.kind == "other" and token.text in "[^":
            return self.draft.unsupported("a quadratic term")
        found = "the file ends" if token.kind == "eof" else f"found {quote(token.text)}"
        return self.draft.error(f"expected {expected}, but {found}")

    def _ambiguous(self, token: _Token) -> ReadError:
        cause = f"{quote(token.text)} is both a keyword and a variable; rename the variable"
        return ReadError(self.draft.file, token.line, cause)


def _restrict(limits: list[float], relation: int, value: float) -> None:
    if relation >= 0:
        limits[0] = value
    if relation <= 0:
        limits[1] = value
