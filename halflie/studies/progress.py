"""How far a study has got."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` of `total` searches have ended, after `elapsed_s` of wall time."""

    done: int
    total: int
    elapsed_s: float

    @property
    def fraction(self) -> float:
        return self.done / self.total

    @property
    def left_s(self) -> float | None:
        """The wall time to go at the pace so far, or None before there is a pace."""
        return self.elapsed_s * (self.total - self.done) / self.done if self.done else None


class Meter:
    """Counts searches for a listener, if there is one."""

    def __init__(self, total: int, listener: Callable[[Progress], None] | None) -> None:
        self._total = total
        self._listener = listener
        self._done = 0
        self._began_s = time.perf_counter()

    def add(self, searches: int) -> None:
        self._done += searches
        if self._listener:
            self._listener(Progress(self._done, self._total, time.perf_counter() - self._began_s))
