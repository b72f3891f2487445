"""Unit commitment in the JSON of pglib-uc."""

import json
import re
from typing import Any

from oracles.duals.unit_commitment.dual import UnitCommitmentDual
from oracles.readers.errors import ReadError, quote
from oracles.readers.source import Source
from oracles.readers.text import Text

# The format itself needs five levels.
MOST_LEVELS = 32

_START = re.compile(r'^[^\S\n]*\{(?=\s*(?:["}#%/]|\Z))', re.MULTILINE)
# A string comes first, so that nothing inside it is taken for a comment. It may lack its end.
_TOKEN = re.compile(
    r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|(?:#|%(?<!\S%)|//).*|(?<![\w.+-])\+(?=\d)|[][{}]'
)


def opening(text: Text) -> int | None:
    start = _START.search(text.content) if "{" in text.content else None
    return start.start() if start else None


def parse(source: Source) -> list[UnitCommitmentDual]:
    text = source.text
    start = _START.search(text.content)
    if start is None:
        raise text.error(0, 'expected a JSON object, which starts with {"')
    try:
        plain = _plain_json(text, start.start())
        data = json.loads(plain, parse_int=float, object_pairs_hook=_distinct, strict=False)
        return [UnitCommitmentDual(data)]
    except json.JSONDecodeError as error:
        rest = error.doc[error.pos : error.pos + 80].partition("\n")[0]
        cause = f"{error.msg.removesuffix(' at')} at {quote(rest)}" if rest else "it ends early"
        raise text.error(start.start() + error.pos, f"not valid JSON: {cause}") from None
    except ReadError:
        raise
    except ValueError as error:
        raise ReadError(text.name, None, str(error)) from None


def _plain_json(text: Text, start: int) -> str:
    """The text from `start`, with blanks for comments and plus signs, and not nested too deep."""
    depth = 0

    def plain(token: re.Match[str]) -> str:
        nonlocal depth
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MOST_LEVELS:
            cause = f"the nesting is over the limit of {MOST_LEVELS} levels"
            raise text.error(start + token.start(), cause)
        return token[0] if token[0][0] in '"[]{}' else " " * len(token[0])

    return _TOKEN.sub(plain, text.content[start:])


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the name {quote(key)} appears twice in one object")
        fields[key] = value
    return fields
