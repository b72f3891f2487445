"""Masters as they look when a run is about to meet the driver's default `tol`.

There f is near 1, and a few smooth pieces meet. Their slopes cancel, each piece has several nearly
parallel cuts with α near `tol`, and steep cuts are left over from the start. The driver then raises
t, to get an aggregate short enough for a certificate. So the predicted decrease is many orders of
magnitude below t‖g‖², and an answer that is right relative to t‖g‖² can be of no use.
"""

import itertools

import numpy as np

from qp._arrays import Floats
from qp.testing.sequences import Sequence
from qp.trace.events import Event

# Powers of two keep the numbers short to print. This one is the default `tol`.
_TOL = 2.0**-20
# A smooth piece is within `tol` of its least value at this distance, so its slopes differ by it.
_SPREAD = 2.0**-10
# How much steeper f is at the start.
_STEEP = 2.0**4
# The last puts the decrease near 1e-11 of t‖g‖². Most runs on the classic functions go further.
_TS = (1.0, 2.0**5, 2.0**10, 2.0**14)
_DIMS = (2, 3, 5, 8)


def ending(rng: np.random.Generator, number: int) -> Sequence:
    """Make the sequence of this number. It uses `add` and `solve` alone."""
    dim = _DIMS[number % len(_DIMS)]

    def numbers(*shape: int) -> Floats:
        return np.round(16 * rng.normal(size=shape)) / 16 + 0.0

    slopes = numbers(int(rng.integers(1, dim)), dim)
    slopes = np.vstack([slopes, -rng.integers(1, 5, len(slopes)) / 4 @ slopes])
    events: list[Event] = []
    ids = itertools.count()

    def add(g: Floats, alpha: float) -> None:
        events.append(Event("add", (g, float(alpha)), next(ids)))

    for g in numbers(2, dim):
        add(_STEEP * g, _STEEP * (1 + abs(numbers(1)[0])))
    for t in _TS:
        for g in slopes:
            add(g + _SPREAD * numbers(dim), _TOL * abs(numbers(1)[0]))
        events.append(Event("solve", (t,)))
    return Sequence(dim, events, _TOL)
