"""Starting Qt, with a message in place of an abort if it cannot open a window."""

import os
import sys

from PySide6.QtCore import QMessageLogContext, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from .qt_check import NO_SCREEN


def application() -> QApplication:
    """The process's one QApplication, made if need be."""
    if isinstance(existing := QApplication.instance(), QApplication):
        return existing
    previous = qInstallMessageHandler(_explain_failure_to_start)
    app = QApplication(sys.argv[:1])
    qInstallMessageHandler(previous)
    app.setApplicationName("Halflie")
    return app


def _explain_failure_to_start(kind: QtMsgType, _context: QMessageLogContext, text: str) -> None:
    if kind is QtMsgType.QtFatalMsg:
        print(f"halflie-gui: Qt cannot open a window. {NO_SCREEN}", file=sys.stderr, flush=True)
        # Qt would abort and dump core next. Nothing has been opened yet.
        os._exit(1)
    # Qt blames this library for any failure, and it has been checked already.
    if "xcb-cursor0" not in text:
        print(text, file=sys.stderr)
