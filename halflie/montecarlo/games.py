"""What the kernels play: a strategy on the unit field, with one emitter.

The emitter is at `position`, or else placed afresh and uniformly for each trial.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._kernels import _montecarlo
from ..core.cells import cell_edges, levels_needed
from ..core.checks import check_integer, check_number
from ..core.errors import InputError
from ..core.rig import FINEST_PRECISION
from ..motion.orders import serpentine_step
from ..theory.arguments import cells_of, checked_dims
from ..theory.baselines import checked_dwell, verifying_passes

Position = tuple[float, ...] | None

# The kernels take a negative cell to mean a fresh one for each trial.
_ANYWHERE = -1
# As many sections as the finest precision has cells.
_MOST_Q = 10**15
# A geometric draw is at most this many mean waits, and must stay below 2**51.
_LONGEST_RUN_IN_WAITS = 46
# The mean wait is then 1e13 queries, and 46 of them are 4.6e14, a fifth of 2**51.
_MOST_ALPHA = 1 - 1e-13
# Rough costs, in levels of q-sectioning. They size the threads' chunks, and change no result.
_RASTER_STEPS, _BISECT_LEVEL_STEPS = 20, 10


class Compiled(NamedTuple):
    """A kernel, and roughly how many steps a trial takes the fast way and query by query."""

    kernel: _montecarlo.Kernel
    fast_steps: float
    reference_steps: float


@dataclass(frozen=True)
class Game:
    """q-sectioning with verification."""

    q: int
    alpha: float
    precision: float
    dims: int = 1
    position: Position = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", check_integer("q", self.q, at_least=2, at_most=_MOST_Q))
        _check(self)

    def _kernel(self, cells: int, dims: int) -> Compiled:
        q, axis_levels = self.q, levels_needed(self.q, cells)
        levels = dims * axis_levels
        mean_bound = levels * q / (1 - self.alpha)
        _check_fits(mean_bound * (_LONGEST_RUN_IN_WAITS + 1))
        stage_levels = max(levels_needed(q, _montecarlo.STAGE_CELLS + 1) - 1, 1)
        stages = []
        for cell in _emitter_cells(self, q**axis_levels):
            for left in range(axis_levels, 0, -stage_levels):
                size, below = q ** min(left, stage_levels), q ** max(left - stage_levels, 0)
                stages.append((size, cell if cell == _ANYWHERE else cell // below % size))
        return Compiled(_montecarlo.Sectioning(self.alpha, stages, q, levels), levels, mean_bound)


@dataclass(frozen=True)
class RasterGame:
    """The strategy `raster`. A search that sees nothing counts as wrong."""

    dwell: int
    alpha: float
    precision: float
    dims: int = 1
    position: Position = None
    stop_early: bool = False
    verify: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "dwell", checked_dwell(self.dwell))
        _check(self)

    def _kernel(self, cells: int, dims: int) -> Compiled:
        dwell = self.dwell
        passes = verifying_passes(self.alpha, dwell) if self.verify else 1
        _check_fits(passes * cells**dims * dwell)
        step = _ANYWHERE
        if self.position is not None:
            step = serpentine_step(_emitter_cells(self, cells), (cells,) * dims)
        kernel = _montecarlo.Rastering(
            self.alpha, [(cells**dims, step)], dwell, passes, self.stop_early or self.verify
        )
        return Compiled(
            kernel, _RASTER_STEPS, _RASTER_STEPS + min(passes * dwell, 1 / (1 - self.alpha))
        )


@dataclass(frozen=True)
class BisectGame:
    """The strategy `bisect`."""

    dwell: int
    alpha: float
    precision: float
    dims: int = 1
    position: Position = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dwell", checked_dwell(self.dwell))
        _check(self)

    def _kernel(self, cells: int, dims: int) -> Compiled:
        dwell, axis_levels = self.dwell, levels_needed(2, cells)
        levels = dims * axis_levels
        _check_fits(levels * dwell)
        stages = [(2**axis_levels, cell) for cell in _emitter_cells(self, 2**axis_levels)]
        kernel = _montecarlo.Bisecting(self.alpha, stages, dwell)
        level_steps = _BISECT_LEVEL_STEPS + min(dwell, 1 / (1 - self.alpha))
        return Compiled(kernel, _BISECT_LEVEL_STEPS * levels, levels * level_steps)


AnyGame = Game | RasterGame | BisectGame


def _check(game: AnyGame) -> None:
    if check_number("alpha", game.alpha, at_least=0, below=1) > _MOST_ALPHA:
        raise InputError(f"alpha is {game.alpha!r}, but a simulation allows at most 1 - 1e-13.")
    check_number("precision", game.precision, at_least=FINEST_PRECISION, below=1)
    dims = checked_dims(game.dims)
    object.__setattr__(game, "dims", dims)
    if game.position is not None:
        coordinates = np.atleast_1d(np.asarray(game.position, dtype=object))
        position = tuple(check_number("The position", at) for at in coordinates)
        if len(position) != dims:
            raise InputError(f"The position is {position}, but dims is {dims}.")
        object.__setattr__(game, "position", position)
    compile_game(game)


# A kernel holds no state, so threads and repeated runs may share one.
@lru_cache(maxsize=64)
def compile_game(game: AnyGame) -> Compiled:
    """The game's kernel. InputError if one search could take 2**63 queries or more."""
    return game._kernel(cells_of(game.precision), game.dims)


def cell_holding(at: float, cells: int) -> int:
    """The cell of the unit field whose window, with its edges rounded, lights this point."""
    cell = math.floor(Fraction(check_number("The position", at, at_least=0, at_most=1)) * cells)
    (upper_edge,) = cell_edges(0.0, 1.0, cells, [cell + 1])
    return min(cell + (upper_edge <= at), cells - 1)


def _emitter_cells(game: AnyGame, cells: int) -> list[int]:
    if game.position is None:
        return [_ANYWHERE] * game.dims
    return [cell_holding(at, cells) for at in game.position]


def _check_fits(most_queries: float) -> None:
    if most_queries >= 2**63:
        raise InputError(
            f"One such search could take {most_queries:.0e} queries, which is more than a "
            "simulation can count; ask for less loss or fewer sections."
        )
