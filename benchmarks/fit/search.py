"""Simultaneous perturbation: a random search by antithetic pairs, with averaged iterates.

A count of calls is a chaotic function of the constants, so only the trend of many runs means
anything. Each pair moves all constants at once, in opposite directions, on one case.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from bundle._types import Floats
from bundle.stabilize.tuning import FITTED, Tuning

# These two save time in the backend, which the score does not see.
_UNSCORED = ("period", "worthwhile")
_SHIPPED = {name: value for name, value in asdict(FITTED).items() if name not in _UNSCORED}
# A constant below 1 moves by its logit and any other by log(value − 1), so each keeps its side.
_IS_SMALL = np.array([value < 1.0 for value in _SHIPPED.values()])
# In those coordinates: the size of a probe, and the step for each unit of slope.
_PROBE, _RATE = 0.4, 0.04
# One failed run must not undo many pairs.
_LARGEST_DIFFERENCE = 0.7


def encode(tuning: Tuning) -> Floats:
    values = np.array([getattr(tuning, name) for name in _SHIPPED])
    return np.where(_IS_SMALL, logit(values), np.log(np.abs(values - 1.0)))


def decode(point: Floats) -> Tuning:
    values = np.where(_IS_SMALL, expit(point), 1.0 + np.exp(point))
    return replace(FITTED, **dict(zip(_SHIPPED, values.tolist(), strict=True)))


def perturbed(factor: float, rng: Generator) -> Tuning:
    """The shipped constants, each with its odds or its excess over 1 off by this factor."""
    return decode(encode(FITTED) + np.log(factor) * rng.choice([-1.0, 1.0], len(_SHIPPED)))


def fit(
    start: Tuning, scores: Iterator[Callable[[Tuning], float]], pairs: int, rng: Generator
) -> Tuning:
    """Lower the mean of `scores`, of which each pair takes the next."""
    path = [encode(start)]
    for _, score in zip(range(pairs), scores, strict=False):
        point, signs = path[-1], rng.choice([-1.0, 1.0], len(_SHIPPED))
        difference = score(decode(point + _PROBE * signs)) - score(decode(point - _PROBE * signs))
        slope = np.clip(difference, -_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE) / (2 * _PROBE)
        path.append(point - _RATE * slope * signs)
    return decode(np.mean(path[2 * len(path) // 3 :], axis=0))
