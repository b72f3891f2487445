"""Writes a model in the free MPS format."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from oracles.mip.model import Mip, complete_names
from oracles.modelling.languages import as_mip

# A space would end a name, and readers take a leading $ or * for a comment. HiGHS takes these
# words for keywords wherever they stand, and then reads another model without a warning.
_KEYWORDS = "NAME|OBJSENSE|QSECTION|QCMATRIX|CSECTION|'MARKER'"
_UNFIT = re.compile(rf"[\s\x00-\x1f\x7f]|^[$*]|^(?=(?:{_KEYWORDS})$)", re.IGNORECASE)


def write_mps(model: Any, path: str | os.PathLike[str]) -> None:
    """Save a model as a free MPS file, with its sense, its constant and all its digits.

    Args:
        model: A `Mip`, such as `whole_model` returns, or anything else that `as_mip` takes. A
            space in a name becomes an underscore, and a keyword such as NAME gets one in front.
        path: The file to write.

    Raises:
        OSError: If the file cannot be written.
    """
    text = "".join(lines(as_mip(model)))
    with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(text)


def fit_names(names: Sequence[str]) -> list[str]:
    """The names as the file has them."""
    return complete_names([_UNFIT.sub("_", name) for name in names], len(names), "x")


def lines(model: Mip) -> Iterator[str]:
    *rows, objective = fit_names([*model.row_names, "objective"])
    columns = fit_names(model.column_names)
    # Some readers guess from these labels whether a line has one, so none may be a name too.
    labels = fit_names([*dict.fromkeys([*rows, *columns]), "RHS", "RNG", "BND"])[-3:]
    sides = list(zip(rows, model.row_lb.tolist(), model.row_ub.tolist(), strict=True))
    yield "NAME model\n" + ("OBJSENSE\n    MAX\n" if model.sense == "max" else "")
    yield f"ROWS\n N  {objective}\n"
    for name, lb, ub in sides:
        kind = "E" if lb == ub else "G" if lb > -math.inf else "L" if ub < math.inf else "N"
        yield f" {'L' if kind == 'G' and abs(ub) < abs(lb) else kind}  {name}\n"
    yield "COLUMNS\n"
    yield from _entries(model, rows, columns, objective)
    yield "RHS\n"
    for name, lb, ub in [(objective, -model.offset, math.inf), *sides]:
        # A range starts from its smaller side, which the other's rounding would swamp.
        if (side := ub if abs(ub) < abs(lb) else lb) and math.isfinite(side):
            yield f"    {labels[0]}  {name}  {side!r}\n"
    if ranges := [(name, ub - lb) for name, lb, ub in sides if 0.0 < ub - lb < math.inf]:
        yield "RANGES\n"
        yield from (f"    {labels[1]}  {name}  {width!r}\n" for name, width in ranges)
    yield "BOUNDS\n"
    yield from _bounds(model, columns, labels[2])
    yield "ENDATA\n"


def _entries(model: Mip, rows: list[str], columns: list[str], objective: str) -> Iterator[str]:
    starts, places, values = (
        array.tolist() for array in (model.matrix.indptr, model.matrix.indices, model.matrix.data)
    )
    was_integer = False
    for j, (name, cost) in enumerate(zip(columns, model.cost.tolist(), strict=True)):
        if model.integrality[j] != was_integer:
            was_integer = not was_integer
            yield f"    MARKER  'MARKER'  '{'INTORG' if was_integer else 'INTEND'}'\n"
        if cost or starts[j] == starts[j + 1]:
            yield f"    {name}  {objective}  {cost!r}\n"
        for k in range(starts[j], starts[j + 1]):
            yield f"    {name}  {rows[places[k]]}  {values[k]!r}\n"
    if was_integer:
        yield "    MARKER  'MARKER'  'INTEND'\n"


def _bounds(model: Mip, columns: list[str], label: str) -> Iterator[str]:
    limits = model.lb.tolist(), model.ub.tolist(), model.integrality.tolist()
    for name, lb, ub, is_integer in zip(columns, *limits, strict=True):
        if lb == ub:
            yield f" FX {label}  {name}  {lb!r}\n"
        elif lb == -math.inf and ub == math.inf:
            yield f" FR {label}  {name}\n"
        else:
            if lb:
                yield (
                    f" LO {label}  {name}  {lb!r}\n" if lb > -math.inf else f" MI {label}  {name}\n"
                )
            if ub < math.inf:
                yield f" UP {label}  {name}  {ub!r}\n"
            elif is_integer:
                yield f" PL {label}  {name}\n"  # or some readers would make it binary
