"""The distribution of the queries that `planned` takes, from its characteristic function.

A level's cost is its section's place plus q times a geometric draw, and levels multiply. A wide
distribution is smooth, so its lowest frequencies are enough.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray

from ...core.block import Floats
from .cuts import Cells, Cuts, Sides

Spectrum = NDArray[np.complex128]

# Bounds the memory of the spectra of every box of the table, at 32 MiB.
_MOST_TERMS = 2**21
# The fewest still cover every frequency of the narrowest distributions, those with little loss.
_FREQUENCIES = (256, 4096)
# The period runs this far past the mean, in mean waits for a photon. A level of q sections has a
# tail that falls by e in q waits. A judgement; the tests compare the result with simulations.
_TAIL_WAITS = 50


def planned_cdf(cuts: Cuts, queries: Floats) -> Floats:
    """The share of searches that take at most this many queries, for a uniform emitter."""
    period, turns, spectrum = _spectrum(cuts)
    reach = np.clip(np.floor(queries) + 1, 0, period)
    waves = np.expm1(1j * np.multiply.outer(reach, turns)) / np.expm1(1j * turns)
    return np.asarray(np.clip((reach + 2 * (waves @ spectrum).real) / period, 0, 1))


@lru_cache(maxsize=256)
def _spectrum(cuts: Cuts) -> tuple[float, Floats, Spectrum]:
    # Odd, and so far out in the tail that nothing wraps round.
    period = 2 * math.ceil(cuts.mean_queries + _TAIL_WAITS * (cuts.repeats + 1)) + 1
    count = min(int(np.clip(_MOST_TERMS // math.prod(cuts.table), *_FREQUENCIES)), period // 2)
    turns = np.arange(1, count + 1, dtype=np.float64) * (2 * np.pi / period)
    return float(period), turns, _Spectra(cuts, turns).whole()


class _Spectra:
    def __init__(self, cuts: Cuts, turns: Floats) -> None:
        self._cuts, self._turns = cuts, turns
        self._one = np.ones(len(turns), dtype=np.complex128)
        self._levels: dict[tuple[int, int], Spectrum] = {}
        self._boxes: dict[Sides, Spectrum] = {(1,) * len(cuts.cells): self._one}

    def whole(self) -> Spectrum:
        # Above the table each axis is cut whatever the others are, so they arrive independently.
        return self._over([self._arrivals(axis) for axis in range(len(self._cuts.cells))], ())

    def _over(self, arrivals: list[dict[int, Spectrum]], sides: Sides) -> Spectrum:
        if len(sides) == len(arrivals):
            return self._box(sides)
        ways = arrivals[len(sides)].items()
        return sum(
            (way * self._over(arrivals, (*sides, side)) for side, way in ways), 0 * self._one
        )

    def _arrivals(self, axis: int) -> dict[int, Spectrum]:
        """For each side in the table, the spectrum of the queries spent on the way down to it."""
        cells, axes = self._cuts.cells[axis], range(len(self._cuts.cells))
        ways, waiting = {cells: self._one}, [-cells]
        # Longest first, so that each side is cut once, however many boxes have it.
        while -waiting[0] > self._cuts.table[axis]:
            side = -heappop(waiting)
            way = ways.pop(side)
            for sides, level in self._level(tuple(side if each == axis else 1 for each in axes)):
                if sides[axis] not in ways:
                    heappush(waiting, -sides[axis])
                ways[sides[axis]] = ways.get(sides[axis], 0) + way * level
        return ways

    def _box(self, sides: Sides) -> Spectrum:
        if sides not in self._boxes:
            parts = (level * self._box(section) for section, level in self._level(sides))
            self._boxes[sides] = sum(parts, 0 * self._one)
        return self._boxes[sides]

    def _level(self, sides: Sides) -> Iterator[tuple[Sides, Spectrum]]:
        """Each section of a box, and the spectrum of verifying it, weighted by its share."""
        sections = self._cuts.sections(Cells((0,) * len(sides), sides))
        q = len(sections)
        for place, section in enumerate(sections, 1):
            if (q, place) not in self._levels:
                lost = 1 - self._cuts.repeats * np.expm1(-1j * q * self._turns)
                self._levels[q, place] = np.exp(-1j * place * self._turns) / lost
            yield (
                section.sides,
                self._levels[q, place] * (math.prod(section.sides) / math.prod(sides)),
            )
