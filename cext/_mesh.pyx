"""Kernels on a product mesh. halflie.evidence.mesh is the documented way in.

A mesh of fewer than three axes comes padded with leading axes of one cell, so that the innermost
loop is a long one. `edges` holds every axis's edges, one row each, padded to the longest.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log, log1p
from window cimport axis_gain

# Beyond this many sigma outside a window, less than 4e-6 of its light falls.
cdef double REACH_SIGMAS = 5.0
# Cells this far below the peak in log weight hold less than rounding does.
cdef double NEGLIGIBLE = -60.0


cdef inline Py_ssize_t edges_below(const double* edges, Py_ssize_t count, double x) noexcept nogil:
    cdef Py_ssize_t first = 0, middle
    while first < count:
        middle = (first + count) // 2
        if edges[middle] < x:
            first = middle + 1
        else:
            count = middle
    return first


def add_sharp(
    double[:, :, ::1] values,
    const double[:, ::1] edges,
    const double[:, ::1] lo,
    const double[:, ::1] hi,
    const double[::1] amount,
):
    """Add each window's amount to the cells inside it. Its edges must be edges of the mesh."""
    cdef Py_ssize_t first[3]
    cdef Py_ssize_t last[3]
    cdef Py_ssize_t pad = 3 - lo.shape[1], row, axis, i, j, k
    with nogil:
        for axis in range(pad):
            first[axis], last[axis] = 0, 1
        for row in range(lo.shape[0]):
            for axis in range(pad, 3):
                first[axis] = edges_below(&edges[axis, 0], values.shape[axis], lo[row, axis - pad])
                last[axis] = edges_below(&edges[axis, 0], values.shape[axis], hi[row, axis - pad])
            for i in range(first[0], last[0]):
                for j in range(first[1], last[1]):
                    for k in range(first[2], last[2]):
                        values[i, j, k] += amount[row]


def add_blurred(
    double[:, :, ::1] values,
    const double[:, ::1] edges,
    const double[::1] sigma,
    const double[:, ::1] lo,
    const double[:, ::1] hi,
    const double[::1] amount,
    const double[::1] counts,
    const double[::1] contrast,
):
    """Add amount g + counts log(1 + contrast g) for each window, with g at the cells' centres."""
    cdef double[:, ::1] gain = np.ones((3, edges.shape[1]))
    cdef Py_ssize_t first[3]
    cdef Py_ssize_t last[3]
    cdef Py_ssize_t pad = 3 - lo.shape[1], row, axis, i, j, k
    cdef double start, end, blur, outer, g, last_g, term = 0
    with nogil:
        for axis in range(pad):
            first[axis], last[axis] = 0, 1
        for row in range(lo.shape[0]):
            for axis in range(pad, 3):
                start, end, blur = lo[row, axis - pad], hi[row, axis - pad], sigma[axis - pad]
                # A sweep keeps all but one coordinate from each window to the next.
                if row and start == lo[row - 1, axis - pad] and end == hi[row - 1, axis - pad]:
                    continue
                first[axis] = edges_below(
                    &edges[axis, 1], values.shape[axis], start - REACH_SIGMAS * blur
                )
                last[axis] = edges_below(
                    &edges[axis, 0], values.shape[axis], end + REACH_SIGMAS * blur
                )
                for i in range(first[axis], last[axis]):
                    gain[axis, i] = axis_gain(
                        start, end, 0.5 * (edges[axis, i] + edges[axis, i + 1]), blur
                    )
            last_g = -1
            for i in range(first[0], last[0]):
                for j in range(first[1], last[1]):
                    outer = gain[0, i] * gain[1, j]
                    if counts[row] == 0:
                        for k in range(first[2], last[2]):
                            values[i, j, k] += amount[row] * outer * gain[2, k]
                        continue
                    for k in range(first[2], last[2]):
                        g = outer * gain[2, k]
                        if g != last_g:
                            term = amount[row] * g + counts[row] * log1p(contrast[row] * g)
                            last_g = g
                        values[i, j, k] += term


def normalise(const double[:, :, ::1] log_weight, const double[:, ::1] edges):
    """Each cell's probability, the log of the weight's integral, and the mean log weight."""
    result = np.zeros((log_weight.shape[0], log_weight.shape[1], log_weight.shape[2]))
    cdef double[:, :, ::1] mass = result
    cdef Py_ssize_t i, j, k
    cdef double peak = -INFINITY, total = 0, weighted = 0, area, below
    with nogil:
        for i in range(mass.shape[0]):
            for j in range(mass.shape[1]):
                for k in range(mass.shape[2]):
                    peak = max(peak, log_weight[i, j, k])
        for i in range(mass.shape[0]):
            for j in range(mass.shape[1]):
                area = (edges[0, i + 1] - edges[0, i]) * (edges[1, j + 1] - edges[1, j])
                for k in range(mass.shape[2]):
                    below = log_weight[i, j, k] - peak
                    if below > NEGLIGIBLE:
                        mass[i, j, k] = exp(below) * area * (edges[2, k + 1] - edges[2, k])
                        total += mass[i, j, k]
                        weighted += mass[i, j, k] * below
    if total == 0:
        return result, -INFINITY, -INFINITY
    result /= total
    return result, peak + log(total), peak + weighted / total


def rebin(const double[:, ::1] mass, const double[::1] edges, const double[::1] cuts):
    """The mass between `cuts` along the first axis, whose cells have `edges`, as the last axis."""
    result = np.zeros((cuts.shape[0] - 1, mass.shape[1]))
    cdef double[:, ::1] binned = result
    cdef Py_ssize_t part, cell, k
    cdef double share
    with nogil:
        for part in range(cuts.shape[0] - 1):
            cell = edges_below(&edges[1], mass.shape[0], cuts[part])
            while cell < mass.shape[0] and edges[cell] < cuts[part + 1]:
                share = min(edges[cell + 1], cuts[part + 1]) - max(edges[cell], cuts[part])
                share /= edges[cell + 1] - edges[cell]
                for k in range(mass.shape[1]):
                    binned[part, k] += share * mass[cell, k]
                cell += 1
    return result.T.copy()
