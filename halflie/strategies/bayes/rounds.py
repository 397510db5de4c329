"""The blocks of a look: even light over a candidate, and some on its surroundings."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.block import MAX_BLOCK_S, Block, Box, Floats
from ...core.rig import Rig
from ...motion import turn_s
from ...motion.orders import serpentine, to_and_fro
from ..base import Cost
from .posterior.candidate import points_a_spot
from .posterior.grid import Grid, Width, zoomed_width

_PEAK_SIGMAS = 1.6
_CORE_SIGMAS = 2.9
_RIM_SIGMAS = 4.6
_RIM_SHARE = 0.2
# Light this far out costs the emitter next to nothing, and makes its few photons count for more.
_DARK_SIGMAS = 3.4
_SPARING_RIM_SHARE = 6.0
_INSPECTED_SIGMAS = (5.4, 5.4, 2.4)
# The more passes share the light, the less a blink favours one side of the spot.
_MOST_PASSES = 16
_DETECTION_PHOTONS = 14.0
# A dose budget this many times what a look needs does not bind.
_AMPLE_ROOM = 12.0


def needed_photons(rig: Rig, empty_cps: float) -> float:
    """About how many photons of the stated signal place an emitter in the rig's box."""
    doubt = (1 - rig.confidence) / rig.dims
    # The square of the normal quantile of that doubt.
    sds2 = max(-2 * math.log(doubt) - math.log(1 - math.pi * math.log(doubt)), 0.5)
    placing = sds2 * (2 * float(rig.sigma.max()) / rig.precision) ** 2
    return max(1.4 * placing, _DETECTION_PHOTONS) * (1 + 6 * empty_cps / rig.signal_cps)


def _photon_s(rig: Rig, reach_sigmas: float) -> float:
    """The time for which a round of this reach runs for each photon that it expects."""
    return (reach_sigmas / 1.4) ** rig.dims / rig.signal_cps


def budget_weight(rig: Rig, budget_s: float) -> float:
    """The dose weight at which a search nearly always stays within a dose budget."""
    room = budget_s * rig.signal_cps / needed_photons(rig, rig.background_cps + rig.dark_cps)
    if room > _AMPLE_ROOM:
        return 0.0
    # With no room to spare, a photon is worth many blocks.
    return 150 * max(rig.block_s, 1e-3) * rig.signal_cps / max(room, 1) ** 3


class RoundShape(NamedTuple):
    """A `sparing` round jumps over the spot on its way round the rim.

    Each point of the rim gets `rim_share` of the light that one on the spot gets. Once the spot
    is seen, a `hollow` round leaves out its peak, whose photons say least about the position.
    """

    sparing: bool
    hollow: bool
    rim_share: float


def care_for(rig: Rig, dose_weight: float, budgeted: bool) -> RoundShape:
    """A round is sparing if a photon from the emitter costs more than a few jumps."""
    if dose_weight / rig.signal_cps <= 10 * rig.move_s + _photon_s(rig, _RIM_SIGMAS):
        return RoundShape(False, False, _RIM_SHARE)
    # A budget holds on every point of the field, so there light is best spread evenly.
    return RoundShape(True, False, 1.0) if budgeted else RoundShape(True, True, _SPARING_RIM_SHARE)


def round_photons(rig: Rig, empty_cps: float, dose_weight: float) -> float:
    """The size of round that balances the latency of another against light that is not needed."""
    needed = needed_photons(rig, empty_cps)
    photon_s = 1.3 * _photon_s(rig, _CORE_SIGMAS) + dose_weight / rig.signal_cps
    latency_s = rig.block_s + 8 * turn_s(rig)
    return min(max(math.sqrt(2 * needed * latency_s / photon_s), needed / 8), 1.5 * needed)


@lru_cache(maxsize=16)
def look_cost(rig: Rig, width: Width, dose_weight: float) -> Cost:
    """The mean cost of the look that follows a first screen of `width`."""
    while finer := zoomed_width(rig, width):
        width = finer
    empty_cps = rig.background_cps + rig.dark_cps
    each = round_photons(rig, empty_cps, dose_weight)
    rounds = max(needed_photons(rig, empty_cps) / each + 0.5, 1.1)
    reach = _CORE_SIGMAS + max(width) / rig.sigma[0] / 4
    lit_s = rounds * each * 1.3 * _photon_s(rig, reach)
    points = 5.0**rig.dims
    queries = min(lit_s / rig.min_gate_s, rounds * _MOST_PASSES * points)
    moves_s = rig.move_s * (1 if rig.free_move_um > 2 * rig.sigma[0] else 2 * points)
    return Cost(queries, float(lit_s + rounds * (rig.block_s + moves_s)))


