"""Where records come from: a running search, or a log."""

from collections import deque
from pathlib import Path
from typing import Protocol

from halflie.core.block import Exposures
from halflie.core.errors import InputError
from halflie.core.result import Result
from halflie.log import open_log

# Small enough that a worker never holds the interpreter for long.
BATCH_EXPOSURES = 2**13
# A simulation waits once it is 8 batches ahead.
_LAG_EXPOSURES = 2**16
# 64 batches: some 30 MB of arrays in a plane, at 56 bytes an exposure.
_MOST_QUEUED = 2**19
# As many as a full chunk of the log holds, since each read opens the file anew.
_REPLAY_EXPOSURES = 4 * BATCH_EXPOSURES


class Feed(Protocol):
    """A source of exposures in order, which the render worker's thread draws on."""

    @property
    def target(self) -> int:
        """How many queries should be on show."""

    def batch(self, start: int) -> Exposures | None:
        """The next exposures towards the target for one who has `start` of them, if any."""


class LiveFeed:
    """A recorder that only queues, so that drawing can never hold up the instrument.

    Hardware does not wait. If it gets far ahead, its records are fetched from the log instead.
    """

    def __init__(self, log_path: Path) -> None:
        self.target = 0
        self._log_path = log_path
        self._taken = 0
        self._queue: deque[Exposures] = deque()
        self._wanted = True

    @property
    def lagging(self) -> bool:
        """Whether drawing is so far behind that a simulation should wait for it."""
        return self._wanted and self.target - self._taken > _LAG_EXPOSURES

    def record(self, exposures: Exposures) -> None:
        """Queue the exposures if there is room. The instrument's thread calls it."""
        if self._wanted and self.target - self._taken < _MOST_QUEUED:
            self._queue.append(exposures)
        self.target += len(exposures)

    def finish(self, result: Result) -> None:
        """The result is read from the runner, which has the last word on faults."""

    def abandon(self) -> None:
        """Nobody takes batches any more, so queue no more and keep no simulation waiting."""
        self._wanted = False

    def batch(self, start: int) -> Exposures | None:
        """The exposures from `start` on: queued ones, or dropped ones from the log."""
        # Read before the queue is: a record is queued first and counted after.
        target = self.target
        queued_from = self._queue[0].first_query if self._queue else target
        if start < queued_from:
            record = _read(self._log_path, start, min(queued_from, start + BATCH_EXPOSURES))
        else:
            record = self._dequeue(start)
        self._taken = start + (0 if record is None else len(record))
        return record

    def _dequeue(self, start: int) -> Exposures | None:
        parts: list[Exposures] = []
        room = BATCH_EXPOSURES
        while self._queue and room and self._queue[0].first_query == start + BATCH_EXPOSURES - room:
            part = self._queue.popleft()
            if len(part) > room:
                self._queue.appendleft(part[room:])
                part = part[:room]
            parts.append(part)
            room -= len(part)
        return Exposures.joined(parts) if parts else None


class LogFeed:
    """A log, read up to a target that the user moves."""

    def __init__(self, path: Path, target: int) -> None:
        self.path = path
        self.target = target

    def batch(self, start: int) -> Exposures | None:
        """The exposures from `start` towards the target. InputError if the log lost them."""
        stop = min(self.target, start + _REPLAY_EXPOSURES)
        if stop <= start:
            return None
        record = _read(self.path, start, stop)
        if record is None:
            raise InputError(f"{self.path} no longer holds query {stop:,}.")
        return record


def archived(path: Path, start: int, stop: int) -> Exposures | None:
    """Exposures from a log that the user may since have moved or deleted."""
    try:
        return _read(path, start, stop)
    except InputError:
        return None


def _read(path: Path, start: int, stop: int) -> Exposures | None:
    # Opened for each read, because Windows will not move or delete a file that is held open.
    with open_log(path) as log:
        if log.queries < stop:
            return None
        table = log.table(start, stop)
    return Exposures(int(table.block_index[0]), start, table.block, table.counts, table.end_s)
