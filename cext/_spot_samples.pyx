"""A round spot on an even background, fitted to a few photons, for bayes's `SpotSamples`.

Lengths are in PSF widths. The values fitted are the logarithms of the background, of the peak
rate and of the width, and then the centre.
"""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt

cdef enum:
    BACKGROUND = 0
    RATE = 1
    WIDTH = 2
    CENTRE = 3
    # Three logarithms and up to three coordinates.
    MOST = 6
    # The surroundings are compared in octants, which signs and one comparison tell apart.
    SECTORS = 8


cdef struct Problem:
    const double *at
    const double *gate_s
    const double *counts
    Py_ssize_t points, dims, size
    const double *mean
    const double *stiffness


cdef struct Assessment:
    double log_posterior
    double score[MOST]
    double information[MOST][MOST]


cdef inline double spot_cps(
    const Problem *problem, const double *values, Py_ssize_t point, double *offset, double *radius2
) noexcept nogil:
    """The spot's rate at a point, with the point's offset and squared radius in spot widths."""
    cdef double scale = exp(-values[WIDTH])
    cdef Py_ssize_t axis
    radius2[0] = 0
    for axis in range(problem.dims):
        offset[axis] = (problem.at[point * problem.dims + axis] - values[CENTRE + axis]) * scale
        radius2[0] += offset[axis] * offset[axis]
    return exp(values[RATE] - 0.5 * radius2[0])


cdef void assess(const Problem *problem, const double *values, Assessment *out) noexcept nogil:
    cdef double slope[MOST]
    cdef double background = exp(values[BACKGROUND]), scale = exp(-values[WIDTH])
    cdef double spot, rate, radius2, strain
    cdef Py_ssize_t point, a, b
    out.log_posterior = 0
    for a in range(problem.size):
        strain = values[a] - problem.mean[a]
        out.log_posterior -= 0.5 * problem.stiffness[a] * strain * strain
        out.score[a] = -problem.stiffness[a] * strain
        for b in range(problem.size):
            out.information[a][b] = problem.stiffness[a] if a == b else 0
    for point in range(problem.points):
        spot = spot_cps(problem, values, point, slope + CENTRE, &radius2)
        rate = background + spot
        slope[BACKGROUND], slope[RATE], slope[WIDTH] = background, spot, spot * radius2
        for a in range(CENTRE, problem.size):
            slope[a] *= spot * scale
        out.log_posterior -= rate * problem.gate_s[point]
        if problem.counts[point]:
            out.log_posterior += problem.counts[point] * log(rate)
        for a in range(problem.size):
            out.score[a] += slope[a] * (problem.counts[point] / rate - problem.gate_s[point])
            for b in range(problem.size):
                out.information[a][b] += slope[a] * slope[b] * problem.gate_s[point] / rate


cdef void invert(Assessment *fit, Py_ssize_t size) noexcept nogil:
    """Turn the information into the covariance. It is positive definite, so needs no pivots."""
    cdef Py_ssize_t pivot, a, b
    cdef double factor
    for pivot in range(size):
        factor, fit.information[pivot][pivot] = 1 / fit.information[pivot][pivot], 1
        for b in range(size):
            fit.information[pivot][b] *= factor
        for a in range(size):
            if a != pivot:
                factor, fit.information[a][pivot] = fit.information[a][pivot], 0
                for b in range(size):
                    fit.information[a][b] -= factor * fit.information[pivot][b]


cdef void climb(const Problem *problem, double *values, Assessment *best) noexcept nogil:
    """Fisher scoring, with steps halved until they help. `best` ends with the covariance."""
    cdef Assessment tried
    cdef double step[MOST]
    cdef double trial[MOST]
    cdef double length, rise
    cdef Py_ssize_t _round, _halving, a, b
    assess(problem, values, best)
    invert(best, problem.size)
    for _round in range(40):
        length, rise = 1, 0
        for a in range(problem.size):
            step[a] = 0
            for b in range(problem.size):
                step[a] += best.information[a][b] * best.score[b]
            length = max(length, fabs(step[a]))
            rise += step[a] * best.score[a]
        # `rise` is the step squared in standard errors, so the peak is within 0.045 of one.
        if rise < 2e-3:
            return
        for _halving in range(8):
            for a in range(problem.size):
                trial[a] = values[a] + step[a] / length
            assess(problem, trial, &tried)
            if tried.log_posterior > best.log_posterior:
                break
            length *= 2
        else:
            return
        for a in range(problem.size):
            values[a] = trial[a]
        best[0] = tried
        invert(best, problem.size)


cdef void start_at_brightest(const Problem *problem, double *values) noexcept nogil:
    """Move the centre to the lit point where a spot of the expected rate is likeliest."""
    cdef double trial[MOST]
    cdef double offset[3]
    cdef double background = exp(values[BACKGROUND]), best = -1e300, gain, spot, radius2
    cdef Py_ssize_t place, point, axis
    for axis in range(CENTRE):
        trial[axis] = values[axis]
    for place in range(problem.points):
        if problem.counts[place] <= background * problem.gate_s[place]:
            continue
        gain = 0
        for axis in range(problem.dims):
            trial[CENTRE + axis] = problem.at[place * problem.dims + axis]
        for point in range(problem.points):
            spot = 0.5 * spot_cps(problem, trial, point, offset, &radius2)
            gain -= spot * problem.gate_s[point]
            # Beyond 4 widths the spot is down to 3e-4 of its peak.
            if problem.counts[point] and radius2 < 16:
                gain += problem.counts[point] * log(1 + spot / background)
        if gain > best:
            best = gain
            for axis in range(CENTRE, problem.size):
                values[axis] = trial[axis]


