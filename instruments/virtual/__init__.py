"""A virtual NI card, behind the real client. The client is imported only when one is opened."""

from halflie.run.instrument import Instrument
from halflie.run.plan import Plan

from ..ni import check_rig

__all__ = ["check_rig", "open_virtual_card"]


def open_virtual_card(plan: Plan) -> Instrument:
    """The real driver, on a virtual card that is served from this process until closed."""
    from .server import Rehearsal

    return Rehearsal(plan)
