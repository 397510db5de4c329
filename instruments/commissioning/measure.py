"""Measurements of a rig, through any instrument."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halflie import spots
from halflie.core.block import Block, Box, Counts, Floats, Light
from halflie.core.rig import Rig
from halflie.microscope import Loop
from halflie.motion.orders import to_and_fro

# Half a second gives a usual dark rate of 100 counts/s to 14%.
_DARK_GATES, _DARK_GATE_S = 5, 0.1
# An odd number has a median, and the blocks are as short as a search's shortest.
_RESTARTS, _RESTART_BLOCK_S = 31, 2e-3
# At 5,000 counts/s that is 1,000 photons, and so 3%.
_BACKGROUND_POINTS, _BACKGROUND_GATE_S = 40, 5e-3
# A point this many standard deviations above the median has hit something.
_OUTLIER_SDS = 5
# The standard deviation of a normal distribution is about this many median deviations.
_SDS_A_MAD = 1.5
# So long that the mirrors stand still for each, whatever their lag.
_SPOT_GATES_S = (2e-3, 2e-3, 12e-3)
# The sweeps find the spot as long as the rig's lag is wrong by less than this.
_LAG_REACH_S = 0.6e-3
# These place a spot to a 45th of its sigma, which at the sweep's speed is half a microsecond.
_LAG_PHOTONS = 2_000
# The most light that the sweeps of one axis may take, however dim the spot.
_MOST_LAG_S = 4.0
# Shot noise alone reaches this about once in a billion fits.
_SURE_SIGMAS = 6


class Measured(NamedTuple):
    """`error` is one standard deviation, where it is known."""

    value: float
    error: float | None = None


@dataclass(frozen=True)
class RigMeasurements:
    """Each is a few blocks through the job's loop. Those that need no light get `resting`."""

    loop: Loop
    resting: Light

    @property
    def rig(self) -> Rig:
        """The rig that is measured."""
        return self.loop.rig

    def _counts(self, points: ArrayLike, gate_s: float, light: Light = Light.GATED) -> Counts:
        return self.loop.expose(replace(Block.points(points, gate_s), light=light)).counts

    def _gate_s(self, wanted_s: float) -> float:
        return max(wanted_s, self.rig.min_gate_s)

    def _at_centre(self, count: int) -> Floats:
        return np.tile(self.rig.field.centre, (count, 1))

    def dark_cps(self) -> Measured:
        """The rate with the light off."""
        photons = int(self._counts(self._at_centre(_DARK_GATES), _DARK_GATE_S, Light.OFF).sum())
        time_s = _DARK_GATES * _DARK_GATE_S
        return Measured(photons / time_s, math.sqrt(max(photons, 1)) / time_s)

    def restart_s(self) -> Measured:
        """The median time that a short block takes beyond its gates."""
        gate_s = self.rig.min_gate_s
        gates = math.ceil(_RESTART_BLOCK_S / gate_s)
        block = replace(Block.points(self._at_centre(gates), gate_s), light=self.resting)
        # The first also holds the move from the park position, and only sets the clock.
        ends_s = self.loop.expose(*[block] * (_RESTARTS + 1)).end_s[gates - 1 :: gates]
        return Measured(max(float(np.median(np.diff(ends_s))) - gates * gate_s, 0.0))

    def background_cps(self, dark_cps: float) -> Measured:
        """The mean rate above dark over scattered points, without those that hit something."""
        field = self.rig.field
        shares = np.random.default_rng(0).random((_BACKGROUND_POINTS, self.rig.dims))
        gate_s = self._gate_s(_BACKGROUND_GATE_S)
        counts = self._counts(field.lo + shares * field.width, gate_s)
        typical = float(np.median(counts))
        spread = max(
            _SDS_A_MAD * float(np.median(np.abs(counts - typical))), math.sqrt(typical + 1)
        )
        rates = counts[counts <= typical + _OUTLIER_SDS * spread] / gate_s
        error = float(rates.std(ddof=1)) / math.sqrt(len(rates))
        return Measured(max(float(rates.mean()) - dark_cps, 0.0), error)

    def spot(self, near: ArrayLike) -> spots.SpotFit:
        """Fit the spot, then again on a lattice that suits its true centre and width."""
        centre, sigma = np.asarray(near, dtype=np.float64), self.rig.sigma
        for gate_s in map(self._gate_s, _SPOT_GATES_S):
            points = spots.probe_points(self.rig, centre, sigma)
            counts = self._counts(points, gate_s)
            fit = spots.fit_spot(points, np.full(len(points), gate_s), counts, sigma=sigma)
            if fit.shape is spots.Shape.NOTHING:
                break
            centre = np.clip(fit.position, *self.rig.field)
            sigma = np.minimum(fit.sigma, 3 * self.rig.sigma)
        return fit

    def lag_error_s(self, spot: spots.SpotFit, axis: int) -> Measured | None:
        """How much more the mirror lags than is compensated, if sweeps can tell.

        A sweep sees the spot late by that time, so the two directions disagree by twice it.
        """
        gate_s, sigma_um = self.rig.min_gate_s, float(spot.sigma[axis])
        at_um = float(spot.position[axis])
        room_um = min(at_um - self.rig.field_lo[axis], self.rig.field_hi[axis] - at_um)
        pitch_um = min(sigma_um / 2, (room_um - 3 * sigma_um) * gate_s / _LAG_REACH_S)
        pitch_um = min(pitch_um, self.rig.free_move_um)
        if pitch_um < sigma_um / 50:
            return None
        steps = int(_LAG_REACH_S / gate_s + 3 * sigma_um / pitch_um)
        offsets_um = np.arange(-steps, steps + 1, dtype=np.float64) * pitch_um
        photons_a_pass = spot.rate_cps * gate_s * sigma_um * math.sqrt(2 * math.pi) / pitch_um
        passes = min(_LAG_PHOTONS / photons_a_pass, _MOST_LAG_S / (4 * steps * gate_s))
        seen = [
            _centre(offsets_um, math.ceil(passes) * gate_s, counts, sigma_um)
            for counts in self._sweep(spot.position, axis, offsets_um, math.ceil(passes))
        ]
        if seen[0] is None or seen[1] is None:
            return None
        twice_speed = 2 * pitch_um / gate_s
        (forth, forth_error), (back, back_error) = seen[0], seen[1]
        return Measured(
            (forth - back) / twice_speed, math.hypot(forth_error, back_error) / twice_speed
        )

    def _sweep(
        self, through: Floats, axis: int, offsets_um: Floats, passes: int
    ) -> tuple[Counts, Counts]:
        """The counts at each offset, summed over the rising passes and over the falling ones."""
        line = np.tile(through, (len(offsets_um), 1))
        line[:, axis] += offsets_um
        points = to_and_fro(line, 2 * passes)
        counts = self._counts(points, self.rig.min_gate_s).reshape(passes, 2, -1).sum(axis=0)
        return counts[0], counts[1, ::-1]


def _centre(
    offsets_um: Floats, gate_s: float, counts: Counts, sigma_um: float
) -> tuple[float, float] | None:
    fit = spots.fit_spot(
        offsets_um[:, None],
        np.full(len(counts), gate_s),
        counts,
        sigma=np.array([sigma_um]),
        within=Box.of(offsets_um[:1], offsets_um[-1:]),
    )
    if fit.significance < _SURE_SIGMAS:
        return None
    return float(fit.position[0]), float(fit.uncertainty[0])
