"""Each query's window against its number, with the detections marked."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtWidgets import QComboBox

from halflie.core.rig import AXIS_NAMES, ideal_rig
from halflie.core.units import format_si
from halflie.run.plan import Plan

from ..live.history import DETECTION_MEANING
from ..live.traces import HeightScale, WindowsPicture, WindowsRequest
from ..widgets import described
from ..widgets.theme import colours, on_theme
from .canvas import density_table
from .course_plot import EMPTY, CoursePlot
from .key import ColourBar, Mark
from .ruler import power_of_ten
from .view import View

# Layout: the least room for a tick's number, and the side of a cell of the image.
_TICK_PX = 20
_CELL_PX = 1.6


class WindowsView(View):
    """On its log scale every level of a search takes the same height, so all are legible."""

    def __init__(self) -> None:
        super().__init__("Windows")
        self.rig = ideal_rig()
        self.picture: WindowsPicture | None = None
        self.axis = described(QComboBox(), "Axis", "The axis along which windows are shown")
        self.scale = described(QComboBox(), "Scale")
        self.scale.addItems(["Position", "Distance from best"])
        self.scale.setToolTip(
            "Position in the field, or distance from the best estimate in decades"
        )
        self.header.addWidget(self.axis)
        self.header.addWidget(self.scale)
        self.plot = CoursePlot("query")
        self.plot.plotItem.vb.setLimits(minXRange=4)
        self.plot.plotItem.getAxis("left").setWidth(66)
        self.figure_layout.insertWidget(0, self.plot, 1)
        self._image = pg.ImageItem(axisOrder="row-major")
        self.plot.addItem(self._image)
        self._extents = self.plot.line("photon", connect="pairs")
        self.detections = self.plot.markers("photon", size=4)
        self.key.setToolTip(DETECTION_MEANING)
        on_theme(self, self._restyle)

    def begin(self, plan: Plan) -> None:
        if (plan.rig.dims, plan.rig.is_game) != (self.axis.count(), self.rig.is_game):
            self.axis.clear()
            self.axis.addItems(list(AXIS_NAMES[: plan.rig.dims]))
            self.axis.setVisible(plan.rig.dims > 1)
            self.scale.setCurrentIndex(int(plan.rig.is_game))
        self.rig = plan.rig
        self.plot.view_all()
        self.draw(None)

    def request(self) -> WindowsRequest:
        # Cells of over a pixel, so that none is skipped in drawing.
        area = self.plot.plotItem.vb
        columns, levels = (max(int(side / _CELL_PX), 2) for side in (area.width(), area.height()))
        logarithmic = self.scale.currentIndex() == 1
        return WindowsRequest(
            self.plot.span, self.axis.currentIndex(), logarithmic, columns, levels
        )

    def draw(self, picture: WindowsPicture | None) -> None:
        self.picture = picture
        self.plot.show_message("" if picture else EMPTY)
        for item in (self._image, self._extents, self.detections):
            item.setVisible(picture is not None)
        if picture is None:
            self._label(HeightScale(), (self.rig.field_lo[0], self.rig.field_hi[0]))
            return
        (start, stop), (bottom, top) = picture.queries, picture.heights
        if self.plot.span is None:
            self.plot.reach(stop + 0.5)
        self._image.setImage(picture.shades[::-1], autoLevels=False)
        self._image.setRect(QRectF(start + 0.5, bottom, stop - start, top - bottom))
        self.detections.setData(picture.detection_queries, picture.detection_heights[:, 0])
        ends = picture.detection_heights[:, 1:].ravel()
        self._extents.setData(picture.detection_queries.repeat(2), ends)
        self._label(picture.scale, picture.heights)

    def _label(self, scale: HeightScale, heights: tuple[float, float]) -> None:
        axis, name = self.plot.plotItem.getAxis("left"), self.axis.currentText()
        if scale.knee is None:
            text, ticks = f"{name} ({self.rig.unit})" if self.rig.unit else name, None
        else:
            text, ticks = f"{name} − best", [self._decades(scale)]
        if (text, ticks) != (axis.labelText, axis._tickLevels):
            self.plot.name_axis("left", text)
            axis.setTicks(ticks)
        self.plot.plotItem.vb.setYRange(*heights, padding=0.04)

    def _decades(self, scale: HeightScale) -> list[tuple[float, str]]:
        rig = self.rig
        highest = math.floor(math.log10(rig.field.width.max()))
        decades = max(highest - math.log10(rig.precision), 0.5)
        decade_px = max(self.plot.plotItem.vb.height(), 2 * _TICK_PX) / (2 * decades + 1)
        step = math.ceil(_TICK_PX / decade_px)
        ticks = [(0.0, "0")]
        for power in range(highest, math.floor(math.log10(rig.precision)) - 1, -step):
            height = float(HeightScale(0, scale.knee).height(np.array(10.0**power)))
            text = format_si(10.0**power, rig.unit) if rig.unit else power_of_ten(power)
            if height * decade_px > 0.7 * _TICK_PX:
                text = "1" if text == power_of_ten(0) else text
                ticks += [(height, text), (-height, f"−{text}")]
        return ticks

    def _restyle(self) -> None:
        table = density_table(colours())
        argb = np.array(table, dtype=">u4").view(np.uint8).reshape(-1, 4)
        self._image.setLookupTable(np.roll(argb, -1, axis=1))
        self.key.show_entries(
            Mark("dot", "photon", "detection"), ColourBar("lit seldom", table, "always")
        )
