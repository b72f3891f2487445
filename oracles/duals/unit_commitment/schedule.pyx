"""A thermal unit's best schedule at given prices, by an exact dynamic program.

A schedule is a sequence of runs. The outer program is a shortest path over the starts and the stops
of runs. The inner one dispatches a run, and carries its cost as a convex piecewise linear function
of the last output p, which is measured above the unit's minimum.

At a reserve price μ ≥ 0 a unit offers all the reserve that it can, min(top, q + ramp_up) − p, where
q is the output before. Its cost is a convex term in q plus a linear one in p, so reserve needs no
state of its own.

Time is O(periods²) steps, each linear in a curve's breakpoints.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from oracles._kernel cimport Scratch, scratch
from oracles.duals.relaxation cimport Subproblem
from oracles.duals.unit_commitment.curves cimport Curve, Point, add, lowest, spread, value_at

import numpy as np

cdef enum:
    # Stops that are in no period.
    BEFORE_HORIZON = -1
    NO_SCHEDULE = -2


cdef struct Limits:
    # As `thermal_unit.Limits` explains them.
    double minimum, span, ramp_up, ramp_down, start_top, stop_top, initial, slack
    int64_t up_time, down_time, held, time_down
    bint was_on, must_run


cdef struct Unit:
    Limits limits
    Py_ssize_t periods
    Curve production
    Py_ssize_t categories  # of start-ups, from the hottest
    const int64_t* lags
    const double* start_costs


cdef struct Period:
    Curve stage  # its own cost, less the reserve's term in q
    double reward  # μ
    double turn  # the best q if the ramps allow it
    double[2][2] alone  # if no ramp can bind, its least cost by whether it starts and ends a run
    double run  # the least cost of the run in hand, if that stops here
    double stopped  # the least cost up to a stop here
    Py_ssize_t start  # the best start before that stop
    Py_ssize_t stop  # the best stop before a start here


cdef struct Work:
    Period* periods  # with one more, in which a run that lasts to the end stops
    Curve past, following, window
    Py_ssize_t room  # of each of those curves


@cython.final
cdef class Scheduler(Subproblem):
    """A `thermal_unit.Unit` over some periods.

    Its variables are the output, the reserve and the commitment by period, and then its own cost.
    """

    cdef Unit unit

    def __cinit__(self, unit, Py_ssize_t periods):
        cdef const double[:, ::1] production = unit.production
        cdef const int64_t[::1] lags = unit.lags
        cdef const double[::1] start_costs = unit.start_costs
        self.size, self.unit.periods = 3 * periods + 1, periods
        self.unit.limits = unit.limits._asdict()
        self.unit.production = Curve(<Point*>&production[0, 0], production.shape[0])
        self.unit.categories, self.unit.lags = lags.shape[0], &lags[0]
        self.unit.start_costs = &start_costs[0]

    def cost_of(self, answer):
        """The own cost of an answer's schedule."""
        cdef const double[::1] x = np.ascontiguousarray(answer, np.float64)
        if x.shape[0] != self.size:
            raise ValueError(f"expected {self.size} variables, but got {x.shape[0]}")
        cdef const Unit* unit = &self.unit
        cdef Py_ssize_t t, stop = BEFORE_HORIZON
        cdef bint is_on, was_on = unit.limits.was_on
        cdef double cost = 0.0
        for t in range(unit.periods):
            is_on = x[2 * unit.periods + t] > 0.0
            if is_on:
                cost += value_at(unit.production, x[t] - unit.limits.minimum)
            if is_on and not was_on:
                cost += start_cost(unit, stop, t)
            if was_on and not is_on:
                stop = t
            was_on = is_on
        return cost

    cdef bint find(self, const double* prices, double* x) except -1:
        # The last variable is the schedule's own cost, which a row added later may weigh.
        if not prices[self.size - 1] > 0.0:
            raise ValueError("a unit's cost must keep a positive reduced cost")
        cdef Py_ssize_t t, periods = self.unit.periods, points = self.unit.production.size
        cdef Work work
        # A period adds its own breakpoints, one for the reserve and one for the ramps.
        work.room = (periods + 1) * (points + 3)
        cdef Scratch by_period = scratch((periods + 1) * sizeof(Period))
        cdef Scratch curves = scratch((3 * work.room + periods * points) * sizeof(Point))
        cdef Point* at = <Point*>curves.memory
        work.periods = <Period*>by_period.memory
        work.past, work.following = Curve(at, 0), Curve(at + work.room, 0)
        work.window = Curve(at + 2 * work.room, 0)
        for t in range(periods):
            work.periods[t].stage = Curve(at + 3 * work.room + t * points, points)
        with nogil:
            x[self.size - 1] = schedule(&self.unit, &work, prices, x)
        return x[self.size - 1] < INFINITY


