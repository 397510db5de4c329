"""The cost and the errors of the two strategies that do without verification."""

import math
from typing import NamedTuple

from ..core.cells import levels_needed
from ..core.checks import check_integer, check_number
from .arguments import cells_of, checked_dims, exact_alpha, log_alpha

# The greatest power of ten that a signed 64-bit count holds.
MOST_DWELL = 10**18
# A verifying raster gives up on an emitter that is there at most once in 1e9 searches.
_VERIFIED_CONFIDENCE = 1 - 1e-9
# Lets 0.1 ** 2 count as 1 - 0.99.
_ROUNDING = 1e-12


class Unverified(NamedTuple):
    """The mean number of queries, and the probability of ending without the emitter's cell."""

    mean_queries: float
    error_rate: float


def checked_dwell(dwell: int) -> int:
    """A whole number of queries on one window, from 1 to `MOST_DWELL`, or else InputError."""
    return check_integer("dwell", dwell, at_least=1, at_most=MOST_DWELL)


def miss_probability(alpha: float, dwell: int) -> float:
    """The probability that `dwell` queries on the emitter bring no photon."""
    lost, dwell = exact_alpha(alpha), checked_dwell(dwell)
    return math.exp(dwell * log_alpha(lost)) if lost else 0.0


def dwell_for(alpha: float, confidence: float) -> int:
    """The fewest queries on the emitter that bring a photon with probability `confidence`."""
    lost = exact_alpha(alpha)
    allowed = 1 - check_number("confidence", confidence, above=0, below=1)
    return max(1, math.ceil(math.log(allowed) / log_alpha(lost) * (1 - _ROUNDING))) if lost else 1


def verifying_passes(alpha: float, dwell: int) -> int:
    """The silent passes after which rastering with verification takes the field to be empty."""
    return -(-dwell_for(alpha, _VERIFIED_CONFIDENCE) // checked_dwell(dwell))


def raster_cost(
    alpha: float, precision: float, dwell: int, dims: int = 1, *, stop_early: bool = False
) -> Unverified:
    """One pass over every cell, with `dwell` queries on each. It errs by seeing nothing."""
    return raster_cost_for_cells(
        alpha, cells_of(precision) ** checked_dims(dims), dwell, stop_early
    )


def raster_cost_for_cells(alpha: float, cells: int, dwell: int, stop_early: bool) -> Unverified:
    """`raster_cost` for this many cells over all the axes together."""
    missed = miss_probability(alpha, dwell)
    if not stop_early:
        return Unverified(float(cells) * dwell, missed)
    on_emitter = (1 - missed) / float(1 - exact_alpha(alpha))
    # The cells before the emitter's are always scanned, and those after it only on a miss.
    return Unverified(dwell * ((cells - 1) / 2) * (1 + missed) + on_emitter, missed)


def bisect_cost(alpha: float, precision: float, dwell: int = 1, dims: int = 1) -> Unverified:
    """Binary search that takes `dwell` nulls on the lower half to mean the upper half."""
    levels = checked_dims(dims) * levels_needed(2, cells_of(precision))
    return bisect_cost_for_levels(alpha, levels, dwell)


def bisect_cost_for_levels(alpha: float, levels: int, dwell: int) -> Unverified:
    """`bisect_cost` for this many halvings over all the axes together."""
    missed = miss_probability(alpha, dwell)
    error_rate = -math.expm1(levels * math.log1p(-missed / 2))
    # Only a level that lights the emitter can end early, and after one error none does.
    levels_on_emitter = error_rate / missed if missed > 1e-300 else levels / 2
    saved = dwell - (1 - missed) / float(1 - exact_alpha(alpha))
    return Unverified(levels * dwell - levels_on_emitter * saved, error_rate)
