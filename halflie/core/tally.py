"""Totals for each distinct window, in memory that grows with windows and not with exposures."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .block import Block, Box, Floats
from .rig import Rig

# Odd 64-bit constants with well-mixed bits, one for each coordinate of a window.
_MIXERS = np.array(
    [0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9] * 2, dtype=np.uint64
) + np.arange(0, 12, 2, dtype=np.uint64)
# Moving a point by up to half of this widens a spot by 2%: the root of 1 + 0.75² / 12.
_LATTICE_SIGMAS = 0.75
# These bound what waits to be merged to a few megabytes.
_MERGE_AFTER_ROWS = 100_000
_MERGE_AFTER_BLOCKS = 2_000


def merge_windows(block: Block, counts: Floats) -> tuple[Block, Floats]:
    """Each distinct window once, in order of first use, with its gates and counts summed."""
    corners = block.lo if block.hi is block.lo else np.hstack([block.lo, block.hi])
    bits: NDArray[Any] = corners.view(np.uint64)
    # Sorting one 64-bit hash is ten times faster than sorting the rows.
    mixed = (bits ^ (bits >> np.uint64(32))) * _MIXERS[: bits.shape[1]]
    keys = (mixed ^ (mixed >> np.uint64(29))) @ _MIXERS[: bits.shape[1]]
    # A plain sort is far quicker than the grouping, and most sweeps repeat nothing.
    ordered = np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return block, counts
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    order = first.argsort()
    lo = block.lo[first[order]]
    hi = lo if block.hi is block.lo else block.hi[first[order]]
    gate_s, summed = (np.bincount(group, each)[order] for each in (block.gate_s, counts))
    return Block(lo, hi, np.asarray(gate_s, np.float64)), np.asarray(summed, np.float64)


class WindowTally:
    """Summed gates and counts: all that a Poisson likelihood or a dose needs of a history.

    Once the windows lie far denser than the optics resolve, they are moved onto a lattice, so the
    field bounds their number.
    """

    def __init__(self, rig: Rig) -> None:
        self._pitch = _LATTICE_SIGMAS * rig.sigma
        self._most_windows = math.inf
        if not rig.is_game:
            lattice_points = float(np.prod(rig.field.width / self._pitch + 2))
            self._most_windows = max(2 * lattice_points, _MERGE_AFTER_ROWS)
        nowhere = np.empty((0, rig.dims))
        self._parts = [(Block(nowhere, nowhere, np.empty(0)), np.empty(0))]
        self._unmerged_rows = 0

    def add(self, block: Block, counts: Floats) -> None:
        """Take in a block, and a number to sum for each of its exposures."""
        self._parts.append((block, counts))
        # A short head keeps the whole of its block alive.
        self._unmerged_rows += len(block if block.lo.base is None else block.lo.base)
        rows_allowed = max(_MERGE_AFTER_ROWS, len(self._parts[0][0]))
        if self._unmerged_rows > rows_allowed or len(self._parts) > _MERGE_AFTER_BLOCKS:
            self.merged()

    def parts(self) -> list[tuple[Block, Floats]]:
        """Everything added, in pieces that may repeat a window."""
        return self._parts

    def touching(self, box: Box) -> tuple[Block, Floats]:
        """The distinct windows that reach into `box`."""
        block, counts = join(self._parts)
        rows = np.arange(len(block))
        for axis, (lo, hi) in enumerate(zip(*box, strict=True)):
            rows = rows[(block.hi[rows, axis] >= lo) & (block.lo[rows, axis] <= hi)]
        return merge_windows(
            Block(block.lo[rows], block.hi[rows], block.gate_s[rows]), counts[rows]
        )

    def merged(self) -> tuple[Block, Floats]:
        """Each distinct window once, with its totals."""
        if len(self._parts) > 1:
            windows, counts = merge_windows(*join(self._parts))
            if len(windows) > self._most_windows:
                windows, counts = merge_windows(self._on_lattice(windows), counts)
            self._parts = [(windows, counts)]
            self._unmerged_rows = 0
        return self._parts[0]

    def _on_lattice(self, block: Block) -> Block:
        # Adding 0 turns -0.0 into 0.0, whose bits differ.
        lo = np.rint(block.lo / self._pitch) * self._pitch + 0.0
        return Block(lo, lo if block.hi is block.lo else lo + (block.hi - block.lo), block.gate_s)


def join(parts: list[tuple[Block, Floats]]) -> tuple[Block, Floats]:
    """The parts end to end."""
    blocks, counts = zip(*parts, strict=True)
    return Block.joined(blocks), np.concatenate(counts)
