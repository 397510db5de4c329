"""Sections whose size and number are planned for the loss and for what is left."""

from ...core.rig import Rig
from ..base import Strategy
from ..registry import described
from .cuts import cuts_for
from .game import Planned


@described("Planned sections")
def create(rig: Rig) -> Strategy:
    """Sections of unequal size and number: near the floor in the paper's game."""
    if rig.alpha is None:
        # Deferred, because it needs SciPy and the game does not.
        from .optical import OpticalPlanned

        return OpticalPlanned(rig)
    return Planned(rig, cuts_for(rig, rig.alpha))
