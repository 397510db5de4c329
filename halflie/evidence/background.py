"""The background as the counts show it, wherever they contradict the rig's figure."""

from dataclasses import dataclass

import numpy as np

from ..core import optics
from ..core.block import Block, Floats
from ..core.rig import Rig

# A tile is wide enough that its neighbours lie outside a spot at its centre: they begin
# 3.5 sigmas out, where it gives 0.2% of its peak.
_TILE_SIGMAS = 7.0
# The stated figure stands until the counts are this many standard errors from it. Chance goes
# so far once in 1.7 million, and a field of 50 µm has some 2,000 tiles.
_DEPARTURE_ERRORS = 5.0
# Windows of one level differ in area only by rounding, and the next level's by far more.
_SAME_AREA = 0.99


@dataclass(frozen=True, eq=False)
class Background:
    """The rate from one lit spot: `level_cps`, or under the bare spot its tile of `tiles_cps`."""

    rig: Rig
    level_cps: float
    tiles_cps: Floats | None = None

    @property
    def as_stated(self) -> bool:
        """Whether the rig's figure stands everywhere."""
        return self.tiles_cps is None and self.level_cps == self.rig.background_cps

    def rates_cps(self, block: Block) -> tuple[Floats, Floats]:
        """Each exposure's count rate with no emitter, and what an emitter adds where g is 1."""
        rig = self.rig
        spots = optics.lit_spots(rig, block)
        share = optics.intensity(rig, spots)
        level_cps: float | Floats = self.level_cps
        if self.tiles_cps is not None:
            local_cps = self.tiles_cps.ravel()[_tile_of(rig, block.lo)]
            level_cps = np.where(spots == 1, local_cps, level_cps)
        return rig.dark_cps + share * spots * level_cps, share * rig.signal_cps


def measure_background(rig: Rig, windows: Block, counts: Floats) -> Background:
    """The background of distinct windows with summed gates and counts."""
    spots = optics.lit_spots(rig, windows)
    net = counts - rig.dark_cps * windows.gate_s
    if np.count_nonzero(spots == 1) > len(spots) / 2:
        bare = spots == 1
        return _from_points(rig, windows.lo[bare], windows.gate_s[bare], net[bare])
    return Background(rig, _level_from_widest(rig, windows, spots, net))


def _tile_shape(rig: Rig) -> tuple[int, ...]:
    return tuple(max(round(count), 1) for count in rig.field.width / (_TILE_SIGMAS * rig.sigma))


def _tile_of(rig: Rig, points: Floats) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
    shape = _tile_shape(rig)
    index = ((points - rig.field.lo) / rig.field.width * shape).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(index.T), shape, mode="clip"))


def _departs(rig: Rig, measured: Floats, expected_cps: float, variance_per_cps: Floats) -> Floats:
    """`measured` where it contradicts `expected_cps`, and that elsewhere."""
    # Square roots make a Poisson count's error nearly the same at every rate.
    gap = np.sqrt(np.maximum(measured + rig.dark_cps, 0)) - np.sqrt(expected_cps + rig.dark_cps)
    departs = 2 * np.abs(gap) > _DEPARTURE_ERRORS * np.sqrt(variance_per_cps)
    return np.where(departs, np.maximum(measured, 0), expected_cps)


def _level_from_widest(rig: Rig, windows: Block, spots: Floats, net: Floats) -> float:
    """The widest windows share the field, and the brightest of them may hold the emitter."""
    widest = np.flatnonzero(spots > _SAME_AREA * spots.max())
    exposure_s = (windows.gate_s * spots * optics.intensity(rig, spots))[widest]
    others = np.argsort(net[widest] / exposure_s)[:-1]
    if len(others) == 0:
        return rig.background_cps
    total_s = exposure_s[others].sum()
    measured_cps = net[widest][others].sum() / total_s
    # An emitter on an edge is shared, so its light is never held against the stated figure.
    if 0 <= (measured_cps - rig.background_cps) * spots.max() * len(others) <= rig.signal_cps:
        return rig.background_cps
    return float(_departs(rig, measured_cps, rig.background_cps, 1 / total_s))


def _from_points(rig: Rig, points: Floats, gate_s: Floats, net: Floats) -> Background:
    shape = _tile_shape(rig)
    tile = _tile_of(rig, points)
    tile_s, tile_net = (np.bincount(tile, each, np.prod(shape)) for each in (gate_s, net))
    seen = tile_s > 0
    per_s = np.divide(1.0, tile_s, out=np.zeros(len(seen)), where=seen)
    # Tiles count equally, or the long dwell on an emitter would pass for background.
    rate_cps = tile_net * per_s
    dimmer = np.flatnonzero(seen)[np.argsort(rate_cps[seen])[: -(2**rig.dims)]]
    if len(dimmer) == 0:
        return Background(rig, rig.background_cps)
    variance = per_s[dimmer].sum() / len(dimmer) ** 2
    level_cps = float(_departs(rig, rate_cps[dimmer].mean(), rig.background_cps, variance))
    around, rates, variances = map(_ring_sums, np.reshape([seen, rate_cps, per_s], (3, *shape)))
    around = np.maximum(around, 1)
    variances = np.where(variances > 0, variances / around**2, np.inf)
    tiles_cps = _departs(rig, rates / around, level_cps, variances)
    return Background(rig, level_cps, None if np.all(tiles_cps == level_cps) else tiles_cps)


def _ring_sums(values: Floats) -> Floats:
    """Each tile's neighbours, summed without the tile itself."""
    summed = values
    for axis in range(values.ndim):
        along = np.moveaxis(summed, axis, 0)
        wider = along.copy()
        wider[1:] += along[:-1]
        wider[:-1] += along[1:]
        summed = np.moveaxis(wider, 0, axis)
    return summed - values
