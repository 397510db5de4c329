"""The table of past searches."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor

from halflie.core.units import format_si
from halflie.log import Log, LogEntry
from halflie.log.facts import answer_text, strategy_name
from halflie.run.instrument import mode_of

from ..widgets import cell_alignment
from ..widgets.theme import colours

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_NO_PARENT = QModelIndex()
_UNREADABLE = "unreadable"
_COLOURS = {
    "found": "good",
    "running": "accent",
    "interrupted": "warning",
    "fault": "danger",
    _UNREADABLE: "danger",
}


class Column(NamedTuple):
    """`widest` is a text that the column has room for. It sorts by `number`, if it has one."""

    heading: str
    widest: str
    text: Callable[[Log], str]
    number: Callable[[Log], float] | None = None


COLUMNS = (
    Column(
        "Started",
        "2000-00-00 00:00:00",
        lambda log: f"{log.started:%Y-%m-%d %H:%M:%S}",
        lambda log: log.started.timestamp(),
    ),
    Column("Mode", "simulation", lambda log: mode_of(log.plan.rig).value),
    Column("Rig", "virtual-ni-sh", lambda log: log.plan.rig.name),
    Column("Strategy", "Strategy  ", strategy_name),
    Column("Outcome", "budget spent", lambda log: log.status),
    Column("Found", "(-00.000, -00.000) µm", answer_text),
    Column("Queries", "10,000,000", lambda log: f"{log.queries:,}", lambda log: log.queries),
    Column("Time", "000 ms ", lambda log: format_si(log.time_s, "s"), lambda log: log.time_s),
    Column("Note", "", lambda log: " ".join(log.note[:300].split())),
)
_OUTCOME = [column.heading for column in COLUMNS].index("Outcome")


class LogRow(NamedTuple):
    """An entry with its texts, which are made once and off the interface thread."""

    entry: LogEntry
    texts: tuple[str, ...]
    keys: tuple[float | str, ...]
    words: str

    @classmethod
    def of(cls, entry: LogEntry) -> "LogRow":
        """An unreadable log gets a row too, with its file's name in place of a note."""
        if (log := entry.log) is None:
            texts = [""] * len(COLUMNS)
            texts[_OUTCOME], texts[-1] = _UNREADABLE, entry.path.name
        else:
            texts = [column.text(log) for column in COLUMNS]
        keys = tuple(
            text.casefold() if column.number is None else column.number(log) if log else 0.0
            for column, text in zip(COLUMNS, texts, strict=True)
        )
        words = " ".join([*texts, entry.path.name, log.note if log else ""]).casefold()
        return cls(entry, tuple(texts), keys, words)


class LogTable(QAbstractTableModel):
    """Sorts and filters by itself: a proxy would call into Python for every comparison."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[LogRow] = ()
        self.shown: list[LogRow] = []
        self._wanted: list[str] = []
        self._sorted_by, self._descending = 0, True

    def set_rows(self, rows: Sequence[LogRow]) -> None:
        """Replace the logs, keeping the filter and the order of sorting."""
        self.rows = rows
        self._arrange()

    def set_filter(self, text: str) -> None:
        """Show only the searches that have each of these words."""
        self._wanted = text.casefold().split()
        self._arrange()

    def row_of(self, path: Path | None) -> int | None:
        """A log's index among the rows on show, or None if it is not one of them."""
        return next((i for i, row in enumerate(self.shown) if row.entry.path == path), None)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorted_by, self._descending = column, order == Qt.SortOrder.DescendingOrder
        self._arrange()

    def rowCount(self, parent: _Index = _NO_PARENT) -> int:
        return 0 if parent.isValid() else len(self.shown)

    def columnCount(self, parent: _Index = _NO_PARENT) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, side: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if side != Qt.Orientation.Horizontal:
            return None
        if role == _Role.TextAlignmentRole:
            return _alignment(section)
        return COLUMNS[section].heading if role == _Role.DisplayRole else None

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        text = self.shown[index.row()].texts[index.column()]
        if role == _Role.DisplayRole:
            return text
        if role == _Role.TextAlignmentRole:
            return _alignment(index.column())
        if role == _Role.ForegroundRole and index.column() == _OUTCOME and text in _COLOURS:
            return QColor(colours().pick(_COLOURS[text]))
        return None

    def _arrange(self) -> None:
        shown = [row for row in self.rows if all(word in row.words for word in self._wanted)]
        shown.sort(key=lambda row: row.keys[self._sorted_by], reverse=self._descending)
        if [row.entry.path for row in shown] != [row.entry.path for row in self.shown]:
            self.beginResetModel()
            self.shown = shown
            self.endResetModel()
        elif any(new.texts != old.texts for new, old in zip(shown, self.shown, strict=True)):
            self.shown = shown
            self.dataChanged.emit(self.index(0, 0), self.index(len(shown) - 1, len(COLUMNS) - 1))
        else:
            self.shown = shown


def _alignment(column: int) -> Qt.AlignmentFlag:
    return cell_alignment(column > 0 and COLUMNS[column].number is not None)
