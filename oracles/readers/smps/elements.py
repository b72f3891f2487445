"""The numbers of a core that a stoch file can name, and what a change makes of each."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from oracles.mip.model import Mip
from oracles.readers.errors import quote
from oracles.readers.mip.draft import Draft
from oracles.readers.smps.periods import Periods
from oracles.stochastic.core import Core
from oracles.stochastic.outcomes import Outcomes

BOUNDS = {"UP": ("ub",), "UI": ("ub",), "LO": ("lb",), "LI": ("lb",), "FX": ("lb", "ub")}
_OBJECTIVE = -1


class Element(NamedTuple):
    """A number of the core. `section` is the attribute of a `Core` that has its place."""

    section: str
    number: int


Changes = dict[Element, float]


class Factor(NamedTuple):
    """Random data that is independent of the rest, with an item of each list for each outcome."""

    changes: list[Changes]
    probabilities: list[float]
    nodes: list[list[int]]


class Elements:
    """Turns names into elements. `mode` is REPLACE, ADD or MULTIPLY, and acts on the core."""

    def __init__(self, draft: Draft, model: Mip, periods: Periods) -> None:
        self.draft, self.periods, self._model = draft, periods, model
        entries = model.matrix.tocoo()
        self._pairs = list(zip(entries.row.tolist(), entries.col.tolist(), strict=True))
        self._entries = {pair: index for index, pair in enumerate(self._pairs)}
        self._values: list[float] = entries.data.tolist()
        sides = [_sides(kind, draft.ranges.get(row)) for row, kind in enumerate(draft.kinds)]
        self._row_lb, self._row_ub = np.reshape(sides, (-1, 2)).T
        self._rhs = np.where(self._row_lb == 0.0, model.row_lb, model.row_ub)
        self._sections: dict[str, Any] = {
            "cost": model.cost, "lb": model.lb, "ub": model.ub, "offset": [model.offset],
            "row_lb": self._row_lb, "row_ub": self._row_ub, "rhs": self._rhs,
            "entries": self._values,
        }  # fmt: skip

    def entry(self, name: str, row_name: str, value: float, mode: str, place: Draft) -> Changes:
        """`name` is a column, or the set of right-hand sides or of ranges."""
        kind = self._kind(name, place)
        if (row := self.draft.rows.get(row_name)) is None:
            raise place.error(f"the core has no row {quote(row_name)}")
        if kind == "column":
            element = self._coefficient(row, self.draft.columns[name], place)
            return {element: place.coefficient(_changed(self.value(element), value, mode))}
        if kind == "RHS" and row == _OBJECTIVE:
            constant = -_changed(-self._model.offset, value, mode)
            return {Element("offset", 0): place.coefficient(constant)}
        if row == _OBJECTIVE or self.draft.kinds[row] == "N":
            return {}
        if kind == "RHS":
            rhs = _changed(self._rhs[row], value, mode)
            if not (math.isfinite(rhs) or -rhs in (self._row_lb[row], self._row_ub[row])):
                raise place.error(f"nothing meets the row {quote(row_name)} with this value")
            return {Element("rhs", row): rhs}
        width = _changed(self.draft.ranges.get(row, 0.0), value, mode)
        lb, ub = _sides(self.draft.kinds[row], width)
        return {Element("row_lb", row): lb, Element("row_ub", row): ub}

    def bound(self, kind: str, name: str, value: float, mode: str, place: Draft) -> Changes:
        if (column := self.draft.columns.get(name)) is None:
            raise place.error(f"the core has no column {quote(name)}")
        if kind in ("UI", "LI") and not self._model.integrality[column]:
            raise place.error(f"{quote(name)} is continuous in the core, and must stay so")
        changes = {}
        for element in (Element(section, column) for section in BOUNDS[kind]):
            changes[element] = limit = _changed(self.value(element), value, mode)
            if not (limit > -math.inf if element.section == "ub" else limit < math.inf):
                raise place.error(f"this gives {quote(name)} the limit {limit}")
        return changes

    def value(self, element: Element) -> float:
        """What the core has there."""
        return float(self._sections[element.section][element.number])

    def stage(self, element: Element) -> int:
        """The stage by which the element must be known. A cost can wait: only its mean counts."""
        section, index = element
        if section in ("cost", "offset"):
            return len(self.periods.names) - 1
        if section in ("lb", "ub"):
            return int(self.periods.columns[index])
        return int(self.periods.rows[self._pairs[index][0] if section == "entries" else index])

    def natural_stage(self, element: Element) -> int:
        """The stage in which the element becomes known, if the file does not say."""
        is_cost = element.section == "cost"
        return int(self.periods.columns[element.number]) if is_cost else self.stage(element)

    def laid_out(self, factors: list[Factor]) -> tuple[Core, list[Outcomes]]:
        """The core, with room for the entries that only the factors have, and their outcomes."""
        pairs = tuple(np.array(self._pairs, np.int64).reshape(-1, 2).T)
        entries = sparse.coo_array((np.array(self._values), pairs), shape=self._model.matrix.shape)
        sides = self._row_lb, self._row_ub, self._rhs
        core = Core(self._model, self.periods.columns, self.periods.rows, entries, sides)
        return core, [_outcomes(core, factor) for factor in factors]

    def _kind(self, name: str, place: Draft) -> str:
        sets = self.draft.sets
        kinds = [section for section in ("RHS", "RANGES") if sets.get(section) == name]
        kinds += ["column"] * (name in self.draft.columns)
        if len(kinds) > 1:
            raise place.error(f"in the core, {quote(name)} names both {' and '.join(kinds)}")
        if kinds:
            return kinds[0]
        if name.upper() in ("RANGES", "RANGE", "RNG", sets.get("RANGES", "").upper()):
            return "RANGES"
        if name.upper() in ("RHS", sets.get("RHS", "").upper()):
            return "RHS"
        if "RHS" not in sets:  # the core names no set, so the stoch file may
            sets["RHS"] = name
            return "RHS"
        raise place.error(
            f"the core has no column {quote(name)}, and its right-hand side is {quote(sets['RHS'])}"
        )

    def _coefficient(self, row: int, column: int, place: Draft) -> Element:
        if row == _OBJECTIVE:
            return Element("cost", column)
        if (row, column) not in self._entries:
            if self.periods.rows[row] < self.periods.columns[column]:
                raise place.error("this puts a column in a row of an earlier period")
            self._entries[row, column] = len(self._pairs)
            self._pairs.append((row, column))
            self._values.append(0.0)
        return Element("entries", self._entries[row, column])


def _changed(core: float, value: float, mode: str) -> float:
    return value if mode == "REPLACE" else core + value if mode == "ADD" else float(core) * value


def _sides(kind: str, width: float | None) -> tuple[float, float]:
    """A row's limits, measured from its right-hand side."""
    if kind == "N":
        return -math.inf, math.inf
    if width is None:
        width = 0.0 if kind == "E" else math.inf
    return (-abs(width), 0.0) if kind == "L" or (kind == "E" and width < 0.0) else (0.0, abs(width))


def _outcomes(core: Core, factor: Factor) -> Outcomes:
    columns: dict[Element, int] = {}
    for changes in factor.changes:
        for element in changes:
            columns.setdefault(element, len(columns))
    places = np.array([getattr(core, section)[index] for section, index in columns], np.int64)
    values = np.tile(core.numbers[places], (len(factor.changes), 1))
    for row, changes in zip(values, factor.changes, strict=True):
        row[[columns[element] for element in changes]] = list(changes.values())
    return Outcomes.of(places, values, np.array(factor.nodes), np.array(factor.probabilities))
