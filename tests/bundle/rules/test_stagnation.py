"""A run that makes no progress ends soon, and says why."""

import numpy as np
import pytest

import bundle
import qp
from bundle import Status
from tests.bundle.support import assert_optimal
from tests.bundle.unscaled import columns, timestamps, walls, years


class Coarse(qp.TT):
    """A backend whose steps have one digit."""

    def solve(self, t):
        s = super().solve(t)
        d = s.d + 0.3 * np.abs(s.d).max() * np.cos(np.arange(len(s.d)))
        return qp.Solution(d, s.v, s.ids, np.full(len(s.ids), 1 / len(s.ids)))


@pytest.mark.parametrize(
    ("fit", "options", "cause"),
    [
        (columns(0, orders=0), {"backend": Coarse}, "The backend Coarse"),
        (years(0), {"max_cuts": 2, "tol": 0.01}, "raise max_cuts"),
        (years(0), {"metric": "identity"}, "no full metric"),
        (walls(0, weight=1e12), {}, "ounding"),
    ],
    ids=["backend", "max_cuts", "metric", "rounding"],
)
def test_a_stall_comes_soon_and_names_its_cause(fit, options, cause):
    result = bundle.minimize(fit, fit.x0, **options)
    assert result.status == Status.STALLED
    assert cause in result.message
    assert result.nfev <= 1500


@pytest.mark.parametrize("t0", [1e-30, 1e10])
def test_a_master_that_is_lost_in_rounding_gets_a_smaller_t(t0):
    for fit in timestamps(0), years(0):
        assert_optimal(bundle.minimize(fit, fit.x0, t0=t0), fit.optimum)
