"""A view that glides after the posterior."""

import math

import numpy as np

from halflie.core.block import Box
from halflie.core.rig import Rig

# All by taste. The time constant of a short move, and the e-folds of zoom that double its pace.
_GLIDE_S = 0.12
_DOUBLING_E_FOLDS = 3
# Room on each side of the posterior, as a share of its width.
_MARGIN = 0.15
# The view stays put until the posterior has shrunk to this share of it, or leaves it.
_SLACK = 0.6
# The narrowest view holds the answer with as much again on each side, and the spot out to 4 σ.
_LEAST_PRECISIONS, _LEAST_SIGMAS = 3, 8
# A move ends within this share of the view: two pixels in 500.
_ARRIVED_SHARE = 0.004


class AutoZoom:
    """The `box` that the posterior view shows, which eases towards a target."""

    def __init__(self, rig: Rig) -> None:
        self.box = self._target = self._field = rig.field
        least = _LEAST_PRECISIONS * rig.precision
        self._least_width = least if rig.is_game else np.maximum(_LEAST_SIGMAS * rig.sigma, least)

    @property
    def at_rest(self) -> bool:
        """Whether the view has reached its target."""
        return self.box is self._target

    def jump(self, box: Box) -> None:
        """Show `box` at once, as when the user zooms."""
        self.box = self._target = box

    def aim(self, focus: Box) -> None:
        """Make `focus` and a margin the target, unless the present one still frames it well."""
        margin = np.maximum(_MARGIN * focus.width, (self._least_width - focus.width) / 2)
        ideal, target = focus.grown(margin, within=self._field), self._target
        in_sight = target.holds(focus.lo) and target.holds(focus.hi)
        if not in_sight or np.any(ideal.width < _SLACK * target.width):
            self._target = ideal

    def glide(self, elapsed_s: float) -> None:
        """Cover a share of the way, and a larger one when the way is many decades long."""
        box, target = self.box, self._target
        e_folds = float(np.abs(np.log(box.width / target.width)).max())
        left = math.exp(-elapsed_s / _GLIDE_S * (1 + e_folds / _DOUBLING_E_FOLDS))
        lo_gap, hi_gap = (box.lo - target.lo) * left, (box.hi - target.hi) * left
        # Near 1e-15 a step can be less than the gap between floats, and would never arrive.
        near = np.maximum(_ARRIVED_SHARE * target.width, 4 * np.spacing(np.abs(target.centre)))
        if np.all(np.maximum(np.abs(lo_gap), np.abs(hi_gap)) <= near):
            self.box = target
        else:
            self.box = Box(target.lo + lo_gap, target.hi + hi_gap)
