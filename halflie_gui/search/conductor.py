"""Who has the instrument, and what is on show."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from PySide6.QtCore import QObject, QTimer, Signal, SignalInstance
from PySide6.QtWidgets import QWidget

from halflie.control import RunControl
from halflie.core.errors import InputError
from halflie.run.plan import Plan

from ..live.displayed import DisplayedRun, LiveRun, Replay
from ..widgets import Task, show_error

_POLL_MS = 20


class Holder(Protocol):
    """A panel that opens the instrument by itself."""

    @property
    def busy_changed(self) -> SignalInstance: ...

    @property
    def busy(self) -> bool: ...

    def set_available(self, available: bool) -> None: ...

    def shutdown(self) -> None:
        """Return once the instrument is closed."""


class Conductor(QObject):
    """Lets one thing have the instrument at a time, and nothing have it during a replay."""

    changed = Signal()
    show_changed = Signal(object)
    run_ended = Signal(object)

    def __init__(self, owner: QWidget) -> None:
        super().__init__(owner)
        self.show: DisplayedRun | None = None
        # The hand on the run, from the press of Start until its log is closed.
        self.control: RunControl | None = None
        self._owner = owner
        self._holders: list[Holder] = []
        self._opening: Task | None = None
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._notice_end)

    @property
    def running(self) -> bool:
        return self.control is not None

    @property
    def paused(self) -> bool:
        return self.control is not None and self.control.paused

    @property
    def busy(self) -> bool:
        """Whether anything has the instrument."""
        return self.running or any(holder.busy for holder in self._holders)

    @property
    def replaying(self) -> bool:
        return isinstance(self.show, Replay) or (self._opening is not None and not self.running)

    def add_holder(self, holder: Holder) -> None:
        self._holders.append(holder)
        holder.busy_changed.connect(self._announce)
        self._announce()

    def remove_holder(self, holder: Holder) -> None:
        holder.shutdown()
        self._holders.remove(holder)
        self._announce()

    def start(
        self,
        plan: Plan,
        control: RunControl,
        folder: Path,
        note: str = "",
        resumed: Path | None = None,
    ) -> None:
        """Run `plan` with a new log in `folder`. A refusal is shown, and then nothing has moved."""
        self.check_idle("starting a search")
        self.close_replay()
        self.control = control
        self._open(lambda: LiveRun(plan, control, folder, note, resumed))

    def replay(self, path: Path) -> None:
        self.check_idle("replaying a log")
        self._open(lambda: Replay(path))

    def close_replay(self) -> None:
        if isinstance(self.show, Replay):
            self.clear()

    def clear(self) -> None:
        """Take a finished search off show."""
        if self.show is not None and not self.running:
            self._put_on(None)
            self._announce()

    def toggle_pause(self) -> None:
        if self.control is not None:
            (self.control.resume if self.control.paused else self.control.pause)()
            self._announce()

    def step(self) -> None:
        if self.control is not None:
            self.control.step()
            self._announce()

    def stop(self) -> None:
        """End whatever has the instrument."""
        if self.control is not None:
            self.control.stop()
        for holder in self._holders:
            holder.shutdown()
        self._announce()

    def shutdown(self) -> None:
        """Stop, and return once the instrument and the log are closed."""
        self.stop()
        if self._opening is not None:
            self._opening.wait()
        if isinstance(self.show, LiveRun):
            self.show.stop_and_wait()
        self._notice_end()
        if self.show is not None:
            self.show.close(wait=True)

    def check_idle(self, doing: str) -> None:
        if self._opening is not None and not self.running:
            self._opening.wait()
        if self.busy:
            raise InputError(f"The instrument is in use; press Stop before {doing}.")

    def _open(self, make: Callable[[], DisplayedRun]) -> None:
        task = self._opening = Task(lambda _: make(), self, quiet=True)
        task.succeeded.connect(self._take_show)
        task.failed.connect(self._take_refusal)
        task.finished.connect(task.deleteLater)
        task.start()
        self._announce()

    def _take_show(self, show: DisplayedRun) -> None:
        self._opening = None
        if isinstance(show, LiveRun):
            show.start()
            self._timer.start()
        self._put_on(show)
        self._announce()

    def _take_refusal(self, error: Exception) -> None:
        self._opening = self.control = None
        self._announce()
        show_error(self._owner, error)

    def _put_on(self, show: DisplayedRun | None) -> None:
        before, self.show = self.show, show
        if before is not None:
            before.close()
        self.show_changed.emit(show)

    def _notice_end(self) -> None:
        run = self.show
        if self._timer.isActive() and isinstance(run, LiveRun) and run.result is not None:
            self._timer.stop()
            self.control = None
            self._announce()
            self.run_ended.emit(run)

    def _announce(self) -> None:
        free = not self.busy and not self.replaying
        for holder in self._holders:
            holder.set_available(free or holder.busy)
        self.changed.emit()
