"""Marks that the plots of a study share. They are drawn afresh with each update or theme."""

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QPen

from ..theme import colours, translucent
from ..widgets import Plot


def dashed(colour: str) -> QPen:
    pen: QPen = pg.mkPen(colour, width=1.5, style=Qt.PenStyle.DashLine)
    return pen


def floor_pen() -> QPen:
    pen: QPen = pg.mkPen(colours().text, width=1.5, style=Qt.PenStyle.DotLine)
    return pen


def broad(colour: str) -> QPen:
    """A simulated curve, wide and pale enough that the exact one shows through it."""
    pen: QPen = pg.mkPen(translucent(colour, 0.45), width=4)
    return pen


def add_key(plot: Plot, name: str, pen: QPen) -> None:
    """An entry of the legend that stands for a kind of line, and not for one curve."""
    plot.addItem(pg.PlotDataItem(pen=pen, name=name))
