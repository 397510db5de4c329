"""Point exposures of a small area, in PSF widths from an origin."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..core.block import Flags, Floats

# A normal distribution's standard deviation over its median absolute deviation.
SD_PER_MAD = 1.4826
# Narrow enough to keep the dip between two spots, wide enough to span a lattice's gaps: half the
# pitch of the coarsest.
SMOOTHING = 0.7
# A place with no exposure of this weight, which is 1.8 smoothing widths away, has no rate.
_LEAST_WEIGHT = 0.2
# A peak is sought this far round a given start. Half is flat, and double lets a bright edge draw
# the fit away: 9 of 32 spots were lost, not 2.
_START_RADIUS = 3.0
# Bounds the time and memory of weighing places against every exposure.
_MOST_PLACES = 400
# The usual rate is a little under the median, which spots raise. A judgement.
_USUAL_QUANTILE = 0.35
# A local maximum tops all within this radius, which takes in diagonal neighbours at a pitch of 1.4.
_PEAK_RADIUS = 2.1
# A spot's own slopes are traced along so many rays, in steps of at least this length, and end at a
# rise of so many standard errors and this share of its height. Halving or doubling any of them
# changes the outcome of two fits at most.
_RAYS, _RAY_STEP = 16, 0.8
_SIGNIFICANT_RISE, _MATERIAL_RISE = 3.0, 0.15
# Bounds the work on a wide patch.
_RAY_STEPS = 16
# The least that is kept for a fit. Half is flat, and double loses two more spots.
_LEAST_BASIN_RADIUS = 1.6


@dataclass(frozen=True, eq=False)
class Patch:
    """`at` has shape (n, dims), and `gate_s` and `counts` (n,)."""

    at: Floats
    gate_s: Floats
    counts: Floats

    @property
    def dims(self) -> int:
        """How many axes a position has."""
        return int(self.at.shape[1])

    def __getitem__(self, kept: Flags) -> "Patch":
        return Patch(self.at[kept], self.gate_s[kept], self.counts[kept])

    def weights(self, places: Floats, width: float = SMOOTHING) -> Floats:
        """A Gaussian weight for each place (row) and exposure (column)."""
        exponent = cdist(places, self.at, "sqeuclidean") * (-0.5 / width**2)
        # The floor avoids underflow, which is slow.
        return np.asarray(np.exp(np.maximum(exponent, -50)))

    def smoothed_cps(
        self, places: Floats, counts: Floats, width: float = SMOOTHING
    ) -> tuple[Floats, Floats]:
        """The local rate of `counts` at each place and its shot noise, or nan far from any data."""
        weights = self.weights(places, width)
        time_s = weights @ self.gate_s
        time_s[weights.max(axis=1) < _LEAST_WEIGHT] = np.nan
        return weights @ counts / time_s, np.sqrt(weights**2 @ self.counts + 1) / time_s

    def likeliest_peak(self, near: Floats | None = None) -> Floats:
        """The exposure with the most significant excess round it, favouring those `near`."""
        places = self.at
        if near is not None:
            distance = np.linalg.norm(places - near, axis=1)
            places = places[distance <= max(_START_RADIUS, distance.min())]
        if len(places) > _MOST_PLACES:
            excess = np.sqrt(self.counts) - np.sqrt(self._mean_cps() * self.gate_s)
            scores = excess if near is None else -distance[distance <= _START_RADIUS]
            places = places[np.argsort(-scores, kind="stable")[:_MOST_PLACES]]
        weights = self.weights(places, 1.0)
        time_s = weights @ self.gate_s
        rate_cps = weights @ self.counts / time_s
        # Taking off the noise keeps one photon in a brief exposure from winning.
        score = rate_cps - np.sqrt(weights**2 @ self.counts) / time_s
        if near is not None:
            score *= np.exp(-0.5 * np.sum((places - near) ** 2, axis=1) / _START_RADIUS**2)
        return np.array(places[np.argmax(score)])

    def peak_heights(self, places: Floats) -> Floats:
        """By how many standard errors each local maximum among `places` tops the usual rate.

        Other places get 0.
        """
        weights = self.weights(places, 1.0)
        time_s = weights @ self.gate_s
        rate_cps = weights @ self.counts / time_s
        usual_cps = np.quantile(rate_cps, _USUAL_QUANTILE)
        near = cdist(places, places) <= _PEAK_RADIUS
        is_peak = rate_cps >= np.where(near, rate_cps, 0).max(axis=1)
        # Square roots make Poisson noise the same at every rate.
        roots = 2 * (np.sqrt(rate_cps) - np.sqrt(usual_cps))
        return np.where(is_peak, roots * time_s / np.sqrt(weights**2 @ self.gate_s), 0.0)

    def basin(self, peak: Floats) -> Flags:
        """The exposures on the peak's own slopes: each ray ends where the rate climbs again.

        What lies beyond is a neighbour or a bright edge, and would drag the fit towards it.
        """
        offsets = self.at - peak
        radius = np.linalg.norm(offsets, axis=1)
        rays = directions(self.dims, _RAYS)
        steps = np.arange(0, radius.max() + _RAY_STEP, max(_RAY_STEP, radius.max() / _RAY_STEPS))
        places = peak + rays[:, None, :] * steps[None, :, None]
        rate, noise = self.smoothed_cps(places.reshape(-1, self.dims), self.counts)
        rate, noise = rate.reshape(len(rays), -1), noise.reshape(len(rays), -1)
        # An upper bound on the lowest rate so far, and a lower bound on the rate here.
        margin = noise * _SIGNIFICANT_RISE / np.sqrt(2)
        valley = np.fmin.accumulate(rate + margin, axis=1)
        height = np.fmax(rate[0, 0] - np.fmin.reduce(rate, axis=None), 0)
        climbs = (rate - margin > valley) & (rate > valley - margin + _MATERIAL_RISE * height)
        before = np.cumsum(climbs, axis=1) == 0
        lowest = np.argmin(np.where(before & np.isfinite(rate), rate + margin, np.inf), axis=1)
        reach = np.where(climbs.any(axis=1), np.maximum(steps[lowest], _LEAST_BASIN_RADIUS), np.inf)
        return np.asarray(radius <= reach[np.argmax(offsets @ rays.T, axis=1)])

    def _mean_cps(self) -> float:
        return float(self.counts.sum() / self.gate_s.sum())


def directions(dims: int, count: int) -> Floats:
    """Unit vectors spread evenly round the focal plane: both ways, if it is a line."""
    if dims == 1:
        return np.array([[1.0], [-1.0]])
    angles = np.arange(count) * (2 * np.pi / count)
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])[:, :dims]
