"""Which keywords of an LP file open a section, and which are variables such as `gen` or `end`.

The grammar decides wherever it can. A list of names has no grammar, so there the layout does.
"""

import re

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft
from oracles.readers.mip.lp_tokens import FLAGS, SECTIONS, Token, Tokens

RELATION = re.compile("[<>=]")
_LONE_ROWS = re.compile(rf"^[ \t]*(?:(?:{SECTIONS['rows']})[ \t]*$|subject[ \t]+to\b)", FLAGS)
_END = re.compile(r"^[ \t]*end(?!\S)(?![ \t]*[:<>=+-])", FLAGS)
_INDENTATION = re.compile(r"[ \t]*")


class Headers:
    """Each question is about the next of the tokens."""

    def __init__(self, content: str, tokens: Tokens, draft: Draft) -> None:
        self._content, self._tokens, self._draft = content, tokens, draft
        start, relation = tokens.next.offset, RELATION.search(content, tokens.next.offset)
        stop = relation.start() if relation else len(content)
        places = (match.start() for match in _LONE_ROWS.finditer(content, start))
        # Where the objective must end, and where the model does.
        self._rows = max((place for place in places if place < stop), default=-1)
        self._end = max((match.start() for match in _END.finditer(content, start)), default=-1)

    def ends_objective(self) -> bool:
        token = self._tokens.next
        if token.kind != "name" or not token.section:
            return bool(token.section)
        after = self._tokens.peek(1)
        if token.offset < self._rows and (after.kind == "sign" or after.offset == self._rows):
            return False
        return token.section == "rows" or self.opens_section()

    def opens_section(self) -> bool:
        """Whether this is a keyword, and what follows it can begin its section."""
        tokens, token = self._tokens, self._tokens.next
        if token.kind != "name" or not token.section:
            return bool(token.section)
        after = tokens.peek(1)
        if after.text.lower() == "free" and after.line == token.line:
            return False
        if token.offset == self._end or after.kind not in ("relation", "sign"):
            return True
        if after.line > token.line and token.text not in self._draft.columns:
            return True  # a faulty line below a header must not make that a new variable
        place = tokens.past_value(1) if token.section == "bounds" else None
        return (
            place is not None
            and tokens.peek(place).kind == "relation"
            and tokens.peek(place + 1).may_be_name
        )

    def ends_list(self, header: Token, last: Token) -> bool:
        """For the list of names under `header`, of which `last` is the latest token."""
        token = self._tokens.next
        if not self.opens_section():
            return False
        is_deeper = token.indent > header.indent
        is_known = token.kind != "eof" and all(w in self._draft.columns for w in token.text.split())
        if token.section == "end" and token.offset != self._end:
            return not (is_deeper or is_known)
        if not is_known or is_deeper:
            return not is_known
        neighbour = self._tokens.peek(1) if last is header else last
        if token.offset == self._end or self._indent(neighbour) > token.indent:
            return True
        # PuLP indents no name, but begins each header with a capital.
        if token.text.istitle() != header.text.istitle() or token.section == "unsupported":
            return False
        raise self.ambiguity(token)

    def ambiguity(self, token: Token) -> ReadError:
        cause = f"{quote(token.text)} is both a keyword and a variable; rename the variable"
        return ReadError(self._draft.file, token.line, cause)

    def _indent(self, token: Token) -> int:
        """Of the token's line."""
        spaces = _INDENTATION.match(self._content, self._content.rfind("\n", 0, token.offset) + 1)
        return len(spaces[0]) if spaces else 0
