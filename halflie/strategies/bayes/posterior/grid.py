"""The cells on which a window of some width is weighed."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ....core.block import Box, Counts, Floats
from ....core.rig import Rig

# A window's width on each axis, rounded so that it can be read back from an exposure's corners.
Width = tuple[float, ...]
WIDTH_DECIMALS = 6
# A screen takes 24 bytes a cell.
MOST_CELLS = 24_000_000

_POINT_PITCH_SIGMAS = 1.12
_COARSEST_POINT_PITCH_SIGMAS = 2.0
# Cells across a window on each axis. It is swept along x, which places a photon more finely.
_CELLS_ACROSS_WINDOW = np.array([8, 5, 5])
# Each zoom narrows the window by this factor, until the bare spot can take over.
_ZOOM = 4.0
_NARROWEST_ZOOM_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal cells of `box`. Indices and sizes are in the order x, y, z."""

    box: Box
    cells: Counts

    @cached_property
    def pitch(self) -> Floats:
        return self.box.width / self.cells

    @property
    def size(self) -> int:
        return math.prod(self.cells.tolist())

    def edges(self, axis: int) -> Floats:
        return np.linspace(self.box.lo[axis], self.box.hi[axis], self.cells[axis] + 1)

    def span(self, box: Box) -> tuple[slice, ...]:
        """The cells that `box` overlaps, and at least the nearest one."""
        axes = (each.tolist() for each in (*box, self.box.lo, self.pitch, self.cells))
        spans = []
        for lo, hi, origin, pitch, cells in zip(*axes, strict=True):
            first = min(max(math.floor((lo - origin) / pitch + 1e-9), 0), cells - 1)
            end = min(math.ceil((hi - origin) / pitch - 1e-9), cells)
            spans.append(slice(first, max(end, first + 1)))
        return tuple(spans)

    def part(self, span: tuple[slice, ...]) -> "Grid":
        first, end = np.array([(each.start, each.stop) for each in span]).T
        hi = np.minimum(self.box.lo + end * self.pitch, self.box.hi)
        return Grid(Box(self.box.lo + first * self.pitch, hi), end - first)


def width_of(lo: Floats, hi: Floats) -> Width:
    return tuple((hi - lo).round(WIDTH_DECIMALS).tolist())


@lru_cache(maxsize=16)
def wanted_pitch(rig: Rig, width: Width) -> Floats:
    """A pitch that resolves the window and, where it can, divides the longest free move."""
    pitch = np.maximum(
        np.array(width) / _CELLS_ACROSS_WINDOW[: rig.dims], _POINT_PITCH_SIGMAS * rig.sigma
    )
    for axis, wanted in enumerate(pitch.tolist()):
        steps = rig.free_move_um / wanted
        if steps >= 0.7:
            pitch[axis] = rig.free_move_um / round(steps)
        elif width[axis] and steps > 0.01:
            pitch[axis] = rig.free_move_um * round(1 / steps)
    return np.asarray(pitch)


@lru_cache(maxsize=16)
def field_grid(rig: Rig, width: Width) -> Grid:
    """The grid of the whole field. That of a huge field is coarser, so as to fit in memory."""
    pitch = wanted_pitch(rig, width)
    crowding = float(np.prod(np.ceil(rig.field.width / pitch))) / (0.99 * MOST_CELLS)
    if crowding > 1:
        coarsest = np.maximum(_COARSEST_POINT_PITCH_SIGMAS * rig.sigma, np.array(width) / 4)
        pitch = np.minimum(pitch * crowding ** (1 / rig.dims), coarsest)
    return Grid(rig.field, np.maximum(np.ceil(rig.field.width / pitch - 1e-9), 1).astype(np.int64))


def zoomed_width(rig: Rig, width: Width) -> Width | None:
    """The window of the screen that refines one of `width`, or None if a look comes next."""
    narrowest = _NARROWEST_ZOOM_SIGMAS * float(rig.sigma[0])
    if max(width) / _ZOOM < narrowest:
        return None
    sides = [side for side in width if side]
    side = max(math.prod(sides) ** (1 / len(sides)) / _ZOOM, narrowest)
    return tuple(round(min(side, each), WIDTH_DECIMALS) for each in width)
