"""Refocus: the exact position of an emitter that is known to be nearby."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from ...core.checks import check_number
from ...core.rig import Rig
from ...core.settings import About
from ..base import Strategy
from ..registry import Purpose, described

# A judgement: some three PSFs of drift.
DEFAULT_REACH_UM = 1.0
# Bounds a lattice at some 2,700 points, whose peaks are found by comparing every pair.
_MOST_REACH_FWHMS = 15
# The default standard error, at which 30 nm is 3.75 of them.
_DEFAULT_UNCERTAINTY_UM = 0.008


@described("Refocus", rigs="optics", purpose=Purpose.REFOCUS)
def create(
    rig: Rig,
    *,
    position: Annotated[
        Sequence[float] | None, About("Start", "Where to start", unit="µm", blank="the centre")
    ] = None,
    reach_um: Annotated[
        float, About("Reach", "How far to look on each axis", above=0)
    ] = DEFAULT_REACH_UM,
    uncertainty_um: Annotated[
        float, About("Uncertainty", "The standard error to stop at", at_least=0.001)
    ] = _DEFAULT_UNCERTAINTY_UM,
) -> Strategy:
    """Finds the exact position of the nearest emitter.

    In z the reach and the uncertainty grow by the ratio of the PSF's length to its width. The
    uncertainty also grows in proportion for a spot more than half as wide again as the PSF.
    """
    start = rig.field.centre if position is None else np.array(position, dtype=np.float64)
    rig.check_inside("The position to refocus on", start)
    most_um = max(_MOST_REACH_FWHMS * rig.fwhm_um, DEFAULT_REACH_UM)
    check_number("reach_um", reach_um, above=0, at_most=most_um)
    # Deferred, because it needs SciPy and listing the strategies does not.
    from .search import Refocus

    return Refocus(rig, start, reach_um, uncertainty_um)
