"""The end of an optical q-sectioning search: is the peak a spot, and where exactly?"""

import math
from statistics import NormalDist

import numpy as np

from ..block import Block, Counts, Floats
from ..rig import Rig
from ..spots import Shape, fit_spot, probe_points
from .base import Cost
from .qsection_levels import is_noiseless, whole_gates_s

# A photon tells most about position at this distance from the emitter.
_FLANK_SIGMAS = math.sqrt(2)
_CHECK_PHOTONS = 60
_CHECK_ROUNDS = 5
# The dimmest spot that counts as the emitter sought, as a share of the rig's signal.
_DIMMEST = 0.4


def _pinning_gate_s(rig: Rig) -> float:
    """The gate on each flank that meets the precision, as far as photon noise goes."""
    z = NormalDist().inv_cdf(1 - (1 - rig.confidence) / (2 * rig.dims))
    photons_per_axis = (2 * z * rig.sigma.max() / rig.precision / _FLANK_SIGMAS) ** 2
    flank_cps = rig.signal_cps * math.exp(-(_FLANK_SIGMAS**2) / 2)
    noise = 1 + (rig.background_cps + rig.dark_cps) / flank_cps
    return float(photons_per_axis * noise / (2 * flank_cps))


def flank_block(rig: Rig, aim: Floats, exposures_so_far: int) -> Block:
    """Points either side of `aim` on each axis, taking up the round where it was left."""
    steps = np.diag(_FLANK_SIGMAS * rig.sigma)
    points = np.clip(aim + np.vstack([steps, -steps]), *rig.field)
    points = np.roll(points, -exposures_so_far, axis=0)
    return Block.points(points, whole_gates_s(rig, _pinning_gate_s(rig) / 3))


def pinning_cost(rig: Rig) -> Cost:
    flanks = 2 * rig.dims
    queries, time_s = 3.0 * flanks, flanks * _pinning_gate_s(rig) + 3 * rig.block_s
    if not is_noiseless(rig):
        check = ShapeCheck(rig, rig.field.centre).ask()
        queries, time_s = queries + len(check), time_s + float(check.gate_s.sum())
    return Cost(queries, time_s)


class ShapeCheck:
    """Fresh exposures round a peak, until a fit says whether it stands above its surroundings."""

    def __init__(self, rig: Rig, centre: Floats) -> None:
        self.is_spot: bool | None = None
        self._rig, self._centre = rig, centre
        self._points = probe_points(rig, centre)
        gain = np.exp(-0.5 * (((self._points - centre) / rig.sigma) ** 2).sum(axis=1)).sum()
        noise = 1 + 2 * (rig.background_cps + rig.dark_cps) / rig.signal_cps
        self._gate_s = whole_gates_s(rig, _CHECK_PHOTONS * noise / (rig.signal_cps * gain))
        self._counts = np.zeros(len(self._points), dtype=np.int64)
        self._exposures = 0

    def ask(self) -> Block:
        return Block.points(self._points[self._exposures % len(self._points) :], self._gate_s)

    def tell(self, block: Block, counts: Counts) -> None:
        first = self._exposures % len(self._points)
        self._counts[first : first + len(block)] += counts
        self._exposures += len(block)
        rounds, unfinished = divmod(self._exposures, len(self._points))
        if not unfinished:
            self._judge(rounds)

    def _judge(self, rounds: int) -> None:
        gate_s = np.full(len(self._points), rounds * self._gate_s)
        fit = fit_spot(
            self._points, gate_s, self._counts, sigma=self._rig.sigma, start=self._centre
        )
        margin_cps = fit.rate_cps - _DIMMEST * self._rig.signal_cps
        shaped = fit.shape in (Shape.SPOT, Shape.CLUSTER)
        if shaped and margin_cps > 2 * fit.rate_error_cps:
            self.is_spot = True
        elif rounds >= _CHECK_ROUNDS or (rounds > 1 and margin_cps < -3 * fit.rate_error_cps):
            self.is_spot = shaped and margin_cps > 0
