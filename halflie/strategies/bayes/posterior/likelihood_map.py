"""The evidence that windows of one width give on each cell of a grid."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._kernels._likelihood_map import Axis, Evidence
from ....core.block import Box, Floats
from ....core.errors import InputError
from ....core.rig import Rig
from .. import tuning
from .grid import MOST_CELLS, Grid, Width, wanted_pitch
from .numerics import TINY

# Log ratios are cut here, as in the kernel: exp overflows at 709, and sums need room too.
_LOG_CEILING = 600


@lru_cache(maxsize=16)
def _cell_indices(shape: tuple[int, ...]) -> Floats:
    """A row for each cell."""
    return np.indices(shape, np.float64).reshape(len(shape), -1).T


class LikelihoodMap:
    """Weights are prior probability times likelihood ratio, so all maps share one scale."""

    def __init__(
        self, rig: Rig, grid: Grid, width: Width, prior: NDArray[Any], background_cps: float
    ) -> None:
        if grid.size > MOST_CELLS:
            raise InputError(
                f"The field is {grid.box.width.max():,.0f} µm across, which is too large to keep "
                "track of with this beam; search a region of it."
            )
        self.rig, self.grid, self.width = rig, grid, width
        self._log_floor = math.log(1 - rig.confidence) - tuning.FLOOR_NATS
        # Plain numbers, because a search makes several maps and NumPy is slow on so few.
        lo, pitch, cells, sigma = (
            each.tolist() for each in (grid.box.lo, grid.pitch, grid.cells, rig.sigma)
        )
        self._tile_cells: list[int] = []
        self._reach_cells: list[int] = []
        for side, sd, step in zip(width, sigma, pitch, strict=True):
            tile = max(tuning.TILE_SIGMAS * sd, tuning.TILE_WINDOWS * side)
            self._tile_cells.append(max(round(tile / step), 1))
            reach = tuning.PLACE_WINDOWS * side + tuning.PLACE_SIGMAS * sd
            self._reach_cells.append(math.ceil(reach / step))
        axes = zip(lo, pitch, cells, sigma, self._tile_cells, strict=True)
        floor_cps = tuning.LEAST_BACKGROUND_SHARE * rig.signal_cps
        self.evidence = Evidence(
            [Axis(*axis) for axis in axes],
            prior.T,
            signal_cps=rig.signal_cps,
            dim_share=tuning.DIM_SHARE,
            dim_worth=tuning.DIM_ODDS,
            dark_cps=rig.dark_cps,
            headroom=rig.headroom_spots,
            log_floor=self._log_floor,
            background_cps=background_cps,
            background_spot_s=tuning.BACKGROUND_PHOTONS / max(background_cps, floor_cps),
        )
        self._prior, self._stated, self._dim, self._weight = (
            self._cells_of(getattr(self.evidence, name))
            for name in ("prior", "stated", "dim", "weight")
        )

    def _cells_of(self, layer: NDArray[Any]) -> NDArray[Any]:
        """A view of one of the kernel's padded [z, y, x] layers, indexed as the grid is."""
        return np.asarray(layer[(0,) * (3 - self.rig.dims)].T[: self.grid.cells[0]])

    def _touch(self, span: tuple[slice, ...]) -> None:
        padded = [slice(0, 1)] * (3 - len(span)) + list(span[::-1])
        self.evidence.touch([each.start for each in padded], [each.stop - 1 for each in padded])

    @property
    def total(self) -> float:
        """The weight of all the cells: the odds on an emitter here against an empty field."""
        return self.evidence.sums()[0]

    def weights(self) -> Floats:
        """Each cell's weight, up to date. It is a view of the kernel's array."""
        self.evidence.sums()
        return self._weight

    def weight_in(self, box: Box) -> float:
        """The weight of every cell that `box` overlaps."""
        return float(self.weights()[self.grid.span(box)].sum())

    def _near_peak(self) -> tuple[slice, ...]:
        axes = zip(self.evidence.peak()[::-1], self._reach_cells, strict=False)
        return tuple(slice(max(cell - reach, 0), cell + reach + 1) for cell, reach in axes)

    def candidate_weight(self) -> float:
        """The weight of the likeliest place, which is about a window across."""
        return float(self._weight[self._near_peak()].sum())

    def candidate(self) -> Box:
        """The part of the likeliest place that could hold the emitter."""
        near = self._near_peak()
        weights = self._weight[near]
        likely = np.nonzero(weights >= tuning.LIKELY_SHARE * weights.max())
        span = tuple(
            slice(each.start + int(at.min()), each.start + int(at.max()) + 1)
            for each, at in zip(near, likely, strict=True)
        )
        return self.grid.part(span).box

    def locate(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the position, within the likeliest place."""
        near = self._near_peak()
        weights = self._weight[near]
        cells = _cell_indices(weights.shape)
        shares = weights.ravel() / (weights.sum() + TINY)
        mean = shares @ cells
        # A position anywhere in its cell adds a variance of 1 / 12.
        spread = np.sqrt(shares @ (cells - mean) ** 2 + 1 / 12)
        mean += [each.start + 0.5 for each in near]
        return self.grid.box.lo + mean * self.grid.pitch, spread * self.grid.pitch

    def zoomed(self, width: Width, beyond: float) -> "LikelihoodMap":
        """A map of narrower windows over the candidate, which starts from what is known."""
        rig = self.rig
        margin = np.maximum(width, tuning.ZOOM_MARGIN_SIGMAS * rig.sigma)
        box = self.candidate().grown(margin, self.grid.box)
        self.limit(box, tuning.MOST_INHERITED_ODDS, beyond)
        span = self.grid.span(box)
        part = self.grid.part(span)
        splits = np.maximum((part.pitch / wanted_pitch(rig, width)).round(), 1).astype(np.int64)

        def split(layer: NDArray[Any]) -> NDArray[Any]:
            layer = layer[span]
            for axis, parts in enumerate(splits.tolist()):
                layer = layer.repeat(parts, axis)
            return layer

        finer = LikelihoodMap(
            rig,
            Grid(part.box, part.cells * splits),
            width,
            split(self._prior) / splits.prod(),
            self.evidence.background_cps,
        )
        finer._stated[...], finer._dim[...] = split(self._stated), split(self._dim)
        finer.evidence.dim_worth = self.evidence.dim_worth
        finer.evidence.sources = self.evidence.sources
        return finer

    def absorb(self, finer: "LikelihoodMap") -> None:
        """Take back the region of a zoomed map, with all that was learnt there."""
        span = self.grid.span(finer.grid.box)
        coarse = self._prior[span].shape
        shape = [n for pair in zip(coarse, finer.grid.cells // coarse, strict=True) for n in pair]
        within = tuple(range(1, len(shape), 2))
        prior = finer._prior.reshape(shape).astype(np.float64)
        summed = prior.sum(axis=within)
        self._prior[span] = summed
        for own, logs in ((self._stated, finer._stated), (self._dim, finer._dim)):
            ratios = np.exp(np.minimum(logs, _LOG_CEILING), dtype=np.float64).reshape(shape)
            mean = (prior * ratios).sum(axis=within) / (summed + TINY)
            shining = np.log(np.maximum(mean, math.exp(self._log_floor)))
            own[span] = np.maximum(shining, own[span] + math.log(tuning.DARK_CHANCE))
        self._touch(span)

    def limit(self, box: Box, odds: float, beyond: float = 0.0) -> None:
        """Weaken `box` to at most `odds` times the weight of the rest, which includes `beyond`.

        Where the box outweighs the rest, its own weight is the measure, up to 1.
        """
        span = self.grid.span(box)
        inside = self.weight_in(box)
        rest = min(max(beyond + self.total - inside, inside), 1.0)
        if inside <= odds * rest:
            return
        nats = math.log(inside / (odds * rest))
        # Overwhelming evidence for one cell is no reason to forget its neighbours.
        spared = max(math.log(min(odds, 1.0) * rest), self._log_floor)
        for logs in (self._stated, self._dim):
            part = np.minimum(logs[span], _LOG_CEILING)
            logs[span] = np.maximum(part - nats, np.minimum(part, spared))
        self._touch(span)

    def rule_out(self, box: Box) -> None:
        """Take `box` out of the prior, so that no evidence can bring it back."""
        span = self.grid.span(box)
        self._prior[span] = 0
        self._touch(span)

    def set_dim_odds(self, odds: float) -> None:
        """Change the prior odds on a dim emitter. Its evidence is kept even while they are 0."""
        if self.evidence.dim_worth != odds:
            self.evidence.dim_worth = odds
            self._touch(self.grid.span(self.grid.box))

    def _tile(self, position: Floats) -> Floats:
        cell = [each.start for each in self.grid.span(Box(position, position))]
        tiles = self.evidence.tiles[(0,) * (3 - self.rig.dims)]
        index = np.floor_divide(cell, self._tile_cells)[::-1]
        index = np.minimum(index, np.array(tiles.shape[:-1]) - 1)
        return np.asarray(tiles[tuple(index)])

    def note_background(self, position: Floats, rate_cps: float, spot_s: float) -> None:
        """Take in a measurement of the empty specimen's rate near `position`."""
        self._tile(position)[...] += (spot_s, rate_cps * spot_s)

    def is_uneven(self) -> bool:
        """Whether the background varies between tiles by more than its shot noise."""
        spot_s, counts = self.evidence.tiles.reshape(-1, 2).T
        rate_cps = self.evidence.background_cps + self.rig.dark_cps
        expected = rate_cps * spot_s + TINY
        excess = counts - self.evidence.background_cps * spot_s
        # Each term has a mean of 0 under shot noise, and the cap keeps one emitter from deciding.
        terms = (excess**2 - excess - expected) / (1 + expected)
        variance = 2 * float(((expected / (1 + expected)) ** 2).sum())
        scatter = np.minimum(terms, tuning.MOST_TILE_SCATTER).sum()
        return bool(scatter > tuning.UNEVEN_SDS * math.sqrt(variance + tuning.LEAST_SCATTER_SD**2))
