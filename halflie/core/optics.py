"""The measurement model: what an exposure lights and counts."""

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
