"""A decomposition as the text of a .dec file, in GCG's format."""

import re

import numpy as np

from oracles.batch import Ints
from oracles.mip.model import Mip
from oracles.mip.partition import COUPLING, is_empty, is_idle

# The file is a list of words, in which a backslash starts a comment.
_UNWRITABLE = re.compile(
    r"[\s\\]|^(|PRESOLVED|NBLOCKS|CONSDEFAULTMASTER|INCOMPLETE|BLOCK|(BLOCK|MASTER)CONSS?"
    r"|(BLOCK|MASTER|STATIC|LINKING)VARS?)$",
    re.IGNORECASE,
)


def dec_text(model: Mip, row_blocks: Ints) -> str:
    """Only rows are listed, since they say where each variable belongs.

    Rows with no limits are left out, as other programs drop them when they read the model.
    """
    listed = np.isfinite(model.row_lb) | np.isfinite(model.row_ub)
    inside = (row_blocks != COUPLING) & ~is_empty(model) & listed
    numbers, places = np.unique(row_blocks[inside], return_inverse=True)
    sections: list[list[str]] = [[f"BLOCK {k + 1}"] for k in range(len(numbers))]
    sections.append(["MASTERCONSS"])
    # An empty row that holds needs no multiplier, so any block may have it.
    homes = np.where(is_idle(model) & (row_blocks != COUPLING), 0, len(numbers))
    homes[inside] = places
    for row in np.flatnonzero(listed):
        if _UNWRITABLE.search(name := model.row_names[row]):
            raise ValueError(
                f"a .dec file cannot name the row {name!r}: a name must be one word, with no "
                "backslash, and no keyword of the format"
            )
        sections[homes[row]].append(name)
    lines = ["PRESOLVED", "0", "NBLOCKS", str(len(numbers))]
    return "\n".join([*lines, *(line for section in sections for line in section), ""])
