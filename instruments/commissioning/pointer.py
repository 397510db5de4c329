"""Holds the beam on a point and counts, for alignment and for working on an emitter."""

from collections.abc import Callable
from contextlib import closing
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from halflie.core.block import Block
from halflie.core.errors import InputError
from halflie.core.rig import Rig
from halflie.run.instrument import Mode, mode_of, open_instrument
from halflie.run.plan import Plan

from ..light import Light, run_in

GATE_S = 0.05


class Reading(NamedTuple):
    position: tuple[float, ...]
    rate_cps: float
    saturated: bool


def reachable(rig: Rig, position: ArrayLike) -> tuple[float, ...]:
    """The position, with z at rest if the rig has a focus drive and it names none."""
    space = rig.with_focus_axis()
    at = tuple(np.asarray(position, dtype=np.float64).ravel().tolist())
    if space.dims == 3 and len(at) == 2 and rig.focus_range_um:
        at = (*at, rig.focus_um)
    space.check_inside("The beam's position", at)
    return at


class Pointer:
    """`run` owns the instrument on its thread. `move_to` and `lit` are for any other."""

    def __init__(self, plan: Plan, position: ArrayLike) -> None:
        if plan.rig.is_game:
            raise InputError("The paper's game has no beam to point; choose a rig with optics.")
        # Emitters left to chance stay where a search of the plane met them.
        specimen = plan.specimen.replace(
            emitters=plan.specimen.placed_emitters(plan.rig, plan.seed)
        )
        self._plan = plan.replace(rig=plan.rig.with_focus_axis(), specimen=specimen)
        self.lit = True
        self.move_to(position)

    def move_to(self, position: ArrayLike) -> None:
        self._position = reachable(self._plan.rig, position)

    def run(self, cancel: Event, deliver: Callable[[Reading], None]) -> None:
        """Deliver a reading every gate until `cancel` is set, then close the instrument."""
        simulated = mode_of(self._plan.rig) is Mode.SIMULATION
        with closing(open_instrument(self._plan)) as instrument:
            while not cancel.wait(GATE_S if simulated else 0):
                position, light = self._position, Light.STEADY if self.lit else Light.OFF
                readout = run_in(light, instrument, Block.points([position], GATE_S), cancel)
                if len(readout):
                    saturated = readout.saturated is not None and bool(readout.saturated[0])
                    deliver(Reading(position, float(readout.counts[0]) / GATE_S, saturated))
