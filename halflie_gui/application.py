"""The process round the window: its event loop, and every way out of it."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from halflie.control import stop_on_signals

from .icons import icon
from .main_window import MainWindow
from .qt_check import NO_SCREEN

# A thread that wants the interpreter waits this long for it. Painting a frame asks hundreds of
# times, and the instrument asks between blocks, so Python's own 5 ms would stall both.
_SWITCH_INTERVAL_S = 2e-4
_SIGNAL_POLL_MS = 20


def run(file: Path | None = None) -> int:
    """Open the window, with `file` in it, and return the exit status."""
    app = application()
    window = MainWindow()
    with guarded(window):
        window.show()
        if file is not None:
            window.open_file(file)
        return app.exec()


def application() -> QApplication:
    if isinstance(existing := QApplication.instance(), QApplication):
        return existing
    previous = qInstallMessageHandler(_explain_failure_to_start)
    app = QApplication(sys.argv[:1])
    qInstallMessageHandler(previous)
    app.setApplicationName("Halflie")
    app.setWindowIcon(icon("halflie"))
    return app


@contextmanager
def guarded(window: MainWindow) -> Iterator[None]:
    """Have a signal or an exception end the run, and close the instrument however this is left."""
    # Python handles a signal only while it runs, which an idle event loop never lets it.
    waker = QTimer(interval=_SIGNAL_POLL_MS)
    waker.timeout.connect(lambda: None)
    waker.start()
    # Qt's objects must die on their own thread, and a full collection takes longer than a frame.
    gc.freeze()
    collector = GarbageCollector()
    hook, interval_s = sys.excepthook, sys.getswitchinterval()
    sys.excepthook = lambda _kind, error, _trace: window.meet_error(error)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)

    def leave() -> None:
        if window.conductor.control is not None:
            window.conductor.control.stop()
        QTimer.singleShot(0, QApplication.exit)

    with stop_on_signals(leave):
        try:
            yield
        finally:
            sys.excepthook = hook
            window.shutdown()
            sys.setswitchinterval(interval_s)
            waker.stop()
            collector.timer.stop()
            gc.unfreeze()
            gc.enable()


def _explain_failure_to_start(kind: QtMsgType, _context: QMessageLogContext, text: str) -> None:
    if kind is QtMsgType.QtFatalMsg:
        print(f"halflie-gui: Qt cannot open a window. {NO_SCREEN}", file=sys.stderr, flush=True)
        # Qt would abort and dump core next. Nothing has been opened yet.
        os._exit(1)
    # Qt blames this library for any failure, and it has been checked already.
    if "xcb-cursor0" not in text:
        print(text, file=sys.stderr)
