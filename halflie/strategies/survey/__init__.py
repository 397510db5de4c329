"""Find all: every emitter down to half the stated signal, each once.

A sieve gives up empty places early. What it cannot clear is inspected and judged by its shape.
"""

from ...core.errors import InputError
from ...core.rig import Rig
from ..base import Strategy
from .search import Survey

__all__ = ["create"]

_LEAST_FIELD_FWHMS = 2.5


def create(rig: Rig) -> Strategy:
    if rig.is_game:
        raise InputError("The paper's game has one emitter; to find all, choose a rig with optics.")
    if rig.dims > 2:
        raise InputError("Find all searches one plane; choose two axes, then refocus to find z.")
    if (widest_um := float(rig.field.width.max())) < (least_um := _LEAST_FIELD_FWHMS * rig.fwhm_um):
        raise InputError(
            f"The field is {widest_um:.3g} µm wide, but telling a spot from its background takes "
            f"at least {least_um:.3g} µm; choose a larger region."
        )
    return Survey(rig)
