"""`check`: tests an oracle's replies against each other, and says what looks wrong."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from oracles import replies
from oracles._checks import finite_array
from oracles.contract import Floats, Infeasible, Oracle

# A cut may pass a value by this share of the terms in the comparison, which is rounding.
_CUT_NOISE = 1e-10
# The step of a difference quotient, as a share of the radius, and how closely one must agree.
_STEP, _AGREEMENT = 1e-5, 1e-2
# The most variables that are tried one by one, at two calls each.
_MOST_ENTRIES = 50


@dataclass
class Report:
    """What `check` found. `faults` maps each kind of fault to a sentence. It is true if `ok`."""

    calls: int = 0
    points: int = 0
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"No fault found: the cuts at {self.points} points hold ({self.calls} calls)."
        lines = [f"- {kind}: {sentence}" for kind, sentence in self.faults.items()]
        return "\n".join([f"The oracle looks wrong ({self.calls} calls):", *lines])


def check(
    oracle: Oracle,
    x0: Any,
    bounds: Any = None,
    *,
    concave: bool = False,
    samples: int = 30,
    radius: float | None = None,
    seed: int = 0,
) -> Report:
    """Test the subgradient inequality between points near x0, and return a report to print.

    Args:
        oracle: As for `bundle.minimize`.
        x0: The middle of the sampled points.
        bounds: SciPy's `Bounds` or a pair for each variable. No point outside them is tried.
        concave: Whether the function is meant for `bundle.maximize`.
        samples: The number of points. A fault costs up to about 120 more calls to diagnose.
        radius: How far each variable moves at most: by default max(|x0|), or 1 if that is less.
        seed: Chooses the points.

    Returns:
        A report that prints as sentences. Its `ok` says whether all was well, and `faults` has
        what was not. An exception in the oracle is such a fault. A pass is evidence, not proof.

    Raises:
        ValueError: If an argument is malformed or out of range.

    Example:
        >>> import numpy as np, oracles
        >>> oracles.check(lambda x: (np.abs(x).sum(), np.sign(x)), [1, 2]).ok
        True
        >>> oracles.check(lambda x: (np.abs(x).sum(), -np.sign(x)), [1, 2]).ok
        False
    """
    if not callable(oracle):
        raise TypeError(f"the oracle must be callable, but is a {type(oracle).__name__}")
    start = finite_array(np.atleast_1d(x0), "x0", 1)
    if not len(start):
        raise ValueError("x0 must not be empty")
    radius = max(float(np.abs(start).max()), 1.0) if radius is None else radius
    if samples < 2 or not 0.0 < radius < math.inf:
        raise ValueError("samples must be at least 2, and radius positive and finite")
    examiner = _Examiner(oracle, *_box(bounds, len(start)), -1.0 if concave else 1.0, radius, seed)
    examiner.run(start, samples)
    return examiner.report


class _Cut(NamedTuple):
    """A reply, in the sign of a convex function."""

    x: Floats
    value: float
    g: Floats
    error: float


class _Examiner:
    def __init__(
        self, oracle: Oracle, lower: Floats, upper: Floats, sign: float, radius: float, seed: int
    ) -> None:
        self.report = Report()
        if replies.takes_accuracy(oracle):
            oracle = partial(cast(Any, oracle), accuracy=0.0)
        self._oracle, self._lower, self._upper, self._sign = oracle, lower, upper, sign
        self._radii = np.minimum(radius, upper - lower)
        self._rng = np.random.default_rng(seed)
        self._rows: list[replies.Separation] = []

    def run(self, start: Floats, samples: int) -> None:
        start = np.clip(start, self._lower, self._upper)
        lengths = [0.0, *np.geomspace(1.0, 1e-2, samples - 1)]
        asked = [self._ask(self._near(start, length)) for length in lengths]
        cuts = [cut for cut in asked if cut is not None]
        self.report.points = len(cuts)
        if any(row.excess(cut.x) > replies.ROW_SLIP for row in self._rows for cut in cuts):
            self._note("domain", "An Infeasible reply cuts off a point that the oracle accepted.")
        if len(cuts) < 2:
            if self.report.ok:
                advice = "Start inside the domain, and give bounds or a smaller radius."
                self._note("domain", f"Too few points have a finite value. {advice}")
        elif self._repeats(cuts[0]) and (excess := _excess(cuts)) > 0.0:
            self._diagnose(cuts)
            side = "above" if self._sign > 0 else "below"
            self._note("inequality", f"A cut lies {excess:.3g} {side} the value at another point.")

    def _note(self, kind: str, sentence: str) -> None:
        self.report.faults.setdefault(kind, sentence)

    def _near(self, x: Floats, length: float) -> Floats:
        """A random point, reflected at the bounds so that few fall on them."""
        step = length * self._radii * self._rng.uniform(-1.0, 1.0, len(x))
        is_outside = (x + step < self._lower) | (x + step > self._upper)
        return np.clip(x + np.where(is_outside, -step, step), self._lower, self._upper)

    def _ask(self, x: Floats) -> _Cut | None:
        self.report.calls += 1
        try:
            reply = self._oracle(x.copy())
        except Exception as error:
            self._note("exception", f"The oracle raised {error!r} at x = {_shown(x)}.")
            return None
        try:
            if isinstance(reply, Infeasible):
                self._rows.append(replies.checked_separation(reply, x))
                return None
            value, subgradient, allowed = replies.unpacked(reply)
            if self._sign * value == -math.inf:
                self._note(
                    "reply", f"At x = {_shown(x)}, the value is {value}, which is unbounded."
                )
            if math.isinf(value):
                return None
            g = replies.as_floats(subgradient, len(x), "the subgradient")
            replies.require_finite(g, "the subgradient")
        except replies.OracleError as error:
            self._note("nan" if "NaN" in str(error) else "reply", f"At x = {_shown(x)}, {error}.")
            return None
        return _Cut(x, self._sign * value, self._sign * g, allowed)

    def _repeats(self, first: _Cut) -> bool:
        """Whether one point keeps its value. Noise scatters it, and a change moves it one way."""
        again = [first]
        for count in range(8):
            if count == 2 and _excess(again) == 0.0:
                break
            if (cut := self._ask(first.x)) is None:
                self._note("changing", f"x = {_shown(first.x)} had a value once, but not again.")
                return False
            again.append(cut)
        if (spread := _excess(again)) == 0.0:
            return True
        changes = np.diff([cut.value for cut in again])
        seen = f"The value at one point varies by {spread:.3g}"
        if (changes >= 0.0).all() or (changes <= 0.0).all():
            self._note("changing", f"{seen}, one way. Does the oracle keep or overwrite some data?")
        else:
            self._note("noise", f"{seen}. Fix the random seed, or declare it in Reply.error.")
        return False

    def _diagnose(self, cuts: list[_Cut]) -> None:
        """Tell wrong subgradients from right ones of a function that has the wrong shape."""
        if _excess([cut._replace(g=-cut.g) for cut in cuts]) == 0.0:
            self._note("sign", "The subgradients have the wrong sign: negated, they all hold.")
            return
        if _excess([cut._replace(value=-cut.value, g=-cut.g) for cut in cuts]) == 0.0:
            shape, call = ("concave", "maximize") if self._sign > 0 else ("convex", "minimize")
            self._note(shape, f"The function is {shape}. Use bundle.{call}, or negate the reply.")
            return
        places = cuts[1:9]
        steps = [self._near(cut.x, _STEP) - cut.x for cut in places]
        seen = np.array([self._rise(cut, step) for cut, step in zip(places, steps, strict=True)])
        claimed = np.array([cut.g @ step for cut, step in zip(places, steps, strict=True)])
        with np.errstate(all="ignore"):
            factor = np.sort(claimed / seen)[len(seen) // 2]
            fits = np.isclose(claimed, factor * seen, rtol=_AGREEMENT, atol=0.0).mean() >= 0.75
        if fits and abs(factor - 1.0) > 0.1 * _AGREEMENT:
            kind = "sign" if factor < 0.0 else "scale"
            self._note(kind, f"The subgradients are {factor:.3g} times the values' own slopes.")
        elif not self._blames_entries(places[0]):
            self._note(
                "nonconvex",
                "The slopes that were tried match the values, so the function itself may not be "
                f"{'convex' if self._sign > 0 else 'concave'}. If so, pass convex=False.",
            )

    def _rise(self, cut: _Cut, step: Floats) -> float:
        x = cut.x + step
        other = self._ask(x) if ((self._lower <= x) & (x <= self._upper)).all() else None
        return math.nan if other is None else other.value - cut.value

    def _blames_entries(self, cut: _Cut) -> bool:
        """An entry must lie between the difference quotients on its two sides."""
        tried, wrong = np.flatnonzero(self._radii)[:_MOST_ENTRIES].tolist(), []
        for j in tried:
            step = np.zeros(len(cut.x))
            step[j] = _STEP * self._radii[j]
            slopes = np.array([-self._rise(cut, -step), self._rise(cut, step)]) / step[j]
            slack = _AGREEMENT * abs(cut.g[j]) + (cut.error + _CUT_NOISE * abs(cut.value)) / step[j]
            if cut.g[j] < slopes.min() - slack or cut.g[j] > slopes.max() + slack:
                wrong.append((j, self._sign * cut.g[j], self._sign * slopes.mean()))
        if wrong:
            j, claimed, seen = wrong[0]
            self._note(
                "entry" if len(wrong) == 1 else "subgradient",
                f"At x = {_shown(cut.x)}, entry {j} of the subgradient is {claimed:.4g}, but the "
                f"values' slope is {seen:.4g}. Of {len(tried)} entries tried, {len(wrong)} wrong.",
            )
        return bool(wrong)


def _excess(cuts: list[_Cut]) -> float:
    """The furthest that a cut passes another point's value, beyond its error and rounding."""
    points, values, _, errors = (np.array(column) for column in zip(*cuts, strict=True))
    worst = 0.0
    for cut in cuts:
        excess = cut.value + (points - cut.x) @ cut.g - values - errors
        terms = abs(cut.value) + np.abs(values) + (np.abs(points) + np.abs(cut.x)) @ np.abs(cut.g)
        worst = max(worst, float(excess[excess > _CUT_NOISE * terms].max(initial=0.0)))
    return worst


def _box(bounds: Any, dim: int) -> tuple[Floats, Floats]:
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    try:
        if hasattr(bounds, "lb"):
            lower[:], upper[:] = bounds.lb, bounds.ub
        elif bounds is not None:
            lower[:] = [-np.inf if low is None else low for low, _ in bounds]
            upper[:] = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be scipy.optimize.Bounds or {dim} pairs") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError("a bound is NaN, or no point lies within the bounds")
    return lower, upper


def _shown(x: Floats) -> str:
    return np.array2string(x, precision=4, threshold=6, edgeitems=2, max_line_width=200)
