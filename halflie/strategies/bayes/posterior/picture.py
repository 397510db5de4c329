"""The maps and the candidate test as one distribution, for those who draw it."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ....core.block import Box, Floats
from ....evidence.mesh import pixelated
from .grid import Grid
from .likelihood_map import LikelihoodMap
from .numerics import TINY
from .report import CandidateReport

# These shape only what is drawn, never the search. The focus leaves out this much on each side.
_TAIL = 1e-3
# A tested spot is drawn out to 4.5 standard deviations, which leaves out 7e-6 on each axis, on
# cells of 0.36 of one.
_SPOT_REACH = 4.5
_SPOT_CELLS = 25
# A layer with less probability than this is not worth binning.
_INVISIBLE = 1e-12


class Layer(NamedTuple):
    """Cells whose probability is `scale` times `weights`, apart from a `hole` that a finer has.

    `total` and `surprise` are the sums of the weights and of each times its logarithm.
    """

    grid: Grid
    weights: Floats
    hole: Box | None
    total: float
    surprise: float
    scale: float = 1.0


def layers(maps: Sequence[LikelihoodMap], report: CandidateReport | None) -> list[Layer]:
    """A layer for each map and one for the reported spot, whose probabilities add up to 1."""
    holes = [*(finer.grid.box for finer in maps[1:]), None]
    found = [_map_layer(*pair) for pair in zip(maps, holes, strict=True)]
    if not sum(layer.total for layer in found) > 0:
        # Every cell is ruled out, so none is likelier than another.
        one = (1,) * len(maps[0].grid.cells)
        found = [Layer(Grid(maps[0].grid.box, np.array(one)), np.ones(one), None, 1.0, 0.0)]
    real = report.real if report else 0.0
    scale = (1 - real) / sum(layer.total for layer in found)
    found = [layer._replace(scale=scale) for layer in found]
    return [*found, _spot_layer(report, maps[0].grid.box)] if report else found


def _surprise(weights: Floats) -> float:
    return float((weights * np.log(weights + TINY)).sum())


def _map_layer(likelihoods: LikelihoodMap, hole: Box | None) -> Layer:
    weights, total, surprise = (
        likelihoods.weights(),
        likelihoods.total,
        likelihoods.evidence.surprise(),
    )
    if hole is not None:
        inside = weights[likelihoods.grid.span(hole)]
        total, surprise = max(total - float(inside.sum()), 0), surprise - _surprise(inside)
    return Layer(likelihoods.grid, weights, hole, total, surprise)


def _spot_layer(report: CandidateReport, field: Box) -> Layer:
    at, spread = report.position, report.uncertainty
    grid = Grid(Box(at, at).grown(_SPOT_REACH * spread, field), np.full(len(at), _SPOT_CELLS))
    centres = (grid.edges(axis)[1:] - grid.pitch[axis] / 2 for axis in range(len(at)))
    bells = [np.exp(-0.5 * ((x - at[axis]) / spread[axis]) ** 2) for axis, x in enumerate(centres)]
    weights = reduce(np.multiply.outer, [bell / bell.sum() for bell in bells])
    return Layer(grid, weights, None, 1.0, _surprise(weights), report.real)


def bits(parts: Sequence[Layer], field: Box) -> float:
    """The divergence of the layers from a flat prior over `field`."""
    nats = 0.0
    for part in parts:
        if part.scale > 0:
            cell_share = float(np.prod(part.grid.pitch / field.width))
            nats += part.scale * (part.surprise + part.total * math.log(part.scale / cell_share))
    return max(nats / math.log(2), 0.0)


def density(parts: Sequence[Layer], box: Box, shape: tuple[int, ...]) -> Floats:
    """The probability in each pixel of `box`, summed over the layers."""
    image = np.zeros(shape)
    for part in parts:
        if part.scale * part.total < _INVISIBLE:
            continue
        span = part.grid.span(box)
        drawn = _binned(part.grid.part(span), part.weights[span], box, shape)
        if part.hole is not None:
            span = part.grid.span(part.hole)
            drawn -= _binned(part.grid.part(span), part.weights[span], box, shape)
        image += part.scale * np.maximum(drawn, 0)
    return image


def _binned(grid: Grid, weights: Floats, box: Box, shape: tuple[int, ...]) -> Floats:
    """The weight in each pixel of `box`."""
    # The kernel's layout has the last axis outermost, which is the quickest to sum first.
    edges = [grid.edges(axis) for axis in reversed(range(len(shape)))]
    return pixelated(weights.T, edges, Box(box.lo[::-1], box.hi[::-1]), shape[::-1]).T


def focus(parts: Sequence[Layer], field: Box) -> Box:
    """The box that holds all but the tails of every layer that matters."""
    heavy = [part for part in parts if part.scale * part.total > _TAIL / 4] or parts
    lo, hi = field.hi.copy(), field.lo.copy()
    for part in heavy:
        for axis, cells in enumerate(part.grid.cells.tolist()):
            shape = tuple(cells if other == axis else 1 for other in range(len(lo)))
            below = density([part], part.grid.box, shape).ravel().cumsum()
            tail = min(_TAIL, below[-1] / 4)
            first, last = below.searchsorted([tail, below[-1] - tail]).clip(0, cells - 1)
            edges = part.grid.edges(axis)
            lo[axis], hi[axis] = min(lo[axis], edges[first]), max(hi[axis], edges[last + 1])
    return Box(lo, hi)
