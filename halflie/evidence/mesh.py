"""A function over a box, constant on the cells of a mesh that is refined only where needed."""

import math
from typing import NamedTuple

import numpy as np

from .._kernels import _mesh
from ..core.block import Box, Floats
from ..core.errors import InputError

# This far from its edge a blurred window is flat, to exp(-5 ** 2 / 2) = 4e-6 of its height.
REACH_SIGMAS = 5.0
# Bounds the memory, at 160 MB for each array.
_MAX_CELLS = 20e6
# Half a cell from a point exposure, an emitter then gives 61% of its peak. A judgement: any
# coarser, and cells' centres no longer stand for them.
_COARSEST_PITCH_SIGMAS = 2.0


def pitch_sigmas_for(span_sigmas: Floats, wanted: float) -> float:
    """The `wanted` pitch, or the coarser one that keeps a mesh over this span within memory."""
    pitch = max(wanted, float(np.prod(span_sigmas) / _MAX_CELLS) ** (1 / len(span_sigmas)))
    if pitch > _COARSEST_PITCH_SIGMAS:
        raise InputError(
            f"The field is {span_sigmas.max():,.0f} PSF sigmas across, which is too large to "
            "keep track of; search a region of it."
        )
    return pitch


def rebinned(mass: Floats, edges: list[Floats], cuts: list[Floats]) -> Floats:
    """The mass of cells with `edges` on each axis, shared out among cells with `cuts`."""
    mass = np.ascontiguousarray(mass, dtype=np.float64)
    for old, new in zip(edges, cuts, strict=True):
        mass = _mesh.rebin(mass.reshape(len(old) - 1, -1), old, new)
    return mass.reshape([len(new) - 1 for new in cuts])


def pixelated(mass: Floats, edges: list[Floats], box: Box, shape: tuple[int, ...]) -> Floats:
    """The mass of cells with `edges` in each pixel of a regular grid over `box`."""
    # Offsets from the box keep their digits where positions near 1 would not.
    offsets = [each - lo for each, lo in zip(edges, box.lo, strict=True)]
    cuts = [np.linspace(0, width, n + 1) for width, n in zip(box.width, shape, strict=True)]
    return rebinned(mass, offsets, cuts)


class Distribution(NamedTuple):
    """`mass` is each cell's probability, `log_mean` the log of the weight's mean over the box."""

    mass: Floats
    log_mean: float
    bits: float


