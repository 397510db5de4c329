"""What a study of the paper's game should come to."""

import json
import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .. import theory
from ..core.block import Floats
from ..core.cells import cells_per_axis
from ..core.rig import Rig
from ..run.plan import Plan
from ..strategies.planned.cuts import cuts_for
from ..strategies.planned.distribution import planned_cdf
from .game import chosen_strategy, fixed_position, is_plain_game


class Exact(NamedTuple):
    """The mean queries, and the share of searches that end without the emitter's box.

    `cdf` gives the share of searches that take at most each of these whole numbers of queries.
    """

    mean: float
    error_rate: float
    cdf: Callable[[Floats], Floats] | None


def floor_of(rig: Rig) -> float | None:
    """The mean queries that no strategy that is never wrong can beat, in the paper's game."""
    if rig.alpha is None:
        return None
    shares = rig.precision / rig.field.width
    return sum(theory.floor_queries(rig.alpha, share) for share in shares.tolist() if share < 1)


def exact_of(plan: Plan) -> Exact | None:
    """The exact figures, where the plan is the plain game with its emitter placed at random."""
    if plan.rig.alpha is None or not is_plain_game(plan) or fixed_position(plan) is not None:
        return None
    options = json.dumps(dict(plan.options), default=int)
    return _exact(plan.rig, plan.rig.alpha, plan.strategy, options)


@lru_cache(maxsize=4096)
def _exact(rig: Rig, alpha: float, strategy: str, options_json: str) -> Exact | None:
    name, options = chosen_strategy(Plan(rig, strategy, json.loads(options_json)))
    if name == "qsection":
        queries = theory.QueryDistribution(options["q"], alpha, rig.precision, rig.dims)
        return Exact(queries.mean, 0.0, queries.cdf)
    if name == "planned":
        mean = cuts_for(rig, alpha).mean_queries
        return Exact(mean, 0.0, lambda queries: planned_cdf(cuts_for(rig, alpha), queries))
    if name == "bisect":
        mean, error_rate = theory.bisect_cost(alpha, rig.precision, options["dwell"], rig.dims)
        return Exact(mean, error_rate, partial(_step, mean) if options["dwell"] == 1 else None)
    if name == "raster":
        endings = (options.get(flag, False) for flag in ("stop_early", "verify"))
        return _raster(rig, alpha, options["dwell"], *endings)
    return None


def _raster(rig: Rig, alpha: float, dwell: int, stop_early: bool, verify: bool) -> Exact:
    stop_early = stop_early or verify
    mean, missed = theory.raster_cost(alpha, rig.precision, dwell, rig.dims, stop_early=stop_early)
    if not stop_early:
        return Exact(mean, missed, partial(_step, mean))
    cells = float(math.prod(cells_per_axis(rig)))

    def cdf(queries: Floats) -> Floats:
        passes, in_pass = np.divmod(np.maximum(queries, 0), cells * dwell)
        cells_done, in_cell = np.divmod(in_pass, dwell)
        seen = (cells_done * (1 - missed) + 1 - alpha**in_cell) / cells
        unseen = missed**passes if verify else passes == 0
        return np.asarray(1 - unseen * (1 - seen))

    return Exact(mean / (1 - missed), 0.0, cdf) if verify else Exact(mean, missed, cdf)


def _step(at: float, queries: Floats) -> Floats:
    return np.asarray(queries >= at, dtype=np.float64)
