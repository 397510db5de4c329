"""Spreads numbered trials over workers, and hands the results back in order."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Event
from typing import Generic, TypeVar

from ..core.checks import check_integer
from ..core.errors import HalflieError
from ..montecarlo.running import usable_cores
from .processes import process_pool
from .progress import Listener, Progress

Part = TypeVar("Part")
# Runs a range of trials. It may return early, with a head of them, once the event is set.
Work = Callable[[range, Event | None], Part]

# More cores than one computer has, so a larger number is a slip.
MAX_WORKERS = 1024
# Short enough for smooth progress and a prompt cancel, long enough to hide the cost of sending.
_CHUNK_S = 0.2
# How late a cancel may be seen.
_POLL_S = 0.05
# About a millisecond of a kernel, which hides the cost of handing it to a thread.
_LEAST_COMPILED_CHUNK = 2**14
# Starting processes takes about a second, so less work than this stays in the caller's thread.
_WORTH_PROCESSES_S = 3.0
# An executor does not say how many it has. This keeps a cluster's node busy.
_FOREIGN_WORKERS_ASSUMED = 32


@dataclass
class Batch(Generic[Part]):
    """Trials to run, and who takes each part. `compiled` work releases the GIL.

    Chunks are sized by the clock, so the parts must make the same whole however they are cut.
    """

    work: Work[Part]
    trials: range
    take: Callable[[Part], int]
    compiled: bool = False
    sent: int = 0
    done: int = 0
    timed: int = 0
    timed_s: float = 0.0

    @property
    def trial_s(self) -> float:
        """The wall time of one trial so far, or 0 until it is known."""
        return self.timed_s / self.timed if self.timed else 0.0

    def next_chunk(self, workers: int) -> range:
        """A pleasant length of work, but no more than a fair share of the rest."""
        left = len(self.trials) - self.sent
        size = min(_CHUNK_S / self.trial_s, left / workers, 4 * self.sent) if self.trial_s else 0
        least = _LEAST_COMPILED_CHUNK if self.compiled else 1
        chunk = self.trials[self.sent :][: max(int(size), least)]
        self.sent += len(chunk)
        return chunk

    def finish(self, part: Part, spent_s: float) -> None:
        """`take` says how many trials the part held."""
        trials = self.take(part)
        # The first part pays for imports and caches, so it sets the pace only if it was long.
        if self.done or spent_s > _WORTH_PROCESSES_S:
            self.timed += trials
            self.timed_s += spent_s
        self.done += trials


def _timed(work: Work[Part], trials: range, cancel: Event | None = None) -> tuple[Part, float]:
    began_s = time.perf_counter()
    return work(trials, cancel), time.perf_counter() - began_s


class Workers(Generic[Part]):
    """Runs batches side by side, on the caller's executor or on pools of its own."""

    def __init__(
        self,
        batches: Sequence[Batch[Part]],
        count: int | None,
        executor: Executor | None,
        cancel: Event | None,
    ) -> None:
        if count is not None:
            count = check_integer("The number of workers", count, at_least=1, at_most=MAX_WORKERS)
        self._batches = batches
        self._count = count or (_FOREIGN_WORKERS_ASSUMED if executor else usable_cores())
        self._foreign = executor
        self._cancel = cancel or Event()
        self._threads: Executor | None = None
        self._processes: Executor | None = None
        self._pending: deque[tuple[Batch[Part], Future[tuple[Part, float]]]] = deque()
        self._closing = ExitStack()
        self._began_s = time.perf_counter()
        self._worked_s = 0.0

    def run(self, listener: Listener | None) -> None:
        """Work until every batch is done or the cancel is set."""
        with self._closing:
            try:
                while self._step(listener):
                    pass
            except BrokenExecutor as error:
                # Ctrl+C also reaches a worker that has not yet been told to ignore it.
                if not self._cancel.is_set():
                    raise HalflieError(
                        "A worker of the study died, perhaps for want of memory; try fewer workers."
                    ) from error
            finally:
                if self._foreign:
                    for _, future in self._pending:
                        future.cancel()

    def _step(self, listener: Listener | None) -> bool:
        unsent = [batch for batch in self._batches if batch.sent < len(batch.trials)]
        if self._pending and self._pending[0][1].done():
            batch, future = self._pending.popleft()
            part, spent_s = future.result()
            batch.finish(part, spent_s)
            self._worked_s += spent_s
            if listener:
                listener(self._progress())
        elif self._cancel.is_set() or not (unsent or self._pending):
            return False
        elif unsent and len(self._pending) < 2 * self._count:
            # The batch furthest behind goes next, so that a cancel leaves something of each.
            batch = min(unsent, key=lambda each: each.sent / len(each.trials))
            self._pending.append((batch, self._submit(batch)))
        else:
            wait([self._pending[0][1]], _POLL_S)
        return True

    def _submit(self, batch: Batch[Part]) -> Future[tuple[Part, float]]:
        if executor := self._foreign or self._own_pool(batch):
            return executor.submit(_timed, batch.work, batch.next_chunk(self._count))
        future: Future[tuple[Part, float]] = Future()
        future.set_result(_timed(batch.work, batch.next_chunk(1), self._cancel))
        return future

    def _own_pool(self, batch: Batch[Part]) -> Executor | None:
        if self._count == 1:
            return None
        if batch.compiled:
            if self._threads is None:
                self._threads = ThreadPoolExecutor(self._count, "halflie-study")
                self._closing.callback(self._threads.shutdown, cancel_futures=True)
            return self._threads
        looped_s = sum(
            each.trial_s * len(each.trials) for each in self._batches if not each.compiled
        )
        if self._processes is None and looped_s > _WORTH_PROCESSES_S:
            self._processes = self._closing.enter_context(process_pool(self._count))
        return self._processes

    def _progress(self) -> Progress:
        elapsed_s = time.perf_counter() - self._began_s
        unfinished = [batch for batch in self._batches if batch.done < len(batch.trials)]
        work_left_s = sum(batch.trial_s * (len(batch.trials) - batch.done) for batch in unfinished)
        known = self._worked_s > 0 and all(batch.timed for batch in unfinished)
        return Progress(
            sum(batch.trials.start + batch.done for batch in self._batches),
            sum(batch.trials.stop for batch in self._batches),
            elapsed_s,
            work_left_s * elapsed_s / self._worked_s if known else None,
        )
