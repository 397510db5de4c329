"""Control of the light beyond what a search needs."""

from enum import Enum, auto
from threading import Event
from typing import Protocol, runtime_checkable

from halflie.core.block import Block, Readout
from halflie.run.instrument import Instrument


class Light(Enum):
    OFF = auto()
    # On for the gates, as in a search.
    GATED = auto()
    # Also on between gates and between blocks, for a beam that is held on a point.
    STEADY = auto()


@runtime_checkable
class SwitchesLight(Protocol):
    @property
    def can_darken(self) -> bool:
        """Whether there is a shutter or a power channel."""

    def run(self, block: Block, cancel: Event, light: Light = Light.GATED) -> Readout: ...


def can_darken(instrument: Instrument) -> bool:
    return isinstance(instrument, SwitchesLight) and instrument.can_darken


def run_in(light: Light, instrument: Instrument, block: Block, cancel: Event) -> Readout:
    """Run a block in this light, or in its own on an instrument that has no choice."""
    if isinstance(instrument, SwitchesLight):
        return instrument.run(block, cancel, light)
    return instrument.run(block, cancel)
