"""Holding the lit beam on a point, and counting there."""

import math
from dataclasses import dataclass, field, replace
from queue import Empty, SimpleQueue
from threading import Event
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..control import RunControl
from ..core.block import Block, Counts, Light
from ..core.checks import check_integer, check_number
from ..core.errors import HalflieError
from ..run.plan import HOLD, Plan
from .job import TURN_S, Job
from .loop import Loop, Stopped, fixed_search

# Twenty readings a second follow a hand on a mirror mount, and feed a card's watchdog.
GATE_S = 0.05
# A gate is a block of its own, which a crash would lose and a card must hold in its buffer.
_LONGEST_GATE_S = 10.0
# The windows and counts of this many take about half a gigabyte.
_MOST_GATES = 10**7


class Reading(NamedTuple):
    """The count rate of the latest gate, and where it was taken."""

    position: tuple[float, ...]
    rate_cps: float
    saturated: bool


@dataclass
class _Request:
    gate_s: float
    gates: int
    counts: Counts | None = None
    served: Event = field(default_factory=Event)


class HoldJob(Job):
    """Counts on one point, gate after gate, until it is stopped. Any thread may steer it.

    A simulation at full speed has no pace of its own, so there time passes only within `count`.
    """

    def __init__(self, plan: Plan, position: ArrayLike, control: RunControl | None = None) -> None:
        self.position = plan.rig.reachable(position)
        self.lit = True
        self.reading: Reading | None = None
        self._requests: SimpleQueue[_Request] = SimpleQueue()
        setup = plan.with_focus_axis()
        self._gate_s = max(GATE_S, setup.rig.min_gate_s)
        logged = setup.replace(strategy=HOLD, options={"position": list(self.position)})
        first = fixed_search(setup.rig, [Block.points([self.position], self._gate_s)])
        super().__init__(logged, first, control, setup)

    def move_to(self, position: ArrayLike) -> None:
        """Have the next gate taken there. A place out of reach is refused."""
        self.position = self.setup.rig.reachable(position)

    def count(self, gate_s: float, gates: int) -> Counts:
        """For any thread but the instrument's: wait for the counts of these gates."""
        shortest_s = self.setup.rig.min_gate_s
        request = _Request(
            check_number("gate_s", gate_s, at_least=shortest_s, at_most=_LONGEST_GATE_S),
            check_integer("The number of gates", gates, at_least=1, at_most=_MOST_GATES),
        )
        self._requests.put(request)
        self.wait(request.served.wait)
        if request.counts is None:
            self.raise_fault()
            raise HalflieError("The beam was stopped before the counts were in.")
        return request.counts

    def work(self, loop: Loop) -> NoReturn:
        while not self.control.stopping.is_set():
            waits = loop.simulated and self.control.speed == math.inf
            try:
                request = self._requests.get(waits, TURN_S)
            except Empty:
                if not waits:
                    self._count(loop, self._gate_s, 1)
            else:
                request.counts = self._count(loop, request.gate_s, request.gates)
                request.served.set()
        raise Stopped

    def _count(self, loop: Loop, gate_s: float, gates: int) -> Counts:
        position = self.position
        block = Block.points(np.tile(position, (gates, 1)), gate_s)
        record = loop.expose(replace(block, light=Light.STEADY if self.lit else Light.OFF))
        saturated = record.saturated is not None and bool(record.saturated[-1])
        self.reading = Reading(position, float(record.counts[-1]) / gate_s, saturated)
        return record.counts
