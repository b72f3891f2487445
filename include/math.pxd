"""In a .py file whose .pxd file cimports this, these names of `math` are C's."""

cdef extern from "<math.h>" nogil:
    const double inf "INFINITY"
    const double nan "NAN"

    bint isfinite(double x)
    bint isnan(double x)
    double exp(double x)
    double log(double x)
    double log1p(double x)
    double sqrt(double x)
