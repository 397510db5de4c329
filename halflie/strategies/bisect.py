"""Plain binary search with no verification, whose wrong answers show what verification buys."""

import numpy as np

from ..core.block import Block, Box, Counts, Floats
from ..core.cells import cell_edges, cells_per_axis, levels_needed
from ..core.result import Outcome
from ..core.rig import Rig
from ..evidence.game import verified_box
from ..theory.baselines import bisect_cost_for_levels
from .base import Cost, Estimate, Strategy
from .options import Dwell
from .registry import described

# Bounds a block's memory, at under 1 MB.
_MOST_QUERIES_A_BLOCK = 2**14


@described("Plain bisection", rigs="game")
def create(rig: Rig, *, dwell: Dwell = 1) -> Strategy:
    """Binary search with no verification, which takes any photon for the emitter."""
    assert rig.alpha is not None
    return Bisect(rig, rig.alpha, dwell)


class Bisect(Strategy):
    """Lights the lower half up to `dwell` times, and takes silence to mean the upper half.

    Its confidence is the exact posterior probability of its box, given that there is an emitter.
    """

    def __init__(self, rig: Rig, alpha: float, dwell: int) -> None:
        super().__init__(rig)
        self._alpha, self._dwell = alpha, dwell
        levels = [levels_needed(2, cells) for cells in cells_per_axis(rig)]
        self._axes = [
            axis for level in range(max(levels)) for axis in range(rig.dims) if level < levels[axis]
        ]
        self._level = 0
        self._index, self._parts = [0] * rig.dims, [1] * rig.dims
        self._nulls = 0
        # The odds on the halves given up since the last photon, against the box.
        self._odds_against = 0.0
        self.choices = {"dwell": dwell}
        if not self._axes:
            self.outcome = Outcome.FOUND

    def expected_cost(self) -> Cost:
        queries = bisect_cost_for_levels(self._alpha, len(self._axes), self._dwell).mean_queries
        return Cost(queries, queries * self.rig.min_gate_s)

    def _box(self, index: list[int], parts: list[int]) -> Box:
        axes = zip(self.rig.field_lo, self.rig.field_hi, parts, index, strict=True)
        edges = [cell_edges(lo, hi, count, (at, at + 1)) for lo, hi, count, at in axes]
        return Box.of(*zip(*edges, strict=True))

    def _half(self, upper: bool) -> tuple[list[int], list[int]]:
        index, parts, axis = self._index.copy(), self._parts.copy(), self._axes[self._level]
        index[axis] = 2 * index[axis] + upper
        parts[axis] *= 2
        return index, parts

    def ask(self) -> Block:
        repeats = (min(self._dwell - self._nulls, _MOST_QUERIES_A_BLOCK), 1)
        lo, hi = (np.tile(corner, repeats) for corner in self._box(*self._half(upper=False)))
        return Block.of(lo, hi, self.rig.min_gate_s, stop_on_photon=True)

    def tell(self, block: Block, counts: Counts) -> None:
        seen = bool(counts.any())
        self._nulls += len(counts)
        if not seen and self._nulls < self._dwell:
            return
        self._odds_against = 0.0 if seen else 2 * self._odds_against + self._alpha**self._dwell
        self._descend(upper=not seen)

    def resume_from(self, windows: Block, counts: Floats) -> None:
        """Photons settle the halves that they lie in. Silence is asked about again."""
        known = verified_box(self.rig.field, windows, counts)
        while self.outcome is None:
            lower, upper = (self._box(*self._half(half)).overlaps(known) for half in (False, True))
            if lower == upper:
                return
            self._descend(upper)

    def _descend(self, upper: bool) -> None:
        self._index, self._parts = self._half(upper)
        self._level, self._nulls = self._level + 1, 0
        if self._level == len(self._axes):
            self.outcome = Outcome.FOUND

    def estimate(self) -> Estimate:
        odds_for = (1 + self._alpha**self._nulls) / 2
        confidence = odds_for / (odds_for + self._odds_against)
        message = "No photon verified this box." if self._odds_against else ""
        return Estimate(self._box(self._index, self._parts), confidence, message=message)
