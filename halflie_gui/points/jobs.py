"""What the panel does with the instrument: hold the beam on a point, refocus, or track."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from halflie.core.result import Spot
from halflie.core.units import format_si
from halflie.points import Point
from halflie.run.plan import Plan
from halflie.tracking import LOST_AFTER, Track, Tracker, new_track_path
from halflie_instruments.commissioning.pointer import Pointer, Reading, reachable

from ..hardware.holder import Holder
from ..widgets import Task

# In PSF widths. A refocus would take a spot much wider than this for glow, unless it is told.
_WIDE = 2.6


class Job(Enum):
    HOLDING = auto()
    REFOCUSING = auto()
    TRACKING = auto()


class PointJobs(QObject):
    """One job at a time. A refusal is raised before the job in hand is disturbed.

    `said` carries a sentence and its role. `measured` carries the point as it was last known, the
    spot that it has become, and whether that came from tracking.
    """

    busy_changed = Signal(bool)
    said = Signal(str, str)
    measured = Signal(object, object, bool)
    tracked = Signal(object)

    def __init__(self, panel: QWidget) -> None:
        super().__init__(panel)
        self.holder = Holder(panel)
        self.holder.busy_changed.connect(self.busy_changed)
        self.track_path: Path | None = None
        self._job = Job.HOLDING
        self._task: Task | None = None
        self._pointer: Pointer | None = None
        self._point = Point("none", (0.0,))

    @property
    def job(self) -> Job | None:
        return self._job if self.holder.busy else None

    def stop(self) -> None:
        """Return at once. `busy_changed` follows when the instrument is closed."""
        if self._task and self.holder.busy:
            self._task.cancel()

    def hold(self, plan: Plan, point: Point) -> None:
        position = _position(plan, point)
        if self._pointer and self._is_holding():
            self._pointer.move_to(position)
            self._point = point
            return
        pointer = Pointer(plan, position)
        task = self._start(Job.HOLDING, point, lambda t: pointer.run(t.cancelled, t.publish))
        self._pointer = pointer
        self.said.emit(f"Going to {point.name}…", "muted")
        task.published.connect(lambda reading: self._show_reading(plan, reading))
        task.succeeded.connect(lambda _: self.said.emit("The beam is released.", "muted"))

    def refocus(self, plan: Plan, point: Point) -> None:
        """A beam that was held is held again afterwards, on the new position."""
        tracker, was_holding = _tracker(plan, point), self._is_holding()
        task = self._start(Job.REFOCUSING, point, lambda t: tracker.run(t.cancelled, refocuses=1))
        self.said.emit(f"Refocusing on {point.name}…", "muted")
        found: list[Spot] = []

        def conclude(track: Track) -> None:
            if not track.fixes:
                self.said.emit("The refocus was stopped.", "muted")
            elif (spot := track.fixes[0].spot) is None:
                self.said.emit(f"{point.name} is unchanged. {tracker.message}", "warning")
            else:
                moved_um = np.linalg.norm(np.subtract(spot.position, _position(plan, point)))
                took = format_si(track.fixes[0].microscope_s, "s", 2)
                moved = format_si(float(moved_um), "µm", 2)
                self.said.emit(f"{point.name} moved by {moved}. The refocus took {took}.", "good")
                found.append(spot)
                self._take(spot, tracking=False)

        def hold_again() -> None:
            if was_holding and found and self.holder.available and not task.cancelled.is_set():
                self.hold(plan, self._point)

        task.succeeded.connect(conclude)
        task.finished.connect(hold_again)

    def track(self, plan: Plan, point: Point, interval_s: float) -> None:
        path = new_track_path(point.name)
        tracker = _tracker(plan, point, interval_s, path)
        task = self._start(Job.TRACKING, point, lambda t: tracker.run(t.cancelled, t.publish))
        self.track_path = path
        self.said.emit(f"Tracking {point.name}…", "muted")

        def conclude(track: Track) -> None:
            ending = (
                f"Tracking ended. {tracker.message}" if tracker.message else "Tracking stopped."
            )
            role = "warning" if tracker.message else "muted"
            self.said.emit(f"{ending} The track is in {path.name}.", role)

        task.published.connect(self._show_track)
        task.succeeded.connect(conclude)

    def _is_holding(self) -> bool:
        return self.job is Job.HOLDING and not (self._task and self._task.cancelled.is_set())

    def _start(self, job: Job, point: Point, work: Callable[[Task], object]) -> Task:
        self.holder.shutdown()
        self._job, self._point = job, point
        task = self._task = self.holder.start(work)
        task.failed.connect(lambda error: self.said.emit(str(error), "error"))
        return task

    def _take(self, spot: Spot, tracking: bool) -> None:
        point = self._point
        # A list from another microscope may hold a z that this one cannot measure.
        unmeasured = point.position[len(spot.position) :]
        uncertainty = spot.uncertainty + (0.0,) * len(unmeasured)
        spot = replace(spot, position=spot.position + unmeasured, uncertainty=uncertainty)
        self._point = Point.from_spot(point.name, spot)
        self.measured.emit(point, spot, tracking)

    def _show_reading(self, plan: Plan, reading: Reading) -> None:
        if reading.position != _position(plan, self._point):
            return
        rate = "the detector is saturated" if reading.saturated else _rate(reading.rate_cps)
        self.said.emit(f"On {self._point.name}: {rate}.", "warning" if reading.saturated else "")

    def _show_track(self, track: Track) -> None:
        self.tracked.emit(track)
        recent = [fix.spot for fix in reversed(track.fixes[-LOST_AFTER:])]
        misses = next((index for index, spot in enumerate(recent) if spot), len(recent))
        if misses < len(recent) and (spot := recent[misses]):
            if spot.position != self._point.position[: len(spot.position)]:
                self._take(spot, tracking=True)
            if not misses:
                count = f"refocus {len(track.fixes):,}"
                self.said.emit(f"Tracking {track.name}: {count}, {_rate(spot.rate_cps)}.", "")
                return
        self.said.emit(f"{track.name} was not seen (try {misses} of {LOST_AFTER}).", "warning")


def _rate(rate_cps: float) -> str:
    return format_si(rate_cps, "counts/s")


def _position(plan: Plan, point: Point) -> tuple[float, ...]:
    return tuple(reachable(plan.rig, point.position[: plan.rig.with_focus_axis().dims]))


def _tracker(plan: Plan, point: Point, interval_s: float = 0, path: Path | None = None) -> Tracker:
    return Tracker(
        plan,
        _position(plan, point),
        name=point.name,
        interval_s=interval_s,
        signal_cps=point.rate_cps if point.rate_cps and point.rate_cps > 0 else None,
        fwhm_um=point.fwhm_um if (point.fwhm_um or 0) > plan.rig.fwhm_um * _WIDE else None,
        path=path,
    )
