"""Covering a box with the windows that a beam can make."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.block import Box, Floats
from ..core.rig import Beam, Rig
from .orders import serpentine

# At this pitch the light summed over a pass stays within 2% of its mean along an axis.
DEFAULT_PITCH_SIGMAS = 2.0


def _cell_centres(lo: float, hi: float, pitch: float) -> Floats:
    count = max(math.ceil((hi - lo) / pitch - 1e-9), 1)
    return lo + (np.arange(count) + 0.5) * ((hi - lo) / count)


def lattice(box: Box, pitch: ArrayLike) -> Floats:
    """The centres of equal cells of `box`, no wider than `pitch`, in serpentine order."""
    pitches = np.broadcast_to(pitch, box.lo.shape)
    return serpentine([_cell_centres(*axis) for axis in zip(*box, pitches, strict=True)])


def tiles(rig: Rig, box: Box, pitch_sigmas: float = DEFAULT_PITCH_SIGMAS) -> tuple[Floats, Floats]:
    """`lo` and `hi` of the fewest equal windows that cover `box` and stay inside it.

    An axis on which the beam cannot widen is painted as points, `pitch_sigmas` apart at most.
    """
    sizable = rig.sizable_axes
    if not sizable:
        points = lattice(box, pitch_sigmas * rig.sigma)
        return points, points
    widths = np.zeros(rig.dims)
    spans = box.width[:sizable]
    widths[:sizable] = spans / np.maximum(np.ceil(spans / rig.max_width_um - 1e-9), 1)
    if rig.beam is Beam.SQUARE:
        widths[:sizable] = widths[:sizable].min()
    starts = [
        np.linspace(lo, max(hi - width, lo), math.ceil((hi - lo) / width - 1e-9))
        if width > 0
        else _cell_centres(lo, hi, pitch_sigmas * sigma)
        for lo, hi, width, sigma in zip(*box, widths, rig.sigma, strict=True)
    ]
    lo = serpentine(starts)
    return lo, np.minimum(lo + widths, box.hi)


def whole_gates_s(rig: Rig, gate_s: ArrayLike) -> Floats:
    """The nearest multiples of the shortest gate, which a card's clock can run without waste."""
    return np.maximum(np.round(np.divide(gate_s, rig.min_gate_s)), 1) * rig.min_gate_s
