"""The NI-DAQmx driver. The NI client is imported only when a card is opened."""

from halflie.core.rig import Rig
from halflie.run.instrument import Instrument
from halflie.run.plan import Plan

from .wiring import Wiring

__all__ = ["check_rig", "open_card"]


def check_rig(rig: Rig) -> None:
    """Refuse a rig whose [hardware] table is mistaken, or cannot serve it. No card is touched."""
    Wiring(rig)


def open_card(plan: Plan) -> Instrument:
    """Reserve the rig's card, with the shutter closed. InstrumentError says what is amiss."""
    from .driver import Driver

    return Driver(Wiring(plan.rig), plan.seed)
