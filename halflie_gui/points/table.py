"""The table of points, with what a search has found so far beneath them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from PySide6.QtCore import (
    QAbstractTableModel,
    QModelIndex,
    QPersistentModelIndex,
    QSize,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QFont, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
)

from halflie.core.rig import AXIS_NAMES
from halflie.core.units import format_si
from halflie.points import Point

from ..widgets import cell_alignment
from ..widgets.theme import colours

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()


class _Column(NamedTuple):
    heading: str
    tooltip: str
    value: Callable[[Point], float | None]
    pattern: str


def _axis_column(axis: int) -> _Column:
    def value(point: Point) -> float | None:
        return point.position[axis] if axis < len(point.position) else None

    return _Column(f"{AXIS_NAMES[axis]}\nµm", "Position, in micrometres", value, ".2f")


def _scaled(value: float | None, by: float) -> float | None:
    return None if value is None else value * by


_MEASURES = (
    _Column(
        "±\nnm",
        "One standard deviation of the position in the focal plane, in nanometres",
        lambda point: _scaled(max(point.uncertainty[:2], default=None), 1e3),
        ".0f",
    ),
    _Column(
        "Rate\nk/s",
        "Peak rate above the local background, in thousands of counts a second",
        lambda point: _scaled(point.rate_cps, 1e-3),
        "rate",
    ),
    _Column(
        "Width\nnm",
        "Full width at half maximum, in nanometres",
        lambda point: _scaled(point.fwhm_um, 1e3),
        ".0f",
    ),
)


class PointsModel(QAbstractTableModel):
    """It changes no point itself: an edited name comes out as `renamed(old, new)`."""

    renamed = Signal(str, str)

    def __init__(self) -> None:
        super().__init__()
        self._kept: Sequence[Point] = ()
        self._found: Sequence[Point] = ()
        self._order: list[int] = []
        self._sorting = (-1, Qt.SortOrder.AscendingOrder)
        self._columns: Sequence[_Column] = (_axis_column(0), _axis_column(1), *_MEASURES)

    def show(self, kept: Sequence[Point], found: Sequence[Point]) -> None:
        """Rows stay put where they can, so that an update disturbs no selection and no typing."""
        axes = max((len(point.position) for point in (*kept, *found)), default=2)
        before, after = self.rowCount(), len(kept) + len(found)
        if len(kept) != len(self._kept) or after < before or axes != self._axes:
            self.beginResetModel()
            self._kept, self._found = kept, found
            self._columns = (*map(_axis_column, range(axes)), *_MEASURES)
            self._order = self._sorted()
            self.endResetModel()
            return
        if after > before:
            self.beginInsertRows(_ROOT, before, after - 1)
        self._kept, self._found = kept, found
        if after > before:
            self.endInsertRows()
        if before:
            self.dataChanged.emit(self.index(0, 0), self.index(before - 1, len(self._columns)))

    @property
    def _axes(self) -> int:
        return len(self._columns) - len(_MEASURES)

    def is_kept(self, row: int) -> bool:
        """Whether the row is on the list, and not only just found."""
        return row < len(self._kept)

    def point(self, row: int) -> Point:
        """The point in this row, as the table is sorted now."""
        kept = len(self._kept)
        return self._kept[self._order[row]] if row < kept else self._found[row - kept]

    def rows_of(self, names: set[str]) -> list[int]:
        """Where the points of these names stand now."""
        return [row for row, at in enumerate(self._order) if self._kept[at].name in names]

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self._sorting = column, order
        self._order = self._sorted()
        self.endResetModel()

    def _sorted(self) -> list[int]:
        column, order = self._sorting
        places, descending = range(len(self._kept)), order is Qt.SortOrder.DescendingOrder
        if not 0 <= column <= len(self._columns):
            return list(places)
        keys: list[Any] = [_name_key(point.name) for point in self._kept]
        if column:
            last = -math.inf if descending else math.inf
            values = map(self._columns[column - 1].value, self._kept)
            keys = [last if value is None else value for value in values]
        return sorted(places, key=keys.__getitem__, reverse=descending)

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self._kept) + len(self._found)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else 1 + len(self._columns)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole
    ) -> Any:
        if orientation is not Qt.Orientation.Horizontal or section > len(self._columns):
            return None
        texts = self._columns[section - 1][:2] if section else ("Name\n", "Double-click to rename")
        if role == _Role.TextAlignmentRole:
            return cell_alignment(section > 0)
        return dict(zip((_Role.DisplayRole, _Role.ToolTipRole), texts, strict=True)).get(role)  # type: ignore[call-overload]

    def flags(self, index: _Index) -> Qt.ItemFlag:
        flags = super().flags(index)
        editable = index.column() == 0 and self.is_kept(index.row())
        return flags | Qt.ItemFlag.ItemIsEditable if editable else flags

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        point, kept = self.point(index.row()), self.is_kept(index.row())
        if role in (_Role.DisplayRole, _Role.EditRole):
            return _cell(self._columns[index.column() - 1], point) if index.column() else point.name
        if role == _Role.TextAlignmentRole:
            return cell_alignment(index.column() > 0)
        if role == _Role.ToolTipRole:
            return _details(point, kept)
        if role == _Role.ForegroundRole and not kept:
            return QColor(colours().muted)
        if role == _Role.FontRole and not kept:
            font = QFont()
            font.setItalic(True)
            return font
        return None

    def setData(self, index: _Index, value: Any, role: int = _Role.EditRole) -> bool:
        self.renamed.emit(self.point(index.row()).name, str(value))
        return True


class _Roomy(QStyledItemDelegate):
    """With no grid, only a gap tells one number from the next."""

    def sizeHint(self, option: QStyleOptionViewItem, index: _Index) -> QSize:
        return super().sizeHint(option, index) + QSize(5, 0)


class PointsTable(QTableView):
    """It says how to fill it while it is empty."""

    def __init__(self, model: PointsModel) -> None:
        super().__init__()
        self.invitation = ""
        self.setModel(model)
        self.setAccessibleName("Points of interest")
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        self.setShowGrid(False)
        self.setItemDelegate(_Roomy(self))
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setMinimumHeight(110)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorClearable(True)
        self.setSortingEnabled(True)
        header.setSortIndicatorShown(False)
        header.setResizeContentsPrecision(20)
        header.setStyleSheet("QHeaderView::section { padding: 3px 2px; }")
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.sectionResized.connect(self._fit_names)
        model.modelReset.connect(self._fit_names)
        # Qt measures again after a reset, but not for new rows or values.
        for changed in (model.rowsInserted, model.dataChanged):
            changed.connect(lambda *_: header.resizeSections())

    def _fit_names(self) -> None:
        """Names take what the numbers leave, but never so little that they cannot be read."""
        header = self.horizontalHeader()
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Fixed)
        left = self.viewport().width() - (header.length() - header.sectionSize(0))
        header.resizeSection(0, max(left, self.fontMetrics().horizontalAdvance("new 10 ")))

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_names()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self.model().rowCount():
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(colours().muted))
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                room = self.viewport().rect().adjusted(16, 0, -16, 0)
                painter.drawText(room, flags, self.invitation)


def _name_key(name: str) -> tuple[str, int]:
    """P2 comes before P10."""
    stem = name.rstrip("0123456789")
    return stem.casefold(), int(name[len(stem) :] or -1)


def _cell(column: _Column, point: Point) -> str:
    if (value := column.value(point)) is None:
        return ""
    if column.pattern == "rate":
        return format(value, ".0f" if value >= 10 else ".2g")
    return format(value, column.pattern)


def _details(point: Point, kept: bool) -> str:
    lines = [f"{point.name} at ({', '.join(f'{at:.3f}' for at in point.position)}) µm"]
    if point.background_cps is not None:
        lines.append(f"Background {format_si(point.background_cps, 'counts/s')}")
    if not kept:
        lines.append("Found by this search, and not yet in the list")
    # A tooltip takes text that looks like HTML for HTML.
    return "\n".join(lines).replace("<", "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}")
