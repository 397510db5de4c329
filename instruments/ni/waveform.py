"""The samples that play a block, and the limits that all samples must keep."""

import math
from dataclasses import dataclass

import numpy as np

from halflie._kernels import _samples
from halflie._kernels._trajectory import Planner
from halflie.core.block import Block, Counts, Floats
from halflie.core.errors import InstrumentError

from .wiring import MAX_TICKS, SLACK, Wiring

# A clock that the card rounded by less than this share does not earn a gate another tick.
TICK_ROUNDING = 1e-3
# A disturbance counts as over after this many of the mirrors' slowest time constant.
_DECAYS_TO_SETTLE = 9
# Between blocks, a beam that stays on waits this far from the last few exposures.
_ASIDE_FWHMS, _ASIDE_OF_EXPOSURES = 4, 64
# A mirror that lags by less is taken to follow at once, which spares a division by zero.
_NEGLIGIBLE_LAG_TICKS = 1e-3
# From -10 to 10 V: the step of an output that has no slew limit.
_FULL_SCALE_V = 20.0
# A tenth of the FWHM off centre, a Gaussian spot gives 2.7% less light.
_TOLERANCES_PER_FWHM = 10
# A ramp planned at the slew limit may exceed it by rounding, though by far less than this share.
_SLEW_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Waveform:
    """`volts` has shape (channels, ticks). Gate i is open from tick `starts[i]` to `ends[i]`."""

    volts: Floats
    starts: Counts
    ends: Counts


def _mirror_response(lag_ticks: float, damping: float) -> tuple[list[list[float]], float]:
    """What `Planner` calls the response, and the settling time, of a second-order mirror."""
    if lag_ticks < _NEGLIGIBLE_LAG_TICKS:
        return [[0.0, 0.0]] * 3, 0.0
    omega = 2 * damping / lag_ticks
    # Complex arithmetic covers ringing and overdamped mirrors; the nudge, the case between.
    decay, ringing = damping * omega, omega * np.sqrt(complex(1 - damping**2) or 1e-12)
    cos, sin = np.cos(ringing), np.sin(ringing) / ringing
    tick = np.array([[cos + decay * sin, sin], [-(omega**2) * sin, cos - decay * sin]]).real
    tick *= math.exp(-decay)
    # The equation of motion, integrated over a tick, gives the mean offset.
    change = tick - np.eye(2)
    mean = -(change[1] + 2 * decay * change[0]) / omega**2
    return [*tick.tolist(), mean.tolist()], _DECAYS_TO_SETTLE / (decay - abs(ringing.imag))


