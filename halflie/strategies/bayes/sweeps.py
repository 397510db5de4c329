"""The window, the gate and the way of moving that teach the most for what they cost."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ...core.block import MAX_BLOCK_S, Block, Box, Floats
from ...core.optics import intensity, lit_spots
from ...core.rig import Beam, Rig
from ...motion import move_s, turn_s
from ..base import Cost
from .posterior.grid import MOST_CELLS, WIDTH_DECIMALS, Grid, Width, field_grid, zoomed_width
from .rounds import look_cost

# Sweeps of the bare spot this far apart hardly light the same place twice.
_SPOT_SIGMAS = 3.4
_WIDTH_STEP = 2**0.25
_ASPECTS = (1, 4, 16, 64)
_GATE_MULTIPLES = np.unique(np.round(1.3 ** np.arange(80)))
# The share of the places in a pass that background alone makes worth a second visit.
_FALSE_ALARMS = 0.1
_TRIP_PLACES = 2.5
_ZOOMED_WINDOWS = 6
_EDGE_SIGMAS = np.linspace(-2.75, 3.25, 13)


@dataclass(frozen=True)
class SweepSettings:
    """How a screen is swept. It `glides` in free steps, or else hops from window to window.

    `nats_per_s` is how fast a window on an empty place rules it out. `sweep` is the cost of
    finding a candidate, and `dose_s` what the emitter takes meanwhile.
    """

    width: Width
    stride: tuple[int, ...]
    gate_s: float
    glides: bool
    nats_per_s: float
    sweep: Cost
    dose_s: float


@lru_cache(maxsize=256)
def best_pace(
    rig: Rig, background_cps: float, dose_weight: float, widest_um: float
) -> SweepSettings:
    """The pace at which to screen the whole field, with no window wider than `widest_um`."""

    def cost_s(pace: SweepSettings) -> float:
        return whole_cost(rig, pace, dose_weight).time_s + dose_weight * pace.dose_s

    grids = [(width, field_grid(rig, width)) for width in _widths(rig, widest_um)]
    fitting = [pair for pair in grids if pair[1].size <= MOST_CELLS] or grids[:1]
    return min((pace_on(rig, grid, width, background_cps) for width, grid in fitting), key=cost_s)


@lru_cache(maxsize=256)
def zoom_pace(
    rig: Rig, width: Width, pitch: tuple[float, ...], background_cps: float
) -> SweepSettings:
    """The pace on a part of the field a few windows across, cut into cells of `pitch`."""
    cells = np.ceil(_ZOOMED_WINDOWS * np.hypot(width, rig.sigma) / pitch).astype(np.int64)
    return pace_on(rig, Grid(Box.of(0 * cells, cells * pitch), cells), width, background_cps)


@lru_cache(maxsize=256)
def whole_cost(rig: Rig, pace: SweepSettings, dose_weight: float) -> Cost:
    """The mean cost of a search that starts at `pace`: its sweep, its zooms and its look."""
    queries, time_s = look_cost(rig, pace.width, dose_weight)
    hops = 1 if pace.glides else _ZOOMED_WINDOWS**rig.sizable_axes
    zoom_s = 2.5 * rig.block_s + hops * rig.move_s + 6 / pace.nats_per_s
    width: Width | None = pace.width
    while width is not None and any(width):
        width = zoomed_width(rig, width)
        time_s += rig.resize_s + (zoom_s if width else 0)
    return Cost(float(queries + pace.sweep.queries), float(time_s + pace.sweep.time_s))


def _widths(rig: Rig, widest_um: float) -> Iterator[Width]:
    yield (0.0,) * rig.dims
    sizable = rig.sizable_axes
    if not sizable:
        return
    limits = np.minimum(rig.field.width[:sizable], min(rig.max_width_um, widest_um))
    if rig.beam is Beam.SQUARE:
        limits[:] = limits.min()
    # Rounding must never take a window beyond the field.
    limits = np.floor(limits * 10**WIDTH_DECIMALS) / 10**WIDTH_DECIMALS
    side = 3 * float(rig.sigma[0])
    while side <= limits.max() * _WIDTH_STEP:
        for aspect in _ASPECTS if rig.beam is Beam.RECTANGLE and sizable == 2 else (1,):
            # A line swept sideways covers the field sooner than a square of the same area.
            sides = np.minimum([side / aspect, side][-sizable:], limits).round(WIDTH_DECIMALS)
            if sides.min() >= min(rig.sigma[0], limits.min()):
                yield (*sides.tolist(), *(0.0,) * (rig.dims - sizable))
        side *= _WIDTH_STEP


def _profile(width: float, sigma: float) -> tuple[Floats, Floats]:
    """A few gains of a window along one axis, and the length over which each holds."""
    offsets = width / 2 + sigma * _EDGE_SIGMAS
    cuts = np.concatenate([[0], offsets[offsets > 0]])
    middles = ((cuts[1:] + cuts[:-1]) / (2 * math.sqrt(2) * sigma)).tolist()
    half = max(width / (2 * math.sqrt(2) * sigma), 1e-3)
    gains = [(math.erf(half - x) + math.erf(half + x)) / (2 * math.erf(half)) for x in middles]
    return np.array(gains), 2 * np.diff(cuts)


def pace_on(rig: Rig, grid: Grid, width: Width, background_cps: float) -> SweepSettings:
    """The gate and the way of moving that find an emitter soonest with this window."""
    sides = np.array(width)
    window = Block.of([0 * sides], [sides], 1.0)
    spots = lit_spots(rig, window)
    share = float(intensity(rig, spots)[0])
    peak_cps = share * rig.signal_cps
    empty_cps = max(rig.dark_cps + share * float(spots[0]) * background_cps, 1e-3 * peak_cps)
    gains, lengths = zip(*map(_profile, width, rig.sigma.tolist()), strict=True)
    cps = peak_cps * reduce(np.multiply.outer, gains)
    nats_per_s = cps - empty_cps * np.log1p(cps / empty_cps)
    swept = float((nats_per_s * reduce(np.multiply.outer, lengths)).sum() / grid.box.width.prod())
    # The emitter is lit until its evidence outweighs all the other places.
    footprint = np.hypot(sides, _SPOT_SIGMAS * rig.sigma)
    places = float(np.maximum(grid.box.width / footprint, 1).prod())
    learnt_per_s = (peak_cps + empty_cps) * math.log1p(peak_cps / empty_cps) - peak_cps
    dose_s = (math.log(places) + 2) * share / max(learnt_per_s, 1e-300)

    hop = np.maximum(np.floor(footprint / grid.pitch + 1e-9), 1)
    free_cells = math.floor(rig.free_move_um / grid.pitch[0] + 1e-9)
    glide = np.array([min(max(free_cells, 1), hop[0]), *hop[1:]])
    ways = [(hop, False)]
    if free_cells or (width[0] and rig.free_move_um > grid.pitch[0] / 100):
        ways.append((glide, True))
    gates_s = rig.min_gate_s * _GATE_MULTIPLES
    gates_s = gates_s[: max(int(gates_s.searchsorted(MAX_BLOCK_S / 2)), 1)]
    paces = []
    for stride, glides in ways:
        queries, times_s = _sweep_costs(rig, grid, stride, glides, gates_s, swept, places)
        best = int(times_s.argmin())
        sweep = Cost(float(queries[best]), float(times_s[best]))
        strides, gate_s = tuple(map(int, stride)), float(gates_s[best])
        paces.append(
            SweepSettings(width, strides, gate_s, glides, float(nats_per_s.max()), sweep, dose_s)
        )
    return min(reversed(paces), key=lambda pace: pace.sweep.time_s)


def _sweep_costs(
    rig: Rig, grid: Grid, stride: Floats, glides: bool, gates_s: Floats, swept: float, places: float
) -> tuple[Floats, Floats]:
    """The mean queries and time until the emitter stands out, for each gate.

    `swept` is the nats that a second of light takes from the whole field, on average.
    """
    steps, counts = stride * grid.pitch, np.maximum(grid.cells / stride, 1)
    lines, along = float(counts[1:].prod()), float(counts[0])
    across = float(steps[min(1, rig.dims - 1)])
    trip = _TRIP_PLACES * (float(grid.box.width.prod()) / places) ** (1 / rig.dims)
    line_s, trip_s = (np.full_like(gates_s, move_s(rig, d) + turn_s(rig)) for d in (across, trip))
    if glides:
        along *= math.ceil(steps[0] / rig.free_move_um - 1e-9)
        if not turn_s(rig):
            line_s = np.minimum(line_s, across / rig.free_move_um * gates_s)
            trip_s = np.minimum(trip_s, trip / rig.free_move_um * gates_s)
    else:
        line_s = line_s + along * (move_s(rig, float(steps[0])) + turn_s(rig))
    nats = np.maximum(swept * gates_s * lines * along, 1e-12)
    pass_s = lines * (along * gates_s + line_s) + _FALSE_ALARMS * places * trip_s
    passes = -1 / np.expm1(-nats) - 0.5
    time_s = pass_s * passes
    # A block's length balances its latency against the delay in following up what it saw.
    blocks_s = 2 * np.sqrt(time_s * rig.block_s) + rig.block_s * (1 + time_s / MAX_BLOCK_S / 2)
    return lines * along * passes, time_s + blocks_s
