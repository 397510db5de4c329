"""The window under load: frames a second, the longest block of its thread, and memory.

A frame is a painting of the posterior that shows a later moment than the one before. A block is the
gap between two ticks of a 1 ms timer on the interface thread, so it includes waiting for the
interpreter and for a core. Its CPU time is the thread's own work in such a gap. The baseline is an
ordinary short search in the same window.

Without a screen the window is drawn off screen, which paints all the same.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable

import psutil
from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from PySide6.QtWidgets import QComboBox

from halflie_gui.shell.application import guarded
from halflie_gui.shell.main_window import MainWindow
from halflie_gui.shell.qt_start import application

MILLION = {"queries": "1M", "seed": "1"}
FINE_RASTER = {"strategy": "raster", "pitch_um": "50 nm", "dwell_s": "10 µs"}
DIM_AND_EMPTY = {"strategy": "bayes", "signal_cps": "40k", "emitters": "0"}
# A name, a rig, a speed (0 is full speed) and settings.
CASES = (
    ("Baseline: trisection, real time", "paper", 1, {"precision": "1e-6", "seed": "1"}),
    ("Game, 1 axis, 100 ×", "paper", 100, {"alpha": "0.99999", "precision": "1e-10", **MILLION}),
    ("Game, 2 axes, 100 ×", "paper", 100, {"dims": 2, "alpha": "0.9999", **MILLION}),
    ("Confocal, raster, real time", "confocal", 1, {**FINE_RASTER, **MILLION}),
    ("Confocal, bayes, real time", "confocal", 1, {**DIM_AND_EMPTY, "time_s": "4"}),
    ("Game, full speed", "paper", 0, {"dims": 1, "alpha": "0.999999", "queries": "10M"}),
)


class Watch(QObject):
    """Measures the window from now until `until` returns."""

    def __init__(self, window: MainWindow) -> None:
        super().__init__()
        self.frames, self.block_s, self.block_cpu_s = 0, 0.0, 0.0
        self._memory = psutil.Process().memory_info
        self._first_bytes = self._most_bytes = self._memory().rss
        self._began = self._tick_at = time.perf_counter()
        self._tick_cpu_s = time.thread_time()
        self._views, self._painted = window.search.view_area, window.search.view_area.moment
        self._viewport = self._views.posterior.plots[0].viewport()

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint and self._views.moment is not self._painted:
            self._painted = self._views.moment
            self.frames += 1
        return False

    def until(self, done: Callable[[], object]) -> None:
        def tick() -> None:
            now, cpu_s = time.perf_counter(), time.thread_time()
            self.block_s = max(self.block_s, now - self._tick_at)
            self.block_cpu_s = max(self.block_cpu_s, cpu_s - self._tick_cpu_s)
            self._tick_at, self._tick_cpu_s = now, cpu_s
            self._most_bytes = max(self._most_bytes, self._memory().rss)
            if done():
                loop.quit()

        loop, timer = QEventLoop(), QTimer(interval=1, timerType=Qt.TimerType.PreciseTimer)
        timer.timeout.connect(tick)
        timer.start()
        self._viewport.installEventFilter(self)
        loop.exec()
        self._viewport.removeEventFilter(self)
        timer.stop()

    @property
    def seconds(self) -> float:
        return self._tick_at - self._began

    @property
    def rate(self) -> float:
        return self.frames / self.seconds

    def row(self, name: str, queries: int, baseline: "Watch") -> str:
        return (
            f"| {name} | {queries:,} | {self.seconds:.1f} | {self.rate:.0f} "
            f"| {self.rate / baseline.rate:.2f} | {1e3 * self.block_s:.0f} "
            f"| {1e3 * self.block_cpu_s:.0f} | {(self._most_bytes - self._first_bytes) / 1e6:.0f} |"
        )


def shown_queries(window: MainWindow) -> int:
    progress = window.search.view_area.moment.progress
    return progress.queries if progress else 0


def run_case(window: MainWindow, rig: str, speed: float, settings: dict[str, object]) -> Watch:
    setup = window.search.setup
    setup.choose_rig(rig)
    for name, value in (settings | {"speed": speed}).items():
        field = setup.fields[name]
        if isinstance(field, QComboBox):
            field.setCurrentIndex(field.findData(value))
        else:
            field.enter(value)
    # The operator's hand takes a moment to reach Start.
    pause = Watch(window)
    pause.until(lambda: pause.seconds > 1)
    watch = Watch(window)
    QTimer.singleShot(0, window.commands.start.trigger)
    watch.until(lambda: watch.seconds > 0.1 and not window.runs.running)
    return watch


def measure(window: MainWindow) -> None:
    print("| Search | Queries | Seconds | Frames/s | Of baseline | Longest block, ms ", end="")
    print("| Its CPU, ms | Memory added, MB |\n|---|--:|--:|--:|--:|--:|--:|--:|")
    baseline = None
    for name, *case in CASES:
        watch = run_case(window, *case)
        baseline = baseline or watch
        queries = window.runs.show.result.queries
        print(watch.row(name, queries, baseline), flush=True)
    log_path = window.runs.show.log_path
    window.runs.clear()
    watch = Watch(window)
    window.open_file(log_path)
    watch.until(lambda: window.search.view_area.moment.result)
    opened_s = watch.seconds
    watch.until(lambda: shown_queries(window) == queries)
    print(
        f"\nThe last log opens, with its result, in {opened_s:.2f} s. Its posterior is rebuilt in "
        f"{watch.seconds:.1f} s, with a longest block of {1e3 * watch.block_s:.0f} ms."
    )


def main() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    app = application()
    print(f"The window at 1366 × 728, on Qt's {app.platformName()} platform.\n")
    with tempfile.TemporaryDirectory() as home:
        os.environ["HALFLIE_HOME"] = home
        window = MainWindow()
        window.resize(1366, 728)
        with guarded(window):
            window.show()
            measure(window)


if __name__ == "__main__":
    main()