class WaveformBuilder:
    """Makes waveforms for one rig, on a clock of one tick every `tick_s`."""

    def __init__(self, wiring: Wiring, tick_s: float) -> None:
        rig, mirrors = wiring.rig, wiring.hardware.mirrors
        self._wiring = wiring
        self._tick_s = tick_s
        v_per_um = wiring.v_per_um
        on_mirrors = slice(len(v_per_um))
        self._v_per_um: list[float] = v_per_um.tolist()
        self._step_v = np.minimum(wiring.cruise_v_per_s * tick_s, _FULL_SCALE_V)
        free_step = np.zeros(len(wiring.channels))
        free_step[on_mirrors] = v_per_um * rig.free_move_um
        settle = self._ticks(np.array([channel.settle_s for channel in wiring.channels]))
        response, horizon = _mirror_response(mirrors.lag_s / tick_s, mirrors.damping)
        # How long after the last sample the mirrors can be taken to be at rest.
        self.still_after_s = horizon * tick_s
        self._longest_settle = int(settle.max())
        # Of the ticks before a gate, how many at most are lit.
        self.lit_lead = int(settle[-1]) if wiring.hardware.power else MAX_TICKS
        self._planner = Planner(
            lowest=wiring.lowest_v,
            highest=wiring.highest_v,
            step=self._step_v,
            free_step=free_step,
            settle=settle,
            tolerance=v_per_um * (mirrors.tolerance_um or rig.fwhm_um / _TOLERANCES_PER_FWHM),
            response=response,
            lag_ticks=mirrors.lag_s / tick_s,
            horizon=math.ceil(horizon) + 1,
            dark=wiring.dark_v,
            most_ticks=MAX_TICKS,
        )

    def _ticks(self, times_s: Floats) -> Counts:
        return np.ceil(times_s * ((1 - SLACK) / self._tick_s) - TICK_ROUNDING).astype(np.int64)

    def check_gates(self, block: Block) -> None:
        """Raise InstrumentError for a gate of no length, or gates that outlast `MAX_TICKS`."""
        longest_s = MAX_TICKS * self._tick_s
        if not (block.gate_s.min() > 0 and block.gate_s.sum() <= longest_s):
            raise InstrumentError(
                "A block's gates must each be above 0 s, and add up to at most "
                f"{longest_s:.3g} s on this card's clock; use shorter gates."
            )

    def play(self, block: Block, levels: Floats, now_v: Floats) -> Waveform:
        """The block, whose voltages are `levels`, from outputs at rest at `now_v`."""
        gates = np.maximum(self._ticks(block.gate_s), 1)
        try:
            return Waveform(*self._planner.plan(levels, gates, now_v))
        except OverflowError:
            raise InstrumentError(
                f"With its moves, a block would last over {MAX_TICKS * self._tick_s:.3g} s, so it "
                "was refused; check the units of each max_slew_v_per_s and settle_s, and of "
                "[timing]."
            ) from None

    def aside(self, from_v: Floats, levels: Floats, width_um: float) -> Floats:
        """Voltages a few spots from `from_v`, on the side away from the last of these exposures."""
        to_v, wiring = from_v.copy(), self._wiring
        recent = levels[-_ASIDE_OF_EXPOSURES:]
        away_v = (from_v - np.add.reduce(recent) / len(recent)).tolist()
        away_um = [away_v[axis] / scale for axis, scale in enumerate(self._v_per_um)]
        axis = int(abs(away_um[-1]) > abs(away_um[0]))
        reach_um = _ASIDE_FWHMS * wiring.rig.fwhm_um + width_um
        step_v = math.copysign(reach_um * self._v_per_um[axis], away_um[axis])
        # Limits that leave no room on either side keep the beam where it is.
        for volts in (from_v[axis] - step_v, from_v[axis] + step_v):
            if wiring.lowest_v[axis] <= volts <= wiring.highest_v[axis]:
                to_v[axis] = volts
        return to_v

    def ending_at(self, waveform: Waveform, to_v: Floats) -> Waveform:
        """The same gates, followed by a ramp to these voltages."""
        away = self.ramp(waveform.volts[:, -1].copy(), to_v)
        return Waveform(np.concatenate([waveform.volts, away], 1), waveform.starts, waveform.ends)

    def ramp(self, from_v: Floats, to_v: Floats, settled: bool = False) -> Floats:
        """Every output moved in a straight line, within its slew limit, with the power off."""
        volts = _samples.ramp(from_v, to_v, self._step_v, self._longest_settle if settled else 0)
        if self._wiring.dark_v is not None:
            volts[-1] = self._wiring.dark_v
        return volts

    def park(self, from_v: Floats) -> Floats:
        """The ramp to the park voltages. An output that has none stays where it is."""
        parked = [channel.park_v for channel in self._wiring.channels]
        to_v = [now if park is None else park for now, park in zip(from_v, parked, strict=True)]
        return self.ramp(from_v, np.array(to_v))


def check_limits(wiring: Wiring, volts: Floats, now_v: Floats, tick_s: float) -> None:
    """Refuse samples that leave the voltage limits, or outrun the slew limits from `now_v` on.

    An output that was found beyond its limits may come back from there, and go no further.
    """
    figures = zip(wiring.channels, now_v.tolist(), _samples.extremes(volts, now_v), strict=True)
    for channel, now, (lowest, highest, step) in figures:
        (min_v, max_v), slew = channel.limits_v, step / tick_s
        if not (min(min_v, now) - SLACK <= lowest and highest <= max(max_v, now) + SLACK):
            breach = f"spans [{lowest:g}, {highest:g}] V, beyond [{min_v:g}, {max_v:g}] V"
        elif not slew <= channel.slew_v_per_s * (1 + _SLEW_ROUNDING):
            breach = f"changes at {slew:g} V/s, beyond {channel.slew_v_per_s:g} V/s"
        else:
            continue
        raise InstrumentError(f"A waveform for hardware.{channel.key} {breach}, so it was refused.")
