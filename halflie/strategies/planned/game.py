"""The paper's game played near its floor, with sections of unequal size and number."""

import math

import numpy as np

from ...core.block import Floats
from ...core.cells import cell_edges
from ...core.result import Outcome
from ...core.rig import Rig
from ..base import Cost
from ..cycling import CyclingStrategy
from .cuts import Cuts


class Planned(CyclingStrategy):
    """Holds its sections as whole cells, and rounds an edge only to make a window."""

    def __init__(self, rig: Rig, cuts: Cuts) -> None:
        super().__init__(rig, cuts.alpha)
        self._cuts = cuts
        self._sections = cuts.sections(cuts.whole)

    def expected_cost(self) -> Cost:
        queries = self._cuts.mean_queries
        return Cost(queries, queries * self.rig.min_gate_s)

    def _section_count(self) -> int:
        return len(self._sections)

    def _windows(self, sections: list[int]) -> tuple[Floats, Floats]:
        boxes = [self._sections[section] for section in sections]
        lo, hi = np.empty((2, len(boxes), self.rig.dims))
        for axis, cells in enumerate(self._cuts.cells):
            grid = (self.rig.field_lo[axis], self.rig.field_hi[axis], cells)
            lo[:, axis] = cell_edges(*grid, (box.first[axis] for box in boxes))
            hi[:, axis] = cell_edges(*grid, (box.first[axis] + box.sides[axis] for box in boxes))
        return lo, hi

    def _descend(self, section: int) -> None:
        box = self._sections[section]
        if math.prod(box.sides) == 1:
            self.outcome = Outcome.FOUND
        else:
            self._sections = self._cuts.sections(box)