cdef double schedule(const Unit* unit, Work* work, const double* prices, double* x) noexcept nogil:
    """Write the best schedule over the zeros of x. Returns its own cost, or ∞ for none."""
    cdef Py_ssize_t t, first, periods = unit.periods
    cdef double cost = 0.0
    price_stages(unit, work.periods, prices)
    cdef Py_ssize_t stop = best_runs(unit, work)
    if stop == NO_SCHEDULE:
        return INFINITY
    while stop > 0:
        first = work.periods[stop].start
        dispatch(unit, work, first, stop, x)
        stop = work.periods[first].stop
        if is_start(unit, first):
            cost += start_cost(unit, stop, first)
    for t in range(periods):
        if x[2 * periods + t] > 0.0:
            cost += value_at(unit.production, x[t])
            x[t] += unit.limits.minimum
            if prices[periods + t] > 0.0:
                x[periods + t] = 0.0
    return cost


cdef void price_stages(const Unit* unit, Period* periods, const double* prices) noexcept nogil:
    """Make each period's curve and reward, in units of the schedule's own cost."""
    cdef Py_ssize_t t, i, count = unit.periods
    cdef double output, fixed, slope, weight = prices[3 * count]
    cdef Point point
    for t in range(count):
        output, periods[t].reward = prices[t] / weight, max(-prices[count + t] / weight, 0.0)
        fixed = prices[2 * count + t] / weight + output * unit.limits.minimum
        slope = output + periods[t].reward
        for i in range(unit.production.size):
            point = unit.production.points[i]
            periods[t].stage.points[i] = Point(
                point.x, point.value + fixed + slope * point.x, point.slope + slope
            )


cdef Py_ssize_t best_runs(const Unit* unit, Work* work) noexcept nogil:
    """Find the best start before each stop, and the reverse. Returns the last stop."""
    cdef Limits limits = unit.limits
    cdef Period* periods = work.periods
    cdef Py_ssize_t first, stop, earliest, end = unit.periods
    cdef double before
    cdef bint is_unramped = (
        min(limits.ramp_down, limits.ramp_up + min(limits.initial, 0.0)) >= limits.span
    )
    for stop in range(end + 1):
        periods[stop].stopped, periods[stop].start, periods[stop].stop = INFINITY, 0, BEFORE_HORIZON
    if may_stop_at_once(limits):
        periods[0].stopped = 0.0
    if is_unramped:
        price_single_periods(unit, periods)
    for first in range(1 if limits.must_run else end):
        before = best_stop(unit, periods, first) if is_start(unit, first) else 0.0
        if before == INFINITY:
            continue
        earliest = earliest_stop(unit, first)
        if is_unramped:
            add_periods(unit, periods, first)
        else:
            price_runs(unit, work, first, earliest)
        for stop in range(earliest, end + 1):
            if before + periods[stop].run < periods[stop].stopped:
                periods[stop].stopped, periods[stop].start = before + periods[stop].run, first
    cdef bint may_rest = not (limits.was_on or limits.must_run)
    cdef double best = 0.0 if may_rest else INFINITY
    cdef Py_ssize_t last = BEFORE_HORIZON if may_rest else NO_SCHEDULE
    for stop in range(end + 1):
        if periods[stop].stopped < best:
            best, last = periods[stop].stopped, stop
    return last


cdef inline bint is_start(const Unit* unit, Py_ssize_t first) noexcept nogil:
    """Whether a run from this period starts the unit, and does not go on from before."""
    return first > 0 or not unit.limits.was_on


cdef inline bint may_stop_at_once(Limits limits) noexcept nogil:
    cdef double highest = min(limits.stop_top, limits.ramp_down)
    if not limits.was_on or limits.held or limits.must_run:
        return False
    return -limits.ramp_up - limits.slack <= limits.initial <= highest + limits.slack


cdef inline Py_ssize_t earliest_stop(const Unit* unit, Py_ssize_t first) noexcept nogil:
    cdef int64_t shortest = unit.limits.up_time if is_start(unit, first) else unit.limits.held
    return unit.periods if unit.limits.must_run else min(first + max(shortest, 1), unit.periods)


cdef double best_stop(const Unit* unit, Period* periods, Py_ssize_t first) noexcept nogil:
    """The least cost up to a start in period `first`, with that start. Notes the stop before it."""
    cdef double cost, best = INFINITY
    cdef Py_ssize_t stop
    if not unit.limits.was_on and first >= unit.limits.held:
        best = start_cost(unit, BEFORE_HORIZON, first)
    for stop in range(max(first - unit.limits.down_time + 1, 0)):
        if periods[stop].stopped + unit.start_costs[0] < best:
            cost = periods[stop].stopped + start_cost(unit, stop, first)
            if cost < best:
                best, periods[first].stop = cost, stop
    return best


