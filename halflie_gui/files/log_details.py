"""One past search: what it found, its note, and what can be done with it."""

import html
from pathlib import Path

from PySide6.QtCore import Signal, SignalInstance
from PySide6.QtWidgets import QGridLayout, QTextBrowser, QVBoxLayout, QWidget

from halflie.log import LogEntry, search_facts
from halflie.run.instrument import Mode, mode_of
from halflie.run.plan import OPERATIONS

from ..widgets import button, label
from ..widgets.theme import colours, on_theme
from .export_bar import ExportBar
from .note_editor import NoteEditor


class LogDetails(QWidget):
    """The pane beside the table of logs. It saves the note before it emits a request."""

    replay_requested = Signal(Path)
    resume_requested = Signal(Path)
    rerun_requested = Signal(Path)

    def __init__(self) -> None:
        super().__init__()
        self.entry: LogEntry | None = None
        self._busy = False
        self._html = ""
        self.facts = QTextBrowser()
        self.facts.setAccessibleName("The chosen search")
        self.note = NoteEditor()
        self.export_bar = ExportBar()
        self.done = label(role="good", wrap=True)
        self.export_bar.exported.connect(self._confirm)
        self.replay_button = button(
            "Replay", self.replay, "primary", "Step through the search. No hardware is touched."
        )
        self.resume_button = button(
            "Resume",
            lambda: self._request(self.resume_requested),
            tooltip="Go on from where an unfinished search broke off, in a new log.",
        )
        self.rerun_button = button("Rerun", lambda: self._request(self.rerun_requested))
        self.export_button = button(
            "Export…", self._export, tooltip="Every exposure, as CSV, JSON or HDF5."
        )
        self.report_button = button(
            "Report…", self._report, tooltip="One PDF page for the lab book."
        )
        self._lay_out()
        on_theme(self, self._update)

    def show_entry(self, entry: LogEntry | None) -> None:
        """Show a log's facts and note, or why it cannot be read. None empties the pane."""
        if (entry and entry.path) != (self.entry and self.entry.path):
            self.done.hide()
        self.entry = entry
        log = entry.log if entry else None
        self.note.show_note(log.path if log else None, log.note if log else "")
        self._update()

    def set_busy(self, busy: bool) -> None:
        """Disable Replay, Resume and Rerun while a search runs."""
        self._busy = busy
        self._update()

    def replay(self) -> None:
        """Request a replay, unless a search runs or the log cannot be read."""
        if self.replay_button.isEnabled():
            self._request(self.replay_requested)

    def _lay_out(self) -> None:
        buttons = QGridLayout()
        for column, each in enumerate((self.replay_button, self.resume_button, self.rerun_button)):
            buttons.addWidget(each, 0, 2 * column, 1, 2)
        for column, each in enumerate((self.export_button, self.report_button)):
            buttons.addWidget(each, 1, 3 * column, 1, 3)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 0, 0)
        layout.addWidget(self.facts, 4)
        layout.addWidget(label("Note", "heading"))
        layout.addWidget(self.note, 1)
        layout.addLayout(buttons)
        layout.addWidget(self.export_bar)
        layout.addWidget(self.done)
        self.done.hide()

    def _update(self) -> None:
        log = self.entry.log if self.entry else None
        for each in (self.export_button, self.report_button):
            each.setEnabled(log is not None)
        self.replay_button.setEnabled(log is not None and not self._busy)
        self.resume_button.setEnabled(log is not None and log.resumable and not self._busy)
        is_search = log is not None and log.plan.strategy not in OPERATIONS
        self.rerun_button.setEnabled(is_search and not self._busy)
        live = log is not None and mode_of(log.plan.rig) is Mode.LIVE
        self.rerun_button.setToolTip(
            "A new search on the LIVE microscope, with the same rig and options."
            if live
            else "A new search with the same rig, options and seed."
        )
        # Setting the same text again would drop the reader's selection.
        if (text := self._describe()) != self._html:
            self._html = text
            self.facts.setHtml(text)

    def _describe(self) -> str:
        if self.entry is None:
            return ""
        if self.entry.log is None:
            return f'<p style="color: {colours().danger}">{html.escape(self.entry.problem)}</p>'
        name_style = f"color: {colours().muted}; padding-right: 10px; white-space: nowrap"
        rows = (
            f'<tr><td style="{name_style}">{name}</td><td>{html.escape(text)}</td></tr>'
            for name, text in [*search_facts(self.entry.log), ("File", self.entry.path.name)]
        )
        return f'<table cellspacing="3">{"".join(rows)}</table>'

    def _saved_path(self) -> Path:
        self.note.flush()
        assert self.entry is not None
        return self.entry.path

    def _request(self, signal: SignalInstance) -> None:
        signal.emit(self._saved_path())

    def _export(self) -> None:
        self.export_bar.ask_export(self._saved_path())

    def _report(self) -> None:
        self.export_bar.ask_report(self._saved_path())

    def _confirm(self, out: Path) -> None:
        self.done.setText(f"Wrote {out.name}")
        self.done.show()