class Mesh:
    """`values` has one axis for each of `edges`, and starts as a single cell of 0."""

    def __init__(self, box: Box) -> None:
        self.edges = [np.array([lo, hi]) for lo, hi in zip(*box, strict=True)]
        self.values: Floats = np.zeros((1,) * len(self.edges))
        self._padded_edges: Floats | None = None

    @property
    def box(self) -> Box:
        """The extent of all the cells."""
        return Box.of([each[0] for each in self.edges], [each[-1] for each in self.edges])

    def centres(self, axis: int) -> Floats:
        """The middle of each cell along one axis."""
        return np.asarray(self.edges[axis][:-1] + np.diff(self.edges[axis]) / 2)

    def split(self, axis: int, cuts: Floats) -> None:
        """Make edges of the `cuts` that lie inside. The function does not change."""
        old = self.edges[axis]
        inside = cuts[(cuts > old[0]) & (cuts < old[-1])]
        fresh = inside[old[old.searchsorted(inside)] != inside]
        if len(fresh):
            new = np.union1d(old, fresh)
            self.values = self.values.take(old.searchsorted(new[:-1], side="right") - 1, axis)
            self.edges[axis], self._padded_edges = new, None

    def crop(self, box: Box) -> None:
        """Keep only `box`, which must overlap the mesh."""
        for axis, (lo, hi) in enumerate(zip(*box, strict=True)):
            self.split(axis, np.array([lo, hi]))
            kept = np.flatnonzero((self.edges[axis] >= lo) & (self.edges[axis] <= hi))
            self.values = self.values.take(kept[:-1], axis)
            self.edges[axis], self._padded_edges = self.edges[axis][kept], None

    def add_sharp(self, lo: Floats, hi: Floats, amount: Floats) -> None:
        """Add `amount` inside each top-hat window, exactly."""
        for axis in range(len(self.edges)):
            self.split(axis, np.concatenate([lo[:, axis], hi[:, axis]]))
        _mesh.add_sharp(*self._padded(), lo, hi, amount)

    def resolve(self, lo: Floats, hi: Floats, sigma: Floats, pitch: Floats) -> None:
        """Cut cells down to `pitch` wherever one of these blurred windows is not flat."""
        for axis, edges in enumerate(self.edges):
            cells = math.ceil((edges[-1] - edges[0]) / pitch[axis])
            if len(edges) > cells:
                continue
            step = (edges[-1] - edges[0]) / cells
            reach = math.ceil(REACH_SIGMAS * sigma[axis] / step) + 1
            sides = np.concatenate([lo[:, axis], hi[:, axis]])
            nearest = np.unique(np.rint((sides - edges[0]) / step))
            lines = (nearest[:, np.newaxis] + np.arange(-reach, reach + 1)).ravel()
            self.split(axis, edges[0] + step * lines[(lines > 0) & (lines < cells)])

    def add_blurred(
        self,
        lo: Floats,
        hi: Floats,
        sigma: Floats,
        amount: Floats,
        counts: Floats | None = None,
        contrast: Floats | None = None,
    ) -> None:
        """Add `amount g + counts log(1 + contrast g)` for each window, at the cells' centres."""
        if counts is None or contrast is None:
            counts = contrast = np.zeros(len(amount))
        _mesh.add_blurred(*self._padded(), sigma, lo, hi, amount, counts, contrast)

    def distribution(self) -> Distribution:
        """The distribution whose log density, up to a constant, is this function."""
        mass, log_integral, mean_log = _mesh.normalise(*self._padded())
        log_mean = log_integral - sum(math.log(each[-1] - each[0]) for each in self.edges)
        bits = (mean_log - log_mean) / math.log(2) if math.isfinite(log_mean) else 0.0
        return Distribution(mass.reshape(self.values.shape), log_mean, max(bits, 0.0))

    def share_inside(self, axis: int, lo: float, hi: float) -> Floats:
        """How much of each cell's width on `axis` lies in [lo, hi]."""
        edges = self.edges[axis]
        return np.asarray(np.diff(np.minimum(np.maximum(edges, lo), hi)) / np.diff(edges))

    def mass_inside(self, mass: Floats, box: Box) -> float:
        """The mass in a box, with cells that it cuts shared by volume."""
        return float(self.mass_between(mass, list(np.array(box).T.copy())).item())

    def mass_between(self, mass: Floats, cuts: list[Floats]) -> Floats:
        """The mass in each cell of a coarser grid, whose edges on each axis are `cuts`."""
        return rebinned(mass, self.edges, cuts)

    def resample(self, mass: Floats, box: Box, shape: tuple[int, ...]) -> Floats:
        """The mass in each pixel of a regular grid over `box`."""
        return pixelated(mass, self.edges, box, shape)

    def highest_near(self, axes: list[Floats]) -> Floats:
        """For each point of a product grid, the highest value in the cells that it is nearest."""
        values = self.values
        for axis, (edges, at) in enumerate(zip(self.edges, axes, strict=True)):
            starts = edges.searchsorted((at[:-1] + at[1:]) / 2, side="right") - 1
            values = np.maximum.reduceat(values, np.append(0, starts), axis)
        return values

    def marginal(self, mass: Floats, axis: int) -> Floats:
        """The mass summed over every axis but this one."""
        return np.asarray(mass.sum(axis=tuple(set(range(mass.ndim)) - {axis})))

    def bounding_box(self, mass: Floats, tail: float) -> Box:
        """The cells that are left when up to `tail` of the mass is cut from each side."""
        lo, hi = [], []
        for axis, edges in enumerate(self.edges):
            marginal = self.marginal(mass, axis)
            lo.append(edges[np.argmax(marginal.cumsum() > tail)])
            hi.append(edges[-1 - np.argmax(marginal[::-1].cumsum() > tail)])
        return Box.of(lo, hi)

    def _padded(self) -> tuple[Floats, Floats]:
        pad = 3 - len(self.edges)
        if self._padded_edges is None:
            self._padded_edges = np.zeros((3, max(map(len, self.edges))))
            self._padded_edges[:pad, 1] = 1
            for axis, edges in enumerate(self.edges):
                self._padded_edges[pad + axis, : len(edges)] = edges
        return self.values.reshape((1,) * pad + self.values.shape), self._padded_edges
