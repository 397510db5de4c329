"""One plan on an instrument of its own."""

from collections.abc import Iterable, Sequence
from threading import Thread

from ..control import RunControl
from ..core.block import Exposures
from ..core.result import Result
from ..run.instrument import check_rig, open_instrument
from ..run.plan import Plan
from .job import SearchJob
from .loop import Recorder
from .microscope import Microscope
from .owner import Opener


class Runner(SearchJob):
    """Runs one plan to a named outcome, and closes the instrument on every way out.

    Bad input is refused here, before anything moves. It keeps no log but through its `recorders`.
    What an `opener` of the caller's makes is treated as live hardware, whatever the rig names.
    """

    def __init__(
        self,
        plan: Plan,
        recorders: Sequence[Recorder] = (),
        *,
        control: RunControl | None = None,
        earlier: Iterable[Exposures] = (),
        opener: Opener = open_instrument,
    ) -> None:
        if opener is open_instrument:
            check_rig(plan.rig)
        super().__init__(plan, recorders, control=control, earlier=earlier)
        self._opener = opener

    def start(self) -> Thread:
        """Run on a thread of its own, which then owns the instrument."""
        thread = Thread(target=self.run, name="halflie-instrument")
        thread.start()
        return thread

    def run(self) -> Result:
        """Run on this thread, once. A failure becomes the outcome "fault" and is not raised."""
        if self.result is not None:
            return self.result
        with Microscope(self.plan.rig, seed=self.plan.seed, logs=False, opener=self._opener) as own:
            return own.perform(self)
