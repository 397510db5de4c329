"""q-sectioning with verification."""

from ...core.checks import check_integer, check_number
from ...core.errors import InputError
from ...core.rig import Rig
from ..base import Strategy
from .game import QSection

MAX_Q = 10**15


def create(rig: Rig, *, q: int | str = "auto", dwell_s: float | None = None) -> Strategy:
    """`dwell_s` fixes the gate on an optical rig, which otherwise suits each level."""
    if isinstance(q, str) and q != "auto":
        raise InputError(f"q is {q!r}, but must be a whole number from 2, or 'auto'.")
    chosen = None if q == "auto" else check_integer("q", q, at_least=2, at_most=MAX_Q)
    if rig.alpha is None:
        from .optical import OpticalQSection

        if dwell_s is not None:
            check_number("dwell_s", dwell_s, at_least=rig.min_gate_s)
        return OpticalQSection(rig, chosen, dwell_s)
    if dwell_s is not None:
        raise InputError("dwell_s is for optical rigs; a query of the paper's game has one length.")
    return QSection(rig, rig.alpha, chosen)
