"""Convex piecewise linear functions on an interval. Each operation is linear in the breakpoints."""


cdef struct Point:
    # A breakpoint, with the value there and the slope from there.
    double x, value, slope


cdef struct Curve:
    Point* points
    Py_ssize_t size


cdef inline Point* lowest(Curve curve) noexcept nogil:
    cdef Py_ssize_t i = 0
    while i + 1 < curve.size and curve.points[i].slope < 0.0:
        i += 1
    return curve.points + i


cdef inline double value_at(Curve curve, double x) noexcept nogil:
    return along(curve.points[piece_at(curve, x, 0)], x)


cdef inline Py_ssize_t piece_at(Curve curve, double x, Py_ssize_t i) noexcept nogil:
    """The last breakpoint up to x, searching from breakpoint i."""
    while i + 1 < curve.size and curve.points[i + 1].x <= x:
        i += 1
    return i


cdef inline double along(Point point, double x) noexcept nogil:
    return point.value + point.slope * (x - point.x)


cdef inline void add(
    Curve a, Curve b, double highest, double slack, Curve* total, Py_ssize_t room
) noexcept nogil:
    """The sum of two curves up to `highest`. It is empty if they miss by more than `slack`."""
    cdef double x = max(a.points[0].x, b.points[0].x)
    cdef double end = min(a.points[a.size - 1].x, b.points[b.size - 1].x, highest)
    cdef Py_ssize_t count, i = 0, j = 0
    total.size = 0
    if x > end + slack:
        return
    for count in range(room):
        i, j = piece_at(a, x, i), piece_at(b, x, j)
        total.points[count] = Point(
            x, along(a.points[i], x) + along(b.points[j], x), a.points[i].slope + b.points[j].slope
        )
        if not x < end:
            total.size = count + 1
            return
        x = min(a.points[i + 1].x, b.points[j + 1].x, end)


cdef inline double spread(Curve* curve, double down, double up) noexcept nogil:
    """Replace f by p -> min f(q) over q − down ≤ p ≤ q + up, which has one more breakpoint.

    Returns f's best q.
    """
    cdef Point* points = curve.points
    cdef Py_ssize_t i, best = lowest(curve[0]) - points
    cdef double turn = points[best].x
    for i in range(curve.size - 1, best - 1, -1):
        points[i + 1] = Point(points[i].x + up, points[i].value, points[i].slope)
    for i in range(best + 1):
        points[i].x -= down
    points[best].slope = 0.0
    curve.size += 1
    return turn
