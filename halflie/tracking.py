"""Following a drifting emitter, by refocusing on it at intervals."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event

from numpy.typing import ArrayLike

from .control import RunControl
from .core.errors import InputError
from .files.textfile import PathLike
from .files.track_file import Fix, Track, new_track_path, read_track
from .microscope import LOST_AFTER, Microscope, TrackJob, refocus_plan
from .microscope.owner import Opener
from .microscope.tracking import check_interval
from .run.instrument import check_rig, open_instrument
from .run.plan import Plan
from .strategies.refocus import DEFAULT_REACH_UM

__all__ = ["LOST_AFTER", "Fix", "Track", "Tracker", "new_track_path", "read_track"]


class Tracker:
    """Refocuses every `interval_s`, each time from where the emitter was last seen.

    The plan gives the rig, the budget of each refocus and, in a simulation, the specimen. Bad
    input is refused here, before anything moves. With a `path`, each fix is written to it.
    `signal_cps` and `fwhm_um` are this emitter's rough rate and width, if not the rig's.
    `logs` and `opener` are a `Microscope`'s, but if the user's own folder of logs cannot be
    written, it tracks without one.
    """

    def __init__(
        self,
        plan: Plan,
        position: ArrayLike,
        *,
        name: str = "",
        interval_s: float = 10.0,
        reach_um: float = DEFAULT_REACH_UM,
        signal_cps: float | None = None,
        fwhm_um: float | None = None,
        path: PathLike | None = None,
        opener: Opener = open_instrument,
        logs: PathLike | bool = True,
    ) -> None:
        self._refocus = refocus_plan(
            plan, position, signal_cps=signal_cps, fwhm_um=fwhm_um, reach_um=reach_um
        )
        self._refocus.new_search()
        if opener is open_instrument:
            check_rig(plan.rig)
        self._setup, self._interval_s = plan.with_focus_axis(), check_interval(interval_s)
        self._name, self._path = name, path
        self._logs, self._opener = logs, opener
        # Why tracking ended, if it ended by itself before it had made its refocuses.
        self.message = ""

    def run(
        self,
        cancel: Event | None = None,
        deliver: Callable[[Track], object] | None = None,
        refocuses: int | None = None,
    ) -> Track:
        """Track until `cancel` is set, the emitter is lost, or `refocuses` have been made.

        This thread owns the instrument meanwhile. `deliver` is given the track after each fix.
        """
        if refocuses is None and cancel is None:
            raise InputError("Tracking needs a way to end: give cancel or refocuses.")
        job = TrackJob(
            self._refocus,
            name=self._name,
            interval_s=self._interval_s,
            refocuses=refocuses,
            path=self._path,
            deliver=deliver,
            control=RunControl(stopping=cancel),
            setup=self._setup,
        )
        with Microscope(self._setup.rig, logs=self._logs, opener=self._opener) as microscope:
            if self._logs is True:
                # A program that asked for no log must not fail for want of one.
                with suppress(InputError):
                    microscope.prepare(job)
                microscope.logs = None
            microscope.perform(job)
        self._refocus, self.message = job.refocus, job.message
        job.raise_fault()
        return job.track
