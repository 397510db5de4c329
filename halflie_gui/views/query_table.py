"""The table of queries. It holds one screenful, so its length costs nothing."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QCheckBox,
    QHBoxLayout,
    QHeaderView,
    QScrollBar,
    QTableWidget,
    QTableWidgetItem,
)

from halflie.core.rig import AXIS_NAMES, ideal_rig
from halflie.core.units import format_position, format_si
from halflie.run.plan import Plan

from ..live.history import DETECTION_MEANING, Rows
from ..live.traces import TablePage, TableRequest
from ..widgets import NumberField, described, label
from ..widgets.theme import colours, on_theme
from .view import View


class QueryTable(View):
    """Each exposure's time, gate, counts and window. It follows the end until scrolled up."""

    def __init__(self) -> None:
        super().__init__("Queries")
        self.key.hide()
        self.rig = ideal_rig()
        self.page: TablePage | None = None
        self._at_end = True
        self._remark = label(role="muted")
        self.detections_only = QCheckBox("Detections only")
        self.detections_only.setToolTip(DETECTION_MEANING)
        self.go_to = NumberField(value=None, minimum=1, integer=True, blank="Go to query")
        self.go_to.setAccessibleName("The query")
        self.go_to.setMaximumWidth(110)
        self.go_to.edited.connect(self._jump)
        self.header.addWidget(self._remark)
        self.header.addWidget(self.detections_only)
        self.header.addWidget(self.go_to)
        self.table = _plain_table()
        self.table.viewport().installEventFilter(self)
        self.scroller = QScrollBar(Qt.Orientation.Vertical)
        self.scroller.actionTriggered.connect(self._take_scroll)
        body = QHBoxLayout()
        body.addWidget(self.table)
        body.addWidget(self.scroller)
        self.figure_layout.addLayout(body)
        on_theme(self, lambda: self.draw(self.page))

    def begin(self, plan: Plan) -> None:
        rig = self.rig = plan.rig
        unit = f" ({rig.unit})" if rig.unit else ""
        windows = [f"{name}{unit}" for name in AXIS_NAMES[: rig.dims]]
        self.table.setColumnCount(4 + rig.dims)
        self.table.setHorizontalHeaderLabels(["Query", "Time", "Gate", "Counts", *windows])
        header = self.table.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        for column in range(4):
            header.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
            header.resizeSection(column, self.fontMetrics().horizontalAdvance("00,000,000 ") + 8)
        self._at_end = True
        self.draw(None)

    def request(self) -> TableRequest:
        length = self.table.viewport().height() // self.table.verticalHeader().defaultSectionSize()
        first = None if self._at_end else self.scroller.value()
        return TableRequest(first, max(length, 1), self.detections_only.isChecked())

    def draw(self, picture: TablePage | None) -> None:
        self.page = picture
        self.table.setRowCount(len(picture.rows) if picture else 0)
        if picture is None:
            self._remark.setText("No search yet.")
            self.scroller.setMaximum(0)
            return
        length = self.request().length
        self.scroller.setMaximum(max(picture.total - length, 0))
        self.scroller.setPageStep(length)
        if self._at_end:
            self.scroller.setValue(self.scroller.maximum())
        thinned = ", an even sample: export the log for all" if picture.thinned else ""
        self._remark.setText(f"{picture.total:,} rows{thinned}")
        for row, detected in enumerate(picture.rows.detected):
            for column, text in enumerate(self._cells(picture.rows, row)):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                if detected:
                    item.setForeground(QColor(colours().photon))
                self.table.setItem(row, column, item)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        return event.type() == QEvent.Type.Wheel and QApplication.sendEvent(self.scroller, event)

    def _cells(self, rows: Rows, row: int) -> list[str]:
        def number(value: float) -> str:
            return format_position(self.rig, value).split()[0]

        windows = (
            number(lo) if lo == hi else f"{number(lo)} to {number(hi)}"
            for lo, hi in zip(rows.lo[row], rows.hi[row], strict=True)
        )
        return [
            f"{rows.query[row] + 1:,.0f}",
            f"{rows.end_s[row]:.{3 if self.rig.is_game else 5}f} s",
            format_si(rows.gate_s[row], "s"),
            f"{rows.counts[row]:,.0f}",
            *windows,
        ]

    def _take_scroll(self) -> None:
        self._at_end = self.scroller.sliderPosition() >= self.scroller.maximum()

    def _jump(self) -> None:
        if (query := self.go_to.accepted) is not None:
            self.detections_only.setChecked(False)
            self._at_end = False
            self.scroller.setMaximum(max(self.scroller.maximum(), min(int(query), 2**31 - 1)))
            self.scroller.setValue(min(int(query), 2**31) - 1)


def _plain_table() -> QTableWidget:
    table = described(QTableWidget(), "Queries")
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    table.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    table.setWordWrap(False)
    table.verticalHeader().hide()
    table.verticalHeader().setMinimumSectionSize(1)
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + 4)
    table.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignRight)
    return table
