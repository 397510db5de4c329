# The pieces that _trajectory.pyx builds a waveform from.

cdef enum:
    MIRRORS = 2
    FEWEST_SWEPT = 3
    REMEMBERED = 61

cdef enum Verdict:
    ON_COURSE
    LEFT_EARLY
    CAME_LATE

# Voltages that are equal on paper differ by rounding.
cdef double SLACK_V = 1e-9


cdef struct Line:
    # The command at the first tick, and its change a tick. A rig with no y leaves that at 0.
    double start[MIRRORS]
    double speed[MIRRORS]


cdef struct Stroke:
    Py_ssize_t first, count, slot, ticks
    Line line


cdef struct Joint:
    uint64_t shape
    Py_ssize_t run_out, bridge, wait, run_in


cdef struct Motion:
    Py_ssize_t tick, gate
    double position[MIRRORS]
    double velocity[MIRRORS]
    # The distance off course, summed over the ticks of `gate` so far.
    double strayed[MIRRORS]


cdef struct Command:
    # Where the beam is wanted `delay` ticks on, and for which gate, or -1 for none.
    double volts[MIRRORS]
    double wanted[MIRRORS]
    Py_ssize_t gate


cdef inline double along(const Line* line, Py_ssize_t axis, double tick) noexcept:
    return line.start[axis] + line.speed[axis] * tick


cdef inline Line from_tick(const Line* line, Py_ssize_t tick) noexcept:
    cdef Line later = line[0]
    cdef Py_ssize_t axis
    for axis in range(MIRRORS):
        later.start[axis] = along(line, axis, tick)
    return later


cdef inline Py_ssize_t ticks_for(double distance, double step) noexcept:
    return <Py_ssize_t>ceil(fabs(distance) / step - 1e-9)
