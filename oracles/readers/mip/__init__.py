"""An MPS or LP file, with its blocks from a .dec file, from the coupling rows, or found."""

import os
import warnings
from pathlib import Path

from oracles._checks import require_sense
from oracles.mip.decomposition import Decomposition, decompose
from oracles.mip.model import Mip
from oracles.readers.errors import ReadError
from oracles.readers.mip import dec, lp, mps
from oracles.readers.mip.draft import Draft
from oracles.readers.source import Source
from oracles.readers.text import STANDARD_INPUT, Text, load


def opening(text: Text) -> int | None:
    place = _lp_opening(text)
    return mps.opening(text.content) if place is None else place


def _lp_opening(text: Text) -> int | None:
    """Past the opening of an MPS file, a word such as `st` is a name."""
    return lp.opening(text.content[: mps.opening(text.content)])


def parse(source: Source) -> list[Decomposition]:
    draft = _draft(source.text)
    model = draft.finish(draft.sense or source.sense)
    if source.coupling is None and (path := source.dec or dec_beside(source.text.name)):
        blocks, doubts = dec.parse(load(path), model)
        return [Decomposition(model, blocks, draft.warnings + doubts)]
    try:
        split = decompose(model, source.coupling)
    except ValueError as error:
        raise ReadError(source.text.name, None, str(error)) from None
    split.warnings[:0] = draft.warnings
    return [split]


def read_mip(path: str | os.PathLike[str], *, sense: str | None = None) -> Mip:
    """The model in an MPS or LP file, plain or gzip, with no regard to its structure.

    What has to be assumed about the file is told by a `UserWarning`.

    Args:
        path: The file, or "-" for standard input.
        sense: "min" or "max", for an MPS file that does not say. The default is "min".

    Returns:
        The `Mip`, with the file's names, sense and constant.

    Raises:
        ReadError: If the file cannot be read, or states the other sense.
    """
    if sense is not None:
        require_sense(sense)
    text = load(os.fsdecode(path))
    draft = _draft(text)
    model = draft.finish(draft.sense or sense or "min")
    if sense not in (None, model.sense):
        cause = f"sense '{sense}' does not apply to this problem ({model.description})"
        raise ReadError(text.name, None, cause)
    for warning in draft.warnings:
        warnings.warn(f"{text.name}: {warning}", stacklevel=2)
    return model


def _draft(text: Text) -> Draft:
    is_mps = _lp_opening(text) is None and mps.has_rows(text.content)
    return mps.parse(text) if is_mps else lp.parse(text)


def dec_beside(name: str) -> str | None:
    """The .dec file that has the model's name."""
    path = Path(name)
    if name == STANDARD_INPUT or not path.name:
        return None
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for stem in (plain.stem, plain.name):
        for ending in (".dec", ".DEC", ".Dec", ".dec.gz", ".DEC.GZ", ".DEC.gz"):
            if (candidate := path.with_name(stem + ending)).is_file():
                return str(candidate)
    return None
