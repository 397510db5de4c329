"""The Monte Carlo kernel beside Numba and NumPy, its memory, and the time of two commands.

Every contender places an emitter, follows trisection to its box with one geometric draw a level,
and checks the answer. Needs the `benchmarks` extra.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np
import psutil

from halflie import theory
from halflie.montecarlo import Game, instruction_sets, run_trials
from halflie.montecarlo.histogram import Histogram

Q, ALPHA, PRECISION = 3, 0.99, 1e-10
GAME = Game(Q, ALPHA, PRECISION)
EXACT = theory.QueryDistribution(Q, ALPHA, PRECISION)
THREADS = numba.get_num_threads()
TRIALS = 2_000_000
ROUNDS = 7
NUMPY_BATCH = 2**14

# Takes the number of trials, and gives their mean queries and how many were wrong.
Contender = Callable[[int], tuple[float, int]]


@numba.njit(parallel=True, fastmath=True)
def numba_trials(trials: int, levels: int, alpha: float) -> tuple[float, int]:
    scale, total, wrong = 1 / math.log(alpha), 0, 0
    for _ in numba.prange(trials):
        offset, queries = np.random.random(), 0  # noqa: NPY002 (Numba's generator for each thread)
        for _level in range(levels):
            section = int(offset * Q)
            offset = offset * Q - section
            lost = int(math.log(1 - np.random.random()) * scale)  # noqa: NPY002
            queries += lost * Q + section + 1
        total += queries
        wrong += not 0 <= offset < 1
    return total / trials, wrong


def numpy_trials(trials: int) -> tuple[float, int]:
    """In batches that stay in the cache."""
    generator, scale, total, wrong = np.random.default_rng(1), -1 / math.log(ALPHA), 0.0, 0
    for start in range(0, trials, NUMPY_BATCH):
        size = min(NUMPY_BATCH, trials - start)
        offset, queries = generator.random(size), np.zeros(size)
        for _ in range(EXACT.levels):
            offset *= Q
            section = np.floor(offset)
            offset -= section
            queries += np.floor(generator.standard_exponential(size) * scale) * Q + section + 1
        total += queries.sum()
        wrong += int(np.count_nonzero((offset < 0) | (offset >= 1)))
    return total / trials, wrong


def halflie_trials(kernel: str, threads: int, trials: int) -> tuple[float, int]:
    histogram = run_trials(GAME, trials, 1, threads=threads, kernel=kernel)
    return histogram.mean, histogram.wrong


def seconds_a_trial(contender: Contender, trials: int) -> float:
    began_s = time.perf_counter()
    mean, wrong = contender(trials)
    spent_s = time.perf_counter() - began_s
    if wrong or abs(mean - EXACT.mean) > 6 * EXACT.std / math.sqrt(trials):
        raise SystemExit(f"A contender is wrong: mean {mean}, {wrong} wrong answers.")
    return spent_s / trials


def print_speeds() -> None:
    best = instruction_sets()[-1]
    baseline = ("Numba, `prange`", THREADS)
    contenders: dict[tuple[str, int], tuple[Contender, int]] = {
        baseline: (lambda trials: numba_trials(trials, EXACT.levels, ALPHA), TRIALS),
        ("NumPy, vectorised", 1): (numpy_trials, TRIALS),
    }
    kernels = [("reference", THREADS), *((name, THREADS) for name in instruction_sets()), (best, 1)]
    for kernel, threads in kernels:
        trials = TRIALS // 50 if kernel == "reference" else TRIALS
        contenders[f"Halflie, {kernel}", threads] = partial(halflie_trials, kernel, threads), trials
    # Taking turns lets every contender meet the same load, and the best round leaves out compiling.
    rounds = [
        {name: seconds_a_trial(*contender) for name, contender in contenders.items()}
        for _ in range(ROUNDS)
    ]
    least_s = {name: min(each[name] for each in rounds) for name in contenders}
    print("| Kernel | Threads | A million searches | Speed, over Numba |\n|---|---|---|---|")
    for (name, threads), trial_s in least_s.items():
        ratio = least_s[baseline] / trial_s
        print(f"| {name} | {threads} | {trial_s * 1e9:,.1f} ms | {ratio:.3g} |")


def print_memory() -> None:
    process = psutil.Process()
    before = peak = process.memory_info().rss

    def watch(_: Histogram) -> None:
        nonlocal peak
        peak = max(peak, process.memory_info().rss)

    began_s = time.perf_counter()
    histogram = run_trials(GAME, 10**9, 1, progress=watch)
    spent_s = time.perf_counter() - began_s
    errors = (histogram.mean - EXACT.mean) / EXACT.std * math.sqrt(histogram.trials)
    print(
        f"\n1e9 searches take {spent_s:.1f} s and add {(peak - before) / 2**20:.1f} MB. Their mean "
        f"is {errors:+.2f} standard errors from the exact one, and {histogram.wrong} are wrong."
    )


def command_s(*arguments: str) -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", "halflie", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began_s


def print_commands() -> None:
    theory_s = min(command_s("theory", "--q", "3", "--precision", "1e-10") for _ in range(ROUNDS))
    with tempfile.TemporaryDirectory() as folder:
        paper_s = command_s("paper", "--out", folder)
    print(f"\n`halflie theory` takes {theory_s:.2f} s, and `halflie paper` {paper_s:.0f} s.")


if __name__ == "__main__":
    print_speeds()
    print_memory()
    print_commands()
