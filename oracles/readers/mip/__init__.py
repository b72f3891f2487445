"""An MPS or LP file, with its blocks from a .dec file or from a pattern for the coupling rows."""

from pathlib import Path

from oracles.mip.decomposition import Decomposition
from oracles.mip.partition import components, select_rows
from oracles.readers.errors import ReadError
from oracles.readers.mip import dec, lp, mps
from oracles.readers.source import Source
from oracles.readers.text import STANDARD_INPUT, Text, load


def recognizes(text: Text) -> bool:
    return mps.recognizes(text) or lp.recognizes(text)


def parse(source: Source) -> list[Decomposition]:
    text = source.text
    draft = mps.parse(text) if mps.recognizes(text) else lp.parse(text)
    model = draft.finish(draft.sense or source.sense)
    if source.coupling is not None:
        try:
            blocks = components(model, select_rows(model, source.coupling))
        except ValueError as error:
            raise ReadError(text.name, None, str(error)) from None
        return [Decomposition(model, blocks, draft.warnings)]
    blocks, warnings = dec.parse(load(source.dec or _beside(text.name)), model)
    return [Decomposition(model, blocks, draft.warnings + warnings)]


def _beside(name: str) -> str:
    """The .dec file that has the model's name."""
    if name != STANDARD_INPUT:
        path = Path(name)
        plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
        for stem in (plain.stem, plain.name):
            for ending in (".dec", ".DEC", ".Dec", ".dec.gz", ".DEC.GZ", ".DEC.gz"):
                if (candidate := path.with_name(stem + ending)).is_file():
                    return str(candidate)
    raise ReadError(
        name,
        None,
        "the model needs its blocks, and no .dec file of the same name is beside it: give one "
        "with the dec option, or name the coupling rows with the coupling option",
    )
