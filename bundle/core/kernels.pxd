cpdef double norm(vector) except? -1
cpdef let_others_in()
cpdef copied(vector)
cpdef repeated(double value, Py_ssize_t n)
cpdef difference(a, b)
cpdef scaled(vector, double factor, double offset)
cpdef blend(target, double kept, other, double added)
cpdef oriented(slope, Py_ssize_t n, double sign, double largest)
cpdef tuple advance(centre, direction, lower, upper)
cpdef double overshoot(list points, values, point, double value, slope, double share) except? -1
cpdef bint pull_back(centre, trial, double fraction, last) except -1
cpdef tuple measure(trial, centre, slope, W)
cpdef double follow(mean, double memory, move, double length) except? -1
cpdef scatter(means, double memory, slope, aggregate, double factor, W)
cpdef (double, double, double, double) sizes(point, slope, origin)
cpdef double total(vector) except? -1
cpdef shares(vector)
cpdef double spread(vector) except? -1
cpdef double deviation(a, b) except? -1
