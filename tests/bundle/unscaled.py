"""Fits on raw features, whose optima come from HiGHS on an orthonormal basis of tame ones."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog


class Fit(NamedTuple):
    """‖Ax − b‖₁ from x = 0."""

    A: np.ndarray
    b: np.ndarray
    optimum: float

    @property
    def x0(self):
        return np.zeros(self.A.shape[1])

    def __call__(self, x):
        residuals = self.A @ x - self.b
        return np.abs(residuals).sum(), np.sign(residuals) @ self.A


def least_deviation(A, b):
    Q = np.linalg.qr(A)[0]
    return -linprog(-b, A_eq=Q.T, b_eq=np.zeros(Q.shape[1]), bounds=(-1, 1)).fun


def timestamps(seed, span=86_400.0, ticks=1.0):
    """A line through readings at Unix times, within `span` seconds of `ticks` each."""
    rng = np.random.default_rng(seed)
    share = rng.random(60)
    times, b = (1.7e9 + span * share) * ticks, 20 + 10 * share + rng.laplace(size=60)
    return Fit(np.vander(times, 2), b, least_deviation(np.vander(times - times[0], 2), b))


def years(seed, degree=2):
    """A polynomial in the year."""
    year, centred = np.arange(1980.0, 2025.0), np.linspace(-1, 1, 45)
    b = 50 + 20 * centred**degree + np.random.default_rng(seed).normal(size=45)
    optimum = least_deviation(np.vander(centred, degree + 1), b)
    return Fit(np.vander(year, degree + 1), b, optimum)


def columns(seed, n=6, orders=16):
    """Features whose sizes span so many orders of magnitude."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4 * n, n))
    b = A @ rng.normal(size=n) + rng.normal(size=4 * n)
    return Fit(A * np.logspace(-orders / 2, orders / 2, n), b, least_deviation(A, b))


def walls(seed, weight=1e6, n=6):
    """Two equations as an exact penalty, which is tight at the start."""
    A, b, _ = columns(seed, n, orders=0)
    E = np.random.default_rng([seed, 1]).normal(size=(2, n))
    optimum = least_deviation(A @ null_space(E), b)
    return Fit(np.vstack([A, weight * E]), np.append(b, [0, 0]), optimum)
