"""`planned` on real optics: q-sectioning with the number of sections chosen for each level.

A gate is far shorter than the wait for a photon, and at such a loss the best sections are equal.
What does differ between levels is the light: a wide window is dim, so the first level should
reach windows that the laser can fill, however many sections that takes.
"""

import math
from functools import lru_cache
from heapq import heappop, heappush

from ...core.block import Box
from ...core.rig import Rig
from ..base import Cost
from ..qsection.finish import pinning_cost
from ..qsection.levels import Level
from ..qsection.optical import OpticalQSection

# Each is at most twice the last, up to more than a level may have in a plane.
_CANDIDATE_QS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128)
# Painting points costs the same however they are grouped, but for the hops between groups.
_POINT_QS = (2, 3, 4)
# Bounds the work of weighing a level's sections between two blocks. A judgement.
_MOST_SECTIONS = 1024
# Cells within this ratio of volume count as one state, which bounds the planning time. From 1.2 to
# 3.2 the search takes the same time (benchmarks/tuning_strategies.py).
_SAME_VOLUME = 1.6
# For a cell that the plan did not foresee, such as one inside the answer's box. At high loss a
# level costs q and gains ln q, which is best at 3.
_SPARE_Q = 3


@lru_cache(maxsize=64)
def quickest_levels(rig: Rig) -> tuple[tuple[int, ...], Cost]:
    """The q of each level, and the cost of the search: a shortest path through the cell sizes."""
    pinning = pinning_cost(rig)
    waiting = [(pinning.time_s, pinning.queries, tuple[int, ...](), rig.field)]
    seen = set()
    while True:
        time_s, queries, qs, cell = heappop(waiting)
        # Points that verify a section have also placed the emitter within it.
        placed = bool(qs) and not rig.sizable_axes
        if placed or cell.width.max() <= rig.precision or Level(rig, cell, 2, None).is_last:
            return qs, Cost(float(queries), float(time_s))
        size = round(math.log(cell.width.prod(), _SAME_VOLUME))
        if size not in seen:
            seen.add(size)
            for q, level in _distinct_levels(rig, cell).items():
                spent = time_s + level.timing.time_s, queries + level.timing.queries
                heappush(waiting, (*spent, (*qs, q), level.section((0,) * rig.dims)))


def _distinct_levels(rig: Rig, cell: Box) -> dict[int, Level]:
    levels: dict[int, Level] = {}
    sections = 1
    for q in _CANDIDATE_QS if rig.sizable_axes else _POINT_QS:
        level = Level(rig, cell, q, None)
        if not sections < (sections := math.prod(level.shape)) <= _MOST_SECTIONS:
            break
        levels[q] = level
    return levels


class OpticalPlanned(OpticalQSection):
    """Verifies, paints and backs up as q-sectioning does."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig, _SPARE_Q, None)
        qs, self._expected = quickest_levels(rig)
        self.choices = {"levels": list(qs)}

    def _descend(self, cell: Box) -> None:
        qs, depth = quickest_levels(self._painting_rig)[0], len(self._path)
        self._q = qs[depth] if depth < len(qs) else _SPARE_Q
        super()._descend(cell)
