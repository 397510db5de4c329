"""A row of figures for each strategy and setting."""

from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableView

from halflie.studies.figures import MISSING

from ..widgets import cell_alignment
from ..widgets.theme import colours

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()
# Layout.
_PADDING_PX = 20


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.headings: list[str] = []
        self.rows: list[dict[str, str]] = []
        self.strategies = 1

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.headings)

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.DisplayRole:
            return self.rows[index.row()].get(self.headings[index.column()], MISSING)
        if role == _Role.DecorationRole and index.column() == 0:
            return QColor(colours().pick(index.row() % self.strategies))
        return cell_alignment(index.column() > 0) if role == _Role.TextAlignmentRole else None

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole
    ) -> Any:
        if role == _Role.DisplayRole and orientation is Qt.Orientation.Horizontal:
            return self.headings[section]
        return cell_alignment(section > 0) if role == _Role.TextAlignmentRole else None


class ResultsTable(QTableView):
    """A study's summaries. The chosen row picks the point of a sweep that is plotted."""

    row_chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model(self)
        self.setModel(self._model)
        self.setAccessibleName("Results")
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setStyleSheet("QTableView::item { padding: 0 4px; }")
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.horizontalHeader().setHighlightSections(False)
        self.selectionModel().currentRowChanged.connect(self.row_chosen)

    @property
    def chosen_row(self) -> int:
        """An index into the study's summaries, which is 0 while no row is chosen."""
        return max(self.currentIndex().row(), 0)

    def show_rows(self, rows: list[dict[str, str]], strategies: int) -> None:
        """Rows of the same shape as before keep the selection and the scroll."""
        model = self._model
        headings = list(dict.fromkeys(heading for row in rows for heading in row))
        if (headings, len(rows), strategies) != (model.headings, len(model.rows), model.strategies):
            model.beginResetModel()
            model.headings, model.rows, model.strategies = headings, rows, strategies
            model.endResetModel()
        else:
            model.rows = rows
            model.dataChanged.emit(model.index(0, 0), model.index(len(rows) - 1, len(headings) - 1))
        self._fit_columns()

    def _fit_columns(self) -> None:
        """By the longest text, which is far quicker than having Qt ask for every cell."""
        metrics = self.fontMetrics()
        for column, heading in enumerate(self._model.headings):
            longest = max((row.get(heading, "") for row in self._model.rows), key=len)
            width = max(metrics.horizontalAdvance(text) for text in (heading, longest))
            swatch = 0 if column else 2 * metrics.height()
            self.setColumnWidth(column, width + swatch + _PADDING_PX)