@lru_cache(maxsize=32)
def _serpentine_steps(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The indices of a grid of this shape in serpentine order, and the sum of each point's."""
    steps = serpentine([np.arange(size, dtype=np.float64) for size in shape])
    return steps, steps.sum(axis=1)


def _corners(rig: Rig, lattice: Grid, box: Box) -> tuple[Floats, Floats]:
    """The lattice's corners in `box`, in serpentine order, and the sum of each one's indices."""
    nearest = np.floor((np.array(box) - lattice.box.lo) / lattice.pitch + 0.5)
    first, last = np.minimum(np.maximum(nearest, 0), lattice.cells)
    steps, sums = _serpentine_steps(tuple(map(int, last - first + 1)))
    points = np.minimum(lattice.box.lo + (first + steps) * lattice.pitch, rig.field.hi)
    return points, sums + first.sum()


def _passes(rig: Rig, lattice: Grid, points: Floats, each_s: float) -> tuple[Floats, Floats]:
    """Light each point for `each_s` in all, going to and fro."""
    gates = max(round(each_s / rig.min_gate_s), 1)
    free = not turn_s(rig) and rig.free_move_um >= 2 * lattice.pitch[0]
    most = _MOST_PASSES if free and rig.dims < 3 else 2
    # One exposure must fit in a block.
    passes = max(min(gates, most), math.ceil(2 * each_s / MAX_BLOCK_S))
    tour = to_and_fro(points, passes)
    return tour, np.full(len(tour), max(round(gates / passes), 1) * rig.min_gate_s)


def glance_round(
    rig: Rig, lattice: Grid, likely: Box, photons: float, care: RoundShape, seen: bool
) -> Block:
    """A round that expects `photons` from an emitter of the stated signal anywhere in `likely`."""
    points, parity = _corners(rig, lattice, likely.grown(_RIM_SIGMAS * rig.sigma, rig.field))
    density = points_a_spot(rig, lattice)
    # Every other corner lights a fine lattice just as evenly.
    if rig.dims > 1 and density > 1.8**rig.dims and lattice.cells.min() > 1:
        points, density = points[parity % 2 == 0], density / 2
    beyond = np.maximum(np.maximum(likely.lo - points, points - likely.hi), 0) / rig.sigma
    distances = np.sqrt((beyond**2).sum(axis=1))
    in_core = distances <= _CORE_SIGMAS
    # The background hardly changes with the focus, so the rim stays near the spot's plane.
    in_rim = (distances <= _RIM_SIGMAS) & (beyond[:, 2:] < 1).all(axis=1)
    if care.sparing:
        in_rim &= distances > _DARK_SIGMAS
    flanks = in_core & (distances > _PEAK_SIGMAS)
    if care.hollow and seen and np.count_nonzero(flanks) > rig.dims:
        in_core, density = flanks, density * math.exp(-(_PEAK_SIGMAS**2) / 2)
    each_s = photons / (rig.signal_cps * density)
    core, core_s = _passes(rig, lattice, points[in_core], each_s)
    rim = points[in_rim][::-1]
    rim_s = max(round(care.rim_share * each_s / rig.min_gate_s), 1) * rig.min_gate_s
    tour = np.concatenate([rim, core])
    return Block(
        tour, tour, np.concatenate([np.full(len(rim), min(rim_s, MAX_BLOCK_S / 2)), core_s])
    )


def inspection_round(rig: Rig, lattice: Grid, centre: Floats, photons: float) -> Block:
    """Even light over a spot and all of its surroundings."""
    reach = np.array(_INSPECTED_SIGMAS[: rig.dims]) * rig.sigma
    points, _ = _corners(rig, lattice, Box(centre - reach, centre + reach))
    each_s = photons / (rig.signal_cps * points_a_spot(rig, lattice))
    tour, gate_s = _passes(rig, lattice, points, each_s)
    return Block(tour, tour, gate_s)
