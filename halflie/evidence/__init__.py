"""What counts say, whichever strategy chose the exposures."""

from ..core.rig import Rig
from .posterior import Posterior

__all__ = ["Posterior", "model_posterior"]


def model_posterior(rig: Rig) -> Posterior:
    """A flat prior under the rig's measurement model."""
    from .game import GamePosterior
    from .optical import OpticalPosterior

    return GamePosterior(rig) if rig.is_game else OpticalPosterior(rig)