cdef inline double start_cost(const Unit* unit, Py_ssize_t stop, Py_ssize_t first) noexcept nogil:
    """The cost of the hottest category that pglib-uc's model allows."""
    cdef Py_ssize_t category
    cdef int64_t colder
    for category in range(unit.categories - 1):
        colder = unit.lags[category + 1]
        if first + 1 < colder:
            # This early, the model counts from the stop before period 0, even after a later one.
            if unit.limits.time_down + first < colder:
                return unit.start_costs[category]
        elif stop >= 0 and first - stop < colder:
            return unit.start_costs[category]
    return unit.start_costs[unit.categories - 1]


cdef inline double top_of(const Unit* unit, bint starts, bint ends) noexcept nogil:
    """The limit on output plus reserve in a period."""
    cdef double top = unit.limits.start_top if starts else unit.limits.span
    return min(top, unit.limits.stop_top) if ends else top


cdef void price_single_periods(const Unit* unit, Period* periods) noexcept nogil:
    """Find each period's costs `alone`, for a unit whose ramps cannot bind."""
    cdef Py_ssize_t t, starts, ends
    cdef double best, top, cost
    for t in range(unit.periods):
        best = lowest(periods[t].stage).x
        for starts in range(2):
            for ends in range(2):
                top = top_of(unit, starts, ends)
                cost = value_at(periods[t].stage, min(best, top)) - periods[t].reward * top
                periods[t].alone[starts][ends] = cost if top >= -unit.limits.slack else INFINITY


cdef void add_periods(const Unit* unit, Period* periods, Py_ssize_t first) noexcept nogil:
    """`price_runs` for periods that are independent. O(periods)."""
    cdef double total = 0.0
    cdef bint starts = is_start(unit, first)
    cdef Py_ssize_t t
    for t in range(first, unit.periods):
        periods[t + 1].run = total + periods[t].alone[starts][t + 1 < unit.periods]
        total += periods[t].alone[starts][0]
        starts = False


cdef void price_runs(
    const Unit* unit, Work* work, Py_ssize_t first, Py_ssize_t earliest
) noexcept nogil:
    """Find the least cost of a run from period `first`, for each stop from `earliest` on."""
    cdef bint starts = begin(unit, work, first)
    cdef Py_ssize_t t
    for t in range(first, unit.periods):
        if t + 1 >= earliest:
            advance(unit, work, t, starts, t + 1 < unit.periods)
            work.periods[t + 1].run = (
                lowest(work.following).value if work.following.size else INFINITY
            )
        advance(unit, work, t, starts, False)
        work.past, work.following, starts = work.following, work.past, False


cdef void dispatch(
    const Unit* unit, Work* work, Py_ssize_t first, Py_ssize_t stop, double* x
) noexcept nogil:
    """Write the best outputs above the minimum, and the most reserve, for one feasible run."""
    cdef bint starts = begin(unit, work, first)
    cdef Py_ssize_t t, last = stop - 1 if stop < unit.periods else -1
    for t in range(first, stop):
        advance(unit, work, t, starts and t == first, t == last)
        work.past, work.following = work.following, work.past
    cdef double q, top, p = lowest(work.past).x
    for t in range(stop - 1, first - 1, -1):
        q = min(max(work.periods[t].turn, p - unit.limits.ramp_up), p + unit.limits.ramp_down)
        top = min(top_of(unit, starts and t == first, t == last), q + unit.limits.ramp_up)
        x[t], x[unit.periods + t], x[2 * unit.periods + t] = p, max(top - p, 0.0), 1.0
        p = q


cdef inline bint begin(const Unit* unit, Work* work, Py_ssize_t first) noexcept nogil:
    """Make the curve of the period before a run. Returns whether the run is a start."""
    cdef bint starts = is_start(unit, first)
    work.past.points[0], work.past.size = Point(0.0 if starts else unit.limits.initial, 0.0, 0.0), 1
    return starts


cdef void advance(
    const Unit* unit, Work* work, Py_ssize_t t, bint starts, bint ends
) noexcept nogil:
    """From a run's curve before period t, make the following one, which is empty if infeasible."""
    if work.past.size == 0:
        work.following.size = 0
        return
    cdef double ramp_up = unit.limits.ramp_up, ramp_down = unit.limits.ramp_down
    cdef double top = top_of(unit, starts, ends), reward = work.periods[t].reward
    cdef double low = work.past.points[0].x, high = work.past.points[work.past.size - 1].x
    cdef double kink = min(max(top - ramp_up, low), high), slack = unit.limits.slack
    cdef Point[3] reserve
    reserve[0] = Point(low, -reward * min(top, low + ramp_up), -reward)
    reserve[1] = Point(kink, -reward * min(top, kink + ramp_up), 0.0)
    reserve[2] = Point(high, reserve[1].value, 0.0)
    # Given the array itself, Cython would copy it into an unset pointer.
    add(work.past, Curve(&reserve[0], 3), high, slack, &work.window, work.room - 1)
    work.periods[t].turn = spread(&work.window, ramp_down, ramp_up)
    if ends:
        top = min(top, ramp_down)
    add(work.window, work.periods[t].stage, top, slack, &work.following, work.room - 1)
