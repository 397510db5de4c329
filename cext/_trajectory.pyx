"""Turns exposures into output samples. halflie_instruments.ni.waveform is the way in.

The mirrors are commanded `delay` ticks ahead of the gates. That cancels their lag on a straight
line at a steady speed, and nowhere else. So a block is cut into strokes, each a straight sweep or
a single stop, and each is joined to the last by the shortest run-out, bridge and run-in with which
a model of the mirrors stays on course in every gate.

A sweep crosses equal slots, one a pitch, and each gate is in the middle of its slot. So it need not
stop for a gate that is shorter than the others, or for a point that is left out.
"""

import numpy as np

from libc.math cimport ceil, fabs, floor, log
from libc.stdint cimport int64_t, uint64_t

include "strokes.pxi"


cdef class Planner:
    """Each array has an entry a channel: the mirrors, the slow channels, then any power channel.

    `response` maps a mirror's offset from its command and its velocity to both a tick later, and
    to its mean offset over that tick. `horizon` is how many ticks a disturbance takes to die away.
    `dark` is the power channel's voltage for no light, or None if there is no such channel.
    A plan of more than `most_ticks` raises OverflowError.
    """

    cdef const double[::1] lowest, highest, step, free_step
    cdef const int64_t[::1] settle
    cdef double response[3][2]
    cdef double tolerance[MIRRORS]
    cdef Py_ssize_t mirrors, steered, delay, horizon, slowest_swept, power_lead, most_ticks
    cdef double spare_lag, dark

    cdef const double[:, ::1] levels
    cdef const int64_t[::1] gates
    cdef int64_t[::1] slots, starts, ends
    cdef unsigned char[::1] storage
    cdef Command* commands
    cdef Stroke last
    cdef Motion motion
    cdef Joint found[REMEMBERED]

    def __init__(
        self, *, lowest, highest, step, free_step, settle, tolerance, response, double lag_ticks,
        horizon, dark, most_ticks,
    ):
        self.lowest, self.highest, self.step, self.free_step = lowest, highest, step, free_step
        self.settle, self.response = settle, response
        self.mirrors = len(tolerance)
        self.tolerance = [tolerance[0], tolerance[self.mirrors - 1]]
        cdef bint powered = dark is not None
        self.dark = dark if powered else 0
        self.steered = len(lowest) - powered
        self.power_lead = settle[self.steered] if powered else 0
        self.delay = round(lag_ticks)
        self.spare_lag = lag_ticks - self.delay
        self.horizon, self.most_ticks = horizon, most_ticks
        # At longer gates the mirrors have time to stop at each point, which blurs less.
        self.slowest_swept = max(<Py_ssize_t>(2.5 * lag_ticks), 1)
        self.storage = np.empty(0, dtype=np.uint8)

    def plan(self, const double[:, ::1] levels, const int64_t[::1] gates, const double[::1] now):
        """The samples, of shape (channels, ticks), and the ticks that each gate starts and ends at.

        `levels` holds each exposure's voltages, `gates` its least ticks, and `now` the outputs at
        rest.
        """
        slots, starts, ends = np.empty((3, gates.shape[0]), dtype=np.int64)
        self.levels, self.gates = levels, gates
        self.slots, self.starts, self.ends = slots, starts, ends
        self.motion.tick, self.motion.gate = 0, -1
        self.last.ticks = 0
        cdef Py_ssize_t axis, index, first = 0
        for index in range(REMEMBERED):
            self.found[index].shape = 0
        for axis in range(self.mirrors):
            self.last.line.start[axis] = self.motion.position[axis] = now[axis]
            self.last.line.speed[axis] = self.motion.velocity[axis] = 0
        while first < gates.shape[0]:
            first += self._add_stroke(first, self._least_gap(first, now))
        return self._samples(now), starts, ends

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
        # If the run-in is too dear or has no room, stop here and try to sweep from the next point.
        if not (self._beats_stopping(&stroke) and self._join(&stroke, least_gap)):
            stroke = self._stroke(first, 1)
            self._join(&stroke, least_gap)
        self.last = stroke
        return stroke.count

    cdef Py_ssize_t _line_length(self, Py_ssize_t first) noexcept:
        """How many exposures from `first` are best swept as one. It numbers their `slots`.

        The sweep ends where its idle ticks would cost more than starting another.
        """
        cdef Py_ssize_t row, pitches, idle, slot = self.gates[first], kept = 1, wasted = 0
        self.slots[first] = 0
        for row in range(first + 1, self.gates.shape[0]):
            wasted += max(self.gates[row] - slot, 0) * (self.slots[row - 1] + 1)
            slot = max(slot, self.gates[row])
            pitches = self._pitches_to(row, first, slot) if slot <= self.slowest_swept else 0
            idle = slot - self.gates[row]
            wasted += (pitches - 1) * slot + idle
            if pitches == 0 or wasted > self.horizon // 2:
                break
            self.slots[row] = self.slots[row - 1] + pitches
            if 2 * idle <= min(slot, self.delay):
                kept, wasted = row + 1 - first, 0
        else:
            return self.gates.shape[0] - first
        return row - first if pitches == 0 else kept

    cdef Py_ssize_t _pitches_to(self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t slot) noexcept:
        """How far `row` is along the sweep from the one before, or 0 if it cannot be swept."""
        cdef Py_ssize_t channel
        cdef double pitch, step, end, pitches = 0, reach = 0.5 + (self.delay + 2.0) / slot
        for channel in range(self.steered):
            pitch = self.levels[first + 1, channel] - self.levels[first, channel]
            step = self.levels[row, channel] - self.levels[row - 1, channel]
            if pitches == 0 and fabs(pitch) > SLACK_V:
                pitches = 1 if fabs(step - pitch) <= SLACK_V else floor(step / pitch + 0.5)
                if not 1 <= pitches <= self.horizon + 1:
                    return 0
            # The command runs on past the last gate.
            end = self.levels[row, channel] + pitch * reach
            if (
                fabs(step - pitches * pitch) > 2 * SLACK_V
                or fabs(pitch) > min(self.free_step[channel] + SLACK_V, self.step[channel] * slot)
                or not self.lowest[channel] <= end <= self.highest[channel]
            ):
                return 0
        # Gates on one point follow one another without a pause, whatever their lengths.
        return <Py_ssize_t>pitches if pitches else self.gates[row] == self.gates[first]

    cdef Stroke _stroke(self, Py_ssize_t first, Py_ssize_t count) noexcept:
        cdef Stroke stroke
        cdef Py_ssize_t axis, row
        cdef double travel, speed
        stroke.first, stroke.count, stroke.slot = first, count if count >= FEWEST_SWEPT else 1, 0
        for row in range(first, first + stroke.count):
            stroke.slot = max(stroke.slot, self.gates[row])
        cdef Py_ssize_t last = first + stroke.count - 1
        stroke.ticks = (self.slots[last] + 1) * stroke.slot
        stroke.line.start[1] = stroke.line.speed[1] = 0
        for axis in range(self.mirrors):
            travel = self.levels[last, axis] - self.levels[first, axis]
            speed = stroke.line.speed[axis] = travel / max(stroke.ticks - stroke.slot, 1)
            stroke.line.start[axis] = self.levels[first, axis]
            stroke.line.start[axis] += speed * (self.spare_lag - 0.5 * (stroke.slot - 1))
        return stroke

    cdef bint _beats_stopping(self, const Stroke* stroke) noexcept:
        """A rough comparison of the ticks lost each way. Either way the gates are on course."""
        cdef Py_ssize_t axis, row
        cdef double lag_in_tolerances = 1, stopping = 0, sweeping = stroke.ticks
        for axis in range(self.mirrors):
            lag_in_tolerances = max(
                lag_in_tolerances, fabs(stroke.line.speed[axis]) * self.delay / self.tolerance[axis]
            )
        # The horizon is nine time constants, and getting up to speed and off it takes a few.
        sweeping += self.horizon / 6.0 * log(lag_in_tolerances)
        for row in range(stroke.first, stroke.first + stroke.count):
            stopping += max(1.5 * self.delay, self.gates[row] + 2)
        return stroke.count == 1 or sweeping < stopping

    cdef uint64_t _shape(self, const Stroke* stroke, Py_ssize_t least_gap) noexcept:
        """A number shared by joints that are alike, or are mirror images."""
        cdef Py_ssize_t axis, index
        cdef uint64_t shape = 1 + least_gap + 1_000_003 * self.gates[stroke.first]
        cdef double sizes[4]
        for axis in range(self.mirrors):
            sizes[0] = stroke.line.start[axis] - along(&self.last.line, axis, self.last.ticks)
            sizes[1] = self.delay * self.last.line.speed[axis]
            sizes[2] = self.delay * stroke.line.speed[axis]
            sizes[3] = sizes[0] + sizes[1] - sizes[2]
            for index in range(4):
                shape = 1_000_003 * shape + <uint64_t>(fabs(sizes[index]) / self.tolerance[axis])
        return shape

    cdef int _join(self, const Stroke* stroke, Py_ssize_t least_gap) except -1:
        """Lengthen the run-out or the run-in, whichever is at fault, until no gate strays.

        Then keep the stroke. The search starts from the first joint of this shape in the block.
        """
        cdef Motion trial
        cdef Verdict verdict
        cdef Py_ssize_t longest_run_in = 4 * self.horizon + least_gap
        cdef uint64_t shape = self._shape(stroke, least_gap)
        cdef Joint* known = &self.found[shape % REMEMBERED]
        cdef Joint joint = known[0] if known.shape == shape else Joint(shape, 0, 0, 0, 0)
        while True:
            if not self._bridge(stroke, least_gap, &joint):
                return False
            trial = self.motion
            verdict = self._lay(&trial, stroke, &joint, joint.run_in <= longest_run_in)
            if verdict == ON_COURSE:
                break
            if verdict == LEFT_EARLY:
                joint.run_out = min(joint.run_out + 1 + joint.run_out // 4, self.delay)
            else:
                joint.run_in += 1 + joint.run_in // 8
        if known.shape != shape:
            known[0] = joint
        self.motion = trial
        return True

    cdef bint _bridge(self, const Stroke* stroke, Py_ssize_t least_gap, Joint* joint) noexcept:
        """Set the bridge and the wait, or say that the run-in starts out of range."""
        cdef Py_ssize_t axis
        cdef double entry, leap
        joint.bridge = 0
        for axis in range(self.mirrors):
            entry = along(&stroke.line, axis, -joint.run_in)
            if stroke.count > 1 and not self.lowest[axis] <= entry <= self.highest[axis]:
                return False
            leap = entry - along(&self.last.line, axis, self.last.ticks - 1 + joint.run_out)
            joint.bridge = max(joint.bridge, ticks_for(leap, self.step[axis]) - 1)
        joint.wait = max(least_gap - joint.run_out - joint.bridge - joint.run_in, 0)
        if stroke.count == 1:
            joint.run_in, joint.wait = joint.run_in + joint.wait, 0
        return True

    cdef Verdict _lay(
        self, Motion* motion, const Stroke* stroke, const Joint* joint, bint strict
    ) except *:
        """Write the joint and the stroke, and move the model. If `strict`, a stray ends that."""
        cdef Py_ssize_t axis, begin = motion.tick
        cdef Py_ssize_t opening = begin + joint.run_out + joint.bridge + joint.wait + joint.run_in
        cdef Py_ssize_t end = opening + stroke.ticks
        cdef Line bridge, waiting
        cdef Line leaving = from_tick(&self.last.line, self.last.ticks)
        cdef Line entering = from_tick(&stroke.line, -joint.run_in)
        for axis in range(MIRRORS):
            bridge.start[axis] = along(&leaving, axis, joint.run_out - 1)
            bridge.speed[axis] = (entering.start[axis] - bridge.start[axis]) / (joint.bridge + 1)
            bridge.start[axis] += bridge.speed[axis]
            waiting.start[axis], waiting.speed[axis] = entering.start[axis], 0
        self._make_room(end + self.delay)
        begin = self._write(begin, joint.run_out, &leaving)
        begin = self._write(begin, joint.bridge, &bridge)
        begin = self._write(begin, joint.wait, &waiting)
        self._write(begin, joint.run_in + stroke.ticks + self.delay, &entering)
        self._open_gates(stroke, opening)
        cdef bint may_run_out = joint.run_out < self.delay
        cdef Verdict verdict = self._advance(motion, end, stroke, strict, may_run_out)
        # The last gates are still to come. They are judged as if the sweep went on.
        cdef Motion ahead = motion[0]
        if verdict == ON_COURSE and strict:
            return self._advance(&ahead, end + self.delay, stroke, True, may_run_out)
        return verdict

    cdef Py_ssize_t _write(self, Py_ssize_t begin, Py_ssize_t ticks, const Line* line) noexcept:
        cdef Py_ssize_t axis, index
        cdef Command* commands = self.commands + begin
        cdef Line path = line[0]
        cdef double spare_lag = self.spare_lag, volts
        for index in range(ticks):
            commands[index].gate = -1
            for axis in range(MIRRORS):
                volts = commands[index].volts[axis] = along(&path, axis, index)
                commands[index].wanted[axis] = volts - path.speed[axis] * spare_lag
        return begin + ticks

    cdef void _open_gates(self, const Stroke* stroke, Py_ssize_t opening) noexcept:
        cdef Py_ssize_t row, tick, margin, begin
        for row in range(stroke.first, stroke.first + stroke.count):
            # A gate that cannot be in the very middle of its slot gets one more tick.
            margin = (stroke.slot - self.gates[row]) >> 1
            begin = opening + self.slots[row] * stroke.slot
            for tick in range(begin + margin, begin + stroke.slot - margin):
                self.commands[tick].gate = row
            self.starts[row] = begin + margin + self.delay
            self.ends[row] = begin + stroke.slot - margin + self.delay

    cdef Verdict _advance(
        self, Motion* moved, Py_ssize_t until, const Stroke* stroke, bint strict, bint may_run_out
    ) noexcept:
        """Move the model on, and say whether a gate strays that the joint could bring on course."""
        cdef Motion motion = moved[0]
        cdef Py_ssize_t axis, tick, gate
        cdef double offset, velocity, volts, mean
        cdef const Command* aim
        cdef bint strayed
        for tick in range(motion.tick, until):
            aim = &self.commands[max(tick - self.delay, 0)]
            gate, strayed = aim.gate if tick >= self.delay else -1, False
            for axis in range(MIRRORS):
                volts, velocity = self.commands[tick].volts[axis], motion.velocity[axis]
                offset = motion.position[axis] - volts
                # Left to decay, they would reach the subnormal numbers, which are slow.
                if fabs(velocity) + fabs(offset) < 1e-15:
                    velocity = offset = 0
                motion.position[axis] = (
                    volts + self.response[0][1] * velocity + self.response[0][0] * offset
                )
                motion.velocity[axis] = (
                    self.response[1][0] * offset + self.response[1][1] * velocity
                )
                if gate >= 0:
                    mean = volts + self.response[2][0] * offset + self.response[2][1] * velocity
                    if gate != motion.gate:
                        motion.strayed[axis] = 0
                    motion.strayed[axis] += fabs(mean - aim.wanted[axis])
                    if motion.strayed[axis] > self.tolerance[axis] * self.gates[gate]:
                        strayed = True
            motion.gate = gate
            if strayed and strict:
                if gate >= stroke.first:
                    return CAME_LATE
                if may_run_out:
                    return LEFT_EARLY
        motion.tick = until
        moved[0] = motion
        return ON_COURSE

    cdef int _make_room(self, Py_ssize_t ticks) except -1:
        cdef Py_ssize_t size = ticks * sizeof(Command)
        if ticks > self.most_ticks:
            raise OverflowError
        if size > self.storage.shape[0]:
            self.storage = np.resize(self.storage, 2 * size)
            self.commands = <Command*>&self.storage[0]
        return 0

    cdef _samples(self, const double[::1] now):
        # The last sample is there to clock in the last gate's count.
        cdef Py_ssize_t channel, tick, laid = self.motion.tick
        result = np.empty((self.lowest.shape[0], laid + self.delay + 1))
        cdef double[:, ::1] samples = result
        cdef Line beyond = from_tick(&self.last.line, self.last.ticks)
        for channel in range(self.mirrors):
            for tick in range(laid):
                samples[channel, tick] = self.commands[tick].volts[channel]
            for tick in range(self.delay + 1):
                samples[channel, laid + tick] = along(&beyond, channel, tick)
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
            end = self.ends[row] if row + 1 < rows else samples.shape[0]
            left = ticks_for(level - volts, self.step[channel])
            while tick < end:
                volts = volts + (level - volts) / left if left > 1 else level
                samples[tick] = volts
                tick, left = tick + 1, left - 1

    cdef void _fill_power(self, double[::1] samples) noexcept:
        """The laser is on for the gates, and for just long enough before each to settle."""
        cdef Py_ssize_t row, begin, end = 0
        samples[:] = self.dark
        for row in range(self.gates.shape[0]):
            begin = max(self.starts[row] - self.power_lead, end)
            samples[begin : self.ends[row]] = self.levels[row, self.steered]
            end = self.ends[row]
