"""The exact posterior of the paper's game."""

import math

import numpy as np

from ..core.block import Block, Box, Counts, Floats
from ..core.rig import Rig
from .mesh import Distribution, Mesh
from .posterior import Posterior, absent_from_even_odds

# Only a photon rules a place out, so the view leaves out no more than a level may miss.
_FOCUS_TAIL = 1e-9


def verified_box(field: Box, windows: Block, counts: Floats) -> Box:
    """What the windows that gave a photon have in common, or the field if they contradict it."""
    lit = counts > 0
    lo, hi = np.vstack([field.lo, windows.lo[lit]]), np.vstack([field.hi, windows.hi[lit]])
    common = Box(lo.max(axis=0), hi.min(axis=0))
    return common if np.all(common.width > 0) else field


class GamePosterior(Posterior):
    """A photon rules out all that is outside its window; a null weights its window by alpha."""

    def __init__(self, rig: Rig) -> None:
        self._field = rig.field
        self._log_alpha = math.log(rig.alpha) if rig.alpha else -math.inf
        self._mesh = Mesh(rig.field)
        self._seen = False
        self._cached: Distribution | None = None

    def update(self, block: Block, counts: Counts) -> None:
        self._cached = None
        lit = counts > 0
        if lit.any():
            self._seen = True
            self._narrow_to(Box(block.lo[lit].max(axis=0), block.hi[lit].min(axis=0)))
        lo, hi = block.lo[~lit], block.hi[~lit]
        self._mesh.add_sharp(lo, hi, np.full(len(lo), self._log_alpha))

    def _narrow_to(self, window: Box) -> None:
        held = self._mesh.box
        overlap = Box(np.maximum(held.lo, window.lo), np.minimum(held.hi, window.hi))
        if np.all(overlap.width > 0):
            self._mesh.crop(overlap)
        elif np.all(window.width > 0):
            # Photons that contradict each other mean that the emitter moved: follow the latest.
            self._mesh = Mesh(window)

    def _distribution(self) -> Distribution:
        if self._cached is None:
            self._cached = self._mesh.distribution()
        return self._cached

    def bits(self) -> float:
        ruled_out = np.log2(self._field.width / self._mesh.box.width).sum()
        return float(ruled_out) + self._distribution().bits

    def absent_probability(self) -> float:
        return 0.0 if self._seen else absent_from_even_odds(self._distribution().log_mean)

    def focus(self) -> Box:
        return self._mesh.bounding_box(self._distribution().mass, _FOCUS_TAIL)

    def density(self, box: Box, shape: tuple[int, ...]) -> Floats:
        return self._mesh.resample(self._distribution().mass, box, shape)
