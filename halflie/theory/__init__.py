"""Exact results for the paper's game. `alpha` is the loss, `precision` the widest final box."""

from .baselines import Unverified, bisect_cost, dwell_for, raster_cost
from .distribution import QueryDistribution
from .information import (
    capacity_bits,
    estimated_optimal_queries,
    floor_queries,
    mutual_information_bits,
    optimal_boundary,
    rivest_bound,
)
from .sectioning import best_q, best_q_for_cells, level_count, mean_queries, nearness
from .winners import Span, WinnerCounts, best_q_spans, count_winners

__all__ = [
    "QueryDistribution",
    "Span",
    "Unverified",
    "WinnerCounts",
    "best_q",
    "best_q_for_cells",
    "best_q_spans",
    "bisect_cost",
    "capacity_bits",
    "count_winners",
    "dwell_for",
    "estimated_optimal_queries",
    "floor_queries",
    "level_count",
    "mean_queries",
    "mutual_information_bits",
    "nearness",
    "optimal_boundary",
    "raster_cost",
    "rivest_bound",
]
