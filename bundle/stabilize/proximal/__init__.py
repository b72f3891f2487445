"""Proximity control: how far from the centre the next trial point may be."""

from bundle.stabilize import tuning
from bundle.stabilize.proximal.curved import BesideCurvature
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.proximal.trust_region import TrustRegion


def choose(kind: str, t0: float | None, is_curved: bool = False) -> Stabilizer:
    if kind == "proximal":
        return (BesideCurvature if is_curved else Stabilizer)(t0, tuning.FITTED)
    return TrustRegion(t0, tuning.FITTED, alone=kind == "box")
