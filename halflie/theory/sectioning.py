"""The mean cost of q-sectioning with verification, and the q that makes it least."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import count

from ..core.cells import levels_needed
from ..core.errors import InputError
from .arguments import cells_of, checked_cells, checked_dims, checked_q, exact_alpha


def level_count(q: int, precision: float, dims: int = 1) -> int:
    """The photons that a search needs. It plays one game an axis, so their levels add up."""
    return checked_dims(dims) * levels_needed(checked_q(q), cells_of(precision))


def mean_queries(q: int, alpha: float, precision: float, dims: int = 1) -> float:
    """The mean number of queries. With q equal to the cells, of rastering with verification."""
    return float(level_count(q, precision, dims) * level_cost(checked_q(q), exact_alpha(alpha)))


def level_cost(q: int, alpha: Fraction) -> Fraction:
    """The mean queries of one level: a whole pass for each lost photon, and part of a last one."""
    return q * alpha / (1 - alpha) + Fraction(q + 1, 2)


def nearness(q: int, precision: float) -> float:
    """The paper's F: 0 where 1/precision is a power of q, and 0.5 midway between two powers."""
    q, cells = checked_q(q), cells_of(precision)
    short_of_power = math.log(q ** levels_needed(q, cells) / cells, q)
    return min(short_of_power, 1 - short_of_power)


def best_q(alpha: float, precision: float, among: Iterable[int] | None = None) -> tuple[int, ...]:
    """Every q with the least mean, in ascending order, out of `among` or else out of all."""
    return best_q_for_cells(alpha, cells_of(precision), among)


def best_q_for_cells(
    alpha: float, cells: int, among: Iterable[int] | None = None
) -> tuple[int, ...]:
    """`best_q` for a whole number of cells, which may be more than a float can hold."""
    lost, cells = exact_alpha(alpha), checked_cells(cells)
    candidates = contenders(lost, cells) if among is None else checked_candidates(among)
    means = {q: levels_needed(q, cells) * level_cost(q, lost) for q in candidates}
    least = min(means.values())
    return tuple(q for q, mean in means.items() if mean == least)


def contenders(alpha: Fraction, cells: int) -> Iterator[int]:
    """Every q that might win for `cells` or fewer: a level of the next outcosts trisection."""
    trisection = levels_needed(3, cells) * level_cost(3, alpha)
    for q in count(2):
        if level_cost(q, alpha) > trisection:
            return
        yield q


def checked_candidates(among: Iterable[int]) -> list[int]:
    """The distinct values of q, ascending. InputError if one is bad or there is none."""
    candidates = sorted({checked_q(q) for q in among})
    if not candidates:
        raise InputError(
            "The values of q to choose among are none, but there must be at least one."
        )
    return candidates
