"""Where to expose in order to measure a spot."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.block import Box, Floats
from ..core.rig import Rig
from ..motion.painting import lattice

# Half a FWHM. A fifth more or less changes q-sectioning's time by 1%
# (benchmarks/tuning_strategies.py).
_PITCH_SIGMAS = 1.2
# Nine points a side, which reach the background of a spot twice as wide as the PSF. On a clean
# field a fifth less saves 8% of q-sectioning's time, and a fifth more costs 15%.
_REACH_SIGMAS = 5.4
# Four planes, since focusing is slow and the background hardly changes with it.
_AXIAL_REACH_SIGMAS = 2.4


def probe_points(rig: Rig, centre: ArrayLike, sigma: ArrayLike | None = None) -> Floats:
    """A serpentine lattice that spans a spot and its background, as far as the field reaches.

    `sigma` is the spot's standard deviation on each axis, by default the PSF's.
    """
    widths = rig.sigma if sigma is None else np.asarray(sigma, dtype=np.float64)
    reach = np.array([_REACH_SIGMAS, _REACH_SIGMAS, _AXIAL_REACH_SIGMAS])[: rig.dims] * widths
    at = np.clip(np.asarray(centre, dtype=np.float64), *rig.field)
    return lattice(Box(at, at).grown(reach, rig.field), _PITCH_SIGMAS * widths)
