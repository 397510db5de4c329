"""The loop that joins a search, an instrument and those who record it."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Sequence
from threading import Thread
from typing import Protocol

import numpy as np

from ..control import RunControl
from ..core.block import Exposures
from ..core.errors import HalflieError
from ..core.result import Outcome, Result
from .instrument import Instrument, Mode, check_rig, mode_of, open_instrument
from .plan import Plan

_logger = logging.getLogger(__name__)


class Recorder(Protocol):
    """A consumer of a run's records. Its methods are called on the instrument's thread."""

    @property
    def lagging(self) -> bool:
        """True while much is queued. A simulation then waits; hardware never does."""

    def record(self, exposures: Exposures) -> None:
        """Queue the record and return at once. Raising ends the search as a fault."""

    def finish(self, result: Result) -> None:
        """Take the closing record. The instrument is closed by now, so this may block."""


class Runner:
    """Runs one plan to a named outcome, and closes the instrument on every way out.

    Bad input is refused here, before anything moves. `control` pauses, steps, paces and stops the
    run from any thread. `earlier` holds the records of an interrupted run of the same plan, which
    this one passes to its recorders and then continues.
    """

    def __init__(
        self,
        plan: Plan,
        recorders: Sequence[Recorder] = (),
        *,
        control: RunControl | None = None,
        earlier: Iterable[Exposures] = (),
        opener: Callable[[Plan], Instrument] = open_instrument,
    ) -> None:
        if opener is open_instrument:
            check_rig(plan.rig)
        plan.specimen.check_fits(plan.rig)
        self.plan = plan
        self.search = plan.new_search()
        self.recorders = list(recorders)
        self.control = control or RunControl()
        self.instrument: Instrument | None = None
        # Set last of all: once it is not None, the instrument and the recorders are closed.
        self.result: Result | None = None
        # What ended the run, if its outcome is a fault.
        self.error: Exception | None = None
        self._earlier = earlier
        self._opener = opener
        self._simulated = mode_of(plan.rig) is Mode.SIMULATION

    def start(self) -> Thread:
        """Run on a thread of its own, which then owns the instrument."""
        thread = Thread(target=self.run, name="halflie-instrument")
        thread.start()
        return thread

    def run(self) -> Result:
        """Run on this thread. A failure becomes the outcome "fault" and is not raised."""
        try:
            self.instrument = self._opener(self.plan)
            try:
                self._loop(self.instrument)
            finally:
                self.instrument.close()
        except Exception as error:
            self._note_fault(error)
        finally:
            result = self.result = self._finish()
        return result

    def _loop(self, instrument: Instrument) -> None:
        search, control = self.search, self.control
        search.resume(self._passed_on(instrument))
        while not search.done and control.wait_for_turn(instrument.rest):
            block = search.ask()
            if not self._simulated and control.take_step():
                block = block[:1]
            readout = instrument.run(block, control.stopping)
            if len(readout) == 0:
                continue
            record = search.record_of(readout)
            if self._simulated:
                self._wait_for_recorders()
                shown = self._play(record)
            else:
                shown = self._publish(record)
            if shown:
                search.tell(readout[:shown])

    def _passed_on(self, instrument: Instrument) -> Iterable[Exposures]:
        for record in self._earlier:
            if self._simulated:
                instrument.run(record.block, self.control.stopping)
            self._wait_for_recorders()
            self._publish(record)
            yield record

    def _play(self, record: Exposures) -> int:
        """Publish a simulated block at the chosen pace, and say how much got out before a stop.

        The block is already drawn whole, so pace, pauses and steps cannot change the search.
        """
        shown, from_s = 0, self.search.time_s
        while shown < len(record) and self.control.wait_for_turn():
            if self.control.take_step():
                due, from_s = shown + 1, float(record.end_s[shown])
            else:
                from_s = self.control.pace(from_s, float(record.end_s[-1]))
                due = int(np.searchsorted(record.end_s, from_s, side="right"))
            if due > shown:
                shown += self._publish(record[shown:due])
        return shown

    def _publish(self, record: Exposures) -> int:
        for recorder in self.recorders:
            recorder.record(record)
        return len(record)

    def _wait_for_recorders(self) -> None:
        while any(each.lagging for each in self.recorders):
            if self.control.stopping.wait(0.002):
                return

    def _note_fault(self, error: Exception) -> None:
        if not isinstance(error, HalflieError):
            _logger.error("The search failed unexpectedly.", exc_info=error)
        self.error = self.error or error

    def _finish(self) -> Result:
        result = self._with_fault(self.search.end())
        for recorder in self.recorders:
            try:
                recorder.finish(result)
            except Exception as error:
                self._note_fault(error)
                result = self._with_fault(result)
        return result

    def _with_fault(self, result: Result) -> Result:
        if self.error is None:
            return result
        expected = isinstance(self.error, HalflieError)
        message = str(self.error) if expected else f"Unexpected error: {self.error!r}"
        return dataclasses.replace(result, outcome=Outcome.FAULT, message=message)
