"""The tunings that do without one constant."""

import math
from dataclasses import asdict, replace
from typing import Any

from bundle.stabilize.tuning import FITTED, Tuning

_TINY = 1e-100
# The value at which a constant's term vanishes, or merges with another's.
_NEUTRAL: dict[str, Any] = {
    **dict.fromkeys(("rise", "rise_by_ratio", "rise_by_alignment", "null_alignment"), 0.0),
    **dict.fromkeys(("fall", "fall_by_ratio", "fall_by_share", "fall_of_sum"), 0.0),
    **dict.fromkeys(("long_alignment", "pull", "faint_share", "aim_by_miss"), 0.0),
    **dict.fromkeys(("power", "boost", "worthwhile"), 0.0),
    **dict.fromkeys(("weak_ratio", "weak_share", "weak_alpha", "least_aim"), _TINY),
    **dict.fromkeys(("pull_range", "trusted_ratio", "good_ratio"), math.inf),
    **dict.fromkeys(("fraction_of_sum", "last_fraction"), FITTED.fraction),
    "good_factor": FITTED.exact_factor,
    "exact_factor": FITTED.good_factor,
    "exact_ratio": FITTED.good_ratio,
    "near_end": FITTED.margin,
    "fraction": 1.0,
    "margin": 0.0,
}


def ablations() -> dict[str, Tuning]:
    """Each constant at its neutral value. One that has none is halved."""
    return {
        name: replace(FITTED, **{name: _NEUTRAL.get(name, type(value)(value / 2))})
        for name, value in asdict(FITTED).items()
    }
