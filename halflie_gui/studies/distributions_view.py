"""Histograms and cumulative curves, over the exact ones."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from ..theme import colours, on_theme, translucent
from ..widgets import label, row
from .curves import Distributions
from .drawing import (
    EXACT_KEY,
    FLOOR_MARK,
    Figure,
    KeyEntry,
    broad,
    dashed,
    floor_pen,
    show_axes,
    study_plot,
)

# A bin with this share is a spike, such as a raster's, and may run off the top.
_SPIKE = 0.6


class DistributionsView(QWidget):
    axis_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.shown: Distributions | None = None
        # None until the user chooses.
        self.logarithmic: bool | None = None
        self._caption = ""
        self.hint = label(role="muted")
        self.log_box = QCheckBox("Logarithmic axis")
        self.log_box.clicked.connect(self._choose_axis)
        self.histograms = study_plot("Queries", "Searches in each bin (%)")
        self.cumulative = study_plot("Queries", "Searches ended (%)")
        self.figure = Figure((self.histograms, 3), (self.cumulative, 2))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(row(self.hint, None, self.log_box))
        layout.addWidget(self.figure, 1)
        on_theme(self, self._draw)

    def show_distributions(self, shown: Distributions | None, caption: str, hint: str) -> None:
        before, self.shown = self.shown, shown
        self._caption = caption
        self.hint.setText(hint)
        self._draw()
        # A zoom survives for as long as the bins do.
        if shown and not (before and np.array_equal(before.edges, shown.edges)):
            ends = shown.edges[[0, -1]]
            for plot in (self.histograms, self.cumulative):
                plot.setXRange(*(np.log10(ends) if shown.logarithmic else ends), padding=0)
            self.cumulative.setYRange(0, 102, padding=0)
        if shown:
            self.histograms.setYRange(0, 115 * _tallest_bin(shown), padding=0)

    def _choose_axis(self, logarithmic: bool) -> None:
        self.logarithmic = logarithmic
        self.axis_changed.emit()

    def _draw(self) -> None:
        shown = self.shown
        self.histograms.show_message("" if shown else "Choose strategies, and press Run.")
        self.log_box.setEnabled(shown is not None)
        self.cumulative.setVisible(shown is not None)
        for plot in (self.histograms, self.cumulative):
            plot.plotItem.clear()
            show_axes(plot, shown is not None)
        if shown is None:
            return
        key: list[KeyEntry] = [("■", at, each.label) for at, each in enumerate(shown.shares)]
        self.log_box.setChecked(shown.logarithmic)
        for plot in (self.histograms, self.cumulative):
            plot.setLogMode(x=shown.logarithmic)
            plot.setLabel("bottom", "Queries" if shown.in_queries else "Microscope time (s)")
        for index in range(len(shown.shares)):
            self._draw_strategy(shown, index)
        if any(np.isfinite(shares.exact).all() for shares in shown.shares):
            key.append(EXACT_KEY)
        if shown.floor:
            key.append((FLOOR_MARK, "text", f"floor of the mean, {shown.floor:,.5g}"))
            at = math.log10(shown.floor) if shown.logarithmic else shown.floor
            for plot in (self.histograms, self.cumulative):
                plot.addItem(pg.InfiniteLine(at, pen=floor_pen()))
        self.figure.show_key(key, self._caption)

    def _draw_strategy(self, shown: Distributions, index: int) -> None:
        edges, (_, simulated, exact) = shown.edges, shown.shares[index]
        colour = colours().pick(index)
        if np.isfinite(simulated).all():
            self.histograms.plot(
                np.repeat(edges, 2),
                np.pad(np.repeat(100 * np.diff(simulated), 2), 1),
                pen=translucent(colour, 0.7),
                fillLevel=0,
                brush=translucent(colour, 0.22),
            )
            self.cumulative.plot(edges, 100 * simulated, pen=broad(colour), antialias=True)
        if np.isfinite(exact).all():
            low, high = edges[:-1], edges[1:]
            centres = np.sqrt(low * high) if shown.logarithmic else (low + high) / 2
            self.histograms.plot(centres, 100 * np.diff(exact), pen=dashed(colour), antialias=True)
            self.cumulative.plot(edges, 100 * exact, pen=dashed(colour), antialias=True)


def _tallest_bin(shown: Distributions) -> float:
    peaks = [float(np.diff(shares.simulated).max()) for shares in shown.shares]
    return max((peak for peak in peaks if 0 < peak < _SPIKE), default=1.0)
