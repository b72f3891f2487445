"""Test problems with known optima: small classics, random generators and scalable functions."""

from oracles.problems._classics import (
    CLASSICS,
    cb2,
    cb3,
    dem,
    goffin,
    l1hilb,
    lq,
    maxquad,
    mifflin1,
    ql,
    shor,
)
from oracles.problems._generated import max_affine, valley
from oracles.problems._problem import Problem
from oracles.problems._scalable import SCALABLE

__all__ = [
    "CLASSICS",
    "SCALABLE",
    "Problem",
    "cb2",
    "cb3",
    "dem",
    "goffin",
    "l1hilb",
    "lq",
    "max_affine",
    "maxquad",
    "mifflin1",
    "ql",
    "shor",
    "valley",
]
