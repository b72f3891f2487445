"""The stoch file: independent elements, blocks of elements, or a tree of scenarios."""

import math
from dataclasses import dataclass, field

from oracles.readers.errors import ReadError, quote
from oracles.readers.mip.draft import is_number
from oracles.readers.smps.elements import BOUNDS, Changes, Element, Elements, Factor
from oracles.readers.smps.lines import Lines, in_either_format
from oracles.readers.text import Text

_SECTIONS = ("INDEP", "BLOCKS", "SCENARIOS")
_OTHER_SECTIONS = ("NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD")
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_OTHER_BOUNDS = ("FR", "MI", "PL", "BV")
# Probabilities may miss a sum of 1 by the first share unnoticed, and by the second with a warning.
_EXACT, _ROUNDED = 1e-9, 0.025


@dataclass
class _Outcome:
    """In `stage` it branches from its `parent` or the core, whose other numbers it inherits."""

    probability: float
    stage: int
    parent: int | None = None
    changes: Changes = field(default_factory=dict)
    lines: dict[Element, int] = field(default_factory=dict)


@dataclass
class _Source:
    """What one element, one block or all the scenarios can be. It starts at `line`."""

    title: str
    line: int
    outcomes: list[_Outcome] = field(default_factory=list)


def parse(text: Text, elements: Elements) -> tuple[list[Factor], list[str]]:
    """The independent factors, and warnings."""
    return in_either_format(text, elements.draft, lambda lines: _Parser(lines, elements).read())


