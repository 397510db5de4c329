"""A pyqtgraph plot that follows the theme."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QContextMenuEvent, QPainter
from PySide6.QtWidgets import QApplication, QMenu, QWidget

from .plot_export import ask_save_plot, plot_image
from .theme import colours, on_theme, translucent


class Plot(pg.PlotWidget):  # type: ignore[misc]
    """Labelled axes, lines and markers in the theme's colours, and a message while it is empty."""

    def __init__(
        self,
        x_label: str = "",
        y_label: str = "",
        *,
        x_unit: str = "",
        y_unit: str = "",
        title: str = "",
        legend: bool = False,
        parent: QWidget | None = None,
        **plot_options: Any,
    ) -> None:
        super().__init__(parent, colours().surface, enableMenu=False, **plot_options)
        self.message = ""
        self._title = title
        self._pens: dict[pg.PlotDataItem, tuple[str | int, dict[str, Any]]] = {}
        self._symbols: dict[pg.PlotDataItem, tuple[str | int, bool]] = {}
        self.plotItem.layout.setContentsMargins(4, 8, 12, 4)
        self.plotItem.hideButtons()
        if legend:
            self.plotItem.addLegend(offset=(-8, 4), verSpacing=-4)
        self.set_labels(x_label, y_label, x_unit=x_unit, y_unit=y_unit)
        on_theme(self, self._restyle)

    def set_labels(self, x_label: str, y_label: str, *, x_unit: str = "", y_unit: str = "") -> None:
        """Title both axes. One that has a unit takes SI prefixes as it is zoomed."""
        for side, text, unit in (("bottom", x_label, x_unit), ("left", y_label, y_unit)):
            axis = self.plotItem.getAxis(side)
            # With prefixes merely switched off, pyqtgraph scales the ticks and gives no sign of it.
            axis.setLabel(text, units=unit, siPrefixEnableRanges=None if unit else ())
            axis.enableAutoSIPrefix(bool(unit))
        self.setAccessibleName(self._title or f"{y_label} against {x_label}")

    def line(
        self,
        colour: str | int = "accent",
        name: str | None = None,
        dashed: bool = False,
        width: float = 1,
        **options: Any,
    ) -> pg.PlotDataItem:
        """An empty curve. Keep a long one at width 1: Qt draws wider pens twenty times slower."""
        item = pg.PlotDataItem(name=name, **options)
        style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
        self._pens[item] = colour, {"width": width, "style": style}
        return self._added(item)

    def markers(
        self,
        colour: str | int = "accent",
        name: str | None = None,
        symbol: str = "o",
        size: float = 7,
        hollow: bool = False,
    ) -> pg.PlotDataItem:
        """An empty set of markers."""
        item = pg.PlotDataItem(name=name, pen=None, symbol=symbol, symbolSize=size)
        self._symbols[item] = colour, hollow
        return self._added(item)

    def show_message(self, text: str) -> None:
        """Write `text` across the plot, to say why it is empty. An empty text removes it."""
        if text != self.message:
            self.message = text
            self.viewport().update()

    def name_axis(self, side: str, text: str) -> None:
        """Change one label. pyqtgraph centres it again only when the axis is resized."""
        axis = self.plotItem.getAxis(side)
        axis.setLabel(text)
        axis.resizeEvent()

    def tighten(self) -> None:
        """Bring the lower label up to its numbers, for a plot that is short of height."""
        self.plotItem.getAxis("bottom").setHeight(2 * self.fontMetrics().height() + 8)

    def view_all(self) -> None:
        """Undo the user's zoom, and follow the data from now on."""
        self.plotItem.enableAutoRange()

    def drawForeground(self, painter: QPainter, _exposed: QRectF) -> None:
        if not self.message:
            return
        flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
        room = self.plotItem.vb.sceneBoundingRect().adjusted(20, 0, -20, 0)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(translucent(colours().surface, 0.9))
        text_area = painter.fontMetrics().boundingRect(room.toRect(), flags, self.message)
        painter.drawRoundedRect(text_area.adjusted(-12, -8, 12, 8), 6, 6)
        painter.setPen(QColor(colours().muted))
        painter.drawText(room, flags, self.message)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("View all", self.view_all)
        # A plot that is part of a figure is saved with the rest of it, such as its key.
        holder = self.parentWidget()
        whole = holder if holder is not None and holder.property("figure") else self
        menu.addAction("Copy image", lambda: QApplication.clipboard().setImage(plot_image(whole)))
        menu.addAction("Save as PNG or SVG…", lambda: ask_save_plot(whole))
        menu.popup(event.globalPos())

    def _added(self, item: pg.PlotDataItem) -> pg.PlotDataItem:
        self._colour(item)
        self.plotItem.addItem(item)
        return item

    def _colour(self, item: pg.PlotDataItem) -> None:
        if item in self._pens:
            colour, pen_options = self._pens[item]
            item.setPen(pg.mkPen(colours().pick(colour), **pen_options))
        elif item in self._symbols:
            colour, hollow = self._symbols[item]
            picked = colours().pick(colour)
            item.setSymbolPen(pg.mkPen(picked, width=1.5 if hollow else 1))
            item.setSymbolBrush(None if hollow else picked)

    def _restyle(self) -> None:
        chosen = colours()
        self.setBackground(chosen.surface)
        for side in ("left", "bottom", "right", "top"):
            axis = self.plotItem.getAxis(side)
            axis.setPen(chosen.border)
            axis.setTickPen(chosen.muted)
            axis.setTextPen(chosen.muted)
            axis.setStyle(maxTickLevel=1, tickLength=4)
        if self._title:
            self.plotItem.setTitle(
                self._title, color=chosen.text, size=f"{self.font().pointSize()}pt"
            )
        if (legend := self.plotItem.legend) is not None:
            legend.setLabelTextColor(chosen.text)
            legend.setBrush(translucent(chosen.surface, 0.8))
            for _, caption in legend.items:
                caption.setText(caption.text, color=chosen.text)
        for item in self.plotItem.listDataItems():
            self._colour(item)
