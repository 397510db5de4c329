"""Marks that the plots of a study share."""

import math
import re
import textwrap
from collections.abc import Hashable, Iterable
from html import escape

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QPen
from PySide6.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from halflie.core.block import Floats

from ..widgets import Plot
from ..widgets.theme import colours, on_theme, translucent

# A mark, its colour in the theme, and what it stands for.
KeyEntry = tuple[str, str | int, str]
EXACT_KEY = ("– –", "text", "exact")
FLOOR_MARK = "<b>····</b>"
# Layout: the characters of an entry in the key, and the least room for a tick's number.
_LONGEST_TEXT = 90
_TICK_PX = 40


def dashed(colour: str) -> QPen:
    """The pen of an exact curve."""
    pen: QPen = pg.mkPen(colour, width=1.5, style=Qt.PenStyle.DashLine)
    return pen


def floor_pen() -> QPen:
    """The dotted pen of the mean that no strategy can beat, in the present theme."""
    pen: QPen = pg.mkPen(colours().text, width=1.5, style=Qt.PenStyle.DotLine)
    return pen


def broad(colour: str) -> QPen:
    """A simulated curve, wide and pale enough that the exact one shows through it."""
    pen: QPen = pg.mkPen(translucent(colour, 0.45), width=4)
    return pen


class _Axis(pg.AxisItem):  # type: ignore[misc]
    """On a logarithmic scale pyqtgraph labels every multiple of a decade, and they collide."""

    def logTickValues(
        self, least: float, most: float, pixels: float, _linear: object
    ) -> list[tuple[None, list[float]]]:
        decade_px = pixels / max(most - least, 1e-9)
        multiples = (1, 2, 5) if decade_px > 4 * _TICK_PX else (1,)
        every = max(math.ceil(_TICK_PX / max(decade_px, 1e-3)), 1)
        decades = range(every * math.floor(least / every), math.ceil(most) + 1, every)
        return [(None, [decade + math.log10(each) for decade in decades for each in multiples])]

    def logTickStrings(self, values: list[float], _scale: float, _spacing: object) -> list[str]:
        return [re.sub(r"e\+?(-?)0?", r"e\1", f"{10.0 ** min(at, 300):.5g}") for at in values]


def study_plot(x_label: str = "", y_label: str = "") -> Plot:
    """A plot whose axes may turn logarithmic."""
    return Plot(x_label, y_label, axisItems={side: _Axis(side) for side in ("left", "bottom")})


def show_axes(plot: Plot, shown: bool) -> None:
    """Show or hide both axes, whose numbers mean nothing on an empty plot."""
    for side in ("left", "bottom"):
        plot.showAxis(side, shown)


class Curves:
    """A plot's curves by name. They are kept between updates, as making one takes milliseconds."""

    def __init__(self, plot: Plot) -> None:
        self.items: dict[Hashable, pg.PlotDataItem] = {}
        self._plot = plot
        self._drawn: set[Hashable] = set()

    def draw(self, name: Hashable, x: Floats, y: Floats, **style: object) -> None:
        """Draw the points that are known."""
        known = np.isfinite(y)
        if known.any():
            if name not in self.items:
                self.items[name] = self._plot.plot()
            self.items[name].setData(x[known], y[known], **style)
            self._drawn.add(name)

    def drop_the_rest(self) -> None:
        """Remove the curves that have not been drawn since the last call."""
        for name in self.items.keys() - self._drawn:
            self._plot.removeItem(self.items.pop(name))
        self._drawn.clear()


class KeyedPlots(QWidget):
    """Plots side by side under their key, where it hides no data. It is saved as one picture."""

    def __init__(self, *plots: tuple[Plot, int]) -> None:
        super().__init__()
        self.setProperty("figure", True)
        self.key = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText, margin=4, indent=8)
        self.plots = QHBoxLayout()
        for plot, stretch in plots:
            self.plots.addWidget(plot, stretch)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.key)
        layout.addLayout(self.plots, 1)
        on_theme(self, lambda: self.key.setStyleSheet(f"background: {colours().surface}"))

    def show_key(self, entries: Iterable[KeyEntry], caption: str = "") -> None:
        """Replace the key, in the present theme's colours. Long texts are shortened."""
        parts = [
            f'<span style="color:{colours().pick(colour)}">{mark}</span>&nbsp;{_unbroken(text)}'
            for mark, colour, text in entries
        ]
        parts.append(f'<span style="color:{colours().muted}">{_unbroken(caption)}</span>')
        self.key.setText("&nbsp;&nbsp;&nbsp; ".join(parts))


def _unbroken(text: str) -> str:
    return escape(textwrap.shorten(text, _LONGEST_TEXT, placeholder="…")).replace(" ", "&nbsp;")
