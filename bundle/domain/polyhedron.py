"""Bounds and rows, with the tests that decide whether a point meets them, or no point does."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bundle._types import Floats

# A row holds if its violation is below this share of its terms.
FEASIBLE = 1e-13
# Rows that disagree by less than this share of their terms are taken to agree.
DISAGREEMENT = 1e-9
# In a sum of rows, a column that cancels to this share of its terms is zero but for rounding.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Polyhedron:
    """lower ≤ y ≤ upper and Ay ≤ b. No test here depends on the units of a row or a variable.

    A row may be passed by its `leeway` where that is positive, and by rounding elsewhere.
    """

    lower: Floats
    upper: Floats
    A: sparse.csr_array
    magnitudes: sparse.csr_array
    b: Floats
    leeway: Floats

    def clip(self, y: Floats) -> Floats:
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def terms(self, y: Floats) -> Floats:
        return np.abs(self.b) + self.magnitudes @ np.abs(y)

    def allowed(self, y: Floats, slack: float) -> Floats:
        """How far y may pass each row, if rows are eased by the share `slack` of their terms."""
        terms = self.terms(y)
        return np.where(self.leeway > 0.0, self.leeway, FEASIBLE * terms) + slack * terms

    def beyond(self, y: Floats, slack: float) -> Floats:
        """How much further than is allowed y passes each row."""
        return self.A @ y - self.b - self.allowed(y, slack)

    def holds(self, y: Floats, slack: float) -> bool:
        return bool((self.beyond(y, slack) <= 0.0).all())

    def disagreement(self, weights: Floats, y: Floats) -> float:
        """The share of their terms at y by which these weights prove the rows to disagree.

        It is positive if the weighted sum of the rows holds nowhere in the box (Farkas's lemma).
        """
        normal = weights @ self.A
        normal[np.abs(normal) <= _CANCELLED * (weights @ self.magnitudes)] = 0.0
        moves = np.where(normal > 0.0, self.lower, self.upper) - y
        least = normal[normal != 0.0] @ moves[normal != 0.0] + weights @ (self.A @ y - self.b)
        return float(least / (weights @ self.terms(y))) if least > 0.0 else 0.0
