"""Proximity control: how far from the centre the next trial point may be."""

from bundle.stabilize import tuning
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.proximal.trust_region import TrustRegion


def choose(kind: str, t0: float | None) -> Stabilizer:
    if kind == "proximal":
        return Stabilizer(t0, tuning.FITTED)
    return TrustRegion(t0, tuning.FITTED, alone=kind == "box")
