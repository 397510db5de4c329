"""Passes over a card's samples that the driver makes between two blocks, while the beam waits."""

import numpy as np

from libc.math cimport NAN, ceil, fabs, isnan


def interpolate(
    const double[:] wanted, const double[::1] values, const double[::1] volts, double slack,
    double[:] out,
):
    """Fill `out` from a table whose `values` rise. Return the first value beyond it, or None."""
    cdef Py_ssize_t row, entry, last = values.shape[0] - 1
    cdef double value, slope
    for row in range(wanted.shape[0]):
        value = wanted[row]
        if not values[0] - slack <= value <= values[last] + slack:
            return value
        entry = 0
        while entry < last and values[entry + 1] <= value:
            entry += 1
        out[row] = volts[entry]
        if entry < last and value > values[0]:
            slope = (volts[entry + 1] - volts[entry]) / (values[entry + 1] - values[entry])
            out[row] += slope * (value - values[entry])
    return None


def ramp(const double[::1] start, const double[::1] end, const double[::1] step, Py_ssize_t held):
    """A straight line on which no channel outruns its `step`, then `held` more ticks at its end."""
    cdef Py_ssize_t channel, tick, ticks = 1
    cdef double speed
    for channel in range(start.shape[0]):
        ticks = max(ticks, <Py_ssize_t>ceil(fabs(end[channel] - start[channel]) / step[channel]))
    result = np.empty((start.shape[0], ticks + 1 + held))
    cdef double[:, ::1] volts = result
    for channel in range(start.shape[0]):
        speed = (end[channel] - start[channel]) / ticks
        for tick in range(volts.shape[1]):
            volts[channel, tick] = start[channel] + speed * tick if tick < ticks else end[channel]
    return result


def extremes(const double[:, ::1] volts, const double[::1] now):
    """Each channel's lowest and highest sample, and largest step from `now` on. NaN spreads."""
    cdef Py_ssize_t channel, tick
    cdef double sample, before, lowest, highest, step
    found = []
    for channel in range(volts.shape[0]):
        before, step = now[channel], 0
        lowest = highest = volts[channel, 0]
        for tick in range(volts.shape[1]):
            sample = volts[channel, tick]
            if isnan(sample - before):
                lowest = highest = step = NAN
                break
            lowest, highest = min(lowest, sample), max(highest, sample)
            step, before = max(step, fabs(sample - before)), sample
        found.append((lowest, highest, step))
    return found
