"""The measurement model over whole blocks. halflie.core.optics is the documented way in."""

import numpy as np

from libc.math cimport INFINITY, fabs
from motion cimport jump_time_s
from window cimport axis_gain, axis_spots, top_hat_holds


def lit_spots(const double[:, ::1] lo, const double[:, ::1] hi, const double[::1] sigma):
    result = np.ones(lo.shape[0])
    cdef double[::1] spots = result
    cdef Py_ssize_t row, axis
    for row in range(lo.shape[0]):
        for axis in range(lo.shape[1]):
            spots[row] *= axis_spots(hi[row, axis] - lo[row, axis], sigma[axis])
    return result


def gains(
    const double[:, ::1] lo,
    const double[:, ::1] hi,
    const double[::1] position,
    const double[::1] sigma,
    const double[::1] field_hi,
):
    if position.shape[0] != lo.shape[1]:
        raise ValueError("The position and the windows differ in their number of axes.")
    result = np.ones(lo.shape[0])
    cdef double[::1] gain = result
    cdef Py_ssize_t row, axis
    for row in range(lo.shape[0]):
        for axis in range(lo.shape[1]):
            if sigma[axis] > 0:
                gain[row] *= axis_gain(lo[row, axis], hi[row, axis], position[axis], sigma[axis])
            elif not top_hat_holds(lo[row, axis], hi[row, axis], position[axis], field_hi[axis]):
                gain[row] = 0
    return result


def gates_and_moves_s(
    const double[:, ::1] lo,
    const double[:, ::1] hi,
    const double[::1] gate_s,
    const double[::1] last_lo,
    const double[::1] last_hi,
    double free_move,
    double move_s,
    double speed,
    double resize_s,
):
    result = np.empty(lo.shape[0])
    cdef double[::1] time_s = result
    cdef Py_ssize_t row, axis
    cdef double distance, lo_step, hi_step
    cdef bint resized
    # Widths and steps that are equal on paper differ by rounding once they are subtracted.
    cdef double slack = 1e-9
    for row in range(lo.shape[0]):
        distance = 0
        resized = False
        for axis in range(lo.shape[1]):
            lo_step = lo[row, axis] - (lo[row - 1, axis] if row else last_lo[axis])
            hi_step = hi[row, axis] - (hi[row - 1, axis] if row else last_hi[axis])
            distance = max(distance, 0.5 * fabs(lo_step + hi_step))
            resized = resized or fabs(hi_step - lo_step) > slack
        time_s[row] = gate_s[row]
        if distance > free_move + slack:
            time_s[row] += jump_time_s(distance, move_s, speed)
        if resized:
            time_s[row] += resize_s
    return result


cdef inline void widen(double* span, double value) noexcept nogil:
    """Make [span[0], span[1]] hold the value. A nan stays, since nothing compares with it."""
    if value < span[0] or value != value:
        span[0] = value
    if value > span[1] or value != value:
        span[1] = value


def extremes(const double[:, ::1] lo, const double[:, ::1] hi, const double[::1] gate_s):
    """The least and the most of a block's gates and of x's width less y's; then, for each axis,
    of its edges and of its widths."""
    cdef Py_ssize_t row, axis, dims = lo.shape[1]
    cdef double spans[8][2]
    if not (1 <= dims <= 3 and hi.shape[1] == dims and lo.shape[0] == hi.shape[0] == len(gate_s)):
        raise ValueError("The windows and the gates do not match in shape.")
    for row in range(8):
        spans[row][0], spans[row][1] = INFINITY, -INFINITY
    cdef Py_ssize_t y = min(dims - 1, 1)
    for row in range(lo.shape[0]):
        widen(spans[0], gate_s[row])
        widen(spans[1], hi[row, 0] - lo[row, 0] - (hi[row, y] - lo[row, y]))
        for axis in range(dims):
            widen(spans[2 + 2 * axis], lo[row, axis])
            widen(spans[2 + 2 * axis], hi[row, axis])
            widen(spans[3 + 2 * axis], hi[row, axis] - lo[row, axis])
    return [(spans[row][0], spans[row][1]) for row in range(2 + 2 * dims)]
