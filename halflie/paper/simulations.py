"""The paper's Monte Carlo runs, each made once and shared by its tables, figures and claims."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from ..core.block import Floats
from ..core.cells import levels_needed
from ..core.checks import check_integer
from ..montecarlo import Game, query_counts, run_trials
from ..montecarlo.histogram import Histogram
from ..montecarlo.running import checked_threads
from ..run.plan import MAX_SEED

# The searches behind each simulated number in the paper's tables.
PAPER_TRIALS = 10**6
# The loss of a typical confocal microscope, and the cells of the paper's main example.
ALPHA = 0.99
CELLS = 10**10
# The values of q that the paper compares, and the cells of its simulated sweep in Figure 5.
QS = (2, 3, 4, 5)
SWEEP_CELLS = range(2, 10**4 + 1)
# A point of the sweep then has from 10 searches to 1e7, whose counts take 80 MB.
_FEWEST_TRIALS, _MOST_TRIALS = 1000, 10**9


class Simulations:
    """`trials` searches a setting, and a hundredth of that at each point of the sweep."""

    def __init__(self, trials: int, seed: int, threads: int | None) -> None:
        self.trials = check_integer(
            "The number of trials", trials, at_least=_FEWEST_TRIALS, at_most=_MOST_TRIALS
        )
        self.sweep_trials = self.trials // 100
        self.seed = check_integer("seed", seed, at_least=0, at_most=MAX_SEED)
        self._threads = checked_threads(threads)
        self.runs: dict[tuple[int, float, int], Histogram] = {}

    def run(self, q: int, alpha: float, cells: int) -> Histogram:
        """The queries of q-sectioning at one setting, simulated the first time it is asked."""
        if (q, alpha, cells) not in self.runs:
            seed = self._seed_for(q, cells, *Fraction(alpha).as_integer_ratio())
            game = Game(q, alpha, 1 / cells)
            self.runs[q, alpha, cells] = run_trials(game, self.trials, seed, threads=self._threads)
        return self.runs[q, alpha, cells]

    @cached_property
    def sweep(self) -> dict[int, Floats]:
        """By q, the mean queries at each of `SWEEP_CELLS`."""
        return {q: self._sweep(q) for q in QS}

    def _sweep(self, q: int) -> Floats:
        seed, each = self._seed_for(q), self.sweep_trials
        # Precisions that need the same levels are one game, and differ only in their trials.
        games = [Game(q, ALPHA, 1 / q**k) for k in range(1, levels_needed(q, SWEEP_CELLS[-1]) + 1)]
        counts = (
            query_counts(games[levels_needed(q, n) - 1], range(n * each, (n + 1) * each), seed)
            for n in SWEEP_CELLS
        )
        return np.array([part.sum() / each for part in counts])

    def _seed_for(self, *setting: int) -> int:
        """Settings must not share their draws, or their errors would move together."""
        return int(np.random.SeedSequence([self.seed, *setting]).generate_state(1, np.uint64)[0])
