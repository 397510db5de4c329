"""The compiled kernels, for the plans that they play exactly as a live search would."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from .. import montecarlo
from ..core.errors import InputError
from ..core.result import Outcome
from ..core.rig import Rig
from ..montecarlo.histogram import Histogram
from ..run.plan import Plan
from ..strategies.planned.cuts import cuts_for, three_axes
from .game import Position, chosen_strategy, fixed_position, is_plain_game
from .summary import Totals
from .workers import Work

_AnyGame = montecarlo.Game | montecarlo.RasterGame | montecarlo.BisectGame

# Bounds the memory of the counts that wait to be binned.
_PLANNED_BATCH = 2**18
# No draw exceeds 46 mean waits, so with this many photons a query a search's count fits in 64 bits.
_FEWEST_PHOTONS = 1e-12


def kernel_for(plan: Plan) -> Work[Totals] | None:
    """What plays the plan's trials in compiled code, if anything does. It refuses a bad plan."""
    name, options = chosen_strategy(plan)
    rig = plan.rig
    if rig.alpha is None or not is_plain_game(plan) or 1 - rig.alpha < _FEWEST_PHOTONS:
        return None
    position = fixed_position(plan)
    if name == "planned":
        return partial(_play_planned, rig, rig.alpha, position, plan.seed)
    try:
        game = _game(name, options, (rig.alpha, rig.precision, rig.dims, position))
    except InputError:
        # Its counts would not fit the kernel's integers.
        return None
    return None if game is None else partial(_play, game, plan.seed)


def _game(
    name: str, options: Mapping[str, Any], setting: tuple[float, float, int, Position | None]
) -> _AnyGame | None:
    if name == "qsection":
        return montecarlo.Game(options["q"], *setting)
    if name == "bisect":
        return montecarlo.BisectGame(options["dwell"], *setting)
    if name == "raster":
        endings = {flag: options.get(flag, False) for flag in ("stop_early", "verify")}
        return montecarlo.RasterGame(options["dwell"], *setting, **endings)
    return None


def _totals(queries: Histogram, missed: int = 0) -> Totals:
    outcomes = {Outcome.FOUND.value: queries.trials - missed, Outcome.NOTHING_THERE.value: missed}
    return Totals(queries, outcomes={name: count for name, count in outcomes.items() if count})


def _play(game: _AnyGame, seed: int, trials: range, cancel: Event | None) -> Totals:
    queries = montecarlo.run_trials(game, trials, seed, threads=1)
    if isinstance(game, montecarlo.RasterGame):
        # A raster errs by seeing nothing, never by naming a wrong cell.
        return _totals(dataclasses.replace(queries, wrong=0), missed=queries.wrong)
    return _totals(queries)


def _play_planned(
    rig: Rig,
    alpha: float,
    position: Position | None,
    seed: int,
    trials: range,
    cancel: Event | None,
) -> Totals:
    cuts = cuts_for(rig, alpha)
    cell = [-1] * rig.dims
    if position is not None:
        cell = list(map(montecarlo.cell_holding, position, cuts.cells))
    queries = Histogram()
    for start in trials[::_PLANNED_BATCH]:
        counts = np.empty(min(_PLANNED_BATCH, trials.stop - start), dtype=np.int64)
        wrong = cuts.cutter.play(
            three_axes(cuts.cells), three_axes(cell, 0), alpha, seed, start, counts
        )
        queries += Histogram.of(counts, wrong)
    return _totals(queries)
