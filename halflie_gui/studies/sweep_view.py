"""A figure of each strategy against the setting that was swept."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QComboBox, QVBoxLayout, QWidget

from halflie.block import Floats
from halflie.studies import Study
from halflie.studies.figures import describe_study
from halflie.studies.labels import strategy_label
from halflie.studies.settings import setting_named

from ..theme import colours, on_theme
from ..widgets import label, row
from .curves import WIDE_RATIO
from .drawing import (
    EXACT_KEY,
    FLOOR_MARK,
    Figure,
    KeyEntry,
    dashed,
    floor_pen,
    show_axes,
    study_plot,
)

# Each of pyqtgraph's symbols, and its likeness for the key.
_SYMBOLS = (("o", "●"), ("s", "■"), ("d", "◆"), ("t", "▼"))


class SweepView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._study: Study | None = None
        self._trends: dict[str, Floats] = {}
        self.measure = QComboBox()
        self.measure.setAccessibleName("Figure to plot")
        self.measure.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.measure.currentIndexChanged.connect(self._change_measure)
        self.plot = study_plot()
        self.figure = Figure((self.plot, 1))
        self._controls = row(self.measure, label("Bars are one standard error.", "muted"), None)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(self._controls)
        layout.addWidget(self.figure, 1)
        on_theme(self, self._draw)

    def show_trends(self, study: Study, trends: dict[str, Floats]) -> None:
        if self._study is None or self._study.plans is not study.plans:
            self.plot.view_all()
        if list(trends) != list(self._trends):
            with QSignalBlocker(self.measure):
                self.measure.clear()
                self.measure.addItems(list(trends))
        self._study, self._trends = study, trends
        self._draw()

    def _change_measure(self) -> None:
        self._draw()
        self.plot.view_all()

    def _draw(self) -> None:
        plot, study = self.plot, self._study
        plot.plotItem.clear()
        self._controls.setVisible(bool(self._trends))
        show_axes(plot, bool(self._trends))
        plot.show_message("" if self._trends else "Choose a setting under Sweep, and press Run.")
        if study is None or study.setting is None:
            self.figure.show_key([])
            return
        order = np.argsort(study.values)
        x = np.array(study.values, dtype=np.float64)[order]
        values, errors, exacts, floors = self._trends[self.measure.currentText()][:, :, order]
        setting = setting_named(study.setting)
        unit = study.plans[0].rig.unit if study.setting == "precision" else setting.unit
        plot.setLabel("bottom", setting.label + (f" ({unit})" if unit else ""))
        plot.setLabel("left", self.measure.currentText())
        log_y = _is_wide(np.concatenate([values.ravel(), floors.ravel()]))
        plot.setLogMode(x=setting.logarithmic and _is_wide(x, 8), y=log_y)
        key: list[KeyEntry] = []
        for index, plan in enumerate(study.plans):
            symbol, mark = _SYMBOLS[index % len(_SYMBOLS)]
            key.append((mark, index, strategy_label(plan)))
            colour, value, error = colours().pick(index), values[index], errors[index]
            has_exact = np.isfinite(exacts[index]).any()
            low = np.maximum(value - error, value / 10 if log_y else 0)
            ends = np.column_stack([low, value + error]).ravel()
            self._line(np.repeat(x, 2), ends, pen=pg.mkPen(colour), connect="pairs")
            self._line(x, exacts[index], pen=dashed(colour))
            self._line(
                x,
                value,
                pen=None if has_exact else pg.mkPen(colour),
                symbol=symbol,
                symbolSize=7,
                symbolPen=colour,
                symbolBrush=colour,
            )
        if np.isfinite(exacts).any():
            key.append(EXACT_KEY)
        if np.isfinite(floors).any():
            key.append((FLOOR_MARK, "text", "floor"))
            self._line(x, floors[0], pen=floor_pen())
        self.figure.show_key(key, describe_study(study))

    def _line(self, x: Floats, y: Floats, **style: object) -> None:
        known = np.isfinite(y)
        if known.any():
            self.plot.plot(x[known], y[known], antialias=True, **style)


def _is_wide(values: Floats, ratio: float = WIDE_RATIO) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 0 and bool(0 < ratio * known.min() < known.max())
