"""An MPS or LP file, with its blocks from a .dec file or from a pattern for the coupling rows."""

from pathlib import Path

from oracles.mip.decomposition import Decomposition
from oracles.mip.partition import components, select_rows
from oracles.readers.errors import ReadError
from oracles.readers.mip import dec, lp, mps
from oracles.readers.source import Source
from oracles.readers.text import STANDARD_INPUT, Text, load


def opening(text: Text) -> int | None:
    place = _lp_opening(text)
    return mps.opening(text.content) if place is None else place


def _lp_opening(text: Text) -> int | None:
    """Past the opening of an MPS file, a word such as `st` is a name."""
    return lp.opening(text.content[: mps.opening(text.content)])


def parse(source: Source) -> list[Decomposition]:
    text = source.text
    is_mps = _lp_opening(text) is None and mps.has_rows(text.content)
    draft = mps.parse(text) if is_mps else lp.parse(text)
    model = draft.finish(draft.sense or source.sense)
    if source.coupling is not None:
        try:
            blocks = components(model, select_rows(model, source.coupling))
        except ValueError as error:
            raise ReadError(text.name, None, str(error)) from None
        return [Decomposition(model, blocks, draft.warnings)]
    path = source.dec or dec_beside(text.name)
    if path is None:
        raise ReadError(
            text.name,
            None,
            "the model needs its blocks, and no .dec file of the same name is beside it: give one "
            "with the dec option, or name the coupling rows with the coupling option",
        )
    blocks, warnings = dec.parse(load(path), model)
    return [Decomposition(model, blocks, draft.warnings + warnings)]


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
