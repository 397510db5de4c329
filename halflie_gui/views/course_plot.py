"""A plot along a search, which shows all of it until the user zooms in."""

from PySide6.QtGui import QMouseEvent

from ..live.traces import AxisRange
from ..widgets import Plot

EMPTY = "No search yet."
# Growing the axis in steps, not at every frame, keeps its numbers still enough to read.
_HEADROOM = 1.25
# By taste: keeps the last point clear of the plot's edge.
_END_MARGIN = 1.02


class CoursePlot(Plot):
    """`span` is the stretch that the user chose, or None for the whole search."""

    def __init__(self, x_label: str, y_label: str = "", x_unit: str = "") -> None:
        super().__init__(x_label, y_label, x_unit=x_unit)
        self.span: AxisRange = None
        self._end = self._shown_end = 1.0
        self.setMinimumSize(170, 90)
        self.tighten()
        self.setToolTip("The wheel zooms, a drag pans and a double click shows all")
        view = self.plotItem.vb
        view.disableAutoRange()
        view.setMouseEnabled(x=True, y=False)
        view.setLimits(xMin=0)
        view.sigRangeChangedManually.connect(self._take_span)

    def reach(self, end: float) -> None:
        """Say how far the search has come."""
        grew, self._end = end > self._end, end
        if self.span is None and not end <= self._shown_end <= end * _HEADROOM**2:
            self._show_up_to(end * (_HEADROOM if grew else _END_MARGIN))

    def show_message(self, text: str) -> None:
        """Numbers on the axes of an empty plot would mean nothing."""
        if text != self.message:
            for side in ("left", "bottom"):
                self.plotItem.getAxis(side).setStyle(
                    showValues=not text, tickAlpha=0 if text else None
                )
        super().show_message(text)

    def view_all(self) -> None:
        self.span = None
        self._show_up_to(self._end * _END_MARGIN)

    def mouseDoubleClickEvent(self, _event: QMouseEvent) -> None:
        self.view_all()

    def _show_up_to(self, end: float) -> None:
        self._shown_end = end
        self.plotItem.vb.setXRange(0, end, padding=0)

    def _take_span(self) -> None:
        start, stop = self.plotItem.vb.viewRange()[0]
        if stop - start > self._shown_end:
            self.view_all()
        else:
            self.span = (start, stop)
