"""SMPS: a stochastic program as a core file, a time file and a stoch file.

The format is that of Birge, Dempster, Gassmann, Gunn, King and Wallace (1987).
"""

from collections.abc import Sequence

from oracles.mip.decomposition import Decomposition
from oracles.readers import mip
from oracles.readers.mip import mps
from oracles.readers.smps import files, periods, stoch
from oracles.readers.smps.elements import Elements
from oracles.readers.source import Source
from oracles.readers.text import Text
from oracles.stochastic.program import StochasticProgram


def opening(text: Text) -> int | None:
    """A core is an MPS file too, so this comes before any place in it."""
    return -1 if files.is_smps(text) else None


def parse(source: Source) -> Sequence[StochasticProgram | Decomposition]:
    if (source.dec, source.coupling) != (None, None) and files.role(source.text) == "core":
        return mip.parse(source)
    texts = files.gather(source.text)
    draft = mps.parse(texts["core"])
    model = draft.finish(draft.sense or source.sense)
    elements = Elements(draft, model, periods.parse(texts["time"], draft, model))
    factors, warnings = stoch.parse(texts["stoch"], elements)
    core, outcomes = elements.laid_out(factors)
    return [StochasticProgram._of(core, outcomes, draft.warnings + warnings)]
