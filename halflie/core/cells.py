"""Exact arithmetic on the equal cells that divide a field."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING

# Not at run time, which would make `halflie theory` wait for pydantic.
if TYPE_CHECKING:
    from .rig import Rig

# A precision typed as 1e-3 or computed as 1/243 is a rounding error away from what is meant.
_ROUNDING = Fraction(1, 2**51)


def cells_needed(precision: float, span: float = 1.0) -> int:
    """The fewest equal cells of `span` that are each no wider than `precision`."""
    ratio = Fraction(span) / Fraction(precision)
    nearest = round(ratio)
    return nearest if abs(ratio - nearest) <= ratio * _ROUNDING else math.ceil(ratio)


def cells_per_axis(rig: "Rig") -> tuple[int, ...]:
    """How many cells of the rig's precision span its field, on each axis."""
    return tuple(cells_needed(rig.precision, float(span)) for span in rig.field.width)


def levels_needed(q: int, cells: int) -> int:
    """The smallest k with q**k >= cells. Logarithms get this wrong at 5**3 and 2**29."""
    levels, reached = 0, 1
    while reached < cells:
        levels, reached = levels + 1, reached * q
    return levels


def cell_edges(lo: float, hi: float, cells: int, indices: Iterable[int]) -> list[float]:
    """Edges `indices` of `cells` equal cells of [lo, hi], each rounded once.

    Python divides integers with correct rounding, so a section's edges coincide with its parent's
    however deep the search goes.
    """
    start, start_unit = lo.as_integer_ratio()
    end, end_unit = hi.as_integer_ratio()
    origin, step = start * end_unit * cells, end * start_unit - start * end_unit
    unit = start_unit * end_unit * cells
    return [(origin + step * index) / unit for index in indices]
