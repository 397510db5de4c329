"""The operator's note on a search, saved in its log as it is typed."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QPlainTextEdit

from halflie.log import set_note

from ..widgets import Task, reporting_errors

# By taste: longer than the gap between keys, so that a note is not saved letter by letter.
_TYPING_PAUSE_MS = 600


class NoteEditor(QPlainTextEdit):
    """Keeps each note that it was given to save, so that a failed save loses no words."""

    saved = Signal()

    def __init__(self) -> None:
        super().__init__(placeholderText="Sample, settings, what you saw. Saved as you type.")
        self.setTabChangesFocus(True)
        self.setAccessibleName("Note")
        self._path: Path | None = None
        self._typed: dict[Path, str] = {}
        self._due: list[Path] = []
        self._task: Task | None = None
        self._pause = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._pause.timeout.connect(self._save_next)
        self.textChanged.connect(self._note_change)
        self.setEnabled(False)

    def show_note(self, path: Path | None, stored: str = "") -> None:
        """Show the note of the log at `path`. What was typed here outranks an older `stored`."""
        if path is not None and self._typed.get(path) == stored and path not in self._due:
            del self._typed[path]
        self._path = path
        text = "" if path is None else self._typed.get(path, stored)
        if text != self.toPlainText():
            self.blockSignals(True)
            self.setPlainText(text)
            self.blockSignals(False)
        self.setEnabled(path is not None)

    def flush(self) -> None:
        """Return once every note is in its log, for whoever reads the log next."""
        self._pause.stop()
        due, self._due = self._due, []
        if self._task is not None:
            self._task.wait()
        for path in due:
            with reporting_errors(self):
                set_note(path, self._typed[path])

    def hideEvent(self, event: QHideEvent) -> None:
        self.flush()
        super().hideEvent(event)

    def _note_change(self) -> None:
        if self._path is not None:
            self._typed[self._path] = self.toPlainText()
            if self._path not in self._due:
                self._due.append(self._path)
            self._pause.start()

    def _save_next(self) -> None:
        if self._task is None and self._due:
            path = self._due.pop(0)
            save = partial(set_note, path, self._typed[path])
            self._task = Task(lambda _: save(), self)
            self._task.succeeded.connect(self.saved)
            self._task.finished.connect(self._go_on)
            self._task.finished.connect(self._task.deleteLater)
            self._task.start()

    def _go_on(self) -> None:
        self._task = None
        if not self._pause.isActive():
            self._save_next()
