"""MPS files, free or fixed. HiGHS's reader names no line, and misses the sense that PuLP writes."""

import io
import math
import re
from collections.abc import Callable, Container

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import Draft, is_number
from oracles.readers.text import Text

_ROWS = re.compile(r"^[ \t]*ROWS[ \t]*(?:[ \t]\$.*)?$", re.IGNORECASE | re.MULTILINE)
_ROW = re.compile(r"^[ \t]*[NLGE][ \t]+\S", re.IGNORECASE | re.MULTILINE)
_SENSE_COMMENT = re.compile(r"\*\s*SENSE:\s*(MAX|MIN)", re.IGNORECASE)
_FIXED_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None)
_SENSES = {
    stem + ending: stem.lower() for stem in ("MIN", "MAX") for ending in ("", "IMIZE", "IMISE")
}
_ROW_LIMITS = {
    "N": (-math.inf, math.inf),
    "L": (-math.inf, 0.0),
    "G": (0.0, math.inf),
    "E": (0.0, 0.0),
}
_NONLINEAR = {"QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"}
_UNSUPPORTED = _NONLINEAR | {"SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ"}
_WITH_VALUE, _WITHOUT_VALUE = {"UP", "LO", "FX", "LI", "UI"}, {"FR", "MI", "PL", "BV"}
_OBJECTIVE = -1


def opening(content: str) -> int | None:
    """The place of a header ROWS that is followed by a row."""
    header = _ROWS.search(content)
    return header.start() if header and _ROW.search(content, header.end()) else None


def has_rows(content: str) -> bool:
    return _ROWS.search(content) is not None


def parse(text: Text) -> Draft:
    try:
        return _Parser(text.name).read(text.content, str.split)
    except ReadError as free:
        # Only the fixed format allows spaces in names.
        try:
            return _Parser(text.name).read(text.content, fixed_fields)
        except ReadError as fixed:
            raise max(free, fixed, key=lambda error: error.line or 0) from None


def fixed_fields(line: str) -> list[str]:
    gaps = line[:1] + line[3:4] + line[12:14] + line[22:24] + line[36:39] + line[47:49]
    if gaps.strip():
        return line.split()
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


