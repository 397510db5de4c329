"""Histograms and cumulative curves, over the exact ones."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from ..widgets import label, row
from ..widgets.theme import colours, on_theme, translucent
from .curves import Distributions
from .drawing import (
    EXACT_KEY,
    FLOOR_MARK,
    Curves,
    KeyedPlots,
    KeyEntry,
    broad,
    dashed,
    floor_pen,
    show_axes,
    study_plot,
)

# A bin with this share is a spike, such as a raster's, and may run off the top.
_SPIKE = 0.95


class DistributionsView(QWidget):
    """How the strategies' queries or times are spread, at one setting of a study."""

    axis_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.shown: Distributions | None = None
        # None until the user chooses.
        self.logarithmic: bool | None = None
        self._caption = ""
        self._edges = np.empty(0)
        self.hint = label(role="muted")
        self.log_box = QCheckBox("Logarithmic axis")
        self.log_box.clicked.connect(self._choose_axis)
        self.histograms = study_plot("Queries", "Searches in each bin (%)")
        self.cumulative = study_plot("Queries", "Searches ended (%)")
        self.bars, self.rises = Curves(self.histograms), Curves(self.cumulative)
        self.floors = (pg.InfiniteLine(), pg.InfiniteLine())
        self.histograms.addItem(self.floors[0])
        self.cumulative.addItem(self.floors[1])
        self.figure = KeyedPlots((self.histograms, 3), (self.cumulative, 2))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(row(self.hint, None, self.log_box))
        layout.addWidget(self.figure, 1)
        on_theme(self, self._draw)

    def show_distributions(self, shown: Distributions | None, caption: str, hint: str) -> None:
        """Draw these, now or when next shown. None leaves an invitation to run a study."""
        self.shown, self._caption = shown, caption
        self.hint.setText(hint)
        self._draw()

    def _choose_axis(self, logarithmic: bool) -> None:
        self.logarithmic = logarithmic
        self.axis_changed.emit()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._draw()

    def _draw(self) -> None:
        shown = self.shown
        if not self.isVisible():
            return
        self.histograms.show_message("" if shown else "Choose strategies, and press Run.")
        self.log_box.setEnabled(shown is not None)
        self.cumulative.setVisible(shown is not None)
        show_axes(self.histograms, shown is not None)
        for floor in self.floors:
            floor.setVisible(bool(shown and shown.floor))
        if shown is not None:
            self._draw_frame(shown)
            for index in range(len(shown.shares)):
                self._draw_strategy(shown, index)
        self.bars.drop_the_rest()
        self.rises.drop_the_rest()

    def _draw_frame(self, shown: Distributions) -> None:
        self.log_box.setChecked(shown.logarithmic)
        for plot in (self.histograms, self.cumulative):
            plot.setLogMode(x=shown.logarithmic)
            plot.setLabel("bottom", "Queries" if shown.in_queries else "Microscope time (s)")
        self._set_ranges(shown)
        key: list[KeyEntry] = [("■", at, each.label) for at, each in enumerate(shown.shares)]
        if any(np.isfinite(shares.exact).all() for shares in shown.shares):
            key.append(EXACT_KEY)
        if shown.floor:
            key.append((FLOOR_MARK, "text", f"floor of the mean, {shown.floor:,.5g}"))
            for floor in self.floors:
                floor.setPen(floor_pen())
                floor.setPos(math.log10(shown.floor) if shown.logarithmic else shown.floor)
        self.figure.show_key(key, self._caption)

    def _set_ranges(self, shown: Distributions) -> None:
        # A zoom survives for as long as the bins do.
        if not np.array_equal(self._edges, shown.edges):
            self._edges, ends = shown.edges, shown.edges[[0, -1]]
            for plot in (self.histograms, self.cumulative):
                plot.setXRange(*(np.log10(ends) if shown.logarithmic else ends), padding=0)
            self.cumulative.setYRange(0, 102, padding=0)
        self.histograms.setYRange(0, 115 * _tallest_bin(shown), padding=0)

    def _draw_strategy(self, shown: Distributions, index: int) -> None:
        edges, shares, colour = shown.edges, shown.shares[index], colours().pick(index)
        simulated, exact = 100 * shares.simulated, 100 * shares.exact
        if np.isfinite(simulated).all():
            outline = np.repeat(edges, 2), np.pad(np.repeat(np.diff(simulated), 2), 1)
            pen, fill = translucent(colour, 0.7), translucent(colour, 0.22)
            self.bars.draw(("simulated", index), *outline, pen=pen, fillLevel=0, fillBrush=fill)
        self.rises.draw(("simulated", index), edges, simulated, pen=broad(colour), antialias=True)
        low, high = edges[:-1], edges[1:]
        centres = np.sqrt(low * high) if shown.logarithmic else (low + high) / 2
        style = {"pen": dashed(colour), "antialias": True}
        self.bars.draw(("exact", index), centres, np.diff(exact), **style)
        self.rises.draw(("exact", index), edges, exact, **style)


def _tallest_bin(shown: Distributions) -> float:
    peaks = [float(np.diff(shares.simulated).max()) for shares in shown.shares]
    return max((peak for peak in peaks if 0 < peak < _SPIKE), default=1.0)
