"""The rounds around `kernels`: refresh, take steps, and certify what the steps claim.

Algorithm 2 can cycle. With the points (0, 1), (1, 2), (−1, 2), k = 1 and all weight on the first,
it exchanges the other two for ever: only both together improve the design. When it stalls, the
deferred points give way to anchors, which are made-up points on the current axis with a small
weight. They keep M regular, so that any point may enter or leave. Each refresh moves them to the
new axis, which makes the rounds a proximal-point method in E whose limit owes them nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from qp import validation
from qp._arrays import Floats, as_positive
from qp.standalone.cylinder import kernels
from qp.standalone.cylinder.points import completion, spans, starting_weights, weighted_rows
from qp.standalone.result import Status

# A step that leaves less than this share of det M has lost over half the factor's digits.
_SINGULAR = 1e-9

# Rounding in a variance, relative to k. No tolerance below it can be certified.
_VARIANCE_NOISE = 1e-13

# The steps aim a little inside the tolerance, so that rounding cannot fail the certificate.
_AIM = 63 / 64

# The drift allowed in a variance, as a share of the tolerance: too little to misdirect a step.
_DRIFT = 0.25

# A refresh costs about as much as n steps, or a hundred if n is small, so it adds a few percent.
_STEPS_PER_COORDINATE, _LEAST_STEPS = 40, 2000

# An anchor's first and least weight, against 1 for all the points. Less lets the axis move farther
# in a round. The least keeps every drop clear of _SINGULAR.
_FIRST_ANCHOR, _LEAST_ANCHOR = 1e-2, 1e-7

# What may be left of the normal equations (2.8), relative to K and to whitened z: the rounding of
# the least regular factor. It is also charged to the error and the gap, at twice its size.
_IMBALANCE = 1e-9

# Rounds that may end early, on trouble or on a claim that fails its certificate, before giving up.
_SETBACKS = 300

_MESSAGES = {
    Status.OPTIMAL: "The weights are optimal to within tol.",
    Status.MAX_ITER: "The limit of iterations was reached; raise max_iter or tol.",
    Status.INACCURATE: "Rounding kept the answer from meeting tol; rescale the data or raise tol.",
}
_LOST_RANK = "The next step would lose rank, which Algorithm 1 cannot do; use defer=True."


class Settings(NamedTuple):
    tol: float
    defer: bool
    price_all: bool
    max_iter: int


class Certificate(NamedTuple):
    """The triple (u, K, E) of the paper's Definition 2.1, and the variances ω that it gives."""

    weights: Floats
    root: Floats  # lower triangular, with K = root @ root.T
    axes: Floats
    variances: Floats
    imbalance: float  # the residual of (2.8), as for _IMBALANCE

    def meets(self, tol: float) -> bool:
        return self.error + 2.0 * self.imbalance <= tol and self.imbalance <= _IMBALANCE

    @property
    def error(self) -> float:
        """The least ε for which the triple is ε-approximately optimal."""
        ratios = self.variances / len(self.root)
        return float(max(ratios.max() - 1.0, 1.0 - ratios[self.weights > 0.0].min()))

    @property
    def gap(self) -> float:
        """The bound of Lemma 2.4 on how far ln det K is below its maximum."""
        k = len(self.root)
        return k * float(np.log(max(self.variances.max() / k, 1.0)) + 2.0 * self.imbalance)


class CertifiedDesign(NamedTuple):
    status: Status
    message: str
    nit: int
    certificate: Certificate

    def inaccurate(self) -> "CertifiedDesign":
        return self._replace(status=Status.INACCURATE, message=_MESSAGES[Status.INACCURATE])


def settings(tol: float, defer: bool, pricing: str, max_iter: int) -> Settings:
    """Validate the options that the entry points share."""
    if pricing not in ("extremes", "all"):
        raise ValueError(f"pricing must be 'extremes' or 'all', not {pricing!r}")
    if as_positive(tol, "tol") >= 1.0:
        raise ValueError(f"tol is a relative error and must be below 1, not {tol}")
    limit = validation.count(max_iter, "max_iter")
    return Settings(float(tol), bool(defer), pricing == "all", limit)


def solve(X: Floats, k: int, start: Any, options: Settings) -> CertifiedDesign:
    """Maximize ln det K over the weights of the columns of X, which are whitened."""
    run = _Run(X, k, starting_weights(X, start), options)
    setbacks = 0
    while True:
        reason = run.take_steps()
        if reason == kernels.CONVERGED:
            certificate = run.certificate()
            if certificate.meets(options.tol):
                return CertifiedDesign(
                    Status.OPTIMAL, _MESSAGES[Status.OPTIMAL], run.nit, certificate
                )
            if certificate.meets(_VARIANCE_NOISE):
                return _give_up(run, options.tol, Status.INACCURATE)
        if run.nit >= options.max_iter:
            return _give_up(run, options.tol, Status.MAX_ITER)
        if reason == kernels.STALLED and not options.defer:
            return _give_up(run, options.tol, Status.INACCURATE, _LOST_RANK)
        setback = reason not in (kernels.REFRESH, kernels.VERTEX)
        setbacks += setback
        if setbacks > _SETBACKS:
            return _give_up(run, options.tol, Status.INACCURATE)
        run.refresh()
        # One setback may be drift, which the refresh has cured.
        if options.defer and (reason == kernels.STALLED or setbacks > 1 or run.is_jammed()):
            run.anchor(lighten=reason == kernels.CONVERGED)


