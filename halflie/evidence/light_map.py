"""Where the light went and where the counts came from, over the whole field."""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..core import optics
from ..core.block import Counts, Exposures, Floats
from ..core.rig import Rig

# On a side. A judgement: enough for a picture, and quick to blur for each frame.
_PIXELS = 240
# A pixel shows no rate if its blurred gate is under this share of the shortest. A judgement,
# which keeps the far tails of the blur from showing as measured.
_LEAST_GATE_SHARE = 0.02


class LightMap:
    """Sums over a grid on x and y. Arrays are indexed [x, y], with one pixel in y on a line."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._axes = min(rig.dims, 2)
        self._shape = (_PIXELS, _PIXELS if self._axes == 2 else 1)
        self._pixel = rig.field.width[: self._axes] / _PIXELS
        # Each window adds to its four corners, and running sums fill it in when a map is wanted.
        self._corners = np.zeros((self._shape[0] + 1, self._shape[1] + 1))
        self._gate_s = np.zeros(self._shape)
        self._counts = np.zeros(self._shape)

    def add(self, record: Exposures) -> None:
        """Add a block's light, and its counts too if the beam is a bare spot."""
        rig, block = self._rig, record.block
        (x0, y0), (x1, y1) = self._indices(block.lo, np.floor), self._indices(block.hi, np.ceil)
        x1, y1 = np.maximum(x1, x0 + 1), np.maximum(y1, y0 + 1)
        if rig.is_game:
            weight = np.ones(len(block))
        else:
            spots = optics.lit_spots(rig, block)
            spot_pixels = np.prod(rig.sigma[: self._axes] * np.sqrt(2 * np.pi) / self._pixel)
            light_spot_s = block.gate_s * optics.intensity(rig, spots) * spots
            weight = light_spot_s * spot_pixels / ((x1 - x0) * (y1 - y0))
        corners, stride = self._corners.reshape(-1), self._corners.shape[1]
        for x, y, sign in ((x0, y0, 1), (x1, y0, -1), (x0, y1, -1), (x1, y1, 1)):
            np.add.at(corners, x * stride + y, sign * weight)
        if rig.sizable_axes == 0:
            pixels = x0 * self._shape[1] + y0
            np.add.at(self._gate_s.reshape(-1), pixels, block.gate_s)
            np.add.at(self._counts.reshape(-1), pixels, record.counts.astype(float))

    def dose(self) -> Floats:
        """Seconds of the full focused beam on each pixel; in the paper's game, queries."""
        filled = self._corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1]
        return self._blurred(np.maximum(filled, 0))

    def rate_cps(self) -> Floats:
        """The count rate of point exposures round each pixel, and nan where there were none."""
        gate_s = self._blurred(self._gate_s)
        lit = gate_s > _LEAST_GATE_SHARE * self._rig.min_gate_s
        rate_cps: Floats = np.divide(
            self._blurred(self._counts), gate_s, out=np.full(self._shape, np.nan), where=lit
        )
        return rate_cps

    def _indices(self, edges: Floats, rounding: np.ufunc) -> tuple[Counts, Counts]:
        last = _PIXELS - (rounding is np.floor)
        field_lo = self._rig.field.lo
        x, *y = (
            rounding((edges[:, axis] - field_lo[axis]) / pixel).clip(0, last).astype(np.int64)
            for axis, pixel in enumerate(self._pixel)
        )
        return x, y[0] if y else np.zeros_like(x)

    def _blurred(self, image: Floats) -> Floats:
        if self._rig.is_game:
            return image
        sigma = np.zeros(2)
        # Never under a pixel, or the lattice of exposures beats against the grid.
        sigma[: self._axes] = np.maximum(self._rig.sigma[: self._axes] / self._pixel, 1)
        return np.asarray(gaussian_filter(image, sigma, truncate=3))
