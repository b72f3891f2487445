"""Small oracles and checks that the driver's tests share."""

import numpy as np

from bundle import Status, assembly
from bundle.link import backends

CENTRE = np.array([1.0, -2.0, 3.0])


def distance(x):
    """1 + ‖x − CENTRE‖₁, which is least at CENTRE."""
    return 1 + np.abs(x - CENTRE).sum(), np.sign(x - CENTRE)


def linear(cost):
    cost = np.array(cost, dtype=float)
    return lambda x: (cost @ x, cost)


def negated(oracle):
    return lambda x: tuple(-part for part in oracle(x))


class Watched:
    """An oracle that keeps the points that it was asked about."""

    def __init__(self, oracle):
        self.oracle, self.points = oracle, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.oracle(x)


def assert_optimal(result, optimum, tol=1e-6, status=Status.OPTIMAL):
    """A success within tol, relative to the optimum, or absolute where that is zero."""
    assert result.status == status, result.message
    assert result.success
    assert abs(result.fun - optimum) <= tol * (abs(optimum) or 1)


def assert_no_false_success(result, optimum, tol=1e-6):
    assert not result.success or abs(result.fun - optimum) <= tol * (abs(optimum) or 1)


def assert_certificate_holds(result, function, points, sign=1, size=1.0):
    z, error = result.certificate.subgradient, result.certificate.error
    assert error >= 0
    for y in points:
        value, change = function(y)[0], z @ (y - result.x)
        rounding = 1e-12 * (size + abs(value) + np.abs(z) @ np.abs(y - result.x))
        assert sign * (value - result.fun - change) >= -error - rounding


def around(x, count=30):
    """Points at distances from 1e-4 to 10."""
    steps = np.random.default_rng(0).normal(size=(count, len(x)))
    return x + np.geomspace(1e-4, 10, count)[:, None] * steps


def override(monkeypatch, kind, name, function):
    """A compiled class cannot be patched, so whatever builds one gets a subclass in its place."""
    subclass = type(kind.__name__, (kind,), {name: lambda *args: function(*args)})
    builder = backends if kind.__name__ == "Link" else assembly
    monkeypatch.setattr(builder, kind.__name__, subclass)
