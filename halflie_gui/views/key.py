"""The line that says what a plot's colours and marks mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from ..widgets.theme import colours
from .canvas import image_of

# Layout.
_MARGIN_PX = 10
_GAP_PX = 12
_SWATCH_PX = 15
_BAR_PX = 56
# Every shade but 0, which stands for the unknown.
_RAMP = np.arange(1, 256, dtype=np.uint8)[None, :]


@dataclass(frozen=True)
class Mark:
    """`shape` is "box", "dashed box", "ring", "dot", "cross", "crosshair", "line" or "dashes"."""

    shape: str
    colour: str
    text: str


@dataclass(frozen=True)
class ColourBar:
    """The colours of `table` as a strip, with `lowest` to its left and `text` to its right."""

    lowest: str
    table: tuple[int, ...]
    text: str


class Key(QWidget):
    """Entries in `lines` rows. The height is fixed, so that the plot above never jumps."""

    def __init__(self, lines: int = 1) -> None:
        super().__init__()
        self.entries: tuple[Mark | ColourBar, ...] = ()
        self._lines = lines
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def show_entries(self, *entries: Mark | ColourBar) -> None:
        """Replace the entries. Those that do not fit in its lines are not drawn."""
        if entries != self.entries:
            self.entries = entries
            self.update()

    def set_lines(self, lines: int) -> None:
        """Make room for this many rows of entries."""
        self._lines = lines
        self.updateGeometry()

    def sizeHint(self) -> QSize:
        return QSize(200, self._lines * self.fontMetrics().lineSpacing() + 6)

    def paintEvent(self, _event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colours().surface))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for entry, area in self._laid_out():
                swatch = QRectF(area.topLeft(), QSize(self._swatch_px(entry), int(area.height())))
                if isinstance(entry, Mark):
                    _draw_mark(painter, entry, swatch.center() - QPointF(2, 0))
                painter.setPen(QColor(colours().muted))
                if isinstance(entry, ColourBar):
                    bar = QRectF(swatch.right() - _BAR_PX - 5, area.center().y() - 4, _BAR_PX, 8)
                    painter.drawImage(bar, image_of(_RAMP, entry.table))
                    painter.drawText(swatch, Qt.AlignmentFlag.AlignVCenter, entry.lowest)
                text_area = area.adjusted(swatch.width(), 0, _GAP_PX, 0)
                painter.drawText(text_area, Qt.AlignmentFlag.AlignVCenter, entry.text)

    def _swatch_px(self, entry: Mark | ColourBar) -> int:
        if isinstance(entry, Mark):
            return _SWATCH_PX
        return self.fontMetrics().horizontalAdvance(entry.lowest) + _BAR_PX + 10

    def _laid_out(self) -> Iterator[tuple[Mark | ColourBar, QRectF]]:
        metrics, x, y = self.fontMetrics(), _MARGIN_PX, 1
        for entry in self.entries:
            width = self._swatch_px(entry) + metrics.horizontalAdvance(entry.text)
            if x > _MARGIN_PX and x + width > self.width():
                x, y = _MARGIN_PX, y + metrics.lineSpacing()
            if y < self._lines * metrics.lineSpacing():
                yield entry, QRectF(x, y, width, metrics.lineSpacing())
            x += width + _GAP_PX


def _draw_mark(painter: QPainter, mark: Mark, at: QPointF) -> None:
    colour = QColor(colours().pick(mark.colour))
    dashed = mark.shape.startswith("dash")
    painter.setPen(QPen(colour, 1.5, Qt.PenStyle.DotLine if dashed else Qt.PenStyle.SolidLine))
    painter.setBrush(colour if mark.shape == "dot" else Qt.BrushStyle.NoBrush)
    if mark.shape.endswith("box"):
        painter.drawRect(QRectF(at - QPointF(4, 4), at + QPointF(4, 4)))
    elif mark.shape in ("ring", "dot"):
        radius = 4 if mark.shape == "ring" else 2.5
        painter.drawEllipse(at, radius, radius)
    else:
        arms = {"cross": ((3.5, 3.5), (3.5, -3.5)), "crosshair": ((5, 0), (0, 5))}
        for arm in arms.get(mark.shape, ((5, 0),)):
            painter.drawLine(at - QPointF(*arm), at + QPointF(*arm))
