"""A pool of worker processes that any script or window can start, on any platform."""

import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from threading import Thread

import loky

# Windows can wait on 63 handles at once, and the pool needs a few of its own.
_WINDOWS_MOST_PROCESSES = 60
# Every core already has a worker, so a maths library's own threads would only compete.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Workers that do not run the user's script again, and end with this block or their parent."""
    their_end, lifeline = Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        min(workers, _WINDOWS_MOST_PROCESSES) if sys.platform == "win32" else workers,
        initializer=_begin_worker,
        initargs=(their_end,),
        env={name: os.environ.get(name, "1") for name in _THREAD_LIMITS},
    )
    # Cutting the lifeline first keeps one long search from holding up a cancel.
    with closing(their_end), pool, closing(lifeline):
        yield pool


def _begin_worker(lifeline: Connection) -> None:
    # Ctrl+C reaches the whole console, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    try:
        lifeline.poll(None)
    finally:
        os._exit(0)