class _Parser:
    def __init__(self, file: str) -> None:
        self.draft = Draft(file)
        self.section, self.objective, self.in_integers = "", "", False
        self.header_line = self.header_indent = 0
        self.kinds, self.sets, self.ranges = self.draft.kinds, self.draft.sets, self.draft.ranges
        self.given: dict[str, set[int]] = {"RHS": set(), "RANGES": set()}
        self.entries: set[tuple[int, int]] = set()
        self.has_lb: set[int] = set()
        self.readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "USERCUTS": self._row,
            "COLUMNS": self._column,
            "RHS": self._sides,
            "RANGES": self._sides,
            "BOUNDS": self._bound,
            **dict.fromkeys(_UNSUPPORTED, self._refuse),
        }

    def read(self, content: str, split: Callable[[str], list[str]]) -> Draft:
        draft = self.draft
        for draft.line, line in enumerate(io.StringIO(content), 1):
            words, indent = line.split(), len(line) - len(line.lstrip())
            if not words or (words[0][0] == "*" and not self._is_entry(split(line), indent)):
                if not self.kinds and (comment := _SENSE_COMMENT.match(line.strip())):
                    draft.sense = comment[1].lower()
            elif self.section == "ENDATA":
                # Some writers put a quadratic part after the end.
                if words[0].upper() in _UNSUPPORTED:
                    raise draft.unsupported(f"the section {words[0].upper()}")
            elif not self._open_section(words, indent) and self.section:
                self.readers[self.section](split(line))
        if self.section != "ENDATA":
            raise draft.error("the file ends before ENDATA")
        if self.objective and draft.rows.get(self.objective) != _OBJECTIVE:
            raise draft.error(f"OBJNAME names {quote(self.objective)}, which is no row of type N")
        self._apply_ranges()
        self._apply_default_bounds()
        return draft

    def _is_entry(self, words: list[str], indent: int) -> bool:
        """Whether a line that starts with * has a name there, as in Xpress's `*RHS* cap 4`."""
        if indent <= self.header_indent or self.section not in ("COLUMNS", "RHS", "RANGES"):
            return False
        rows, words = self.draft.rows, _uncommented(words, self.draft.rows)
        pairs = words[len(words) % 2 :]
        if len(pairs) in (2, 4) and all(name in rows for name in pairs[::2]):
            return True
        if _marker(words):
            return len(words) == 3
        # A faulty entry must be refused, not skipped as a remark.
        looks_like_one = len(words) in (3, 5) and is_number(words[-1])
        return bool(words[0].strip("*")) and (
            looks_like_one or (len(words) > 1 and words[1] in rows)
        )

    def _open_section(self, words: list[str], indent: int) -> bool:
        """Start a section if the line does. What comes before the first one is a title."""
        word = words[0].upper()
        if word not in self.readers and word != "ENDATA":
            return (
                word == "NAME" and self.section.startswith("OBJ") and indent <= self.header_indent
            )
        if indent <= self.header_indent or not self.section:
            words = _uncommented(words, self.draft.rows, 1)
        if len(words) > 2 or (len(words) == 2 and not self._takes(word, words[1], indent)):
            return False
        if self._awaits_value() and indent > self.header_indent:
            return False
        if word in ("OBJSENSE", "OBJNAME") and len(words) == 2:
            self.readers[word](words[1:])
        elif self.section or (word not in _UNSUPPORTED and len(words) == 1):
            self.section, self.header_line, self.header_indent = word, self.draft.line, indent
        return True

    def _takes(self, header: str, word: str, indent: int) -> bool:
        """Whether a word can follow a header. If not, the line is an entry, or part of one."""
        if is_number(word):
            return not self.draft.rows
        if header.startswith("OBJ") or header in _UNSUPPORTED:
            return True
        return indent <= self.header_indent and word not in self.draft.rows

    def _awaits_value(self) -> bool:
        values = {"OBJNAME": self.objective, "OBJSENSE": self.draft.sense}
        return not values.get(self.section, True)

    def _refuse(self, words: list[str]) -> None:
        self.draft.line = self.header_line
        raise self.draft.unsupported(f"the section {self.section}")

    def _sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in _SENSES:
            raise self.draft.error(f"OBJSENSE must be MIN or MAX, not {quote(' '.join(words))}")
        self.draft.sense = _SENSES[words[0].upper()]

    def _objective_name(self, words: list[str]) -> None:
        if self.kinds or self.draft.rows:
            raise self.draft.error("OBJNAME must come before ROWS")
        self.objective = words[0]

    def _row(self, words: list[str]) -> None:
        draft, kind = self.draft, words[0].upper()
        if len(_uncommented(words, ())) != 2 or kind not in _ROW_LIMITS:
            raise self._misfit("N, L, G or E, and a row's name", words)
        if words[1] in draft.rows:
            raise draft.error(f"the row {quote(words[1])} appears a second time")
        if kind == "N" and self.objective in ("", words[1]):
            self.objective, draft.rows[words[1]] = words[1], _OBJECTIVE
        else:
            draft.add_row(words[1], *_ROW_LIMITS[kind])
            self.kinds.append(kind)

    def _column(self, words: list[str]) -> None:
        draft, words = self.draft, _uncommented(words, self.draft.rows)
        if marker := _marker(words):
            self.in_integers = marker == "INTORG"
            return
        column = draft.column(words[0])
        if self.in_integers:
            draft.integers.add(column)
        for row, value in self._pairs(words[1:], words):
            if (row, column) in self.entries:
                raise draft.error(f"the column {quote(words[0])} has a second entry in one row")
            self.entries.add((row, column))
            if row == _OBJECTIVE:
                draft.cost[column] = draft.coefficient(value)
            else:
                draft.add_entry(row, column, value)

    def _sides(self, words: list[str]) -> None:
        draft, words = self.draft, _uncommented(words, self.draft.rows)
        named = len(words) % 2
        pairs = self._pairs(words[named:], words)
        if named and not self._is_first_set(words[0]):
            return
        for row, value in pairs:
            if row in self.given[self.section]:
                raise draft.error(f"a row has a second entry in {self.section}")
            self.given[self.section].add(row)
            kind = "N" if row == _OBJECTIVE else self.kinds[row]
            if self.section == "RANGES":
                if kind != "N":
                    self.ranges[row] = value
                continue
            if row == _OBJECTIVE:
                draft.offset = -draft.coefficient(value)
            if kind in "GE":
                draft.row_lb[row] = value
            if kind in "LE":
                draft.row_ub[row] = value

    def _bound(self, words: list[str]) -> None:
        draft, kind = self.draft, words[0].upper()
        fields = _uncommented(words, draft.columns)[1:]
        if kind in ("SC", "SI"):
            raise draft.unsupported("a semi-continuous variable")
        value = 0.0
        if kind in _WITH_VALUE and len(fields) in (2, 3):
            value = draft.number(fields.pop())
        elif kind not in _WITHOUT_VALUE or not 1 <= len(fields) <= 3:
            raise self._misfit("a type of bound, a set, a column and a value", words)
        elif len(fields) == 3 or (fields[-1] not in draft.columns and fields[0] in draft.columns):
            draft.number(fields.pop())  # a value that the type does not need
        if fields[-1] not in draft.columns:
            raise draft.error(f"there is no column {quote(fields[-1])}")
        if len(fields) == 1 or self._is_first_set(fields[0]):
            self._set_bound(kind, draft.columns[fields[-1]], value)

    def _set_bound(self, kind: str, column: int, value: float) -> None:
        draft = self.draft
        lb = {"LO": value, "LI": value, "FX": value, "BV": 0.0, "FR": -math.inf, "MI": -math.inf}
        ub = {"UP": value, "UI": value, "FX": value, "BV": 1.0, "FR": math.inf, "PL": math.inf}
        if kind in lb:
            draft.lb[column] = lb[kind]
            self.has_lb.add(column)
        if kind in ub:
            draft.ub[column] = ub[kind]
        if kind in ("LI", "UI", "BV"):
            draft.integers.add(column)
        draft.bound_lines[column] = draft.line

    def _pairs(self, fields: list[str], words: list[str]) -> list[tuple[int, float]]:
        draft, pairs = self.draft, []
        if len(fields) not in (2, 4):
            raise self._misfit("a name, then one or two rows with a number each", words)
        for name, word in zip(fields[::2], fields[1::2], strict=True):
            if name not in draft.rows:
                raise draft.error(f"there is no row {quote(name)}")
            pairs.append((draft.rows[name], draft.number(word)))
        return pairs

    def _is_first_set(self, name: str) -> bool:
        first = self.sets.setdefault(self.section, name)
        if name != first:
            warning = f"{self.section} has several sets, and only {quote(first)} is used"
            if warning not in self.draft.warnings:
                self.draft.warnings.append(warning)
        return name == first

    def _apply_ranges(self) -> None:
        draft = self.draft
        for row, width in self.ranges.items():
            if self.kinds[row] == "L" or (self.kinds[row] == "E" and width < 0.0):
                draft.row_lb[row] = draft.row_ub[row] - abs(width)
            else:
                draft.row_ub[row] = draft.row_lb[row] + abs(width)

    def _apply_default_bounds(self) -> None:
        """The two defaults on which solvers differ, so the user is told of them."""
        draft = self.draft
        binary = draft.integers - draft.bound_lines.keys()
        negative = [j for j in draft.bound_lines if draft.ub[j] < 0.0 and j not in self.has_lb]
        for column in binary:
            draft.ub[column] = 1.0
        for column in negative:
            draft.lb[column] = -math.inf
        if binary:
            draft.warnings.append(
                f"integer columns with no bounds ({len(binary)}) are taken as binary; "
                "a PL bound lifts that"
            )
        if negative:
            draft.warnings.append(
                f"columns with only a negative upper bound ({len(negative)}) get no lower bound"
            )

    def _misfit(self, expected: str, words: list[str]) -> ReadError:
        found = quote(" ".join(words))
        return self.draft.error(f"in {self.section}, expected {expected}, but found {found}")


def _marker(words: list[str]) -> str | None:
    """INTORG or INTEND, for the lines that enclose integer columns."""
    if len(words) not in (2, 3) or words[-2].strip("'\"").upper() != "MARKER":
        return None
    kind = words[-1].strip("'\"").upper()
    return kind if kind in ("INTORG", "INTEND") else None


def _uncommented(words: list[str], names: Container[str], least: int = 2) -> list[str]:
    """After a line's first fields, a word that starts with $ and is no name starts a comment."""
    for place in range(least, len(words)):
        if words[place][0] == "$" and words[place] not in names:
            return words[:place]
    return words
