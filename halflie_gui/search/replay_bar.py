"""The scrubber of a replay."""

import time

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QSlider, QWidget

from halflie.run.plan import OPERATIONS

from ..live.displayed import Replay
from ..views.view import Moment
from ..widgets import button, described, label
from ..widgets.icons import icon, icon_button

# A step for each frame of the views.
_TICK_MS = 20
# Any log plays through in this long.
_PLAY_S = 12.0


class ReplayBar(QWidget):
    """Hidden while there is no replay."""

    resume_requested = Signal()
    rerun_requested = Signal()
    close_requested = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.replay: Replay | None = None
        self._played_from = (0.0, 0)
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._play_on)
        self.play_button = icon_button("start", "Play or pause the replay", self.toggle_play)
        self.back_button = icon_button("step-back", "One query back", lambda: self.step(-1))
        self.forward_button = icon_button("step", "One query on", lambda: self.step(1))
        self.slider = described(QSlider(Qt.Orientation.Horizontal), "Query")
        self.slider.valueChanged.connect(self._seek)
        self.slider.sliderPressed.connect(lambda: self._set_playing(False))
        self.place = label(role="muted")
        self.resume_button = button(
            "Resume", self.resume_requested.emit, tooltip="Go on with this search, in a new log"
        )
        self.rerun_button = button(
            "Rerun", self.rerun_requested.emit, tooltip="Start again with its settings and seed"
        )
        self.close_button = button(
            "Close replay", self.close_requested.emit, tooltip="Return to your own settings"
        )
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 5, 4, 0)
        layout.setSpacing(4)
        for transport in (self.play_button, self.back_button, self.forward_button):
            layout.addWidget(transport)
        layout.addWidget(self.slider, 1)
        for widget in (self.place, self.resume_button, self.rerun_button, self.close_button):
            layout.addWidget(widget)
        self.hide()

    def begin(self, replay: Replay | None) -> None:
        """Scrub through this replay, or hide if there is none."""
        self._set_playing(False)
        self.replay = None
        if replay is not None:
            self.slider.setRange(0, replay.queries)
            self.slider.setPageStep(max(replay.queries // 20, 1))
            self.slider.setValue(replay.queries)
            self.resume_button.setVisible(replay.resumable)
            self.rerun_button.setVisible(replay.plan.strategy not in OPERATIONS)
            widest = f"{replay.queries:,} of {replay.queries:,}  "
            self.place.setMinimumWidth(self.fontMetrics().horizontalAdvance(widest))
        self.replay = replay
        self.setVisible(replay is not None)

    def show_moment(self, moment: Moment) -> None:
        """Say how far the views have got."""
        if self.replay is not None:
            shown = moment.progress.queries if moment.progress else 0
            self.place.setText(f"{shown:,} of {self.replay.queries:,}")

    def step(self, queries: int) -> None:
        """Pause, and move by this many queries, backwards if negative."""
        self._set_playing(False)
        self.slider.setValue(self.slider.value() + queries)

    def toggle_play(self) -> None:
        """Play or pause. At the end it starts again."""
        if self.slider.value() == self.slider.maximum():
            self.slider.setValue(0)
        self._set_playing(not self._timer.isActive())

    def _set_playing(self, playing: bool) -> None:
        self._played_from = time.perf_counter(), self.slider.value()
        self._timer.start() if playing else self._timer.stop()
        self.play_button.setIcon(icon("pause" if playing else "start"))

    def _play_on(self) -> None:
        since, first = self._played_from
        last = self.slider.maximum()
        self.slider.setValue(min(first + int((time.perf_counter() - since) / _PLAY_S * last), last))
        if self.slider.value() == last:
            self._set_playing(False)

    def _seek(self, queries: int) -> None:
        if self.replay is not None:
            self.replay.seek(queries)
