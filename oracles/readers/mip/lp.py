"""LP files in CPLEX's format, as most solvers and modelling libraries write them."""

import math
import re
from collections.abc import Callable

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft
from oracles.readers.mip.lp_headers import RELATION, Headers
from oracles.readers.mip.lp_tokens import FLAGS, SECTIONS, Token, Tokens
from oracles.readers.text import Text

_GOAL = re.compile(r"^[ \t]*(min|max)(?:imi[sz]e|imum)?(?![^\s\\])(?P<alone>(?=[ \t]*$))?", FLAGS)
_ROWS = re.compile(rf"^[ \t]*(?:{SECTIONS['rows']})(?![^\s\\])", FLAGS)
_COMMENT = re.compile(r"\\.*")
# A title's lines may begin as a goal does. To try one costs a pass over the file.
_MOST_GOALS = 10


def opening(content: str) -> int | None:
    """The place of a goal that is followed by a header for rows, and then by a relation."""
    goal = _GOAL.search(content)
    rows = goal and _ROWS.search(content, goal.end())
    return goal.start() if goal and rows and RELATION.search(content, rows.end()) else None


def parse(text: Text) -> Draft:
    """The model starts at the first goal with an objective, since a title may begin with "Max"."""
    content = _COMMENT.sub("", text.content)
    failure = text.error(0, "found neither ROWS, as in MPS, nor Minimize or Maximize, as in LP")
    for _, goal in zip(range(_MOST_GOALS), _GOAL.finditer(content), strict=False):
        parser = _Parser(Draft(text.name), content, goal.end())
        try:
            parser.read_objective(goal[1].lower())
        except ReadError as error:
            failure = error
            if goal["alone"] is not None:
                break
        else:
            return parser.read_sections()
    raise failure


class _Parser:
    def __init__(self, draft: Draft, content: str, start: int) -> None:
        self.draft, self.tokens = draft, Tokens(content, start)
        self.headers = Headers(content, self.tokens, draft)
        self.next = self.tokens.next

    def read_objective(self, sense: str) -> None:
        draft = self.draft
        draft.sense = sense
        self._label()
        terms, draft.offset = self._sum(self.headers.ends_objective)
        for column, value in terms:
            draft.cost[column] += draft.coefficient(value)
        if not self.next.section:
            raise self._unexpected("+, - or a section such as Subject To")

    def read_sections(self) -> Draft:
        draft = self.draft
        while (header := self._take()).section != "end":
            if header.section == "eof":
                raise draft.error("the file ends before End")
            if header.section in ("rows", "bounds"):
                while not self.headers.opens_section():
                    self._row() if header.section == "rows" else self._bound()
            else:
                self._list(header)
        # Had a variable been taken for the keyword, the rest of the model would be lost.
        if header.text in draft.columns and self.next.kind != "eof":
            raise self.headers.ambiguity(header)
        return draft

    def _row(self) -> None:
        draft, name = self.draft, self._label()
        terms, constant = self._sum(self._at_infinity)
        relation = self._relation()
        limits = [-math.inf, math.inf]
        if terms:
            _restrict(limits, relation, self._value() - constant)
        else:
            first = constant
            terms, constant = self._sum(self._at_limit_or_header, within_line=True)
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
        if not self.next.may_be_name or self._at_infinity():
            value = self._value()
            sides.append((-self._relation(), value))
        column = draft.column(self._name("a variable"))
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

    def _list(self, header: Token) -> None:
        draft, last = self.draft, header
        while not self.headers.ends_list(header, last):
            if header.section == "unsupported":
                draft.line = header.line
                raise draft.unsupported(f"the section {quote(header.text)}")
            if header.section == "semis":
                self._take()
                raise draft.unsupported("a semi-continuous variable")
            last = self.next
            names = self._take().text.split() if last.section else [self._name("a variable")]
            for column in map(draft.column, names):
                draft.integers.add(column)
                if header.section == "binaries":
                    draft.lb[column] = max(draft.lb[column], 0.0)
                    draft.ub[column] = min(draft.ub[column], 1.0)

    def _sum(
        self, is_reserved: Callable[[], bool], within_line: bool = False
    ) -> tuple[list[tuple[int, float]], float]:
        """Terms as (column, coefficient), and the sum of the constants.

        `is_reserved` says whether the word ahead, which could be a name, means something else.
        """
        terms: list[tuple[int, float]] = []
        constant, first = 0.0, True

        def at_variable() -> bool:
            return self.next.may_be_name and not is_reserved()

        while self.next.kind == "sign" or (first and (self.next.kind == "number" or at_variable())):
            if within_line and not first and self.next.line > self.draft.line and not terms:
                break
            value, first = self._sign(), False
            has_number = self.next.kind == "number" and not at_variable()
            if has_number:
                value *= self._number()
            ends = within_line and not terms and self.next.line > self.draft.line
            if not has_number or (not ends and at_variable()):
                terms.append((self.draft.column(self._name("a number or a variable")), value))
            else:
                constant += value
        if first and within_line:
            raise self._unexpected("a number")
        return terms, constant

    def _at_infinity(self) -> bool:
        """Whether "inf" is a limit, as in `inf >= x`, and no variable, as in `inf >= 3`."""
        tokens = self.tokens
        if self.next.kind != "number" or tokens.peek(1).kind != "relation":
            return False
        place = tokens.past_value(2)
        if place is None:
            return True
        after = tokens.peek(place)
        return after.line == tokens.peek(place - 1).line and after.kind not in ("label", "eof")

    def _at_limit_or_header(self) -> bool:
        if self.next.kind == "number":
            return self.tokens.peek(1).line > self.next.line
        return self.headers.opens_section()

    def _number(self) -> float:
        token = self.next
        value = self.draft.number(self._expect("number", "a number"))
        touches = self.next.offset == token.offset + len(token.text)
        if self.next.text.startswith(",") or (touches and self.next.text.startswith(".")):
            cause = f"a number runs on into {quote(self.next.text)}; use one decimal point"
            raise self.draft.error(cause)
        return value

    def _name(self, what: str) -> str:
        if not self.next.may_be_name:
            raise self._unexpected(what)
        return self._take().text

    def _sign(self) -> float:
        sign = 1.0
        while self.next.kind == "sign":
            sign *= -1.0 if self._take().text == "-" else 1.0
        return sign

    def _value(self) -> float:
        return self._sign() * self._number()

    def _relation(self) -> int:
        """−1 for ≤, 0 for = and 1 for ≥."""
        text = self._expect("relation", "+, -, <=, >= or =")
        return (">" in text) - ("<" in text)

    def _label(self) -> str:
        return self._take().text if self.next.kind == "label" else ""

    def _take(self) -> Token:
        token = self.tokens.take()
        self.next, self.draft.line = self.tokens.next, token.line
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
        if token.kind == "number" or token.text == "*":
            found += "; in an LP file, no variable's name can begin with a digit or hold a *"
        return self.draft.error(f"expected {expected}, but {found}")


def _restrict(limits: list[float], relation: int, value: float) -> None:
    if relation >= 0:
        limits[0] = value
    if relation <= 0:
        limits[1] = value
