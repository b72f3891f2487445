"""The dual active-set iteration behind BoxDual.

With weights x ≥ 0 on the columns C, of which the cuts' sum to 1, the dual problem is

    min  t/2 · (Cx)ᵀW(Cx) + bᵀx,    and    d = −t W C x.

Where Cx nearly cancels, that formula for d is mostly rounding. So d is computed from x once, and
from then on both move by increments, driven by residuals taken from the subgradients themselves.
The first rounding then acts as one fixed and tiny change of the data, and the factor only has to
be good enough for the corrections to converge.

The *mass* Σ x·size is the scale of Cx before it cancels.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from qp._arrays import Floats, Ints
from qp.backends import checks
from qp.backends.box_dual.base import (
    VACANT,
    Base,
    advance,
    append,
    descend,
    drop,
    solve_lower,
    solve_upper,
    times_upper,
)
from qp.backends.box_dual.columns import (
    Columns,
    accumulate,
    evaluate,
    measure,
    price,
    reduced_products,
)
from qp.backends.box_dual.metric import Metric, Products, as_metric
from qp.protocol import BackendError, InfeasibleError
from qp.stores.dense import CutStore

# Relative to a column's scale.
_TIGHT = 1e-14  # an active column's excess: a little above the rounding of a dot product
_VIOLATED = 1e-12  # where a column enters: far enough above _TIGHT that an active one's twin won't
_ACCEPTED = 1e-10  # the most that any residual of a returned answer may be
# Relative to the summed sizes of a combination's terms.
_ZERO_STEP = 1e-15  # a d this small is a few units in the last place of a true zero
_DEPENDENT = 1e-13  # a shorter remainder would leave corrections under three digits a pass
_CLEAR_PIVOT = 1e-3  # a longer remainder keeps ten digits when it comes from Gram products
_USABLE_PIVOT = 3e-6  # and this one five, which is enough for a factor that is built afresh
# Ratios.
_NEGLIGIBLE = 1e-6  # looseness, beside a violation, that can wait
_ORTHOGONAL = 1e-4  # overlap, beside a remainder, that one last correction makes harmless
_COARSE = 1e-1  # an overlap that would stop corrections from converging
_COLLAPSE = 1e-2  # a fall in mass after which d carries more rounding than a fresh one would
_WIDENING = 2.0  # of a column's tolerance at each entry, so that rounding cannot sustain a cycle
# Counts.
_PASSES = 8  # of a refinement: enough for every digit at the slowest rate that _DEPENDENT allows
_RECOVERIES = 4  # fresh factors in one solve, the third of them for a cold start
_ROUNDS_PER_COLUMN = 10  # several times what hard problems take

_INDEFINITE = "the metric is not positive definite to working precision; reset or damp it"
_IMPRECISE = "BoxDual could not reach its accuracy; reset the metric or rescale the variables"
# A solve with more turns than this is long enough to let the caller look at the clock.
_TURNS_PER_PAUSE = 100


class _PrecisionError(BackendError):
    """A failure that a fresh factor or a cold start may cure."""


class _Projection(NamedTuple):
    """A column as a combination of the members, plus a remainder W-orthogonal to them."""

    amounts: Floats  # of the members, the reference included
    above: Floats  # its column of the factor
    pivot: float  # the remainder's W-norm, 0 if the column is dependent


class ActiveSet:
    """The state that survives between solves, and the steps that change it."""

    def __init__(self, store: CutStore) -> None:
        self.store = store
        self.dim = store.dim
        self.columns = Columns.empty(2 * self.dim + store.capacity)
        self.columns.norm[: 2 * self.dim] = 1.0
        self.on_pause: Callable[[], None] | None = None
        self.pivots = 0
        self.refactorizations = 0
        self.metric: Metric = as_metric(None, self.dim)
        self._products = Products(store)
        self._base = Base.empty()
        self._stale = True  # the sizes and the factor need rebuilding
        self._indefinite = False  # once seen, it holds until the next metric
        self._t = 1.0
        self._d: Floats = np.zeros(self.dim)
        self._peak_mass = 0.0

    @property
    def members(self) -> Ints:
        """A view of the active columns, the reference first."""
        return self._base.members[: self._base.length[0]]

    def set_metric(self, metric: Metric) -> None:
        self.metric = metric
        self._indefinite = not metric.root.all()
        self._stale = True

    def size_of(self, vector: Floats) -> float:
        scaled = self.metric.root * vector
        return math.sqrt(scaled @ scaled)

    def retire(self, column: int) -> None:
        """Take a column out of the problem."""
        if self.columns.active[column]:
            self._drop(int((self.members == column).argmax()))
        self.columns.live[column] = False
        self._products.forget(column - 2 * self.dim)

    def solve(self, t: float) -> tuple[Floats, float]:
        """Return d and v, and leave the optimal weights on the members."""
        self._t = t
        for attempt in range(_RECOVERIES):
            try:
                return self._iterate()
            except _PrecisionError:
                # An ill-conditioned active set leaves errors in the factor that outlast it.
                self._stale = True
                if attempt == _RECOVERIES // 2:
                    self._restart()
        return self._iterate()

    def _restart(self) -> None:
        """Forget the active set, which may itself be the trouble."""
        self.columns.active[:] = False
        self._base = Base.empty()

    def _iterate(self) -> tuple[Floats, float]:
        """Enter violated columns and tighten the active ones until the answer checks out."""
        self._start()
        columns, stalls, negligible = self.columns, 0, _NEGLIGIBLE
        for turn in range(1, 1 + _ROUNDS_PER_COLUMN * (1 + np.count_nonzero(columns.live))):
            if self.on_pause is not None and turn % _TURNS_PER_PAUSE == 0:
                self.on_pause()
            reference = self._base.members[0]
            v = evaluate(self.store.vectors, columns, reference, self._d)
            entering, violation, looseness = price(columns, reference)
            if looseness > max(_TIGHT, negligible * violation) and stalls < _PASSES:
                pivots = self.pivots
                self._tighten()
                stalls += self.pivots == pivots
            elif entering >= 0:
                if not self._enter(entering):
                    negligible = 0.0  # the easing is tiny, and has to take effect
                stalls = 0
            elif looseness > _ACCEPTED:
                break
            elif self._is_stationary():
                return self._d, v
            else:
                self._recompute_d()
        raise _PrecisionError(_IMPRECISE)

    def _start(self) -> None:
        """Turn what the events have left into a factored, dual feasible start."""
        columns = self.columns
        if self._indefinite:
            raise BackendError(_INDEFINITE)
        if self._stale:
            columns.size[: 2 * self.dim].reshape(2, -1)[:] = self.metric.root
            measure(self.store.vectors, columns)
        if self.members[0] == VACANT:
            cuts = np.flatnonzero(columns.live & (columns.cut > 0))
            alone = self._t / 2 * columns.size[cuts] ** 2 + columns.rhs[cuts]
            self._seat(cuts[alone.argmin()])
        if self._stale and len(self.members) > 1:
            self._refactor()
        self._stale = False
        columns.tolerance[:] = _VIOLATED
        columns.margin[:] = 0.0
        self._recompute_d()

    def _refactor(self) -> None:
        """Factor the members' Gram matrix, and append one by one those that it cannot resolve."""
        columns, n = self.columns, self.dim
        stored, bounds = self.members[self.members >= 2 * n], self.members[self.members < 2 * n]
        stored = stored[np.lexsort((columns.size[stored], -columns.cut[stored]))]
        bounds = bounds[np.argsort(bounds % n)]
        reference, others = stored[0], np.concatenate([stored[1:], bounds])

        # Cuts come first and the reference heads them, so their differences are two slices.
        cuts = int(columns.cut[others].sum())
        whole = self.metric.gram(self._products, stored - 2 * n, bounds % n)
        gram = whole[1:, 1:]
        gram[:, :cuts] -= whole[1:, :1]
        gram[:cuts, :cuts] -= whole[1 : cuts + 1, 0] - whole[0, 0]
        sizes = columns.size[others] + columns.cut[others] * columns.size[reference]
        sizes[(n <= others) & (others < 2 * n)] *= -1.0
        gram = gram / sizes
        gram /= sizes[:, None]
        factor, order, rank, _ = dpstrf(gram.T, tol=_USABLE_PIVOT**2, overwrite_a=True)
        # LAPACK takes any positive first pivot.
        rank = rank if factor[0, 0] > _USABLE_PIVOT else 0
        kept, left = order[:rank] - 1, others[order[rank:] - 1]

        self._base.length[0] = rank + 1
        self.members[0], self.members[1:] = reference, others[kept]
        self._base.factor[1 : rank + 1, 1 : rank + 1] = factor[:rank, :rank] * abs(sizes[kept])
        self.refactorizations += 1
        columns.active[left] = False
        for column in left:
            projection = self._project(column)
            if projection.pivot:
                append(self._base, columns, column, projection.above, projection.pivot)

    def _recompute_d(self) -> None:
        """Put the cuts' weights back on the simplex, and compute d from the weights."""
        columns, members = self.columns, self.members
        weights, cut = columns.weight[members], columns.cut[members]
        # With a zero reference these weights are 0, which corrections would only approach.
        if not weights @ cut > 0 or (columns.size[members[0]] == 0 and self._is_homogeneous()):
            weights[:] = 0.0
            weights[0] = 1.0
        weights[cut > 0] /= weights @ cut
        columns.weight[members] = weights
        z = self._combine(members, weights)
        self._d = -self._t * self._image(z)
        self._peak_mass = self._mass()

    def _tighten(self) -> None:
        """Correct d and the weights until every member holds with equality."""
        columns = self.columns
        for _ in range(_PASSES):
            step = self._descend()
            if step is None:
                return
            # Updated, not recomputed: fresh rounding in each pass would be amplified anew.
            members = self.members
            excess = columns.excess[members] - columns.cut[members] * columns.excess[members[0]]
            excess += reduced_products(self.store.vectors, columns.cut, members, step)
            columns.excess[members] = excess
            if (abs(excess) <= _TIGHT * columns.scale[members]).all():
                break
        # A vertex at 0 has no scale to be tight against, short of being hit exactly.
        if self._is_homogeneous() and self._is_small(self._d, _ZERO_STEP):
            self._d[:] = 0.0

    def _enter(self, column: int) -> bool:
        """Make a violated column active: the thesis's rank check, exchange and augmentation.

        Return False if the members that contradict it were eased instead.
        """
        columns = self.columns
        columns.tolerance[column] = min(_WIDENING * columns.tolerance[column], _ACCEPTED)
        projection = self._project(column)
        weight = 0.0
        while not projection.pivot:
            # Trading the members for a dependent column leaves d where it is.
            blocking, step = advance(self._base, columns.weight, -projection.amounts, math.inf)
            if blocking < 0:
                self._ease(column, projection.amounts)
                if weight:
                    self._recompute_d()
                return False
            weight += step
            self._drop(blocking)
            if self.members[0] == VACANT:
                self._seat(column)
                return True
            projection = self._project(column)
        # Without the members' own errors, the step is sure to raise the new weight.
        columns.excess[self.members] = 0.0
        self._append(column, weight, projection)
        self._descend()
        return True

    def _ease(self, column: int, amounts: Floats) -> None:
        """Loosen the members that contradict a column, if rounding in the data explains it.

        Redundant or nearly parallel equalities seldom have an exact common point.
        """
        columns, against = self.columns, self.members[amounts < 0]
        shares = -amounts[amounts < 0]
        gap = columns.excess[column] + shares @ columns.excess[against]
        conflict = gap / (columns.scale[column] + shares @ columns.scale[against])
        if 2 * conflict > _ACCEPTED:
            raise InfeasibleError(checks.NO_DIRECTION)
        eased = np.append(against, column)
        columns.margin[eased] += max(2 * conflict, 10 * _TIGHT)
        if columns.margin[eased].max() > _ACCEPTED:
            raise _PrecisionError(_IMPRECISE)

    def _project(self, column: int) -> _Projection:
        """Split a column along the members, by Gram products if they leave a clear remainder.

        Otherwise the remainder is formed and orthogonalized, which resolves twice the digits.
        """
        columns, members, n = self.columns, self.members, self.dim
        pair = np.array([column, members[0]])
        remainder = self._combine(pair, np.array([1.0, -columns.cut[column]]))
        if column < 2 * n:
            image = remainder[column % n] * self.metric.column(column % n)
        else:
            image = self.metric.times(remainder)
        amounts = np.zeros(len(members))
        for attempt in range(_PASSES):
            overlap = reduced_products(self.store.vectors, columns.cut, members, image)
            solve_lower(self._base, overlap)
            shared = overlap @ overlap
            square = remainder @ image - shared
            correction = overlap.copy()
            solve_upper(self._base, columns.cut, correction)
            amounts += correction
            # Not summed up, or a large first estimate would leave its rounding here.
            amounts[0] = columns.cut[column] - columns.cut[members[1:]] @ amounts[1:]
            terms = columns.size[column] + abs(amounts) @ columns.size[members]
            if not attempt and square > (_CLEAR_PIVOT * terms) ** 2:
                return _Projection(amounts, overlap, math.sqrt(square))
            # Formed anew, because the first amounts may have been far larger than the true ones.
            remainder = self._combine(np.append(members, column), np.append(-amounts, 1.0))
            if self.size_of(remainder) <= _DEPENDENT * terms:
                return _Projection(amounts, overlap, 0.0)
            if attempt and shared < _ORTHOGONAL**2 * square:
                break
            image = self._image(remainder)
        if not shared < _COARSE**2 * square:
            raise _PrecisionError(_IMPRECISE)
        return _Projection(amounts, times_upper(self._base, amounts), math.sqrt(square))

    def _descend(self) -> Floats | None:
        """Remove the members' excess. Return the step in d, or None if d was computed anew."""
        start = self.members.copy()
        changes = descend(self._base, self.columns, self._t)
        self.pivots += len(start) - len(self.members)
        mass = self._mass()
        if mass < _COLLAPSE * self._peak_mass:
            self._recompute_d()
            return None
        self._peak_mass = max(mass, self._peak_mass)
        step = -self._t * self.metric.times(self._combine(start, changes))
        self._d += step
        return step

    def _seat(self, cut: int) -> None:
        """Make a cut the reference while no other is active, which leaves the factor as it is."""
        self._base.members[0] = cut
        self.columns.active[cut] = True
        self.columns.weight[cut] = 1.0
        self.pivots += 1

    def _append(self, column: int, weight: float, projection: _Projection) -> None:
        count = len(self.members)
        if count == len(self._base.members):
            self._base = self._base.grown(count + count // 2 + 8)
        self.columns.weight[column] = weight
        append(self._base, self.columns, column, projection.above, projection.pivot)
        self.pivots += 1

    def _drop(self, position: int) -> None:
        drop(self._base, self.columns, position)
        self.pivots += 1

    def _combine(self, members: Ints, amounts: Floats) -> Floats:
        total = np.zeros(self.dim)
        accumulate(self.store.vectors, members, amounts, total)
        return total

    def _image(self, x: Floats) -> Floats:
        """Return Wx, unless x has a negative curvature that rounding does not explain."""
        image = self.metric.times(x)
        curvature = x @ image
        if curvature < 0 and curvature < -_ACCEPTED * self.size_of(x) ** 2:
            self._indefinite = True
            raise BackendError(_INDEFINITE)
        return image

    def _mass(self) -> float:
        members = self.members
        return float(self.columns.weight[members] @ self.columns.size[members])

    def _is_small(self, step: Floats, tolerance: float) -> bool:
        """Say whether a step in d is small beside the terms that make up d."""
        return abs(step / self.metric.root).max() <= tolerance * self._t * self._mass()

    def _is_homogeneous(self) -> bool:
        """Say whether d = 0 makes every member tight."""
        members = self.members
        rhs = self.columns.rhs[members]
        return bool((rhs == self.columns.cut[members] * rhs[0]).all())

    def _is_stationary(self) -> bool:
        """Check the two conditions that pricing takes for granted: d = −tWCx, and Σθ = 1."""
        members = self.members
        weights = self.columns.weight[members]
        gap = self._d + self._t * self._image(self._combine(members, weights))
        on_simplex = abs(float(weights @ self.columns.cut[members]) - 1) <= _ACCEPTED
        return on_simplex and self._is_small(gap, _ACCEPTED)
