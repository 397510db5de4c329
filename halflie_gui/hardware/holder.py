"""A panel's hold on the instrument, which only one thing may have at a time."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from ..widgets import Task, show_error


class Holder(QObject):
    """Runs one piece of work at a time. The work opens the instrument and closes it."""

    busy_changed = Signal(bool)

    def __init__(self, panel: QWidget) -> None:
        super().__init__(panel)
        self._panel = panel
        self._task: Task | None = None
        self.available = True

    @property
    def busy(self) -> bool:
        return bool(self._task and self._task.running)

    def start(self, work: Callable[[Task], Any]) -> Task:
        if self._task:
            self.shutdown()
            self._task.deleteLater()
        task = self._task = Task(work, self, quiet=True)
        # Shown even after Stop: it may say that the shutter did not close.
        task.failed.connect(lambda error: show_error(self._panel, error))
        task.finished.connect(lambda: self.busy_changed.emit(False))
        task.start()
        self.busy_changed.emit(True)
        return task

    def shutdown(self) -> None:
        """Return once the instrument is closed."""
        if self._task:
            self._task.cancel()
            self._task.wait()
