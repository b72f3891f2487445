"""The table of file formats, and the choice among them."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from oracles._checks import require_count, require_sense
from oracles.duals.base import Dual
from oracles.duals.network.dual import NetworkDual, require_relaxation
from oracles.mip.decomposition import Decomposition
from oracles.readers import gap, mip, mmcf, rail, scp, smps, tsp, uc
from oracles.readers.errors import LayoutError, ReadError
from oracles.readers.source import Source
from oracles.readers.text import Text, load
from oracles.stochastic.program import StochasticProgram

_Problem = Dual | Decomposition | StochasticProgram


class Format(NamedTuple):
    """`parse` gives a file's instances, and `opening` the place where its structure first shows.

    A format of bare numbers has no opening.
    """

    parse: Callable[[Source], Sequence[_Problem]]
    opening: Callable[[Text], int | None] | None = None


FORMATS: Mapping[str, Format] = {
    "scp": Format(scp.parse),
    "rail": Format(rail.parse),
    "tsp": Format(tsp.parse, tsp.opening),
    "gap": Format(gap.parse),
    "mmcf": Format(mmcf.parse),
    "uc": Format(uc.parse, uc.opening),
    "mps": Format(mip.parse, mip.opening),
    "smps": Format(smps.parse, smps.opening),
}


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    instance: int | None = None,
    sense: str | None = None,
    dec: str | os.PathLike[str] | None = None,
    coupling: str | Sequence[str] | None = None,
    relaxation: str | None = None,
) -> Any:
    """The Lagrangian dual of the problem in a file, plain or gzip. "-" is standard input.

    Args:
        path: The file.
        format: A name in `FORMATS`. By default it is recognized from the content.
        instance: Chooses from a file that holds several, counting from 1.
        sense: "min" or "max", for a gap file or an MPS file that states none.
        dec: The .dec file with the blocks of an MPS or LP model, by default the one beside it.
        coupling: In its place, patterns for the coupling rows' names. With neither, the structure
            is found.
        relaxation: "design" (the default) or "flow", for an mmcf file.

    Returns:
        A dual such as a `CoveringDual`, a `Decomposition` for an MPS or LP file, or a
        `StochasticProgram` for any file of an SMPS program. Its `lagrangian()` is the problem for
        `bundle.solve_dual`.

    Raises:
        ReadError: If the file cannot be read. It names the line.
        ValueError: If an argument is out of range, or both `dec` and `coupling` are given.
    """
    if format is not None and format.lower() not in FORMATS:
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {format!r}")
    if instance is not None:
        require_count(instance, "instance")
    if sense is not None:
        require_sense(sense)
    if dec is not None and coupling is not None:
        raise ValueError("give either dec or coupling, not both")
    if relaxation is not None:
        require_relaxation(relaxation)
    dec = None if dec is None else os.fsdecode(dec)
    source = Source(load(os.fsdecode(path)), sense or "min", relaxation, dec, coupling)
    duals = _recognize(source) if format is None else FORMATS[format.lower()].parse(source)
    return _choose(source, duals, instance, sense)


def _recognize(source: Source) -> Sequence[_Problem]:
    """Parse by the format that opens first, or else by the one that fits the whole file.

    Names come only after a format's opening, so none can pass for the keyword of another.
    """
    places = {name: opening(source.text) for name, (_, opening) in FORMATS.items() if opening}
    if found := [(place, name) for name, place in places.items() if place is not None]:
        return FORMATS[min(found)[1]].parse(source)
    hint = _hint(source.text.name)
    fits: dict[str, Sequence[_Problem]] = {}
    failures: dict[str, ReadError] = {}
    for name, (parse, opening) in FORMATS.items():
        if not opening or name == hint:
            try:
                fits[name] = parse(source)
            except ReadError as error:
                failures[name] = error
    if not fits:
        raise _diagnose(source, failures, hint)
    if hint in fits:
        return fits[hint]
    if len(fits) > 1:
        cause = f"the format is ambiguous: the file is valid as {' and as '.join(fits)}"
        raise ReadError(source.text.name, None, f"{cause}; choose one with the format option")
    return fits.popitem()[1]


def _hint(name: str) -> str | None:
    """The format that a file's name suggests, by its extension or else by its beginning."""
    words = re.findall("[a-z]+", PurePath(name).name.lower())
    words[1:] = ["mps" if word == "lp" else word for word in words[1:]]
    extensions = [word for word in reversed(words[1:]) if word in FORMATS]
    prefixes = [format for format in FORMATS if words and words[0].startswith(format)]
    return next(iter(extensions + prefixes), None)


def _diagnose(source: Source, failures: dict[str, ReadError], hint: str | None) -> ReadError:
    """The most telling error for a file that no format accepts."""
    errors = list(failures.values())
    if all(error.args == errors[0].args for error in errors):
        return errors[0]
    laid_out = [name for name, error in failures.items() if not isinstance(error, LayoutError)]
    suspect = laid_out[0] if len(laid_out) == 1 else hint
    if suspect is not None:
        error = failures[suspect]
        return ReadError(error.file, error.line, f"{error.cause} (read as {suspect})")
    causes = "; ".join(f"as {name}, line {e.line}: {e.cause}" for name, e in failures.items())
    return ReadError(source.text.name, None, f"the file fits no format: {causes}")


def _choose(
    source: Source, duals: Sequence[_Problem], instance: int | None, sense: str | None
) -> _Problem:
    name, count = source.text.name, len(duals)
    if instance is None and count > 1:
        raise ReadError(
            name,
            None,
            f"the file holds {count} instances: choose one with the instance option (1 to "
            f"{count}), and set the sense option to max if its costs are profits",
        )
    if instance is not None and instance > count:
        raise ReadError(name, None, f"there is no instance {instance}: the file holds {count}")
    dual = duals[(instance or 1) - 1]
    if sense not in (None, dual.sense):
        cause = f"sense '{source.sense}' does not apply to this problem ({dual.description})"
        raise ReadError(name, None, cause)
    if source.relaxation is not None and not isinstance(dual, NetworkDual):
        cause = f"the relaxation option does not apply to this problem ({dual.description})"
        raise ReadError(name, None, cause)
    if (source.dec, source.coupling) != (None, None) and not isinstance(dual, Decomposition):
        cause = f"the dec and coupling options do not apply to this problem ({dual.description})"
        raise ReadError(name, None, cause)
    return dual
