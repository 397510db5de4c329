"""q-sectioning with verification, as in Drumm and Greentree's flow chart."""

import math

import numpy as np

from ..block import Block, Box, Counts
from ..cells import cell_edges, cells_per_axis, levels_needed
from ..checks import check_integer, check_number
from ..errors import InputError
from ..result import Outcome
from ..rig import Rig
from ..theory import mean_queries
from .base import Cost, Estimate, Strategy

# How often a level may give up on an emitter that is there.
MISS_PROBABILITY = 1e-9
MAX_Q = 10**15
_MAX_BLOCK_LENGTH = 2**16
_CANDIDATE_QS = range(2, 13)


def create(rig: Rig, *, q: int | str = "auto", dwell_s: float | None = None) -> Strategy:
    """`dwell_s` fixes the gate on an optical rig, which otherwise suits each level."""
    if isinstance(q, str) and q != "auto":
        raise InputError(f"q is {q!r}, but must be a whole number from 2, or 'auto'.")
    chosen = None if q == "auto" else check_integer("q", q, at_least=2, at_most=MAX_Q)
    if rig.alpha is None:
        from .qsection_optical import OpticalQSection

        if dwell_s is not None:
            check_number("dwell_s", dwell_s, at_least=rig.min_gate_s)
        return OpticalQSection(rig, chosen, dwell_s)
    if dwell_s is not None:
        raise InputError("dwell_s is for optical rigs; a query of the paper's game has one length.")
    return QSection(rig, rig.alpha, chosen)


class QSection(Strategy):
    """Cycles over q sections until a photon verifies one, then descends. Axes take turns.

    The cell is held as integers: on each axis it is number `index` of `parts` equal parts.
    """

    def __init__(self, rig: Rig, alpha: float, q: int | None) -> None:
        super().__init__(rig)
        self._alpha = alpha
        self._cells = cells_per_axis(rig)
        self._q = q or min(_CANDIDATE_QS, key=self._mean_queries)
        self.choices = {"q": self._q}
        levels = [levels_needed(self._q, cells) for cells in self._cells]
        self._axes_left = [
            axis for level in range(max(levels)) for axis in range(rig.dims) if level < levels[axis]
        ]
        self._index = [0] * rig.dims
        self._parts = [1] * rig.dims
        self._box = Box.of(*rig.field)
        self._nulls = 0
        self._null_cycles = math.ceil(math.log(MISS_PROBABILITY, alpha)) if alpha else 1
        if not self._axes_left:
            self.outcome = Outcome.FOUND

    def _mean_queries(self, q: int) -> float:
        levels = sum(levels_needed(q, cells) for cells in self._cells)
        return levels * mean_queries(q, self._alpha, 1 / q)

    def expected_cost(self) -> Cost:
        queries = self._mean_queries(self._q)
        return Cost(queries, queries * self.rig.min_gate_s)

    def _section_edges(self, axis: int, sections: list[int]) -> list[float]:
        first = self._index[axis] * self._q
        return cell_edges(
            self.rig.field_lo[axis],
            self.rig.field_hi[axis],
            self._parts[axis] * self._q,
            [first + section for section in sections],
        )

    def ask(self) -> Block:
        q, axis = self._q, self._axes_left[0]
        # Long enough that 19 levels in 20 need a single block.
        cycles = math.ceil(3 / (1 - self._alpha))
        length = min(q * cycles, q * self._null_cycles - self._nulls, _MAX_BLOCK_LENGTH)
        sections = [(self._nulls + step) % q for step in range(min(q, length))]
        lo, hi = (np.tile(corner, (len(sections), 1)) for corner in self._box)
        lo[:, axis] = self._section_edges(axis, sections)
        hi[:, axis] = self._section_edges(axis, [section + 1 for section in sections])
        repeats = (math.ceil(length / len(sections)), 1)
        return Block(
            np.tile(lo, repeats)[:length],
            np.tile(hi, repeats)[:length],
            np.full(length, self.rig.min_gate_s),
            stop_on_photon=True,
        )

    def tell(self, block: Block, counts: Counts) -> None:
        first = int((counts > 0).argmax())
        if counts[first] == 0:
            self._nulls += len(counts)
            if self._nulls >= self._q * self._null_cycles:
                self.outcome = Outcome.NOTHING_THERE
            return
        # Whatever ran past the photon was flat over its section, and so says no more.
        axis = self._axes_left.pop(0)
        self._index[axis] = self._index[axis] * self._q + (self._nulls + first) % self._q
        self._parts[axis] *= self._q
        self._box = Box.of(block.lo[first], block.hi[first])
        self._nulls = 0
        if not self._axes_left:
            self.outcome = Outcome.FOUND

    def estimate(self) -> Estimate:
        if self.outcome is not Outcome.NOTHING_THERE:
            return Estimate(self._box, 1.0)
        where = (
            "this box: the emitter has bleached or left" if max(self._parts) > 1 else "the field"
        )
        message = f"{self._null_cycles:,} cycles brought no photon from {where}."
        return Estimate(self._box, 1 - self._alpha**self._null_cycles, message=message)
