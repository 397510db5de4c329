# One axis of the measurement model, shared by the kernels.

from libc.math cimport erf, exp


cdef inline double axis_gain(double lo, double hi, double x, double sigma) noexcept nogil:
    """g(x) of the window [lo, hi] blurred by sigma > 0."""
    cdef double scale = 0.7071067811865476 / sigma
    cdef double offset
    if x < lo - 8 * sigma or x > hi + 8 * sigma:
        return 0.0
    # The difference of two nearly equal erfs loses every digit as the window closes.
    if hi - lo < 1e-4 * sigma:
        offset = (x - 0.5 * (lo + hi)) * scale
        return exp(-offset * offset)
    return (erf((hi - x) * scale) - erf((lo - x) * scale)) / (2 * erf(0.5 * (hi - lo) * scale))


cdef inline double axis_spots(double width, double sigma) noexcept nogil:
    """a: the integral of g, over that of the bare spot."""
    if width < 1e-4 * sigma:
        return 1.0
    return width / (erf(0.3535533905932738 * width / sigma) * sigma * 2.5066282746310002)


cdef inline bint top_hat_holds(double lo, double hi, double x, double field_hi) noexcept nogil:
    """A shared edge belongs to the upper window, and the field's end to the last one."""
    return lo <= x and (x < hi or x == hi == field_hi)
