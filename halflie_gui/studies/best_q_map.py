"""The q with the least mean, for every loss and precision, in exact arithmetic."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QColor, QShowEvent

from halflie import theory
from halflie.core.rig import FINEST_PRECISION

from ..widgets import Task
from ..widgets.theme import colours, on_theme
from .drawing import FLOOR_MARK, KeyEntry, floor_pen
from .map_view import MapView

# Five decades past where the paper's map ends.
_DECADES = 20
# The rows of the paper's map.
_LOSSES = [step / 100 for step in range(100)]
# About a sample to a pixel on a wide screen.
_COLUMNS = 2000
# A search has at least two cells.
_FIRST_DECADE = math.log10(2)
# At 2**49 cells, the paper's double precision fails to count the levels.
_FLOAT_LIMIT_DECADE = 49 * math.log10(2)
# The key's entries and their colours in the theme. Trisection is the calm background.
_KEY: dict[str, str | int] = {
    "q = 2": 0,
    "q = 3": "border",
    "q = 4": 1,
    "q = 5": 2,
    "q = 6": 3,
    "a tie": "text",
}
_MARKS = (
    ("○", "text", "the study's setting"),
    (FLOOR_MARK, "text", "2⁴⁹ cells, the paper's limit"),
)


def _all_spans(task: Task | None = None) -> list[list[theory.Span]]:
    return [
        theory.best_q_spans(alpha, 10**_DECADES)
        for alpha in _LOSSES
        if not (task and task.cancelled.is_set())
    ]


def _key_entry(winners: tuple[int, ...]) -> int:
    return len(_KEY) - 1 if len(winners) > 1 else list(_KEY).index(f"q = {winners[0]}")


class BestQMap(MapView):
    """The x axis is the decimal logarithm of the cells."""

    setting_picked = Signal(float, float)

    def __init__(self) -> None:
        hint = "Point at the map to read it. Click to take that loss and precision."
        super().__init__("Precision", "Loss α", hint)
        self._spans: list[list[theory.Span]] = []
        self._task: Task | None = None
        x_range, y_range = (_FIRST_DECADE, _DECADES), (-0.005, 1.02)
        self.plot.setLimits(xMin=x_range[0], xMax=x_range[1], yMin=y_range[0], yMax=y_range[1])
        self.plot.setLimits(minXRange=1, minYRange=0.05)
        self.plot.setRange(xRange=x_range, yRange=y_range, padding=0)
        ticks = [(decade, f"1e-{decade}") for decade in range(1, _DECADES)]
        self.plot.getAxis("bottom").setTicks([ticks[1::2], ticks[::2]])
        self._marker = self.plot.markers("text", symbol="o", size=13, hollow=True)
        self._float_limit = pg.InfiniteLine(_FLOAT_LIMIT_DECADE)
        self.plot.addItem(self._float_limit)
        self.plot.plotItem.vb.sigXRangeChanged.connect(self._draw)
        on_theme(self, self._restyle)

    @property
    def ready(self) -> bool:
        """Whether the map has been worked out, which begins when it is first shown."""
        return bool(self._spans)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self._task is None:
            self.plot.show_message("Working out the map…")
            self._task = Task(_all_spans, self)
            self._task.succeeded.connect(self._take_spans)
            self._task.start()

    def shutdown(self) -> None:
        """Cancel the working out, and wait for its thread."""
        if self._task is not None and self._task.running:
            self._task.cancel()
            self._task.wait()
            self._task = None

    def mark(self, alpha: float, precision: float) -> None:
        """Ring the study's setting on the map."""
        self._marker.setData([-math.log10(precision)], [alpha])

    def rows(self) -> list[dict[str, Any]]:
        return [
            {
                "alpha": alpha,
                "first_cells": span.first_cells,
                "last_cells": span.last_cells,
                "best_q": " ".join(map(str, span.winners)),
            }
            for alpha, spans in zip(_LOSSES, self._spans or _all_spans(), strict=True)
            for span in spans
        ]

    def _take_spans(self, spans: list[list[theory.Span]]) -> None:
        if len(spans) == len(_LOSSES):
            self._spans = spans
            self.plot.show_message("")
            self._draw()

    def _draw(self) -> None:
        """Sample the spans across what is in view, so that a zoom stays sharp."""
        if not self._spans:
            return
        first, last = self.plot.plotItem.vb.viewRange()[0]
        cells = np.ceil(10 ** (first + (np.arange(_COLUMNS) + 0.5) * (last - first) / _COLUMNS))
        entries = np.empty((len(_LOSSES), _COLUMNS), dtype=np.uint8)
        for pixels, spans in zip(entries, self._spans, strict=True):
            which = np.searchsorted([float(span.last_cells) for span in spans[:-1]], cells)
            pixels[:] = np.take([_key_entry(span.winners) for span in spans], which)
        palette = np.array([QColor(colours().pick(at)).getRgb() for at in _KEY.values()], np.uint8)
        self.image.setImage(palette[entries], levels=None, autoLevels=False)
        self.image.setRect(QRectF(first, -0.005, last - first, 1))

    def _restyle(self) -> None:
        self._float_limit.setPen(floor_pen())
        winners: list[KeyEntry] = [("█", at, name) for name, at in _KEY.items()]
        self.figure.show_key([*winners, *_MARKS])
        self._draw()

    def _read(self, x: float, y: float) -> str:
        alpha, precision = _setting_at(x, y)
        winners = theory.best_q(alpha, precision)
        mean = theory.mean_queries(winners[0], alpha, precision)
        named = " and ".join(map(str, winners)) + (" tie" if len(winners) > 1 else "")
        return (
            f"α {alpha:g}, precision {precision:g}: best q {named}, {mean:,.1f} queries on "
            f"average, {mean / theory.floor_queries(alpha, precision):.3f} times the floor"
            + ("; too fine to simulate" if precision < FINEST_PRECISION else "")
        )

    def _pick(self, x: float, y: float) -> None:
        alpha, precision = _setting_at(x, y)
        if precision >= FINEST_PRECISION:
            self.setting_picked.emit(alpha, precision)


def _setting_at(x: float, y: float) -> tuple[float, float]:
    return _LOSSES[min(max(round(y * 100), 0), 99)], min(float(f"{10**-x:.3g}"), 0.5)
