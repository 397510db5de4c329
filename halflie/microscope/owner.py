"""The microscope: the one owner of an instrument and of the thread that drives it."""

import atexit
import logging
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from queue import SimpleQueue
from threading import RLock, Thread
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from ..control import exit_on_termination, signals_deferred
from ..core.block import Box, Counts
from ..core.budget import Budget
from ..core.errors import HalflieError, InputError
from ..core.result import Outcome, Result
from ..core.rig import Rig
from ..files import paths
from ..files.rigfile import load_rig
from ..files.textfile import PathLike
from ..files.track_file import Track
from ..log import LogWriter, new_log_path
from ..run.instrument import Instrument, Mode, check_rig, mode_of, open_instrument
from ..run.plan import Plan, fresh_seed
from ..run.specimen import Specimen
from .holding import HoldJob
from .job import Job, SearchJob
from .tracking import TrackJob, refocus_plan

Opener = Callable[[Plan], Instrument]
_Job = TypeVar("_Job", bound=Job)
_logger = logging.getLogger(__name__)


class Microscope:
    """A rig, simulated or live, that runs one job at a time. Making it moves nothing.

    The light is on only while a job runs, and holding the beam on a point is a job. Each job
    writes a log in `logs`: True is the user's own folder of logs, and False keeps none.
    `specimen` and `seed` serve a simulation. `opener` makes the instrument in place of the one that
    the rig names, and what it makes is treated as live hardware. Unless it is to `keep_open`, the
    instrument is released after each job, for other programs.
    """

    def __init__(
        self,
        rig: Rig | PathLike,
        specimen: Specimen | None = None,
        seed: int | None = None,
        *,
        logs: PathLike | bool = True,
        opener: Opener | None = None,
        keep_open: bool = True,
    ) -> None:
        rig = load_rig(rig) if isinstance(rig, str | Path) else rig
        seed = fresh_seed() if seed is None else seed
        plan = Plan(rig, specimen=specimen or Specimen(), seed=seed)  # type: ignore[arg-type]
        self._opener = None if opener is open_instrument else opener
        if self._opener is None and specimen is not None and mode_of(plan.rig) is Mode.LIVE:
            raise InputError(f"The rig {plan.rig.name} is live hardware, so it takes no specimen.")
        plan.specimen.check_fits(plan.rig)
        self.mount(plan)
        self.logs = paths.log_dir() if logs is True else Path(logs) if logs else None
        # The job that runs now, or ran last.
        self.job: Job | None = None
        self._keep_open = keep_open
        self._open: tuple[Instrument, Plan] | None = None
        self._lock = RLock()
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._thread: Thread | None = None
        self._closing = ExitStack()
        self._closed = False
        self._stops = 0
        # The hold that `go_to` began. If it fails unwatched, the next call says so.
        self._hold: HoldJob | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def rig(self) -> Rig:
        """The rig that the next call will use."""
        return self._plan.rig

    @property
    def mode(self) -> Mode:
        """Whether its light is simulated, falls on a virtual card's specimen, or is real."""
        return self._mode_of(self.rig)

    @property
    def busy(self) -> bool:
        """Whether a job has the instrument."""
        return (job := self.job) is not None and job.result is None

    @property
    def position(self) -> tuple[float, ...] | None:
        """Where the beam is held, or None if it is not."""
        job = self.job
        return job.position if isinstance(job, HoldJob) and job.result is None else None

    def mount(self, plan: Plan) -> None:
        """Take the plan's rig, specimen and seed for the jobs to come."""
        self._plan = plan.replace(strategy="auto", options={}, budget=Budget())
        self._whole: Plan | None = None

    def run(
        self,
        strategy: str = "auto",
        *,
        budget: Budget | None = None,
        region: Box | None = None,
        **options: Any,
    ) -> Result:
        """Run any strategy, over the field or a `region` of it, and leave the light off.

        Bad input is raised before anything changes. A failure becomes the outcome "fault".
        """
        plan = self._plan.replace(strategy=strategy, options=options, budget=budget or Budget())
        if region is not None:
            plan = plan.pinned().replace(rig=plan.rig.within(Box.of(*region)))
        return self._in_place_of_hold(SearchJob(plan, setup=self._setup))

    def go_to(self, position: ArrayLike) -> None:
        """Put the lit beam there, and hold it until `rest` or the next job."""
        self._report_failed_hold()
        if (hold := self._held()) is None:
            hold = self._hold = self.start(HoldJob(self._setup, position))
        hold.move_to(position)
        # One gate there proves that it has arrived.
        self._count(hold, self.rig.min_gate_s, 1)

    def count(self, gate_s: float, gates: int = 1) -> Counts:
        """The counts in each of `gates` gates, where the beam is held. It stays there, lit."""
        return self._count(self._need_hold("count"), gate_s, gates)

    def refocus(
        self, position: ArrayLike | None = None, *, budget: Budget | None = None, **options: Any
    ) -> Result:
        """Find the emitter nearest to the beam, or to `position`, and hold the beam on it.

        If there is none, the beam is held where it started. Any other ending leaves it dark.
        """
        plan, stops = self._refocus_plan(position, budget, options), self._stops
        result = self._in_place_of_hold(SearchJob(plan, setup=self._setup))
        if result.outcome in (Outcome.FOUND, Outcome.NOTHING_THERE) and stops == self._stops:
            self.go_to(result.position if result.found else plan.options["position"])
        return result

    def track(
        self,
        position: ArrayLike | None = None,
        *,
        interval_s: float = 10.0,
        refocuses: int | None = None,
        name: str = "",
        path: PathLike | None = None,
        budget: Budget | None = None,
        **options: Any,
    ) -> Track:
        """Refocus at intervals until `stop`, a loss or `refocuses`, and leave the light off."""
        plan = self._refocus_plan(position, budget, options)
        job = TrackJob(
            plan,
            name=name,
            interval_s=interval_s,
            refocuses=refocuses,
            path=path,
            setup=self._setup,
        )
        self._in_place_of_hold(job)
        job.raise_fault()
        return job.track

    def rest(self) -> None:
        """End whatever runs, and return once the shutter is closed and the beam parked."""
        job = self.job if self.busy else None
        self.stop()
        if job is not None:
            self._hold = None
            job.wait()
            job.raise_fault()
        self._report_failed_hold()

    def stop(self) -> None:
        """Ask whatever runs to end, and return at once. For any thread, or a signal's handler."""
        self._stops += 1
        if job := self.job:
            job.control.stop()

    def close(self) -> None:
        """Rest, and release the instrument and its thread. Repeating it is harmless."""
        with self._closing, signals_deferred():
            with self._lock:
                self._closed, thread, self._thread = True, self._thread, None
            try:
                self.rest()
            finally:
                if thread is not None:
                    self._jobs.put(None)
                    thread.join()

    def prepare(
        self, job: Job, log: PathLike | None = None, *, overwrite: bool = False, note: str = ""
    ) -> None:
        """Check the job's rig, and make its files. It may be slow, and moves nothing.

        `start` does this itself, unless the log needs a name or a note.
        """
        plan, mode = job.plan, self._mode_of(job.setup.rig)
        if self._opener is None:
            check_rig(job.setup.rig)
        elif mode_of(plan.rig) is not mode:
            # Otherwise the log would pass for a simulation's.
            plan = plan.replace(rig=plan.rig.replace(instrument="custom"))
        if log is None and self.logs is not None:
            log = new_log_path(self.logs, plan)
        if log is None:
            job.prepare(mode)
            return
        writer = LogWriter(log, plan, overwrite, note, job.choices)
        try:
            job.prepare(mode)
        except BaseException:
            writer.discard()
            raise
        job.recorders.insert(0, writer)
        job.log_path = writer.path

    def start(self, job: _Job) -> _Job:
        """Begin the job on the microscope's own thread, and return at once."""
        if self._thread is None and not self._closed:
            self._closing.enter_context(exit_on_termination())
        # An interrupt between taking the job and queueing it would leave it busy for ever.
        with signals_deferred(), self._lock:
            self._admit(job)
            if self._thread is None:
                # Not one that Python waits for at exit, which a held beam would never reach.
                self._thread = Thread(target=self._serve, name="halflie-instrument", daemon=True)
                self._thread.start()
                atexit.register(self.close)
                self._closing.callback(atexit.unregister, self.close)
            self._jobs.put(job)
        return job

    def perform(self, job: Job) -> Result:
        """Run the job on the caller's thread, which opens the instrument and releases it."""
        with self._lock:
            if self._thread is not None:
                raise HalflieError("The microscope's own thread has the instrument; use start.")
            self._admit(job)
        with nullcontext() if job.mode is Mode.SIMULATION else exit_on_termination():
            return self._perform(job, keep_open=False)

    @property
    def _setup(self) -> Plan:
        """What the instrument is opened for: every axis, so that all jobs can share it."""
        self._whole = self._whole or self._plan.with_focus_axis()
        return self._whole

    def _mode_of(self, rig: Rig) -> Mode:
        return mode_of(rig) if self._opener is None else Mode.LIVE

    def _held(self) -> HoldJob | None:
        job = self.job
        if not isinstance(job, HoldJob) or job.result is not None:
            return None
        if job.control.stopping.is_set():
            job.wait()
            return None
        return job

    def _need_hold(self, verb: str) -> HoldJob:
        self._report_failed_hold()
        if (hold := self._held()) is None:
            raise InputError(f"The beam is at rest; go_to a position before you {verb} there.")
        return hold

    def _count(self, hold: HoldJob, gate_s: float, gates: int) -> Counts:
        try:
            return hold.count(gate_s, gates)
        except Exception as error:
            if error is hold.error:
                self._hold = None
            raise

    def _report_failed_hold(self) -> None:
        if (hold := self._hold) is not None and hold.result is not None:
            self._hold = None
            hold.raise_fault()

    def _refocus_plan(
        self, position: ArrayLike | None, budget: Budget | None, options: dict[str, Any]
    ) -> Plan:
        start = self._need_hold("refocus").position if position is None else position
        return refocus_plan(self._plan, start, **options).replace(budget=budget or Budget())

    def _in_place_of_hold(self, job: Job) -> Result:
        stops = self._stops
        if hold := self._held():
            hold.control.stop()
            hold.wait()
        self._report_failed_hold()
        if stops != self._stops:
            job.control.stop()
        self.start(job).wait()
        assert job.result is not None
        return job.result

    def _admit(self, job: Job) -> None:
        if self._closed:
            raise HalflieError("This microscope has been closed; make a new one.")
        if self.busy:
            raise InputError("The instrument is in use; stop its job first.")
        if job.result is not None:
            raise HalflieError("This job has already run; make a new one.")
        if job.mode is None:
            self.prepare(job)
        self.job = job

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            try:
                self._perform(job, self._keep_open)
            except BaseException:
                _logger.exception("The instrument's thread was told to exit.")
        try:
            self._release()
        except Exception:
            # It rested without fault after its last job, so the light is off.
            _logger.exception("The instrument could not be released.")

    def _perform(self, job: Job, keep_open: bool) -> Result:
        resting = False
        try:
            try:
                instrument = self._instrument_for(job.setup)
                job.run_on(instrument)
                if keep_open:
                    instrument.rest()
                    resting = True
            finally:
                # After a failure too, so that the next job starts with a fresh instrument.
                if not resting:
                    self._release()
        except Exception as error:
            job.note_fault(error)
        finally:
            result = job.finish()
        return result

    def _instrument_for(self, setup: Plan) -> Instrument:
        if self._open is None or self._open[1] is not setup:
            self._release()
            self._open = (self._opener or open_instrument)(setup), setup
            if self._thread is not None:
                # The last registered runs first, and the job must stop before a driver closes.
                atexit.unregister(self.close)
                atexit.register(self.close)
        return self._open[0]

    def _release(self) -> None:
        opened, self._open = self._open, None
        if opened is not None:
            opened[0].close()
