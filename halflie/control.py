"""Pause, step, pace and stop, from any thread or by a signal."""

import math
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Condition, Event, current_thread, main_thread

from .core.checks import check_number

_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
ENDING_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
# A paced simulation is shown in steps of this much real time, finer than a screen's frames.
_TICK_S = 0.01
# A simulation that falls further behind than this does not race to catch up.
_MAX_LAG_S = 0.1
_stops_on_termination: list[Callable[[], None]] = []


class RunControl:
    """The operator's hand on a run.

    `speed` is simulated seconds per real second: 1 is real time and infinity is full speed.
    Hardware keeps its own pace. `stopping` may be an event of the caller's, to stop it with.
    """

    def __init__(
        self, speed: float = math.inf, paused: bool = False, *, stopping: Event | None = None
    ) -> None:
        self.speed = check_number("speed", speed, above=0, unlimited_ok=True)
        self.stopping = stopping or Event()
        self._changed = Condition()
        self._paused = paused
        self._steps = 0
        self._paced_until: float | None = None

    @property
    def paused(self) -> bool:
        """Whether the run waits, or will after its block."""
        return self._paused

    def pause(self) -> None:
        """Wait in the dark, once the block that is running has ended."""
        self._set(paused=True, steps=0)

    def resume(self) -> None:
        """Go on after a pause."""
        self._set(paused=False, steps=0)

    def step(self) -> None:
        """Pause, and let one more exposure run."""
        with self._changed:
            self._set(paused=True, steps=self._steps + 1)

    def stop(self) -> None:
        """End the run as soon as the instrument can. It cannot be undone."""
        self.stopping.set()
        with self._changed:
            self._changed.notify_all()

    def _set(self, *, paused: bool, steps: int) -> None:
        with self._changed:
            self._paused, self._steps = paused, steps
            self._changed.notify_all()

    def _may_go_on(self) -> bool:
        return not self._paused or self._steps > 0 or self.stopping.is_set()

    def wait_for_turn(self, before_waiting: Callable[[], None] | None = None) -> bool:
        """For the run's thread: block while paused, and say whether to go on."""
        if not self._may_go_on():
            if before_waiting:
                before_waiting()
            with self._changed:
                # In turns, because setting the caller's own event wakes nobody here.
                while not self._changed.wait_for(self._may_go_on, _MAX_LAG_S):
                    pass
            self._paced_until = None
        return not self.stopping.is_set()

    def take_step(self) -> bool:
        """For the run's thread: whether this turn is a single step, which it uses up."""
        if not self._steps:
            return False
        with self._changed:
            self._steps = max(self._steps - 1, 0)
        return True

    def pace(self, from_s: float, to_s: float) -> float:
        """For the run's thread: let a tick of simulated time pass, and return the time reached."""
        speed = self.speed
        if speed == math.inf:
            return to_s
        reached_s = min(to_s, from_s + _TICK_S * speed)
        now = time.perf_counter()
        since = now if self._paced_until is None else max(self._paced_until, now - _MAX_LAG_S)
        self._paced_until = since + (reached_s - from_s) / speed
        self.stopping.wait(max(self._paced_until - now, 0))
        return reached_s


@contextmanager
def stop_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Turn Ctrl+C, Ctrl+Break and termination into a call of `stop`. For the main thread."""
    previous = [signal.signal(number, lambda *_: stop()) for number in ENDING_SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(ENDING_SIGNALS, previous, strict=True):
            signal.signal(number, handler)
        renew_termination_handlers()


def _on_main_thread() -> bool:
    """Python runs signal handlers on that thread alone, and lets no other set them."""
    return current_thread() is main_thread()


def _exit(number: int, _: object) -> None:
    for stop in _stops_on_termination.copy():
        stop()
    sys.exit(128 + number)


def renew_termination_handlers() -> None:
    """Handle the signals that are free while `exit_on_termination` is in force, and only then."""
    wanted, unwanted = (_exit, signal.SIG_DFL) if _stops_on_termination else (signal.SIG_DFL, _exit)
    for number in ENDING_SIGNALS if _on_main_thread() else []:
        if signal.getsignal(number) is unwanted:
            signal.signal(number, wanted)


@contextmanager
def exit_on_termination(stop: Callable[[], None] = lambda: None) -> Iterator[None]:
    """A signal that would end the process on the spot calls `stop` and raises SystemExit.

    That runs the clean-ups. Several of these may be in force, and end in any order.
    """
    _stops_on_termination.append(stop)
    try:
        renew_termination_handlers()
        yield
    finally:
        _stops_on_termination.remove(stop)
        renew_termination_handlers()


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
        renew_termination_handlers()
        for each in caught:
            signal.raise_signal(each)
