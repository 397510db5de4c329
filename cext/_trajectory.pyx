"""Turns exposures into output samples. halflie_instruments.ni.waveform is the way in.

The mirrors are commanded `delay` ticks ahead of the gates. That cancels their lag on a straight
line at a steady speed, and nowhere else. So a block is cut into strokes, each a straight sweep or
a single stop, and each is joined to the last by the shortest run-out, bridge and run-in with which
a model of the mirrors stays on course in every gate.
"""

import numpy as np

from libc.math cimport ceil, fabs
from libc.stdint cimport int64_t

cdef enum:
    MAX_MIRRORS = 2
    FEWEST_SWEPT = 3

cdef enum Verdict:
    ON_COURSE
    LEFT_EARLY
    CAME_LATE

# Voltages that are equal on paper differ by rounding.
cdef double SLACK_V = 1e-9


cdef struct Stroke:
    Py_ssize_t first, count, ticks
    # The command at the stroke's first tick, and its change a tick.
    double start[MAX_MIRRORS]
    double speed[MAX_MIRRORS]


cdef struct Joint:
    Py_ssize_t run_out, bridge, wait, run_in


cdef struct Motion:
    Py_ssize_t tick, gate
    double position[MAX_MIRRORS]
    double velocity[MAX_MIRRORS]
    # The distance off course, summed over the ticks of `gate` so far.
    double strayed[MAX_MIRRORS]


cdef inline double along(const Stroke* stroke, Py_ssize_t axis, double tick) noexcept:
    return stroke.start[axis] + stroke.speed[axis] * tick


cdef inline Py_ssize_t ticks_for(double distance, double step) noexcept:
    return <Py_ssize_t>ceil(fabs(distance) / step - 1e-9)


