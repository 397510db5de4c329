"""The conventional raster: every point of the field in turn, with the same dwell on each."""

from ...core.checks import check_number
from ...core.errors import InputError
from ...core.rig import Rig
from ..base import Strategy
from .game import GameRaster

__all__ = ["create"]


def create(
    rig: Rig,
    *,
    dwell: int | None = None,
    dwell_s: float | None = None,
    pitch_um: float | None = None,
    stop_early: bool = False,
    verify: bool = False,
) -> Strategy:
    """`dwell` and `verify` belong to the paper's game, `dwell_s` and `pitch_um` to real optics."""
    for name, flag in (("stop_early", stop_early), ("verify", verify)):
        if not isinstance(flag, bool):
            raise InputError(f"{name} is {flag!r}, but must be true or false.")
    if rig.alpha is not None:
        if dwell_s is not None or pitch_um is not None:
            raise InputError(
                "The paper's game has no dwell_s or pitch_um; give dwell, in queries a cell."
            )
        return GameRaster(rig, rig.alpha, dwell, stop_early, verify)
    if dwell is not None:
        raise InputError("dwell counts queries of the paper's game; on this rig give dwell_s.")
    if verify:
        raise InputError(
            "One photon verifies a cell only in the paper's game; on this rig use stop_early, "
            "or the strategy bayes."
        )
    if dwell_s is not None:
        dwell_s = check_number("dwell_s", dwell_s, at_least=rig.min_gate_s, at_most=60)
    if pitch_um is not None:
        fwhm_um = rig.fwhm_um
        pitch_um = check_number("pitch_um", pitch_um, at_least=fwhm_um / 10, at_most=fwhm_um)
    # Deferred, because it needs SciPy and the game does not.
    from .optical import OpticalRaster

    return OpticalRaster(rig, dwell_s, pitch_um, stop_early)
