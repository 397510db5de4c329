"""Keeps signals from leaving the light on, for a script that drives a card on its main thread.

Python runs handlers on that thread alone, so on any other these do nothing.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from halflie.control import ENDING_SIGNALS


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _exit(number: int, _: object) -> None:
    sys.exit(128 + number)


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """A signal that would end the process on the spot raises SystemExit, which runs clean-ups."""
    numbers = ENDING_SIGNALS if _on_main_thread() else []
    for number in numbers:
        if signal.getsignal(number) is signal.SIG_DFL:
            signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in numbers:
            if signal.getsignal(number) is _exit and _on_main_thread():
                signal.signal(number, signal.SIG_DFL)


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold signals back until the end, so that a second Ctrl+C cannot cut the way out short."""
    caught: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (ENDING_SIGNALS if _on_main_thread() else [])
        # A handler that was set outside Python could not be put back.
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for each in caught:
            signal.raise_signal(each)
