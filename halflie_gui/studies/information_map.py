"""What one query tells, for every window and loss."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox

from halflie import theory

from ..widgets import Plot
from ..widgets.theme import colours, image_colormap, on_theme
from .map_view import MapView

# Along each side, by taste: steps of 0.005 in share and in loss.
_PIXELS = 200
_CENTRES = (np.arange(_PIXELS) + 0.5) / _PIXELS
_LIT = "Share of the probability that the window lights"
# Shows against both ends of the colour map, in either theme.
_OVER_IMAGE = "#3fd0ff"
_KEY = (
    ("<b>—</b>", "point", "the best window: 1/2 with no loss, and 1/e as every photon is lost"),
    ("– –", "point", "the study's loss"),
)


class InformationMap(MapView):
    """Bits a query against the share lit and the loss, beside a cut at one loss."""

    loss_picked = Signal(float)

    def __init__(self) -> None:
        self.relative_box = QCheckBox("As a share of the best window")
        hint = "Point at the map to read it. Click to take that loss."
        super().__init__(_LIT, "Loss α", hint, self.relative_box)
        self.plot.setLimits(xMin=0, xMax=1, yMin=0, yMax=1)
        self.plot.setRange(xRange=(0, 1), yRange=(0, 1), padding=0)
        self._bar = pg.ColorBarItem((0, 1), colorMap=image_colormap(), interactive=False)
        self._bar.setImageItem(self.image, insert_in=self.plot.plotItem)
        self._ridge = self.plot.plot(pen=pg.mkPen(_OVER_IMAGE, width=2), antialias=True)
        self._loss_line = pg.InfiniteLine(angle=0, pen=pg.mkPen(_OVER_IMAGE, dash=[4, 4]))
        self.plot.addItem(self._loss_line)
        self.section = Plot("Share lit", "Bits a query")
        self.section.setMouseEnabled(False, False)
        self._curve = self.section.line(width=2, antialias=True)
        self._cursor = self.section.markers("text", hollow=True, size=9)
        self.figure.plots.addWidget(self.section, 2)
        self.relative_box.toggled.connect(self._draw)
        self._section_alpha = 0.0
        on_theme(self, self._restyle)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        if self.image.image is None:
            self._ridge.setData([theory.optimal_boundary(at) for at in _CENTRES.tolist()], _CENTRES)
            self._draw()

    def mark(self, alpha: float) -> None:
        """Draw the study's loss across the map, and show the cut there."""
        self._loss_line.setPos(alpha)
        self._show_section(alpha, theory.optimal_boundary(alpha))

    def rows(self) -> list[dict[str, Any]]:
        steps = np.arange(101) / 100
        return [
            {"alpha": alpha, "share_lit": lit, "bits": bits}
            for alpha in steps.tolist()
            for lit, bits in zip(
                steps.tolist(), theory.mutual_information_bits(steps, alpha).tolist(), strict=True
            )
        ]

    def _draw(self) -> None:
        bits = theory.mutual_information_bits(_CENTRES, _CENTRES[:, np.newaxis])
        if self.relative_box.isChecked():
            bits = bits / bits.max(axis=1, keepdims=True)
        self.image.setImage(bits, levels=(0, 1), rect=QRectF(0, 0, 1, 1))
        self._restyle()

    def _restyle(self) -> None:
        relative = self.relative_box.isChecked()
        axis = self._bar.getAxis("right")
        axis.setPen(colours().border)
        axis.setTextPen(colours().muted)
        axis.setLabel("Share of the capacity" if relative else "Bits a query")
        axis.setWidth(50)
        self._title_section()
        self.figure.show_key(_KEY)

    def _title_section(self) -> None:
        size = f"{self.font().pointSize()}pt"
        self.section.setTitle(f"At α = {self._section_alpha:g}", color=colours().text, size=size)

    def _show_section(self, alpha: float, lit: float) -> float:
        shares = np.linspace(0, 1, _PIXELS + 1)
        bits = float(theory.mutual_information_bits(lit, alpha))
        self._curve.setData(shares, theory.mutual_information_bits(shares, alpha))
        self._cursor.setData([lit], [bits])
        self._section_alpha = alpha
        self._title_section()
        return bits

    def _read(self, x: float, y: float) -> str:
        lit, alpha = min(max(round(x, 3), 0.0), 1.0), _loss_at(y)
        bits, capacity = self._show_section(alpha, lit), theory.capacity_bits(alpha)
        return (
            f"α {alpha:g}, {lit:.1%} lit: {bits:.4g} bits, {bits / capacity:.1%} of the "
            f"{capacity:.4g} bits at {theory.optimal_boundary(alpha):.1%} lit"
        )

    def _pick(self, x: float, y: float) -> None:
        self.loss_picked.emit(_loss_at(y))


def _loss_at(y: float) -> float:
    return min(max(round(y, 3), 0.0), 0.999)
