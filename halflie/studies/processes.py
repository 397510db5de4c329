"""A pool of worker processes that any script or window can start, on any platform."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from threading import Lock, Thread
from types import ModuleType
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")

_WINDOWS_MOST_PROCESSES = 60
# Every core already has a worker, so a maths library's own threads would only compete.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_starting = Lock()


def usable_cores() -> int:
    if sys.platform == "linux":
        # A cluster's scheduler may grant fewer cores than the node has.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ProcessPool(ProcessPoolExecutor):
    """Its workers do not run the user's script again, and end with their parent however it ends."""

    def __init__(self, workers: int) -> None:
        context = multiprocessing.get_context("spawn")
        self._their_end, self._lifeline = context.Pipe(duplex=False)
        most = _WINDOWS_MOST_PROCESSES if sys.platform == "win32" else workers
        super().__init__(min(workers, most), context, _begin_worker, (self._their_end,))

    def submit(
        self,
        function: Callable[_Arguments, _Value],
        /,
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> Future[_Value]:
        # Workers start here, as they are needed.
        with _as_workers_should_inherit():
            return super().submit(function, *arguments, **keywords)

    def abandon(self) -> None:
        """End the workers now, so that one long search cannot hold up a cancel."""
        self._lifeline.close()
        self.shutdown()
        self._their_end.close()


@contextmanager
def _as_workers_should_inherit() -> Iterator[None]:
    """Hide the main script, which a worker would import, and so start the study anew."""
    with _starting:
        script = sys.modules["__main__"]
        limits = [name for name in _THREAD_LIMITS if name not in os.environ]
        sys.modules["__main__"] = ModuleType("__main__")
        os.environ.update(dict.fromkeys(limits, "1"))
        try:
            yield
        finally:
            sys.modules["__main__"] = script
            for name in limits:
                del os.environ[name]


def _begin_worker(lifeline: Connection) -> None:
    # Ctrl+C reaches the whole console, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    try:
        lifeline.poll(None)
    finally:
        os._exit(0)
