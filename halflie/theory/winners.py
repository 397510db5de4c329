"""Which q wins over a whole range of precisions, from the break points alone.

A mean changes only where the cells pass a power of its q, so the winners are constant between
neighbouring powers. All the arithmetic is in integers and holds at any size.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ..core.cells import levels_needed
from .arguments import checked_cells, exact_alpha
from .sectioning import checked_candidates, contenders, level_cost


class Span(NamedTuple):
    """From `first_cells` to `last_cells`, both included, `winners` tie for the least mean."""

    first_cells: int
    last_cells: int
    winners: tuple[int, ...]

    @property
    def size(self) -> int:
        """How many whole numbers of cells it covers."""
        return self.last_cells - self.first_cells + 1


class WinnerCounts(NamedTuple):
    """For how many precisions each q is among the winners, and the only winner."""

    optimal: Counter[int]
    unique: Counter[int]


def best_q_spans(alpha: float, most_cells: int, among: Iterable[int] | None = None) -> list[Span]:
    """One row of the best-q map: the winners for every number of cells from 2 to `most_cells`."""
    lost, most_cells = exact_alpha(alpha), checked_cells(most_cells)
    candidates = list(contenders(lost, most_cells)) if among is None else checked_candidates(among)
    unit = math.lcm(2, (1 - lost).numerator)
    costs = {q: int(level_cost(q, lost) * unit) for q in candidates}
    stepping: dict[int, list[int]] = {most_cells: []}
    for q in candidates:
        for levels in range(1, levels_needed(q, most_cells)):
            stepping.setdefault(q**levels, []).append(q)
    means, spans, first = dict(costs), list[Span](), 2
    for last in sorted(stepping):
        least = min(means.values())
        winners = tuple(q for q, mean in means.items() if mean == least)
        if spans and spans[-1].winners == winners:
            first = spans.pop().first_cells
        spans.append(Span(first, last, winners))
        first = last + 1
        for q in stepping[last]:
            means[q] += costs[q]
    return spans


def count_winners(
    alpha: float, most_cells: int, among: Iterable[int] | None = None
) -> WinnerCounts:
    """How often each q wins over the precisions 1/2, 1/3 and so on to 1/`most_cells`."""
    counts = WinnerCounts(Counter(), Counter())
    for span in best_q_spans(alpha, most_cells, among):
        for q in span.winners:
            counts.optimal[q] += span.size
        if len(span.winners) == 1:
            counts.unique[span.winners[0]] += span.size
    return counts
