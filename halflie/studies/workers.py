"""Spreads numbered trials over workers, and hands the results back in order."""

import os
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from threading import Event
from typing import Any, NamedTuple, Self, TypeVar

from ..checks import check_integer
from ..errors import HalflieError

Part = TypeVar("Part")

MAX_WORKERS = 1024
# Short enough for smooth progress and a prompt cancel, long enough to hide the cost of sending.
_CHUNK_S = 0.2
_POLL_S = 0.05
# Starting processes takes about a second, so less work than this stays in the caller's thread.
_WORTH_PROCESSES_S = 3.0
_FOREIGN_WORKERS_ASSUMED = 32
_WINDOWS_MAX_PROCESSES = 60
_ONE_THREAD_EACH = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


class Job(NamedTuple):
    """`trials` searches, cut at multiples of `grain`. `compiled` work releases the GIL."""

    trials: int
    grain: int = 1
    compiled: bool = False


def _timed(work: Callable[[int, int], Part], start: int, stop: int) -> tuple[Part, float]:
    began_s = time.perf_counter()
    return work(start, stop), time.perf_counter() - began_s


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class Workers:
    """The caller's executor, or threads and processes of our own that start when they pay.

    Chunks are sized by the clock, so `work` must give the same whole however it is cut.
    """

    def __init__(self, count: int | None, executor: Executor | None, cancel: Event | None) -> None:
        if count is not None:
            count = check_integer("The number of workers", count, at_least=1, at_most=MAX_WORKERS)
        self._count = count or (_FOREIGN_WORKERS_ASSUMED if executor else _usable_cores())
        self._foreign = executor
        self.cancel = cancel or Event()
        self._threads: ThreadPoolExecutor | None = None
        self._processes: Any = None
        self._spent_here_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)
        if self._processes:
            # One long search must not hold up a cancel.
            self._processes.shutdown(kill_workers=self.cancel.is_set() or any(raised))

    def run(self, work: Callable[[int, int], Part], job: Job) -> Iterator[Part]:
        """The results of `work(start, stop)` over the job's trials, up to a cancel."""
        start, trial_s = 0, 0.0
        while start < job.trials and not self.cancel.is_set():
            if executor := self._executor_for(job, trial_s * (job.trials - start)):
                yield from self._run_on(executor, work, job, start, trial_s)
                return
            stop = start + _chunk(job, start, trial_s, 1)
            part, spent_s = _timed(work, start, stop)
            # The first chunk pays for imports and caches, so it does not set the pace.
            trial_s = spent_s / (stop - start) if start or spent_s > _WORTH_PROCESSES_S else 0.0
            self._spent_here_s += spent_s
            start = stop
            yield part

    def _executor_for(self, job: Job, left_s: float) -> Executor | None:
        if self._foreign or self._count == 1:
            return self._foreign
        if job.compiled:
            self._threads = self._threads or ThreadPoolExecutor(self._count, "halflie-study")
            return self._threads
        if self._processes is None and self._spent_here_s + left_s > _WORTH_PROCESSES_S:
            # Unlike the standard pool's, loky's workers do not run the user's script again.
            from loky import ProcessPoolExecutor

            self._processes = ProcessPoolExecutor(
                min(self._count, _WINDOWS_MAX_PROCESSES) if os.name == "nt" else self._count,
                initializer=_leave_interrupts_to_the_parent,
                env=_ONE_THREAD_EACH,
            )
        processes: Executor | None = self._processes
        return processes

    def _run_on(
        self,
        executor: Executor,
        work: Callable[[int, int], Part],
        job: Job,
        start: int,
        trial_s: float,
    ) -> Iterator[Part]:
        pending: deque[tuple[int, Future[tuple[Part, float]]]] = deque()
        try:
            while not self.cancel.is_set() and (pending or start < job.trials):
                while start < job.trials and len(pending) < 2 * self._count:
                    size = _chunk(job, start, trial_s, self._count)
                    pending.append((size, executor.submit(_timed, work, start, start + size)))
                    start += size
                if wait([pending[0][1]], _POLL_S).done:
                    size, future = pending.popleft()
                    part, spent_s = future.result()
                    trial_s = spent_s / size
                    yield part
        except BrokenExecutor as error:
            # Ctrl+C also reaches a worker that has not yet been told to ignore it.
            if not self.cancel.is_set():
                raise HalflieError(
                    "A worker of the study died, perhaps for want of memory; try fewer workers."
                ) from error
        finally:
            if executor is not self._processes:
                for _, future in pending:
                    future.cancel()


def _chunk(job: Job, start: int, trial_s: float, workers: int) -> int:
    """How many trials to run next: a pleasant length, but no more than a fair share of the rest."""
    left = job.trials - start
    wanted = min(_CHUNK_S / trial_s, left / workers, 4 * start) if trial_s else 0
    return min(max(int(wanted) // job.grain, 1) * job.grain, left)


def _usable_cores() -> int:
    from loky import cpu_count

    return int(cpu_count())
