"""Point exposures of a small area, in PSF widths from an origin."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..core.block import Flags, Floats

# Narrow enough to keep the dip between two spots, wide enough to span a lattice's gaps.
SMOOTHING = 0.7
_RAYS = 16
_RAY_STEP = 0.8
_SIGNIFICANT_RISE = 3.0
_MATERIAL_RISE = 0.15


@dataclass(frozen=True, eq=False)
class Patch:
    """`at` has shape (n, dims), and `gate_s` and `counts` (n,)."""

    at: Floats
    gate_s: Floats
    counts: Floats

    @property
    def dims(self) -> int:
        return int(self.at.shape[1])

    def __getitem__(self, kept: Flags) -> "Patch":
        return Patch(self.at[kept], self.gate_s[kept], self.counts[kept])

    def weights(self, places: Floats, width: float = SMOOTHING) -> Floats:
        """A Gaussian weight for each place (row) and exposure (column)."""
        exponent = cdist(places, self.at, "sqeuclidean") * (-0.5 / width**2)
        return np.asarray(np.exp(np.maximum(exponent, -50)))

    def smoothed_cps(
        self, places: Floats, counts: Floats, width: float = SMOOTHING
    ) -> tuple[Floats, Floats]:
        """The local rate of `counts` at each place and its shot noise, or nan far from any data."""
        weights = self.weights(places, width)
        time_s = weights @ self.gate_s
        time_s[weights.max(axis=1) < 0.2] = np.nan
        return weights @ counts / time_s, np.sqrt(weights**2 @ self.counts + 1) / time_s

    def likeliest_peak(self, near: Floats | None = None, spread: float = 1.5) -> Floats:
        """The exposure with the most significant excess round it, favouring those `near`."""
        places = self.at
        if near is not None:
            distance = np.linalg.norm(places - near, axis=1)
            places = places[distance <= max(2 * spread, distance.min())]
        if len(places) > 400:
            excess = np.sqrt(self.counts) - np.sqrt(self._mean_cps() * self.gate_s)
            scores = excess if near is None else -distance[distance <= 2 * spread]
            places = places[np.argsort(-scores, kind="stable")[:400]]
        weights = self.weights(places, 1.0)
        time_s = weights @ self.gate_s
        rate_cps = weights @ self.counts / time_s
        # Taking off the noise keeps one photon in a brief exposure from winning.
        score = rate_cps - np.sqrt(weights**2 @ self.counts) / time_s
        if near is not None:
            score *= np.exp(-0.125 * np.sum((places - near) ** 2, axis=1) / spread**2)
        return np.array(places[np.argmax(score)])

    def peak_heights(self, places: Floats) -> Floats:
        """By how many standard errors each local maximum among `places` tops the usual rate.

        Other places get 0.
        """
        weights = self.weights(places, 1.0)
        time_s = weights @ self.gate_s
        rate_cps = weights @ self.counts / time_s
        usual_cps = np.quantile(rate_cps, 0.35)
        near = cdist(places, places) <= 2.1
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
        steps = np.arange(0, radius.max() + _RAY_STEP, max(_RAY_STEP, radius.max() / 16))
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
        reach = np.where(climbs.any(axis=1), np.maximum(steps[lowest], 1.6), np.inf)
        return np.asarray(radius <= reach[np.argmax(offsets @ rays.T, axis=1)])

    def _mean_cps(self) -> float:
        return float(self.counts.sum() / self.gate_s.sum())


def directions(dims: int, count: int) -> Floats:
    """Unit vectors spread evenly round the focal plane: both ways, if it is a line."""
    if dims == 1:
        return np.array([[1.0], [-1.0]])
    angles = np.arange(count) * (2 * np.pi / count)
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])[:, :dims]
