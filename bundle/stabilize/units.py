"""The variables' units: for each one, the size of the slopes that f has in it."""

import numpy as np

from bundle._types import NOTHING, Floats
from bundle.core.kernels import spread
from bundle.model.slopes import Slopes

# Units are needed once the slopes are the first factor apart, and until they are within the second.
_UNSCALED, _WELL_SCALED = 1e3, 100.0
# A unit stays while it is right within this factor, which is the fitted metric's to make up.
_SLACK = 10.0
# No unit falls by more than this factor at once, relative to the others. A slope may be tiny by
# chance, and a step of its inverse length could overflow in the oracle.
LARGEST_CHANGE = 100.0


def renewed(units: Floats, slopes: Slopes) -> tuple[Floats, bool]:
    """The next units, and whether they have caught up. They are empty for a well-scaled problem.

    If nothing has changed, the array is the old one.
    """
    if not (plain := spread(slopes.sizes(weighted=False))):
        return units, True
    # Far cuts alone, or their weights alone, must not make a problem look unscaled.
    limit = _WELL_SCALED if len(units) else _UNSCALED
    if plain < limit or spread(sizes := slopes.sizes()) < limit:
        return NOTHING if len(units) else units, True
    is_known = sizes > 0.0
    ratios = sizes / units if len(units) else sizes
    usual = np.median(ratios[is_known])
    is_off = is_known & ((ratios > _SLACK * usual) | (ratios < usual / _SLACK))
    if len(units) and not is_off.any():
        return units, True
    ratios = np.where(is_off if len(units) else is_known, ratios, usual)
    limited = np.maximum(ratios, ratios.max() / LARGEST_CHANGE)
    return limited * units if len(units) else limited, bool((limited == ratios).all())
