"""Proximity control: how far from the centre the next trial point may be."""

from bundle._types import NOTHING, Floats
from bundle.stabilize import tuning
from bundle.stabilize.proximal.curved import BesideCurvature
from bundle.stabilize.proximal.parameter import Stabilizer
from bundle.stabilize.proximal.trust_region import TrustRegion


def choose(kind: str, t0: float | None, curvature: Floats = NOTHING) -> Stabilizer:
    """`curvature` is an exact quadratic term that the master holds."""
    if kind != "proximal":
        return TrustRegion(t0, tuning.FITTED, alone=kind == "box")
    if len(curvature):
        return BesideCurvature(t0, tuning.FITTED, float(curvature.min()))
    return Stabilizer(t0, tuning.FITTED)
