"""q-sectioning with verification."""

from ...core.checks import check_integer as check_integer
from ...core.checks import check_number
from ...core.errors import InputError as InputError
from ...core.rig import Rig
from ..base import Strategy
from ..options import DwellSeconds, Q
from ..registry import described
from .game import QSection


@described("q-sectioning")
def create(rig: Rig, *, q: Q = "auto", dwell_s: DwellSeconds | None = None) -> Strategy:
    """Equal sections, each verified before the next level, as in the paper."""
    chosen = None if q == "auto" else q
    if rig.alpha is not None:
        return QSection(rig, rig.alpha, chosen)
    # Deferred, because it needs SciPy and the game does not.
    from .optical import OpticalQSection

    if dwell_s is not None:
        check_number("dwell_s", dwell_s, at_least=rig.min_gate_s)
    return OpticalQSection(rig, chosen, dwell_s)
