"""The paper's six tables of results, with one row for each printed number."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from .. import theory
from ..core.cells import levels_needed
from . import printed
from .simulations import ALPHA, CELLS, PAPER_TRIALS, QS, Simulations

# Among a hundred numbers, chance alone passes this many standard errors once in 150 tables.
STANDARD_ERRORS = 4


class Row(NamedTuple):
    """`cells` is 1/precision or, where winners are counted, the most cells.

    `agrees` says whether the print is the exact value, allowing for its rounding and for the noise
    of the paper's trials. `standard_error` is that of `simulated`.
    """

    alpha: float
    cells: int
    q: int | None
    quantity: str
    printed: str
    exact: float
    simulated: float | None
    standard_error: float | None
    agrees: bool


def _agrees(text: str, exact: float, noise: float = 0.0) -> bool:
    rounding = 10.0 ** int(Decimal(text).as_tuple().exponent) / 2
    return abs(float(text) - exact) <= rounding + STANDARD_ERRORS * noise


def _formula(alpha: float, cells: int, q: int | None, name: str, text: str, exact: float) -> Row:
    return Row(alpha, cells, q, name, text, exact, None, None, _agrees(text, exact))


def _average(
    simulations: Simulations, alpha: float, cells: int, q: int, name: str, text: str
) -> Row:
    distribution = theory.QueryDistribution(q, alpha, 1 / cells)
    exact, simulated = getattr(distribution, name), getattr(simulations.run(q, alpha, cells), name)
    if name == "mode":
        # A histogram's peak has no such simple error.
        return _formula(alpha, cells, q, name, text, exact)._replace(simulated=simulated)
    spread = distribution.std if name == "mean" else 0.5 / float(distribution.pmf(exact))
    agrees = _agrees(text, exact, spread / math.sqrt(PAPER_TRIALS))
    error = spread / math.sqrt(simulations.trials)
    return Row(alpha, cells, q, name, text, exact, simulated, error, agrees)


def _means_by_loss(simulations: Simulations) -> Iterator[Row]:
    for loss, (*means, optimal) in printed.MEANS_BY_LOSS.items():
        alpha = float(Fraction(loss))
        for q, text in zip(QS, means, strict=False):
            yield _average(simulations, alpha, CELLS, q, "mean", text)
        exact = theory.estimated_optimal_queries(alpha, 1 / CELLS)
        yield _formula(alpha, CELLS, None, "estimated optimal", optimal, exact)


def _averages(simulations: Simulations) -> Iterator[Row]:
    for (cells, q), (nearness, *averages) in printed.AVERAGES.items():
        yield _formula(ALPHA, cells, q, "F", nearness, theory.nearness(q, 1 / cells))
        for name, text in zip(("mean", "median", "mode"), averages, strict=True):
            yield _average(simulations, ALPHA, cells, q, name, text)


def _estimated_and_analytic(simulations: Simulations) -> Iterator[Row]:
    for cells, analytic in printed.ANALYTIC_MEANS.items():
        for q, text in zip(QS, analytic, strict=True):
            row = _average(simulations, ALPHA, cells, q, "mean", printed.AVERAGES[cells, q][1])
            yield row._replace(quantity="estimated mean")
            agrees = _agrees(text, row.exact)
            yield row._replace(quantity="analytic mean", printed=text, agrees=agrees)


def _winners(
    simulations: Simulations, alpha: float, most_cells: int, counts: Mapping[int, tuple[str, str]]
) -> Iterator[Row]:
    exact = theory.count_winners(alpha, most_cells, counts)
    simulated = _simulated_winners(simulations, alpha, most_cells, list(counts))
    for q, texts in counts.items():
        for name, text, by_theory, by_trial in zip(
            exact._fields, texts, exact, simulated, strict=True
        ):
            row = _formula(alpha, most_cells, q, name, text, by_theory[q])
            yield row._replace(simulated=by_trial[q])


def _simulated_winners(
    simulations: Simulations, alpha: float, most_cells: int, qs: list[int]
) -> theory.WinnerCounts:
    """The winners by the simulated cost of a level, pooled over every number of levels.

    Means are rounded to half a query, as all exact ones of these tables are, so that ties show.
    """
    depths = {q: range(1, levels_needed(q, most_cells) + 1) for q in qs}
    level_costs = {
        q: sum(simulations.run(q, alpha, q**k).mean for k in depths[q]) / sum(depths[q]) for q in qs
    }
    powers = {q ** (k - 1) for q in qs for k in depths[q]}
    counts = theory.WinnerCounts(Counter(), Counter())
    for before, cells in pairwise(sorted({*powers, most_cells})):
        halves = {q: round(2 * level_costs[q] * levels_needed(q, cells)) for q in qs}
        winners = [q for q in qs if halves[q] == min(halves.values())]
        counts.optimal.update(dict.fromkeys(winners, cells - before))
        if len(winners) == 1:
            counts.unique[winners[0]] += cells - before
    return counts


# By the stem of the file that each is written to.
TABLES: dict[str, Callable[[Simulations], Iterable[Row]]] = {
    "table-2-means-by-loss": _means_by_loss,
    "table-3-winners-without-loss": lambda runs: _winners(runs, 0, 10**6, printed.LOSSLESS_WINNERS),
    "table-4-a-million-cells": lambda runs: (row for row in _averages(runs) if row.cells == 10**6),
    "table-5-averages-by-precision": _averages,
    "table-6-winners-with-loss": lambda runs: _winners(runs, ALPHA, 2**24, printed.LOSSY_WINNERS),
    "table-7-estimated-and-analytic-means": _estimated_and_analytic,
}
