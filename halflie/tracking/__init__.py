"""Following a drifting emitter, by refocusing on it at intervals."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from threading import Event
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import check_integer, check_number
from ..core.errors import InputError
from ..core.result import Outcome
from ..files.textfile import PathLike
from ..run.instrument import Instrument, check_rig, mode_of, open_instrument
from ..run.plan import Plan
from ..run.search import Search
from ..strategies.refocus import DEFAULT_REACH_UM
from .track_file import Fix, Track, TrackWriter, new_track_path, read_track

__all__ = ["LOST_AFTER", "Fix", "Track", "Tracker", "new_track_path", "read_track"]

# An emitter may blink through a refocus or two. After this many it has bleached or gone.
LOST_AFTER = 5


@runtime_checkable
class _Idles(Protocol):
    """A simulated specimen, which drifts in the dark only if it is told that time has passed."""

    def idle(self, duration_s: float) -> None: ...


class Tracker:
    """Refocuses every `interval_s`, each time from where the emitter was last seen.

    The plan gives the rig, the budget of each refocus and, in a simulation, the specimen. Bad
    input is refused here, before anything moves. With a `path`, each fix is written to it.
    `signal_cps` and `fwhm_um` are this emitter's rough rate and width, if not the rig's.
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
        opener: Callable[[Plan], Instrument] = open_instrument,
    ) -> None:
        rig = plan.rig.with_focus_axis()
        start = np.atleast_1d(np.asarray(position)).tolist()
        if len(start) == 2 and rig.dims == 3 and rig.focus_range_um:
            start.append(rig.focus_um)
        # Emitters left to chance stay where a search of the plane met them.
        emitters = plan.specimen.placed_emitters(plan.rig, plan.seed)
        self._plan = plan.replace(
            rig=rig,
            strategy="refocus",
            options={"position": start, "reach_um": reach_um},
            specimen=plan.specimen.replace(emitters=emitters),
        )
        stated = {"signal_cps": signal_cps, "fwhm_um": fwhm_um}
        self._assumed = rig.replace(**{k: v for k, v in stated.items() if v is not None})
        self._new_search()
        if opener is open_instrument:
            check_rig(plan.rig)
        self._interval_s = check_number(
            "The interval in seconds", interval_s, at_least=0, at_most=1e6
        )
        self._name, self._path, self._opener = name, path, opener
        # Why tracking ended, if it ended by itself before it had made its refocuses.
        self.message = ""

    def _new_search(self) -> Search:
        return self._plan.replace(rig=self._assumed).new_search()

    def run(
        self,
        cancel: Event | None = None,
        deliver: Callable[[Track], object] | None = None,
        refocuses: int | None = None,
    ) -> Track:
        """Track until `cancel` is set, the emitter is lost, or `refocuses` have been made.

        This thread owns the instrument meanwhile. `deliver` is given the track after each fix.
        """
        if refocuses is not None:
            check_integer("refocuses", refocuses, at_least=1)
        elif cancel is None:
            raise InputError("Tracking needs a way to end: give cancel or refocuses.")
        cancel, rig = cancel or Event(), self._plan.rig
        started = datetime.now().astimezone().replace(microsecond=0)
        track = Track(
            name=self._name, rig=rig.name, mode=mode_of(rig).value, started=started, dims=rig.dims
        )
        with ExitStack() as stack:
            writer = self._path and stack.enter_context(closing(TrackWriter(self._path, track)))
            instrument = stack.enter_context(closing(self._opener(self._plan)))
            began, simulated_s, self.message = time.monotonic(), 0.0, ""
            while not cancel.is_set():
                time_s = time.monotonic() - began
                if isinstance(instrument, _Idles):
                    time_s = max(time_s, simulated_s)
                    instrument.idle(time_s - simulated_s)
                result = _refocus(self._new_search(), instrument, cancel).end()
                if result.outcome is Outcome.STOPPED:
                    break
                simulated_s = time_s + result.time_s
                fix = Fix(time_s, result.time_s, result.dose_s, next(iter(result.emitters), None))
                track = replace(track, fixes=(*track.fixes, fix))
                if writer:
                    writer.add(fix)
                if deliver:
                    deliver(track)
                if fix.spot:
                    options = {**self._plan.options, "position": list(fix.spot.position)}
                    self._plan = self._plan.replace(options=options)
                elif result.outcome is Outcome.BUDGET_SPENT or _is_lost(track, refocuses):
                    self.message = result.message
                    break
                if len(track.fixes) == refocuses:
                    break
                cancel.wait(max(began + time_s + self._interval_s - time.monotonic(), 0))
        return track


def _refocus(search: Search, instrument: Instrument, cancel: Event) -> Search:
    """Run the search, and leave the specimen in the dark."""
    while not search.done and not cancel.is_set():
        if len(readout := instrument.run(search.ask(), cancel)):
            search.tell(readout)
    instrument.rest()
    return search


def _is_lost(track: Track, refocuses: int | None) -> bool:
    tries = min(LOST_AFTER, refocuses or LOST_AFTER)
    return len(track.fixes) >= tries and not any(fix.spot for fix in track.fixes[-tries:])
