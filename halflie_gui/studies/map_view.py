"""A map of the theory, with a read-out under the cursor."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from ..widgets import Plot, label
from .drawing import KeyedPlots


class MapView(QWidget):
    """Subclasses fill `image`, and say what lies at a point and what a click there does."""

    def __init__(self, x_label: str, y_label: str, hint: str, *controls: QWidget) -> None:
        super().__init__()
        self.plot = Plot(x_label, y_label)
        self.plot.setCursor(Qt.CursorShape.CrossCursor)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.plot.addItem(self.image)
        self.readout = label(hint)
        # A long read-out must not widen the window.
        self.readout.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.figure = KeyedPlots((self.plot, 3))
        top = QHBoxLayout()
        top.addWidget(self.readout, 1)
        for control in controls:
            top.addWidget(control)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addLayout(top)
        layout.addWidget(self.figure, 1)
        self.plot.scene().sigMouseMoved.connect(self._moved)
        self.plot.scene().sigMouseClicked.connect(self._clicked)

    def rows(self) -> list[dict[str, Any]]:
        """The map as a table to export."""
        raise NotImplementedError

    def _read(self, x: float, y: float) -> str:
        raise NotImplementedError

    def _pick(self, x: float, y: float) -> None:
        raise NotImplementedError

    def _on_map(self, in_scene: QPointF) -> tuple[float, float] | None:
        box = self.plot.plotItem.vb
        if not box.sceneBoundingRect().contains(in_scene):
            return None
        at = box.mapSceneToView(in_scene)
        return at.x(), at.y()

    def _moved(self, in_scene: QPointF) -> None:
        if at := self._on_map(in_scene):
            self.readout.setText(self._read(*at))

    def _clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (at := self._on_map(event.scenePos())):
            self.readout.setText(self._read(*at))
            self._pick(*at)
