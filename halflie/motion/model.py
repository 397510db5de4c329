"""What a move costs. Strategies, budgets and the simulator all ask here."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import _optics
from ..core.block import Block, Floats
from ..core.rig import Rig

# Between what the driver spends at a lone point (0.2 ms) and at the turn of a fast sweep (0.8 ms),
# on mirrors that lag by 150 µs.
_GALVO_TURN_S = 0.5e-3


def turn_s(rig: Rig) -> float:
    """What a change of direction is planned to cost, beyond the move. Only inertia makes it."""
    if rig.turn_s is not None:
        return rig.turn_s
    return _GALVO_TURN_S if rig.hardware else 0.0


def jump_s(rig: Rig, distance_um: ArrayLike) -> Floats:
    """The time to jump this far along the longer axis, and to settle."""
    return np.asarray(rig.move_s + np.divide(distance_um, rig.move_speed_um_per_s))


def move_s(rig: Rig, distance_um: float) -> float:
    """The time between two gates this far apart: none for a step that can be swept."""
    return 0.0 if distance_um <= rig.free_move_um else float(jump_s(rig, distance_um))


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
