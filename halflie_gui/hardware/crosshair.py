"""The field, with a crosshair to drag and the count rates met so far."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QKeyEvent

from halflie.core.block import Box
from halflie.core.rig import Rig

from ..widgets import Plot
from ..widgets.theme import colours, image_colormap, on_theme

# A reading paints one pixel, which must stay large enough to see.
_MOST_PIXELS = 200
_ARROWS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Down: (0, -1),
    Qt.Key.Key_Up: (0, 1),
}


class Crosshair(Plot):
    """`aimed` carries x and y. A drag stops at the field's edge, as a mouse may overshoot."""

    aimed = Signal(float, float)

    def __init__(self) -> None:
        super().__init__("x (µm)", "y (µm)")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setToolTip("Click or drag to move the beam. Arrow keys nudge it; with Shift, further.")
        self.setAspectLocked(True)
        self._plane = Box.of([0, 0], [1, 1])
        self._nudge_um = 0.0
        self._rates = np.full((1, 1), np.nan)
        self._image = pg.ImageItem(axisOrder="col-major")
        self._image.setColorMap(image_colormap())
        self.addItem(self._image)
        self._outline = self.line("muted")
        self._lines = [pg.InfiniteLine(angle=angle) for angle in (90, 0)]
        self.target = pg.TargetItem(size=18, symbol="o")
        for item in (*self._lines, self.target):
            self.addItem(item, ignoreBounds=True)
        self.target.sigPositionChanged.connect(self._dragged)
        self.scene().sigMouseClicked.connect(self._clicked)
        on_theme(self, self._colour_crosshair)

    def _colour_crosshair(self) -> None:
        for line in self._lines:
            line.setPen(pg.mkPen(colours().accent, style=Qt.PenStyle.DashLine))
        self.target.setPen(pg.mkPen(colours().accent, width=2))
        self.target.setHoverPen(pg.mkPen(colours().text, width=2))
        for set_brush in (self.target.setBrush, self.target.setHoverBrush):
            set_brush(pg.mkBrush(None))

    def set_rig(self, rig: Rig) -> None:
        """Span this rig's field, and forget the rates seen."""
        # A field of one axis is drawn as a strip about y = 0.
        half_strip = rig.field.width[0] / 20
        lo, hi = [*rig.field_lo, -half_strip][:2], [*rig.field_hi, half_strip][:2]
        self._plane, self._nudge_um = Box.of(lo, hi), rig.fwhm_um / 5
        pixel_um = max(rig.fwhm_um / 2, self._plane.width.max() / _MOST_PIXELS)
        self._rates = np.full(np.ceil(self._plane.width / pixel_um).astype(int), np.nan)
        if rig.dims == 1:
            self._rates = self._rates[:, :1]
        self._image.clear()
        self._outline.setData(
            [lo[0], hi[0], hi[0], lo[0], lo[0]], [lo[1], lo[1], hi[1], hi[1], lo[1]]
        )
        self.setRange(xRange=(lo[0], hi[0]), yRange=(lo[1], hi[1]))

    def show_position(self, position: tuple[float, ...]) -> None:
        """Move the crosshair without emitting `aimed`."""
        at = (*position, 0.0)[:2]
        self.target.blockSignals(True)
        self.target.setPos(at)
        self.target.blockSignals(False)
        for line, coordinate in zip(self._lines, at, strict=True):
            line.setPos(coordinate)

    def show_rate(self, position: tuple[float, ...], rate_cps: float) -> None:
        """Paint a reading where it was taken."""
        shares = (np.array((*position, 0.0)[:2]) - self._plane.lo) / self._plane.width
        shape = np.array(self._rates.shape)
        self._rates[tuple(np.minimum(shares * shape, shape - 1).astype(int))] = rate_cps
        self._image.setImage(self._rates, levels=(0, max(float(np.nanmax(self._rates)), 1)))
        self._image.setRect(QRectF(*self._plane.lo, *self._plane.width))

    def _aim(self, x: float, y: float) -> None:
        self.aimed.emit(*np.clip(np.round([x, y], 3), *self._plane).tolist())

    def _dragged(self) -> None:
        self._aim(self.target.pos().x(), self.target.pos().y())

    def _clicked(self, event: Any) -> None:
        at = self.plotItem.vb.mapSceneToView(event.scenePos())
        if event.button() is Qt.MouseButton.LeftButton and self._plane.holds([at.x(), at.y()]):
            self._aim(at.x(), at.y())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if (arrow := _ARROWS.get(Qt.Key(event.key()))) is None:
            event.ignore()
            return
        far = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        step_um, at = self._nudge_um * (10 if far else 1), self.target.pos()
        self._aim(at.x() + arrow[0] * step_um, at.y() + arrow[1] * step_um)
