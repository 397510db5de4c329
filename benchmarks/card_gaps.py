"""Halflie's own time between two blocks of q-sectioning, on the virtual card.

A gap runs from the last read of one block to the start of the next. Taken off it are the calls of
the NI client, which are the baseline, and any wait for the mirrors to come to rest. Its CPU time
leaves out waiting for the interpreter and for a core. The driver's share of that leaves out the
search and the recorders too. The window plots and logs the searches.
"""

import inspect
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from card_support import LOSSY, served
from nidaqmx._grpc_interpreter import GrpcStubInterpreter
from PySide6.QtCore import QEventLoop, QTimer

from halflie import Plan, Runner, load_rig
from halflie_gui.shell.application import guarded
from halflie_gui.shell.main_window import MainWindow
from halflie_gui.shell.qt_start import application
from halflie_instruments.ni.driver import Driver
from halflie_instruments.ni.scanner import Scanner

SECONDS_A_ROW = 10
RIGS = {
    "Alpha 0.99, no background": ("virtual-ni-shaped", LOSSY),
    "virtual-ni-shaped": ("virtual-ni-shaped", {}),
    "virtual-ni": ("virtual-ni", {}),
}


def clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.thread_time()])


class Gaps:
    """Each row of `seen` is a gap's own time and CPU time, the client's time, the driver's CPU."""

    def __init__(self) -> None:
        self.seen: list[tuple[float, float, float, float]] = []
        self._since: np.ndarray | None = None
        self._wall_s = self._cpu_s = self._left_at = self._away_s = 0.0
        self._time_outside_driver()
        for name, _ in inspect.getmembers(GrpcStubInterpreter, inspect.isfunction):
            if not name.startswith("_"):
                self._leave_out(GrpcStubInterpreter, name)
        self._leave_out(Driver, "_wait_for_mirrors")
        self._after(Scanner, "read", self._begin)
        self._after(Scanner, "start", self._end)
        # The ramps from the park position and back to it are no blocks.
        for name in ("_approach", "_close_shutter", "rest"):
            self._after(Driver, name, self._forget)

    def _time_outside_driver(self) -> None:
        run = Driver.run

        def timed(*arguments: object) -> object:
            self._away_s = time.thread_time() - self._left_at
            readout = run(*arguments)
            self._left_at = time.thread_time()
            return readout

        Driver.run = timed

    def _leave_out(self, owner: type, name: str) -> None:
        method = getattr(owner, name)

        def timed(*arguments: object) -> object:
            wall_s, cpu_s = time.perf_counter(), time.thread_time()
            try:
                return method(*arguments)
            finally:
                self._cpu_s += time.thread_time() - cpu_s
                self._wall_s += time.perf_counter() - wall_s

        setattr(owner, name, timed)

    def _after(self, owner: type, name: str, then: Callable[[], None]) -> None:
        method = getattr(owner, name)

        def followed(*arguments: object) -> None:
            method(*arguments)
            then()

        setattr(owner, name, followed)

    def _begin(self) -> None:
        self._wall_s = self._cpu_s = 0.0
        self._since = clocks()

    def _forget(self) -> None:
        self._since = None

    def _end(self) -> None:
        if self._since is not None:
            wall_s, cpu_s = clocks() - self._since
            own_s = cpu_s - self._cpu_s
            self.seen.append((wall_s - self._wall_s, own_s, self._wall_s, own_s - self._away_s))
        self._since = None

    def row(self, name: str, search: Callable[[], object]) -> str:
        search()
        self.seen.clear()
        deadline = time.perf_counter() + SECONDS_A_ROW
        while time.perf_counter() < deadline:
            search()
        median, high = 1e3 * np.percentile(self.seen, [50, 99], axis=0)
        return (
            f"| {name} | {len(self.seen)} | {median[0]:.2f} | {high[0]:.2f} | {median[1]:.2f} "
            f"| {high[1]:.2f} | {median[3]:.2f} | {high[3]:.2f} | {median[2]:.1f} "
            f"| {median[0] / median[2]:.2f} |"
        )


def searcher_in(window: MainWindow, rig_file: Path) -> Callable[[], None]:
    setup = window.search.setup
    setup.choose_rig(str(rig_file))
    choice = setup.fields["strategy"]
    choice.setCurrentIndex(choice.findData("qsection"))

    def search() -> None:
        loop = QEventLoop()
        window.runs.run_ended.connect(loop.quit)
        QTimer.singleShot(0, window.commands.start.trigger)
        loop.exec()
        assert window.runs.show.result.found, window.runs.show.result.message

    return search


def main() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application()
    gaps = Gaps()
    print(
        "| Rig | Gaps | Median, ms | 99th, ms | CPU median | CPU 99th | Driver's median "
        "| Driver's 99th | Client, ms | Of client |"
    )
    print("|---" + "|--:" * 9 + "|")
    with tempfile.TemporaryDirectory() as home:
        os.environ["HALFLIE_HOME"] = home
        window = MainWindow()
        window.resize(1366, 728)
        with guarded(window):
            window.show()
            for name, wiring in RIGS.items():
                with served(*wiring) as rig_file:
                    plan = Plan(load_rig(rig_file), "qsection")
                    print(gaps.row(f"{name}, alone", lambda plan=plan: Runner(plan).run()))
                    print(gaps.row(f"{name}, window", searcher_in(window, rig_file)), flush=True)


if __name__ == "__main__":
    main()
