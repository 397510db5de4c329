"""The conventional raster: every point of the field in turn, with the same dwell on each."""

from typing import Annotated

from ...core.checks import check_number
from ...core.errors import InputError
from ...core.rig import Rig
from ...core.settings import About, Span
from ..base import Strategy
from ..options import Dwell, DwellSeconds
from ..registry import described
from .game import GameRaster

__all__ = ["InputError", "create"]

# Limits on the options, which catch a mistaken unit. A pitch over one FWHM would leave gaps.
_LONGEST_DWELL_S = 60
_MOST_POINTS_A_FWHM = 10


@described("Raster")
def create(
    rig: Rig,
    *,
    dwell: Dwell | None = None,
    dwell_s: DwellSeconds | None = None,
    pitch_um: Annotated[
        float | None,
        About(
            "Pitch",
            "The distance between points",
            above=0,
            rigs="optics",
            sweep=Span(0.1, 0.3, logarithmic=False),
        ),
    ] = None,
    stop_early: Annotated[bool, About("Stop early", "End the raster at the emitter")] = False,
    verify: Annotated[
        bool, About("Verify", "Go round until a photon verifies a cell", rigs="game")
    ] = False,
) -> Strategy:
    """One whole pass, with its dwell tuned to the rig's confidence."""
    if rig.alpha is not None:
        return GameRaster(rig, rig.alpha, dwell, stop_early, verify)
    if dwell_s is not None:
        dwell_s = check_number(
            "dwell_s", dwell_s, at_least=rig.min_gate_s, at_most=_LONGEST_DWELL_S
        )
    if pitch_um is not None:
        least_um = rig.fwhm_um / _MOST_POINTS_A_FWHM
        pitch_um = check_number("pitch_um", pitch_um, at_least=least_um, at_most=rig.fwhm_um)
    # Deferred, because it needs SciPy and the game does not.
    from .optical import OpticalRaster

    return OpticalRaster(rig, dwell_s, pitch_um, stop_early)
