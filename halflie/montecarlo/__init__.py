"""Millions of searches of the paper's game a second, by compiled kernels."""

from .games import BisectGame, Game, RasterGame, cell_holding
from .running import instruction_sets, query_counts, run_trials

__all__ = [
    "BisectGame",
    "Game",
    "RasterGame",
    "cell_holding",
    "instruction_sets",
    "query_counts",
    "run_trials",
]
