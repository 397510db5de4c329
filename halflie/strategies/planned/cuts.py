"""How `planned` cuts the field, and what that costs exactly.

A level queries its sections in turn until one gives a photon, so section i of q costs
i + q alpha / (1 - alpha) queries on average. The best sizes for such costs fall geometrically, as
in Varn's codes for letters of unequal length. Each null then leaves the next section with about
the share of the probability that the channel's capacity asks for, so the nulls are not wasted.

Long sides are cut by those shares. Near the end whole cells matter, and dynamic programming finds
the best cuts over all axes at once.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..._kernels._planned import MAX_SECTIONS, Cutter
from ...core.block import Floats
from ...core.cells import cells_needed
from ...core.rig import Rig

Sides = tuple[int, ...]

# The longest side solved exactly, by the number of axes. Filling a table takes about
# side ** (axes + 1) steps, which is near a million for each.
_TABLE_SIDE = {1: 1024, 2: 96, 3: 27}
# Shares are rounded so that the last bit of `exp`, which varies by platform, cannot move an edge.
_SHARE_DIGITS = 9
# From this many cells on, one more costs at most log2(1.001) = 0.0014 bits.
_SPARE_CELLS_FROM = 1000


class Cells(NamedTuple):
    """A box of cells: the index of its first cell and its length, on each axis."""

    first: Sides
    sides: Sides


def nats_per_query(q: int, repeats: float) -> float:
    """The rate of q sections of the best sizes: the s with sum(exp(-s cost)) = 1."""
    costs = np.arange(1, q + 1) + q * repeats
    rate = 0.0
    while True:
        # The sum is convex and falls, so Newton's steps climb to the root without passing it.
        shares = np.exp(-rate * costs)
        step = float((shares.sum() - 1) / (shares @ costs))
        rate += step
        if step <= 1e-14 * rate:
            return rate


def _running_shares(q: int, rate: float) -> Floats:
    running = np.exp(-rate * np.arange(q)).cumsum()
    padded = np.ones(MAX_SECTIONS)
    padded[:q] = np.round(running / running[-1], _SHARE_DIGITS)
    return padded


class Cuts:
    """The whole policy for one loss and one grid of cells. It never changes, so it is shared."""

    def __init__(self, alpha: float, cells: Sides) -> None:
        self.alpha = alpha
        self.cells = cells
        self.repeats = alpha / (1 - alpha)
        rates = {q: nats_per_query(q, self.repeats) for q in range(2, MAX_SECTIONS + 1)}
        shares = np.ones((MAX_SECTIONS + 1, MAX_SECTIONS))
        for q, rate in rates.items():
            shares[q] = _running_shares(q, rate)
        ranking = np.array(sorted(rates, key=lambda q: -rates[q]), dtype=np.int64)
        self.table = tuple(min(side, _TABLE_SIDE[len(cells)]) for side in cells)
        self.cutter = Cutter(three_axes(self.table), self.repeats, shares, ranking)

    @property
    def whole(self) -> Cells:
        """The box that a search starts from."""
        return Cells((0,) * len(self.cells), self.cells)

    def sections(self, box: Cells) -> list[Cells]:
        """The sections that tile `box`, in the order in which they are queried."""
        first, sides = list(box.first), list(box.sides)
        sections = []
        for axis, width in self.cutter.slabs(three_axes(sides)):
            sections.append(Cells(tuple(first), (*sides[:axis], width, *sides[axis + 1 :])))
            first[axis] += width
            sides[axis] -= width
        return [*sections, Cells(tuple(first), tuple(sides))]

    @cached_property
    def mean_queries(self) -> float:
        """The exact mean, for an emitter placed uniformly."""
        # Above the table each axis is cut whatever the others are, so they arrive independently.
        queries, totals = 0.0, self.cutter.table_totals()
        for axis, cells in enumerate(three_axes(self.cells)):
            spent, arrivals = self.cutter.narrow(axis, cells, self.repeats)
            queries += spent
            totals = np.tensordot(arrivals / np.arange(1, len(arrivals) + 1), totals, axes=1)
        return queries + float(totals)


def three_axes(values: Sequence[int], missing: int = 1) -> Sides:
    """The values padded to three axes, as the compiled kernels take them."""
    return (*values, missing, missing)[:3]


_shared_cuts = lru_cache(maxsize=64)(Cuts)


def cuts_for(rig: Rig, alpha: float) -> Cuts:
    """The policy for this rig's field and precision, made once and then shared."""
    cells = tuple(
        _cells_on_axis(lo, hi, rig.precision)
        for lo, hi in zip(rig.field_lo, rig.field_hi, strict=True)
    )
    # A precision that rounds to the whole field still needs a photon, and so a level.
    return _shared_cuts(alpha, cells if math.prod(cells) > 1 else (2, *cells[1:]))


def _cells_on_axis(lo: float, hi: float, precision: float) -> int:
    """Where a spare cell costs next to nothing, enough that no rounded cell passes the precision.

    Rounding the two edges would otherwise widen a cell of 1e-12 by a part in ten thousand.
    """
    cells = cells_needed(precision, hi - lo)
    if cells < _SPARE_CELLS_FROM:
        return cells
    rounding = Fraction(math.ulp(math.nextafter(max(abs(lo), abs(hi)), 0)))
    return math.ceil((Fraction(hi) - Fraction(lo)) / (Fraction(precision) - rounding))
