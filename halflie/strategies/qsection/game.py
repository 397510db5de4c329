"""q-sectioning in the paper's game, as in Drumm and Greentree's flow chart."""

import numpy as np

from ...core.block import Floats
from ...core.cells import cell_edges, cells_per_axis, levels_needed
from ...core.result import Outcome
from ...core.rig import Rig
from ...theory import mean_queries
from ..base import Cost
from ..cycling import CyclingStrategy
from . import tuning


class QSection(CyclingStrategy):
    """Cuts the box into q equal sections on one axis after another.

    The box is held as integers: on each axis it is number `index` of `parts` equal parts.
    """

    def __init__(self, rig: Rig, alpha: float, q: int | None) -> None:
        super().__init__(rig, alpha)
        self._cells = cells_per_axis(rig)
        self._q = q or min(tuning.GAME_QS, key=self._mean_queries)
        self.choices = {"q": self._q}
        levels = [levels_needed(self._q, cells) for cells in self._cells]
        self._axes_left = [
            axis for level in range(max(levels)) for axis in range(rig.dims) if level < levels[axis]
        ]
        self._index = [0] * rig.dims
        self._parts = [1] * rig.dims
        if not self._axes_left:
            self.outcome = Outcome.FOUND

    def _mean_queries(self, q: int) -> float:
        levels = sum(levels_needed(q, cells) for cells in self._cells)
        return levels * mean_queries(q, self._alpha, 1 / q)

    def expected_cost(self) -> Cost:
        queries = self._mean_queries(self._q)
        return Cost(queries, queries * self.rig.min_gate_s)

    def _section_count(self) -> int:
        return self._q

    def _windows(self, sections: list[int]) -> tuple[Floats, Floats]:
        axis = self._axes_left[0]
        grid = (self.rig.field_lo[axis], self.rig.field_hi[axis], self._parts[axis] * self._q)
        first = self._index[axis] * self._q
        lo, hi = (np.tile(corner, (len(sections), 1)) for corner in self._box)
        lo[:, axis] = cell_edges(*grid, (first + section for section in sections))
        hi[:, axis] = cell_edges(*grid, (first + section + 1 for section in sections))
        return lo, hi

    def _descend(self, section: int) -> None:
        axis = self._axes_left.pop(0)
        self._index[axis] = self._index[axis] * self._q + section
        self._parts[axis] *= self._q
        if not self._axes_left:
            self.outcome = Outcome.FOUND
