"""Numbered trials on many threads. Trial i depends on the seed and on i, and on nothing else."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from threading import Event

import loky
import numpy as np

from .._kernels import _montecarlo
from ..core.block import Counts
from ..core.checks import check_integer, unknown_choice
from ..core.errors import InputError
from .games import AnyGame, compile_game
from .histogram import MOST_BINS, Histogram

_INSTRUCTION_SETS = ("portable", "avx2", "avx512")
# Under 2**44, the most that a stored histogram may have in one bin.
_MOST_TRIALS = 10**13
# 8 GB of counts.
_MOST_KEPT_COUNTS = 10**9
# Only there to catch a slip of the keyboard.
_MOST_THREADS = 1024
# A few hundredths of a second, so that a cancel is prompt.
_STEPS_A_CHUNK = 2**25
# Less than this is not worth a thread's start.
_LEAST_STEPS_A_CHUNK = 2**20


def instruction_sets() -> tuple[str, ...]:
    """The forms of the fast kernel that this CPU can run, the best last. They agree to the bit."""
    return _INSTRUCTION_SETS[: _montecarlo.BEST_INSTRUCTIONS + 1]


def run_trials(
    game: AnyGame,
    trials: int | range,
    seed: int,
    *,
    threads: int | None = None,
    kernel: str = "fast",
    progress: Callable[[Histogram], None] | None = None,
    cancel: Event | None = None,
) -> Histogram:
    """The histogram of these trials' queries, the same for any `threads` (all cores by default).

    `kernel` is "fast", "reference" (query by query) or one of `instruction_sets()`. `progress`
    gets the histogram so far. Setting `cancel` returns that of the first trials, which had ended.
    """
    compiled, path = compile_game(game), _path(kernel)
    numbers, seed = _numbers(trials, _MOST_TRIALS), _checked_seed(seed)
    threads = checked_threads(threads)

    def play(chunk: range) -> Histogram:
        bins = _montecarlo.Bins(MOST_BINS)
        wrong = compiled.kernel.play(path, seed, chunk.start, len(chunk), bins)
        return Histogram(*bins.contents(), wrong)

    steps = compiled.reference_steps if kernel == "reference" else compiled.fast_steps
    share = max(-(-len(numbers) // threads), _LEAST_STEPS_A_CHUNK // steps)
    size = max(int(min(share, _STEPS_A_CHUNK // steps)), 1)
    chunks = (numbers[start : start + size] for start in range(0, len(numbers), size))
    whole = Histogram()
    with closing(_in_order(play, chunks, threads if len(numbers) > size else 1)) as parts:
        while not (cancel and cancel.is_set()) and (part := next(parts, None)) is not None:
            whole += part
            if progress:
                progress(whole)
    return whole


def query_counts(game: AnyGame, trials: int | range, seed: int, *, kernel: str = "fast") -> Counts:
    """The queries of each of the trials that `run_trials` would bin, on the caller's thread."""
    numbers = _numbers(trials, _MOST_KEPT_COUNTS)
    queries = np.empty(len(numbers), dtype=np.int64)
    compile_game(game).kernel.play(
        _path(kernel), _checked_seed(seed), numbers.start, len(numbers), out=queries
    )
    return queries


def _in_order(
    play: Callable[[range], Histogram], chunks: Iterator[range], threads: int
) -> Generator[Histogram, None, None]:
    """`Executor.map`, but holding only a few chunks at a time."""
    if threads == 1:
        yield from map(play, chunks)
        return
    pool = ThreadPoolExecutor(threads, "halflie-montecarlo")
    try:
        running: deque[Future[Histogram]] = deque(
            pool.submit(play, chunk) for chunk in islice(chunks, 2 * threads)
        )
        while running:
            yield running.popleft().result()
            running.extend(pool.submit(play, chunk) for chunk in islice(chunks, 1))
    finally:
        pool.shutdown(cancel_futures=True)


def _path(kernel: str) -> int:
    paths = {"fast": _montecarlo.BEST_INSTRUCTIONS, "reference": _montecarlo.REFERENCE}
    paths |= {name: path for path, name in enumerate(instruction_sets())}
    if kernel not in paths:
        raise unknown_choice("kernel for this CPU", kernel, paths)
    return paths[kernel]


def _numbers(trials: int | range, most: int) -> range:
    if not isinstance(trials, range):
        return range(check_integer("The number of trials", trials, at_least=1, at_most=most))
    if trials.step != 1 or trials.start < 0 or trials.stop > min(trials.start + most, 2**63 - 1):
        raise InputError(
            f"The trials are {trials}, but must be up to {most:,} consecutive numbers from 0 on."
        )
    return trials


def usable_cores() -> int:
    """The cores that a scheduler or a container grants, which may be fewer than there are."""
    return int(loky.cpu_count())


def checked_threads(threads: int | None) -> int:
    """How many threads to use: by default, one for each core."""
    if threads is None:
        return usable_cores()
    return check_integer("The number of threads", threads, at_least=1, at_most=_MOST_THREADS)


def _checked_seed(seed: int) -> int:
    return check_integer("seed", seed, at_least=0, at_most=2**64 - 1)