cdef tuple departures(const Problem *problem, const double *values):
    """As chi-squares, the spot's stretch and the unevenness of its surroundings."""
    cdef double offset[3]
    cdef double moment[2]
    cdef double stretch[2]
    cdef double stretch_variance[2]
    cdef double seen[SECTORS]
    cdef double expected[SECTORS]
    cdef double background = exp(values[BACKGROUND]), uneven = 0
    cdef double spot, mean, radius2
    cdef Py_ssize_t point, part
    offset[1] = 0
    for part in range(SECTORS):
        seen[part] = expected[part] = stretch[part % 2] = stretch_variance[part % 2] = 0
    for point in range(problem.points):
        spot = spot_cps(problem, values, point, offset, &radius2) * problem.gate_s[point]
        mean = spot + background * problem.gate_s[point]
        moment[0] = (offset[0] * offset[0] - offset[1] * offset[1]) * spot / mean
        moment[1] = 2 * offset[0] * offset[1] * spot / mean
        for part in range(2 if problem.dims > 1 else 0):
            stretch[part] += moment[part] * (problem.counts[point] - mean)
            stretch_variance[part] += moment[part] * moment[part] * mean
        # The surroundings start at 2 widths, where the spot is down to 14% of its peak.
        if radius2 > 4:
            part = 4 * (offset[0] > 0) + 2 * (offset[1] > 0) + (fabs(offset[0]) > fabs(offset[1]))
            seen[part] += problem.counts[point]
            expected[part] += mean
    for part in range(SECTORS):
        uneven += 2 * (expected[part] - seen[part])
        if seen[part]:
            uneven += 2 * seen[part] * log(seen[part] / expected[part])
    return (
        stretch[0] ** 2 / (stretch_variance[0] + 1e-9)
        + stretch[1] ** 2 / (stretch_variance[1] + 1e-9),
        uneven,
    )


cdef double log_posterior(const Problem *problem, const double *values) noexcept nogil:
    """`assess` without its derivatives."""
    cdef double background = exp(values[BACKGROUND]), peak = exp(values[RATE])
    cdef double scale = -0.5 * exp(-2 * values[WIDTH]), log_sum = 0, exponent, offset, rate
    cdef Py_ssize_t point, a
    for a in range(problem.size):
        offset = values[a] - problem.mean[a]
        log_sum -= 0.5 * problem.stiffness[a] * offset * offset
    for point in range(problem.points):
        exponent = 0
        for a in range(problem.dims):
            offset = problem.at[point * problem.dims + a] - values[CENTRE + a]
            exponent += scale * offset * offset
        # exp(-14) is below a millionth.
        rate = background + (peak * exp(exponent) if exponent > -14 else 0)
        log_sum -= rate * problem.gate_s[point]
        if problem.counts[point]:
            log_sum += problem.counts[point] * log(rate)
    return log_sum


cdef double factorise(Assessment *fit, Py_ssize_t size) noexcept nogil:
    """Turn the covariance into its lower Cholesky factor, and return that's log determinant."""
    cdef Py_ssize_t a, b, c
    cdef double rest, log_volume = 0
    for a in range(size):
        for b in range(a + 1):
            rest = fit.information[a][b]
            for c in range(b):
                rest -= fit.information[a][c] * fit.information[b][c]
            fit.information[a][b] = (
                sqrt(max(rest, 1e-24)) if a == b else rest / fit.information[b][b]
            )
        log_volume += log(fit.information[a][a])
    return log_volume


def sample(
    const double[:, ::1] at,
    const double[::1] gate_s,
    const double[::1] counts,
    const double[::1] prior_mean,
    const double[::1] prior_sd,
    const double[:, ::1] draws,
):
    """Values spread round the likeliest as `draws` are round 0, in units of their errors.

    Returns the values; the log of each one's likelihood times its normal prior, per unit of the
    draws and without the factors of 2 pi; and the two figures of `departures`.
    """
    cdef Problem problem
    cdef Assessment best
    cdef double stiffness[MOST]
    cdef double found[MOST]
    cdef double log_volume = 0
    cdef Py_ssize_t row, a, b, size = CENTRE + at.shape[1]
    if not at.shape[0] == gate_s.shape[0] == counts.shape[0] > 0:
        raise ValueError("The points, the gates and the counts differ in length.")
    if not prior_mean.shape[0] == prior_sd.shape[0] == draws.shape[1] == size <= MOST:
        raise ValueError("The prior does not match the number of axes.")
    values, log_weights = np.empty((draws.shape[0], size)), np.empty(draws.shape[0])
    cdef double[:, ::1] value = values
    cdef double[::1] log_weight = log_weights
    for a in range(size):
        found[a], stiffness[a] = prior_mean[a], 1 / (prior_sd[a] * prior_sd[a])
        log_volume -= log(prior_sd[a])
    problem.at, problem.gate_s, problem.counts = &at[0, 0], &gate_s[0], &counts[0]
    problem.points, problem.dims, problem.size = at.shape[0], at.shape[1], size
    problem.mean, problem.stiffness = &prior_mean[0], &stiffness[0]
    with nogil:
        start_at_brightest(&problem, found)
        climb(&problem, found, &best)
        log_volume += factorise(&best, size)
        for row in range(draws.shape[0]):
            for a in range(size):
                value[row, a] = found[a]
                for b in range(a + 1):
                    value[row, a] += best.information[a][b] * draws[row, b]
            log_weight[row] = log_volume + log_posterior(&problem, &value[row, 0])
    return values, log_weights, *departures(&problem, found)