def _give_up(run: "_Run", tol: float, status: Status, message: str = "") -> CertifiedDesign:
    """End with this status, unless the very last step happened to reach the tolerance."""
    certificate = run.last_certificate()
    if certificate.meets(tol):
        status, message = Status.OPTIMAL, ""
    return CertifiedDesign(status, message or _MESSAGES[status], run.nit, certificate)


class _Run:
    """The kernels' state, with the deferred points or the anchors that keep M regular."""

    def __init__(self, X: Floats, k: int, weights: Floats, options: Settings) -> None:
        self._max_iter = options.max_iter
        self._r = len(X) - k
        self._state = s = kernels.Design(X, k)
        s.w[:] = weights
        self._deferred = np.empty(0, np.int64)
        self._anchor = _FIRST_ANCHOR
        self._values = [-np.inf]  # ln det K at each refresh
        s.tol = _AIM * max(options.tol, _VARIANCE_NOISE)
        s.drift, s.singular = _DRIFT * s.tol, _SINGULAR
        s.defer, s.price_all = options.defer, options.price_all
        if options.defer:
            self._complete()
        if not spans(X, self._state.w):
            raise ValueError(
                "the points with a weight in start do not span the space; "
                "give more of them a weight, or leave start out"
            )
        self.refresh()

    @property
    def nit(self) -> int:
        return self._state.nit

    def take_steps(self) -> int:
        """Run the kernels until the next refresh is due. Return why they stopped."""
        s = self._state
        limit = min(max(_STEPS_PER_COORDINATE * len(s.X), _LEAST_STEPS), self._max_iter - self.nit)
        reason, self._deferred = s.iterate(self._deferred, limit)
        if reason == kernels.VERTEX:
            self._complete()
        return reason

    def refresh(self) -> None:
        """Compute L and the variances from the weights alone, which ends all drift. O(mn²)."""
        s, r = self._state, self._r
        if s.anchored:
            anchors = np.sqrt(self._anchor) * np.hstack([np.eye(r), -self._axes().T])
            self._factor(np.vstack([weighted_rows(s.X, s.w), anchors]))
        else:
            s.w[:] = self._design()
            s.w[self._deferred] = 1.0 / len(s.X)
            self._factor(weighted_rows(s.X, s.w))
        U = s.factor.triangle()
        solved = _inverse(U).T @ s.X
        s.zeta[:], s.omega[:] = _squared_lengths(solved[:r]), _squared_lengths(solved[r:])
        self._values.append(2.0 * np.log(np.abs(U.diagonal()[r:])).sum())

    def is_jammed(self) -> bool:
        """Say whether the last round gained nothing, or left M nearly singular."""
        return self._values[-1] <= self._values[-2] or self._state.zeta.max() * _LEAST_ANCHOR > 1.0

    def anchor(self, *, lighten: bool) -> None:
        """Replace the deferred points by anchors, or make the anchors lighter for later rounds."""
        s = self._state
        if not s.anchored:
            s.w[:] = self._design()
            self._deferred = self._deferred[:0]
            # The certificate leaves the anchors out, which moves the variances a little.
            s.anchored, s.defer, s.tol = True, False, s.tol / 2
            self.refresh()
        elif lighten:
            self._anchor = max(self._anchor / 4, _LEAST_ANCHOR)

    def certificate(self) -> Certificate:
        """Compute K and the variances from the design and the axis alone. O(mnk)."""
        X, weights, axes = self._state.X, self._design(), self._axes()
        rows, to_base = weighted_rows(X, weights), np.hstack([axes, np.eye(self._state.k)])
        orthonormal, upper = np.linalg.qr(rows @ to_base.T)
        variances = _squared_lengths(_inverse(upper).T @ to_base @ X)
        imbalance = float(np.linalg.norm(orthonormal.T @ rows[:, : self._r]))
        return Certificate(weights, upper.T, axes, variances, imbalance)

    def last_certificate(self) -> Certificate:
        """End the run with a certificate that keeps (2.8), so that its gap is a proof."""
        self.refresh()
        certificate = self.certificate()
        if certificate.imbalance <= _IMBALANCE:
            return certificate
        # This share of equal weights does what the anchors did, and costs K about twice as much.
        s, share = self._state, min(certificate.imbalance, 1.0)
        s.w[:] = (1.0 - share) * certificate.weights + share / len(s.w)
        self._deferred = self._deferred[:0]
        self._factor(weighted_rows(s.X, s.w))
        return self.certificate()

    def _design(self) -> Floats:
        weights = self._state.w.copy()
        weights[self._deferred] = 0.0
        return weights / weights.sum()

    def _axes(self) -> Floats:
        """Return E = −L_yz L_zz⁻¹."""
        U, r = self._state.factor.triangle(), self._r
        return -(_inverse(U[:r, :r]) @ U[:r, r:]).T

    def _complete(self) -> None:
        """Defer further points until the z block of M is regular."""
        s = self._state
        added = completion(s.X[: self._r], s.w)
        s.w[added] = 1.0 / len(s.X)
        self._deferred = np.union1d(self._deferred, added)

    def _factor(self, rows: Floats) -> None:
        self._state.factor.assign(np.linalg.qr(rows, mode="r"))


def _inverse(upper: Floats) -> Floats:
    return lapack.dtrtri(upper)[0] if len(upper) else upper


def _squared_lengths(columns: Floats) -> Floats:
    return np.einsum("ij,ij->j", columns, columns)
