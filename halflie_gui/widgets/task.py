"""Work off the interface thread, with progress and a way to cancel."""

from collections.abc import Callable
from threading import Event, Thread
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QWidget

from .dialogs import show_error
from .layouts import button, label

# By taste: 40 looks a second, so that a result seems to come at once.
_POLL_MS = 25
# About a step to a pixel of a long bar.
_BAR_STEPS = 1000
_running: set["Task"] = set()


class Task(QObject):
    """Runs `work(task)` on a thread. The signals arrive on the interface thread.

    The worker only leaves values for a timer to collect, so it may report as often as it likes,
    and it never touches a Qt object that might have been deleted.
    """

    progressed = Signal(object, str)
    published = Signal(object)
    succeeded = Signal(object)
    failed = Signal(object)
    finished = Signal()

    def __init__(
        self, work: Callable[["Task"], Any], parent: QObject | None = None, *, quiet: bool = False
    ) -> None:
        super().__init__(parent)
        self.cancelled = Event()
        self._work = work
        self._quiet = quiet
        self._pending: dict[str, Any] = {}
        self._thread = Thread(target=self._run, name="halflie-task", daemon=True)
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._deliver)

    @property
    def running(self) -> bool:
        """True from `start` until `finished`."""
        return self in _running

    def start(self) -> "Task":
        """Begin the work, once only, from the interface thread. Returns the task."""
        _running.add(self)
        self._thread.start()
        self._timer.start()
        return self

    def cancel(self) -> None:
        """Set `cancelled`, which the work has to heed. Its signals still arrive."""
        self.cancelled.set()

    def wait(self) -> None:
        """Block until the work has ended and its signals are delivered."""
        if self.running:
            self._thread.join()
            self._deliver()

    def report(self, fraction: float | None, text: str = "") -> None:
        """For the worker: how far it is, or None if that is unknown."""
        self._pending["progress"] = (fraction, text)

    def publish(self, partial_result: object) -> None:
        """For the worker: offer a result so far. Only the latest is delivered."""
        self._pending["partial"] = partial_result

    def _run(self) -> None:
        try:
            self._pending["result"] = self._work(self)
        except Exception as error:
            self._pending["error"] = error

    def _deliver(self) -> None:
        ended, pending = not self._thread.is_alive(), self._pending
        if "progress" in pending:
            self.progressed.emit(*pending.pop("progress"))
        if "partial" in pending:
            self.published.emit(pending.pop("partial"))
        if not ended or not self.running:
            return
        self._timer.stop()
        _running.discard(self)
        if "error" in pending:
            error, parent = pending.pop("error"), self.parent()
            if not self._quiet and not self.cancelled.is_set():
                show_error(parent if isinstance(parent, QWidget) else None, error)
            self.failed.emit(error)
        else:
            self.succeeded.emit(pending.pop("result", None))
        self.finished.emit()


def stop_all_tasks() -> None:
    """Cancel every task and wait for its thread, delivering nothing more."""
    tasks = list(_running)
    _running.clear()
    for task in tasks:
        task.cancel()
    for task in tasks:
        task._thread.join()
        task._pending.clear()


class TaskBar(QWidget):
    """The progress of a task, and its Cancel button. Hidden while there is none."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._task: Task | None = None
        self._on_cancel: Callable[[], None] = lambda: None
        self.text = label(role="muted")
        self.bar = QProgressBar(textVisible=False)
        self.cancel_button = button("Cancel", self._cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.text)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.cancel_button)
        self.hide()

    def follow(self, task: Task, text: str = "") -> None:
        """Show the task's progress until it has finished."""
        self._task = task
        self.begin(task.cancel, text)
        task.progressed.connect(self._show_progress)
        task.finished.connect(self._hide_if_idle)

    def begin(self, cancel: Callable[[], None], text: str = "") -> None:
        """Show that some work is under way, which `cancel` ends. Its owner hides the bar."""
        self._on_cancel = cancel
        self._show_progress(None, text)
        self.cancel_button.setEnabled(True)
        self.show()

    def _show_progress(self, fraction: float | None, text: str) -> None:
        self.bar.setRange(0, 0 if fraction is None else _BAR_STEPS)
        self.bar.setValue(round((fraction or 0) * _BAR_STEPS))
        self.text.setText(text)

    def _hide_if_idle(self) -> None:
        if self._task is None or not self._task.running:
            self.hide()

    def _cancel(self) -> None:
        self._on_cancel()
        self.cancel_button.setEnabled(False)
