"""The browser of past searches."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, QUrl, Signal
from PySide6.QtGui import QDesktopServices, QHideEvent, QShowEvent
from PySide6.QtWidgets import (
    QFileDialog,
    QLineEdit,
    QSizePolicy,
    QSplitter,
    QStackedWidget,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from halflie.files import paths
from halflie.log import list_logs

from ..widgets import ElidedLabel, Task, button, label, row
from ..widgets.theme import set_role
from .log_details import LogDetails
from .log_table import COLUMNS, LogRow, LogTable

# By taste. Only logs that have changed, run or failed to open are read again.
_LOOK_AGAIN_MS = 2000
# Rows that are shown before the rest of the folder has been read.
_FIRST_SCREENFUL = 50
# Layout, in pixels.
_CELL_MARGIN = 20


class LogBrowser(QWidget):
    """The logs of a folder, read off the interface thread and kept up to date while on show."""

    replay_requested = Signal(Path)
    resume_requested = Signal(Path)
    rerun_requested = Signal(Path)
    # The user chose another folder to look in.
    folder_changed = Signal(Path)

    def __init__(self, folder: Path | None = None, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.folder = folder or paths.log_dir()
        # A log to select once the listing has it.
        self._awaited: Path | None = None
        self._task: Task | None = None
        self._stale = False
        self._problem = ""
        self._timer = QTimer(self, interval=_LOOK_AGAIN_MS)
        self._timer.timeout.connect(self.refresh)
        self.model = LogTable()
        self.details = LogDetails()
        self.table = self._make_table()
        self._lay_out()
        self.details.replay_requested.connect(self.replay_requested)
        self.details.resume_requested.connect(self.resume_requested)
        self.details.rerun_requested.connect(self.rerun_requested)
        self.details.note.saved.connect(self.refresh)
        self.model.modelReset.connect(self._show_choice)

    @property
    def reading(self) -> bool:
        """Whether the folder is being listed, so that the table may lag behind it."""
        return self._task is not None

    def set_folder(self, folder: Path) -> None:
        """List this folder from now on, without emitting `folder_changed`."""
        if folder != self.folder:
            self.folder = folder
            if self._task is not None:
                self._task.cancel()
            self.model.set_rows(())
        self.refresh()

    def set_busy(self, busy: bool) -> None:
        """While a search runs, no other can be replayed, resumed or run again."""
        self.details.set_busy(busy)

    def select(self, path: Path) -> None:
        """Choose this log, now or once the listing has it."""
        self._awaited = path
        self.filter.clear()
        self._show_choice()

    def refresh(self) -> None:
        """Read the folder again. A hidden browser does so when it is next shown."""
        self._stale = True
        if self._task is None and self.isVisible():
            self._stale = False
            folder, known = self.folder, self.model.rows
            self._task = Task(lambda task: _read_rows(folder, known, task), self, quiet=True)
            self._task.published.connect(self._take_rows)
            self._task.succeeded.connect(self._take_rows)
            self._task.failed.connect(self._take_problem)
            self._task.finished.connect(self._go_on)
            self._task.finished.connect(self._task.deleteLater)
            self._task.start()
            self.where.setText(str(folder))

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._timer.start()
        self.refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        self._timer.stop()
        super().hideEvent(event)

    def _make_table(self) -> QTableView:
        table = QTableView(showGrid=False, wordWrap=False)
        table.setTabKeyNavigation(False)
        table.setAccessibleName("Past searches")
        table.setStyleSheet("QTableView::item { padding: 0 3px; }")
        table.setModel(self.model)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        header = table.horizontalHeader()
        header.setStretchLastSection(True)
        header.setHighlightSections(False)
        header.setSortIndicator(0, Qt.SortOrder.DescendingOrder)
        table.setSortingEnabled(True)
        for index, column in enumerate(COLUMNS[:-1]):
            width = self.fontMetrics().horizontalAdvance(column.widest)
            table.setColumnWidth(index, width + _CELL_MARGIN)
        table.selectionModel().selectionChanged.connect(self._follow_selection)
        table.activated.connect(self.details.replay)
        return table

    def _lay_out(self) -> None:
        self.filter = QLineEdit(placeholderText="Filter by note, rig, outcome or date")
        self.filter.setAccessibleName("Filter")
        self.filter.setClearButtonEnabled(True)
        self.filter.setFixedWidth(self.fontMetrics().averageCharWidth() * 44)
        self.filter.textChanged.connect(self.model.set_filter)
        self.where = ElidedLabel()
        self.where.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.where.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        set_role(self.where, "muted")
        self.empty = label("Reading the folder…", "muted", wrap=True)
        self.empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(self.empty)
        self._pages.addWidget(self.table)
        splitter = QSplitter(childrenCollapsible=False)
        splitter.addWidget(self._pages)
        splitter.addWidget(self.details)
        splitter.setStretchFactor(0, 1)
        splitter.setSizes([1000, 350])
        top = row(
            self.filter,
            self.where,
            button("Other folder…", self._ask_folder, tooltip="Browse the logs of another folder."),
            button("Show files", self._show_files, tooltip="Open the folder in the file manager."),
        )
        layout = QVBoxLayout(self)
        layout.addWidget(top)
        layout.addWidget(splitter, 1)

    def _ask_folder(self) -> None:
        if name := QFileDialog.getExistingDirectory(self, "Folder of logs", str(self.folder)):
            self.set_folder(Path(name))
            self.folder_changed.emit(self.folder)

    def _show_files(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self.folder))

    def _take_rows(self, rows: Sequence[LogRow], problem: str = "") -> None:
        if self._task is not None and not self._task.cancelled.is_set():
            self._problem = problem
            self.model.set_rows(rows)
            self._show_choice()

    def _take_problem(self, error: Exception) -> None:
        self._take_rows((), str(error))

    def _go_on(self) -> None:
        self._task = None
        if self._stale:
            self.refresh()

    def _follow_selection(self) -> None:
        for index in self.table.selectionModel().selectedRows():
            self.details.show_entry(self.model.shown[index.row()].entry)

    def _show_choice(self) -> None:
        """Keep the chosen search selected, or else select the first."""
        shown = self.model.shown
        self._pages.setCurrentWidget(self.table if shown else self.empty)
        if not shown:
            nothing = "No searches yet. Each one that you run is recorded here."
            self.empty.setText(
                self._problem or ("No search matches." if self.model.rows else nothing)
            )
            self.details.show_entry(None)
            return
        index = self.model.row_of(self._awaited)
        if index is None:
            index = self.model.row_of(self.details.entry.path if self.details.entry else None) or 0
        else:
            self._awaited = None
        if not self.table.selectionModel().isRowSelected(index):
            self.table.selectRow(index)
        self.details.show_entry(shown[index].entry)


def _read_rows(folder: Path, known: Sequence[LogRow], task: Task) -> list[LogRow]:
    earlier = {each.entry.path: each for each in known}
    rows: list[LogRow] = []
    for entry in list_logs(folder, (each.entry for each in known)):
        if task.cancelled.is_set():
            break
        old = earlier.get(entry.path)
        rows.append(old if old is not None and old.entry is entry else LogRow.of(entry))
        if not known and len(rows) == _FIRST_SCREENFUL:
            task.publish(tuple(rows))
    return rows
