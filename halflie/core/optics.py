"""The measurement model: what an exposure lights, counts and costs."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import _optics
from .block import Block, Floats
from .rig import Rig


def lit_spots(rig: Rig, block: Block) -> Floats:
    """A: each exposure's lit area, in spots. The paper's game has none, and counts in fields."""
    if rig.is_game:
        return np.asarray(np.prod((block.hi - block.lo) / rig.field.width, axis=1))
    return _optics.lit_spots(block.lo, block.hi, rig.sigma)


def intensity(rig: Rig, spots: Floats) -> Floats:
    """I: the share of full intensity that the laser keeps over an area of `spots`."""
    if rig.is_game:
        return np.ones_like(spots)
    return np.minimum(1.0, rig.headroom_spots / spots)


def gain(rig: Rig, block: Block, position: ArrayLike) -> Floats:
    """g: how well each exposure covers `position`, from 0 to 1."""
    at = np.ascontiguousarray(position, dtype=np.float64)
    return _optics.gains(block.lo, block.hi, at, rig.sigma, rig.field.hi)


def rates_cps(rig: Rig, block: Block) -> tuple[Floats, Floats]:
    """Each exposure's count rate with no emitter, and what an emitter adds where g is 1."""
    spots = lit_spots(rig, block)
    share = intensity(rig, spots)
    return rig.dark_cps + share * spots * rig.background_cps, share * rig.signal_cps


def elapsed_s(rig: Rig, block: Block, before: Block | None = None) -> Floats:
    """The microscope time of each exposure: its gate, the move to it and the block's start.

    `before` is the block that ran last. With none, the beam is already on the first window.
    """
    last, row = (block, 0) if before is None else (before, -1)
    times_s = _optics.gates_and_moves_s(
        block.lo,
        block.hi,
        block.gate_s,
        last.lo[row],
        last.hi[row],
        rig.free_move_um,
        rig.move_s,
        rig.move_speed_um_per_s,
        rig.resize_s,
    )
    times_s[0] += rig.block_s
    return times_s
