"""A figure of each strategy against the setting that was swept."""

import numpy as np
from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QComboBox, QVBoxLayout, QWidget

from halflie.core.block import Floats
from halflie.studies import Study
from halflie.studies.figures import describe_study
from halflie.studies.labels import strategy_label
from halflie.studies.settings import setting_named

from ..widgets import label, row
from ..widgets.theme import colours, on_theme
from .curves import WIDE_RATIO
from .drawing import (
    EXACT_KEY,
    FLOOR_MARK,
    Curves,
    KeyedPlots,
    KeyEntry,
    dashed,
    floor_pen,
    show_axes,
    study_plot,
)

# Each of pyqtgraph's symbols, and its likeness for the key.
_SYMBOLS = (("o", "●"), ("s", "■"), ("d", "◆"), ("t", "▼"))
# By taste: a sweep over less than this ratio reads better on a linear axis.
_WIDE_SWEEP_RATIO = 8


class SweepView(QWidget):
    """Simulated points with their standard errors, over the exact curves where known."""

    def __init__(self) -> None:
        super().__init__()
        self._study: Study | None = None
        self._trends: dict[str, Floats] = {}
        self.measure = QComboBox()
        self.measure.setAccessibleName("Figure to plot")
        self.measure.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.measure.currentIndexChanged.connect(self._change_measure)
        self.plot = study_plot()
        self.curves = Curves(self.plot)
        self.figure = KeyedPlots((self.plot, 1))
        self._controls = row(self.measure, label("Bars are one standard error.", "muted"), None)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 6, 0, 0)
        layout.addWidget(self._controls)
        layout.addWidget(self.figure, 1)
        on_theme(self, self._draw)

    def show_trends(self, study: Study, trends: dict[str, Floats]) -> None:
        """Draw what `curves.trends` gave. The zoom is kept for as long as the study is."""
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

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._draw()

    def _draw(self) -> None:
        study, swept = self._study, bool(self._trends)
        if not self.isVisible():
            return
        self._controls.setVisible(swept)
        show_axes(self.plot, swept)
        self.plot.show_message("" if swept else "Choose a setting under Sweep, and press Run.")
        if study is None or study.setting is None:
            self.figure.show_key([])
        else:
            self._draw_sweep(study, study.setting)
        self.curves.drop_the_rest()

    def _draw_sweep(self, study: Study, name: str) -> None:
        swept, measure = setting_named(name), self.measure.currentText()
        order = np.argsort(study.values)
        x = np.array(study.values, dtype=np.float64)[order]
        values, errors, exacts, floors = self._trends[measure][:, :, order]
        unit = study.plans[0].rig.unit if name == "precision" else swept.setting.unit
        log_y = _is_wide(np.concatenate([values.ravel(), floors.ravel()]))
        self.plot.setLabel("bottom", swept.label + (f" ({unit})" if unit else ""))
        self.plot.setLabel("left", measure)
        self.plot.setLogMode(x=swept.span.logarithmic and _is_wide(x, _WIDE_SWEEP_RATIO), y=log_y)
        lows = np.maximum(values - errors, values / 10 if log_y else 0)
        bars = np.stack([lows, values + errors], axis=-1)
        key = [
            self._draw_strategy(index, strategy_label(plan), x, *series)
            for index, (plan, *series) in enumerate(
                zip(study.plans, values, bars, exacts, strict=True)
            )
        ]
        if np.isfinite(exacts).any():
            key.append(EXACT_KEY)
        if np.isfinite(floors).any():
            key.append((FLOOR_MARK, "text", "floor"))
            self.curves.draw("floor", x, floors[0], pen=floor_pen())
        self.figure.show_key(key, describe_study(study))

    def _draw_strategy(
        self, index: int, name: str, x: Floats, values: Floats, bars: Floats, exact: Floats
    ) -> KeyEntry:
        colour, (symbol, mark) = colours().pick(index), _SYMBOLS[index % len(_SYMBOLS)]
        self.curves.draw(("bars", index), x.repeat(2), bars.ravel(), pen=colour, connect="pairs")
        self.curves.draw(("exact", index), x, exact, pen=dashed(colour), antialias=True)
        self.curves.draw(
            ("simulated", index),
            x,
            values,
            pen=None if np.isfinite(exact).any() else colour,
            antialias=True,
            symbol=symbol,
            symbolSize=7,
            symbolPen=colour,
            symbolBrush=colour,
        )
        return mark, index, name


def _is_wide(values: Floats, ratio: float = WIDE_RATIO) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 0 and bool(0 < ratio * known.min() < known.max())