cdef class Planner:
    """Each array has an entry a channel: the mirrors, the slow channels, then any power channel.

    `response` maps a mirror's offset from its command and its velocity to both a tick later, and
    to its mean offset over that tick. `horizon` is how many ticks a disturbance takes to die away.
    `dark` is the power channel's voltage for no light, or None if there is no such channel.
    """

    cdef const double[::1] lowest, highest, step, free_step, tolerance
    cdef const int64_t[::1] settle
    cdef double response[3][2]
    cdef Py_ssize_t mirrors, steered, delay, horizon, slowest_swept, power_lead
    cdef double spare_lag, dark

    cdef const double[:, ::1] levels
    cdef const int64_t[::1] gates
    cdef int64_t[::1] starts
    # By command tick: the command, where the beam is wanted `delay` ticks on, and for which gate.
    cdef double[:, ::1] command, wanted
    cdef int64_t[::1] gate_at
    cdef Stroke last
    cdef Motion motion

    def __init__(
        self, *, lowest, highest, step, free_step, settle, tolerance, response, double lag_ticks,
        horizon, dark,
    ):
        self.lowest, self.highest, self.step, self.free_step = lowest, highest, step, free_step
        self.settle, self.tolerance, self.response = settle, tolerance, response
        self.mirrors = len(tolerance)
        cdef bint powered = dark is not None
        self.dark = dark if powered else 0
        self.steered = len(lowest) - powered
        self.power_lead = settle[self.steered] if powered else 0
        self.delay = round(lag_ticks)
        self.spare_lag = lag_ticks - self.delay
        self.horizon = horizon
        # At longer gates the mirrors have time to stop at each point, which blurs less.
        self.slowest_swept = max(<Py_ssize_t>(2.5 * lag_ticks), 1)
        self.command = np.empty((0, MAX_MIRRORS))
        self.wanted = np.empty((0, MAX_MIRRORS))
        self.gate_at = np.empty(0, dtype=np.int64)

    def plan(self, const double[:, ::1] levels, const int64_t[::1] gates, const double[::1] now):
        """The samples, of shape (channels, ticks), and the tick at which each gate starts.

        `levels` holds each exposure's voltages, `gates` its ticks, and `now` the outputs at rest.
        """
        starts = np.empty(gates.shape[0], dtype=np.int64)
        self.levels, self.gates, self.starts = levels, gates, starts
        self.motion.tick, self.motion.gate = 0, -1
        self.last.ticks = 0
        cdef Py_ssize_t axis, first = 0
        for axis in range(self.mirrors):
            self.last.start[axis] = self.motion.position[axis] = now[axis]
            self.last.speed[axis] = self.motion.velocity[axis] = 0
        while first < gates.shape[0]:
            first += self._add_stroke(first, self._least_gap(first, now))
        return self._samples(now), starts

    cdef Py_ssize_t _least_gap(self, Py_ssize_t row, const double[::1] now) noexcept:
        """The ticks that the rig says the move to this exposure needs."""
        cdef Py_ssize_t channel, need, gap = 0 if row else self.power_lead
        cdef double change
        for channel in range(self.steered):
            change = self.levels[row, channel]
            change -= self.levels[row - 1, channel] if row else now[channel]
            if fabs(change) > self.free_step[channel] + SLACK_V:
                need = ticks_for(change, self.step[channel]) + self.settle[channel]
                # The laser stays off until the beam has its new size.
                gap = max(gap, need + (self.power_lead if channel >= self.mirrors else 0))
        return gap

    cdef Py_ssize_t _add_stroke(self, Py_ssize_t first, Py_ssize_t least_gap) except -1:
        cdef Stroke stroke = self._stroke(first, self._line_length(first))
        cdef Joint joint
        # With no room for a run-in, stop at this point and try to sweep from the next.
        if not self._find_joint(&stroke, least_gap, &joint):
            stroke = self._stroke(first, 1)
            self._find_joint(&stroke, least_gap, &joint)
        self._lay(&self.motion, &stroke, &joint, False)
        cdef Py_ssize_t index, start = self.motion.tick - stroke.ticks + self.delay
        for index in range(stroke.count):
            self.starts[first + index] = start + index * self.gates[first]
        self.last = stroke
        return stroke.count

    cdef Py_ssize_t _line_length(self, Py_ssize_t first) noexcept:
        """How many exposures from `first` can be swept as one, with room to run out after."""
        cdef Py_ssize_t channel, row, gate = self.gates[first]
        cdef double step, end
        if gate > self.slowest_swept:
            return 1
        for row in range(first + 1, self.gates.shape[0]):
            if self.gates[row] != gate:
                return row - first
            for channel in range(self.steered):
                step = self.levels[first + 1, channel] - self.levels[first, channel]
                end = self.levels[row, channel] + step * (0.5 + (self.delay + 2.0) / gate)
                if (
                    fabs(self.levels[row, channel] - self.levels[row - 1, channel] - step) > SLACK_V
                    or fabs(step) > self.free_step[channel] + SLACK_V
                    or fabs(step) > self.step[channel] * gate
                    or not self.lowest[channel] <= end <= self.highest[channel]
                ):
                    return row - first
        return self.gates.shape[0] - first

    cdef Stroke _stroke(self, Py_ssize_t first, Py_ssize_t count) noexcept:
        cdef Stroke stroke
        cdef Py_ssize_t axis, gate = self.gates[first]
        cdef double travel
        stroke.first, stroke.count = first, count if count >= FEWEST_SWEPT else 1
        stroke.ticks = stroke.count * gate
        for axis in range(self.mirrors):
            travel = self.levels[first + stroke.count - 1, axis] - self.levels[first, axis]
            stroke.speed[axis] = travel / max(stroke.ticks - gate, 1)
            stroke.start[axis] = self.levels[first, axis]
            stroke.start[axis] += stroke.speed[axis] * (self.spare_lag - 0.5 * (gate - 1))
        return stroke

    cdef int _find_joint(self, const Stroke* stroke, Py_ssize_t least_gap, Joint* joint) except -1:
        """Lengthen the run-out or the run-in, whichever is at fault, until no gate strays."""
        cdef Motion trial
        cdef Verdict verdict
        cdef Py_ssize_t axis
        cdef double entry, leap
        joint.run_out = joint.run_in = 0
        while True:
            joint.bridge = 0
            for axis in range(self.mirrors):
                entry = along(stroke, axis, -joint.run_in)
                if stroke.count > 1 and not self.lowest[axis] <= entry <= self.highest[axis]:
                    return False
                leap = entry - along(&self.last, axis, self.last.ticks - 1 + joint.run_out)
                joint.bridge = max(joint.bridge, ticks_for(leap, self.step[axis]) - 1)
            joint.wait = max(least_gap - joint.run_out - joint.bridge - joint.run_in, 0)
            if stroke.count == 1:
                joint.run_in, joint.wait = joint.run_in + joint.wait, 0
            trial = self.motion
            verdict = self._lay(&trial, stroke, joint, True)
            if verdict == ON_COURSE or joint.run_in > 4 * self.horizon + least_gap:
                return True
            if verdict == LEFT_EARLY:
                joint.run_out = min(joint.run_out + 1 + joint.run_out // 4, self.delay)
            else:
                joint.run_in += 1 + joint.run_in // 8

    cdef Verdict _lay(
        self, Motion* motion, const Stroke* stroke, const Joint* joint, bint trial
    ) except *:
        """Write the joint and the stroke, and move the model. A trial ends at the first stray."""
        cdef Py_ssize_t axis, index, tick, gate = self.gates[stroke.first]
        cdef Py_ssize_t bridged = joint.run_out + joint.bridge
        cdef Py_ssize_t gap = bridged + joint.wait + joint.run_in
        cdef Py_ssize_t span = stroke.ticks
        cdef double leaving, entry, volts
        if trial:
            span = min(span, self.horizon) + self.delay
        self._make_room(motion.tick + gap + span)
        for index in range(gap + span):
            tick = motion.tick
            for axis in range(self.mirrors):
                if index < joint.run_out:
                    volts = along(&self.last, axis, self.last.ticks + index)
                elif index < bridged:
                    leaving = along(&self.last, axis, self.last.ticks - 1 + joint.run_out)
                    entry = along(stroke, axis, -joint.run_in)
                    volts = entry + (leaving - entry) * (bridged - index) / (joint.bridge + 1.0)
                else:
                    volts = along(stroke, axis, max(index - gap, -joint.run_in))
                self.command[tick, axis] = volts
                self.wanted[tick, axis] = volts - stroke.speed[axis] * self.spare_lag
            self.gate_at[tick] = -1
            if gap <= index < gap + stroke.ticks:
                self.gate_at[tick] = stroke.first + (index - gap) // gate
            if self._advance(motion) and trial:
                if motion.gate >= stroke.first:
                    return CAME_LATE
                if joint.run_out < self.delay:
                    return LEFT_EARLY
        return ON_COURSE

    cdef inline bint _advance(self, Motion* motion) noexcept:
        """Move the model on a tick, and say whether the open gate has strayed too far."""
        cdef Py_ssize_t axis, tick = motion.tick, commanded = motion.tick - self.delay
        cdef Py_ssize_t gate = self.gate_at[commanded] if commanded >= 0 else -1
        cdef double offset, velocity, volts, mean
        cdef bint strayed = False
        for axis in range(self.mirrors):
            volts, velocity = self.command[tick, axis], motion.velocity[axis]
            offset = motion.position[axis] - volts
            motion.position[axis] = (
                volts + self.response[0][0] * offset + self.response[0][1] * velocity
            )
            motion.velocity[axis] = self.response[1][0] * offset + self.response[1][1] * velocity
            # Left to decay, it would reach the subnormal numbers, which are slow.
            if fabs(motion.velocity[axis]) + fabs(offset) < 1e-15:
                motion.position[axis], motion.velocity[axis] = volts, 0
            if gate >= 0:
                mean = volts + self.response[2][0] * offset + self.response[2][1] * velocity
                if gate != motion.gate:
                    motion.strayed[axis] = 0
                motion.strayed[axis] += fabs(mean - self.wanted[commanded, axis])
                strayed = strayed or motion.strayed[axis] > self.tolerance[axis] * self.gates[gate]
        motion.tick, motion.gate = tick + 1, gate
        return strayed

    cdef int _make_room(self, Py_ssize_t ticks) except -1:
        if ticks > self.gate_at.shape[0]:
            self.command = np.resize(self.command, (2 * ticks, MAX_MIRRORS))
            self.wanted = np.resize(self.wanted, (2 * ticks, MAX_MIRRORS))
            self.gate_at = np.resize(self.gate_at, 2 * ticks)
        return 0

    cdef _samples(self, const double[::1] now):
        # The last sample is there to clock in the last gate's count.
        cdef Py_ssize_t channel, tick, laid = self.motion.tick
        result = np.empty((self.lowest.shape[0], laid + self.delay + 1))
        cdef double[:, ::1] samples = result
        for channel in range(self.mirrors):
            for tick in range(laid):
                samples[channel, tick] = self.command[tick, channel]
            for tick in range(self.delay + 1):
                samples[channel, laid + tick] = along(&self.last, channel, self.last.ticks + tick)
        for channel in range(self.mirrors, self.steered):
            self._fill_slow(samples[channel], channel, now[channel])
        if self.steered < self.lowest.shape[0]:
            self._fill_power(samples[self.steered])
        return result

    cdef void _fill_slow(self, double[::1] samples, Py_ssize_t channel, double volts) noexcept:
        """A slow channel starts its ramp when the gate before has closed."""
        cdef Py_ssize_t row, end, left, tick = 0, rows = self.gates.shape[0]
        cdef double level
        for row in range(rows):
            level = self.levels[row, channel]
            end = self.starts[row] + self.gates[row] if row + 1 < rows else samples.shape[0]
            left = ticks_for(level - volts, self.step[channel])
            while tick < end:
                volts = volts + (level - volts) / left if left > 1 else level
                samples[tick] = volts
                tick, left = tick + 1, left - 1

    cdef void _fill_power(self, double[::1] samples) noexcept:
        """The laser is on for the gates, and for just long enough before each to settle."""
        cdef Py_ssize_t row, end = 0
        samples[:] = self.dark
        for row in range(self.gates.shape[0]):
            samples[
                max(self.starts[row] - self.power_lead, end) : self.starts[row] + self.gates[row]
            ] = self.levels[row, self.steered]
            end = self.starts[row] + self.gates[row]