class _Parser:
    def __init__(self, lines: Lines, elements: Elements) -> None:
        self.lines, self.place, self.elements = lines, lines.place, elements
        self.core, self.periods = elements.draft, elements.periods
        self.section, self.mode = "", _MODES[0]
        self.sources: dict[object, _Source] = {}
        self.owners: dict[Element, _Source] = {}
        self.scenarios: dict[str, int] = {}
        self.open: _Source | None = None

    def read(self) -> tuple[list[Factor], list[str]]:
        for words in self.lines:
            word = "" if self._is_entry(words) else words[0].upper()
            if word in _SECTIONS + _OTHER_SECTIONS:
                self._open_section(word, words[1:])
            elif not self.section:
                if not word or word in ("BL", "SC"):
                    raise self.lines.misfit("INDEP, BLOCKS or SCENARIOS", words)
            elif self.section == "INDEP":
                self._independent(words)
            elif (self.section, word) == ("BLOCKS", "BL"):
                self._block(words)
            elif (self.section, word) == ("SCENARIOS", "SC"):
                self._scenario(words)
            else:
                self._entries(words)
        if not self.sources:
            raise self.place.error("there is no random data: expected INDEP, BLOCKS or SCENARIOS")
        sources = list(self.sources.values())
        return [self._factor(source) for source in sources], self._check_sums(sources)

    def _is_entry(self, words: list[str]) -> bool:
        """A column or a set may have the name of a keyword."""
        if len(words) < 3 or words[1] not in self.core.rows or not is_number(words[2]):
            return False
        is_keyword = words[0].upper() in ("BL", "SC", *BOUNDS)
        return not is_keyword or words[0] in self.core.columns

    def _open_section(self, section: str, words: list[str]) -> None:
        if section in _OTHER_SECTIONS:
            raise self.place.error(f"{section} cannot be read, only INDEP, BLOCKS and SCENARIOS")
        self.section, self.mode, self.open = section, _MODES[0], None
        for word in map(str.upper, words):
            if word in _MODES:
                self.mode = word
            elif word != "DISCRETE" and not (section == "SCENARIOS" and word.isdigit()):
                raise self.place.error(
                    f"{section} {quote(word)} cannot be read: the distribution must be DISCRETE, "
                    "with REPLACE, ADD or MULTIPLY"
                )

    def _independent(self, words: list[str]) -> None:
        changes, rest = self._change(words)
        if len(rest) not in (1, 2):
            raise self.lines.misfit("two names, a value, maybe a period, and a probability", words)
        stage = min(map(self.elements.natural_stage, changes), default=1)
        if len(rest) == 2:
            stage = self.periods.stage(rest[0], self.place)
        title = quote(" ".join(words[: -len(rest) - 1]))
        self._begin(tuple(changes) or title, title, rest[-1], stage)
        self._note(changes)

    def _block(self, words: list[str]) -> None:
        if len(words) != 4 and (len(words), len(self.periods.names)) != (3, 2):
            raise self.lines.misfit("BL, a block's name, a period and a probability", words)
        stage = self.periods.stage(words[2], self.place) if len(words) == 4 else 1
        outcomes = self._begin(words[1], f"the block {quote(words[1])}", words[-1], stage)
        # A later outcome of a block lists only how it differs from the first.
        outcomes[-1].parent = 0 if len(outcomes) > 1 else None

    def _scenario(self, words: list[str]) -> None:
        if len(words) != 5 and (len(words), len(self.periods.names)) != (4, 2):
            raise self.lines.misfit("SC, a name, a parent, a probability and a period", words)
        name, parent = (word.strip("'\"") for word in words[1:3])
        if name in self.scenarios:
            raise self.place.error(f"the scenario {quote(name)} appears a second time")
        if parent not in self.scenarios and parent.upper() != "ROOT":
            raise self.place.error(f"the parent {quote(parent)} is not ROOT or an earlier scenario")
        stage = self.periods.stage(words[4], self.place) if len(words) == 5 else 1
        outcomes = self._begin(None, "the scenarios", words[3], stage)
        outcomes[-1].parent, self.scenarios[name] = self.scenarios.get(parent), len(outcomes) - 1

    def _begin(self, key: object, title: str, probability: str, stage: int) -> list[_Outcome]:
        """Add an outcome to a source. All scenarios share the first stage, whatever they say."""
        if not 0.0 <= (value := self.place.number(probability)) <= 1.0:
            raise self.place.error(f"a probability must be from 0 to 1, not {probability}")
        self.open = self.sources.setdefault(key, _Source(title, self.place.line))
        outcomes, stage = self.open.outcomes, max(stage, 1)
        if key is not None and outcomes and outcomes[0].stage != stage:
            raise self.place.error(f"{title} had another period in line {self.open.line}")
        outcomes.append(_Outcome(value, stage))
        return outcomes

    def _entries(self, words: list[str]) -> None:
        if self.open is None:
            raise self.lines.misfit("BL" if self.section == "BLOCKS" else "SC", words)
        changes, rest = self._change(words)
        self._note(changes)
        if len(rest) == 2 and not self._is_bound(words):
            self._note(self._change([words[0], *rest])[0])
        elif rest:
            raise self.lines.misfit("a name, then one or two rows with a number each", words)

    def _is_bound(self, words: list[str]) -> bool:
        return words[0].upper() in (*BOUNDS, *_OTHER_BOUNDS) and not self._is_entry(words)

    def _change(self, words: list[str]) -> tuple[Changes, list[str]]:
        """What a line's first fields change, and its other fields."""
        place, kind = self.place, words[0].upper()
        if len(words) < 3:
            raise self.lines.misfit("two names and a value", words)
        if not self._is_bound(words):
            value = place.number(words[2])
            return self.elements.entry(words[0], words[1], value, self.mode, place), words[3:]
        if kind in _OTHER_BOUNDS:
            raise place.error(f"a random bound must be UP, LO or FX, not {kind}")
        has_set = len(words) > 3 and (words[2] in self.core.columns or not is_number(words[2]))
        name, word, *rest = words[1 + has_set :]
        return self.elements.bound(kind, name, place.number(word), self.mode, place), rest

    def _note(self, changes: Changes) -> None:
        assert self.open is not None
        outcome = self.open.outcomes[-1]
        for element, value in changes.items():
            if (owner := self.owners.setdefault(element, self.open)) is not self.open:
                raise self.place.error(f"this number is already random, from line {owner.line}")
            if outcome.changes.setdefault(element, value) != value:
                raise self.place.error(f"line {outcome.lines[element]} gave this another value")
            outcome.lines[element] = self.place.line

    def _factor(self, source: _Source) -> Factor:
        factor, stages = Factor([], [], []), range(len(self.periods.names))
        for number, outcome in enumerate(source.outcomes):
            parent = outcome.parent
            inherited = {} if parent is None else factor.changes[parent]
            path = [-1 for _ in stages] if parent is None else factor.nodes[parent]
            factor.changes.append(inherited | outcome.changes)
            factor.probabilities.append(outcome.probability)
            factor.nodes.append([path[t] if t < outcome.stage else number for t in stages])
        self._check_known_in_time(source, factor)
        return factor

    def _check_known_in_time(self, source: _Source, factor: Factor) -> None:
        """Outcomes that a stage cannot tell apart must agree on that stage's data."""
        names = list(self.periods.names)
        for element in (element for element, owner in self.owners.items() if owner is source):
            if (stage := self.elements.stage(element)) == len(names) - 1:
                continue
            usual, seen = self.elements.value(element), dict[int, tuple[float, _Outcome]]()
            for outcome, changes, nodes in zip(source.outcomes, *factor[::2], strict=True):
                value = changes.get(element, usual)
                first, other = seen.setdefault(nodes[stage], (value, outcome))
                if first != value:
                    line = outcome.lines.get(element) or other.lines.get(element, source.line)
                    cause = (
                        f"this number belongs to the period {quote(names[stage])}, "
                        "but is random until a later one"
                    )
                    raise ReadError(self.place.file, line, cause)

    def _check_sums(self, sources: list[_Source]) -> list[str]:
        rounded = []
        for source in sources:
            total = math.fsum(outcome.probability for outcome in source.outcomes)
            remark = f"the probabilities of {source.title} sum to {total:.10g}"
            if abs(total - 1.0) > _ROUNDED:
                raise ReadError(self.place.file, source.line, f"{remark}, not to 1")
            if abs(total - 1.0) > _EXACT:
                rounded.append(f"{remark}, and are used as written")
        if len(rounded) > 1:
            return [f"{rounded[0]}, as are those of {len(rounded) - 1} more"]
        return rounded
