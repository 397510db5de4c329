"""The two sums over a survey's map that are too slow in NumPy. Arrays are [row, column]."""

import numpy as np

from libc.math cimport log


def photon_evidence(
    const double[:, ::1] counts,
    const double[:, ::1] background_cps,
    const double[::1] ring_cps,
    const Py_ssize_t[:, ::1] ring_of,
):
    """For an emitter on each node, the sum over nodes of counts * ln(1 + its rate / background).

    At an offset from the middle of `ring_of`, the emitter gives `ring_cps[ring_of[offset]]`.
    Offsets at one distance share a ring, and so a logarithm.
    """
    cdef Py_ssize_t rows = counts.shape[0], columns = counts.shape[1]
    cdef Py_ssize_t half_y = ring_of.shape[0] // 2, half_x = ring_of.shape[1] // 2
    result = np.zeros((rows + 2 * half_y, columns + 2 * half_x))
    cdef double[:, ::1] evidence = result
    cdef double[::1] terms = np.empty(ring_cps.shape[0])
    cdef Py_ssize_t row, column, ring, dy, dx
    cdef double per_cps
    with nogil:
        for row in range(rows):
            for column in range(columns):
                if counts[row, column] == 0:
                    continue
                per_cps = 1 / background_cps[row, column]
                for ring in range(ring_cps.shape[0]):
                    terms[ring] = counts[row, column] * log(1 + ring_cps[ring] * per_cps)
                for dy in range(ring_of.shape[0]):
                    for dx in range(ring_of.shape[1]):
                        evidence[row + dy, column + dx] += terms[ring_of[dy, dx]]
    return result[half_y:half_y + rows, half_x:half_x + columns]


def brightest_line(const double[:, ::1] rate_cps, const Py_ssize_t[:, :, ::1] lines):
    """At each node, the greatest over `lines` of the least rate along the line.

    `lines[line, sample]` is an offset (dy, dx). The rate beyond the map is 0.
    """
    cdef Py_ssize_t rows = rate_cps.shape[0], columns = rate_cps.shape[1]
    cdef Py_ssize_t pad = np.abs(lines).max()
    cdef const double[:, ::1] padded = np.pad(rate_cps, pad)
    result = np.zeros((rows, columns))
    cdef double[:, ::1] brightest = result
    cdef double[::1] least = np.empty(columns)
    cdef const double* along
    cdef Py_ssize_t row, column, line, sample, dy, dx
    with nogil:
        for row in range(rows):
            for line in range(lines.shape[0]):
                least[:] = 1e300
                for sample in range(lines.shape[1]):
                    dy, dx = lines[line, sample, 0], lines[line, sample, 1]
                    along = &padded[pad + row + dy, pad + dx]
                    for column in range(columns):
                        least[column] = min(least[column], along[column])
                for column in range(columns):
                    brightest[row, column] = max(brightest[row, column], least[column])
    return result
