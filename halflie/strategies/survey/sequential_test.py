"""A sequential test, on every node of a tile, for an emitter of the faintest rate sought.

The likelihood ratio of "an emitter here" to "background only", averaged over the places that
were given up, is the chance that such an emitter was passed over. So each sweep returns to where
the ratio is still high, until that average is low enough.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..._kernels import _survey
from ...core.block import Flags, Floats
from ...core.rig import FWHM_PER_SIGMA
from ...motion.orders import Nodes
from ..scripted import Script
from . import tuning
from .grid import Area, SurveyMap

# Sweeps that take every other node use these offsets in turn, so that four cover all.
_LATTICE_SHIFTS = ((0, 0), (1, 1), (0, 1), (1, 0))


class Template:
    """The faintest emitter sought, on the map's grid."""

    def __init__(self, grid: SurveyMap, rate_cps: float, sigma_um: float) -> None:
        self.rate_cps = rate_cps
        self.sigma_um = sigma_um
        self.sigma = sigma_um / grid.pitch_um
        self.stride = 2 if self.sigma > tuning.STRIDE_SIGMA_PITCHES else 1
        self.reach = math.ceil(tuning.TEMPLATE_REACH_SIGMAS * self.sigma)
        offsets = np.arange(-self.reach, self.reach + 1)
        along = (offsets if grid.rig.dims > 1 else np.zeros(1, int), offsets)
        self._profiles = [np.exp(-0.5 * (each / self.sigma) ** 2) for each in along]
        squares, rings = np.unique(np.add.outer(along[0] ** 2, along[1] ** 2), return_inverse=True)
        self._ring_of = rings.reshape(len(along[0]), -1)
        self._ring_cps = rate_cps * np.exp(-0.5 * squares / self.sigma**2)
        self._nodes_per_exposure = self.stride**grid.rig.dims

    def summed(self, values: Floats, power: int = 1) -> Floats:
        """The sum round each node, weighted by the emitter's profile to a power."""
        for axis, profile in enumerate(self._profiles):
            values = ndimage.correlate1d(values, profile**power, axis, mode="constant")
        return values

    def photon_evidence(self, counts: Floats, background_cps: Floats, share: float) -> Floats:
        """The photons' part of each node's log likelihood ratio, for `share` of the rate."""
        ring_cps = share * self._ring_cps
        return _survey.photon_evidence(counts, background_cps, ring_cps, self._ring_of)

    def clearing_rate(self, background_cps: Floats) -> Floats:
        """How fast empty specimen loses evidence: nats for each second of a sweep's gate."""
        # A table over every background that is searched, with eight entries a decade.
        levels = self.rate_cps * np.geomspace(1e-4, 1e3, 57)[:, None]
        rates = self._ring_cps[self._ring_of].ravel()
        nats = (rates - levels * np.log1p(rates / levels)).sum(axis=1) / self._nodes_per_exposure
        return np.asarray(np.interp(background_cps, levels[:, 0], nats))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A peak to inspect, with rough figures for its height and its background."""

    position: Floats
    rate_cps: float
    background_cps: float


class SequentialTest:
    """The test on one tile. It reads a margin round the tile, and answers for the tile alone.

    `wanted` marks the nodes of the whole map that are still to be tested, and `known_cps` holds
    the light of the emitters found.
    """

    def __init__(
        self, grid: SurveyMap, tile: Area, template: Template, wanted: Flags, known_cps: Floats
    ) -> None:
        self._grid, self._template = grid, template
        self._fwhm = float(FWHM_PER_SIGMA * grid.rig.sigma[0] / grid.pitch_um)
        area = grid.grown(tile, math.ceil(tuning.LINE_FAR_FWHMS * self._fwhm) + template.reach)
        self._corner = np.array([span.start for span in area])
        self._counts, self._gate_s = grid.counts[area], grid.gate_s[area]
        self._wanted, self._known_cps = wanted[area], known_cps[area]
        self._in_tile = np.zeros(self._counts.shape, bool)
        inner = (
            slice(t.start - a.start, t.stop - a.start) for t, a in zip(tile, area, strict=True)
        )
        self._in_tile[tuple(inner)] = True
        self._sweeps = 0
        self.nodes = int(self._in_tile.sum())

    def first_sweep(self, miss_chance: float) -> Script[None]:
        """As long as a perfectly dark specimen would need, since the background is not known."""
        gate_s = -math.log(miss_chance) / self._template.clearing_rate(np.zeros(1))[0]
        needed = ndimage.maximum_filter(self._wanted & self._in_tile, 2 * self._template.reach - 1)
        unseen = self._template.summed(self._gate_s, 2) < tuning.ALREADY_SWEPT_SHARE * gate_s
        yield from self._expose(np.where(needed & unseen, gate_s, 0.0))
        self._first_counts, self._first_gate_s = self._counts.copy(), self._gate_s.copy()

    def weigh(self) -> None:
        """Bring the evidence up to date with the map."""
        template, faintest_cps = self._template, self._template.rate_cps
        counts, gate_s = np.ascontiguousarray(self._counts), self._gate_s
        self._seen_s = template.summed(gate_s)
        time_s = np.maximum(self._seen_s, 1e-12)
        rate_cps = template.summed(counts) / time_s
        known_cps = template.summed(self._known_cps * gate_s) / time_s
        background_cps = self._background(rate_cps - known_cps, time_s) + self._known_cps
        expected = faintest_cps * self._seen_s
        full = template.photon_evidence(counts, background_cps, 1.0) - expected
        dim = template.photon_evidence(counts, background_cps, tuning.DIM_SHARE)
        dim -= tuning.DIM_SHARE * expected
        self._evidence = full - np.logaddexp(0, dim + math.log(tuning.DIM_ODDS))
        focused_s = np.maximum(template.summed(gate_s, 2), 1e-12)
        self._excess_cps = template.summed(counts - background_cps * gate_s) / focused_s
        self._background_cps, self._focused_s = background_cps, focused_s
        variance_cps = np.maximum(rate_cps, faintest_cps)
        ample = faintest_cps**2 * focused_s > tuning.AMPLE_ERRORS**2 * variance_cps
        self._is_candidate = self._evidence > tuning.CANDIDATE_NATS
        self._is_candidate |= ample & (self._evidence > tuning.AMPLE_LEAST_NATS)
        self._too_bright = background_cps - self._known_cps > tuning.TOO_BRIGHT_RATIO * faintest_cps
        self._undecided = self._in_tile & self._wanted & ~self._is_candidate & ~self._too_bright
        self._ratio = np.exp(np.minimum(self._evidence[self._undecided], tuning.CANDIDATE_NATS))

    @property
    def miss_chance(self) -> float:
        """The chance that an emitter anywhere on the tile lies where the test has given up."""
        return float(self._ratio.sum()) / self.nodes

    @property
    def too_bright_nodes(self) -> int:
        """How many nodes are left out because their background would take too long."""
        return int(np.count_nonzero(self._too_bright & self._in_tile & self._wanted))

    def candidates(self) -> list[Candidate]:
        """The peaks that hold up, brightest first."""
        return self._peaks(np.where(self._is_candidate, self._excess_cps, 0.0))

    def likeliest_dim_spot(self) -> list[Candidate]:
        """The most significant peak that was given up, if noise hardly explains it."""
        noise_cps = np.sqrt((self._background_cps + np.abs(self._excess_cps)) / self._focused_s)
        return self._peaks(self._excess_cps / noise_cps - tuning.DIM_PEAK_ERRORS)[:1]

    def _peaks(self, height: Floats) -> list[Candidate]:
        peaks = (height == ndimage.maximum_filter(height, 3)) & (height > 0)
        nodes = np.argwhere(peaks & self._in_tile & self._wanted & ~self._too_bright)
        nodes = nodes[np.argsort(-height[tuple(nodes.T)], kind="stable")]
        return [
            Candidate(at, float(self._excess_cps[node]), float(self._background_cps[node]))
            for at, node in zip(self._positions(nodes), map(tuple, nodes), strict=True)
        ]

    def sweep(self, miss_chance: float) -> Script[None]:
        """Return to each undecided place for about as long as it should take to clear."""
        level = math.log(_cap_for_total(self._ratio, tuning.SWEEP_AIM * miss_chance * self.nodes))
        nats = np.where(self._undecided, self._evidence - level, 0.0)
        open_ = nats > 0
        gate_s = np.zeros(nats.shape)
        rate = self._template.clearing_rate(self._background_cps[open_])
        gate_s[open_] = (tuning.SWEEP_STEP_SHARE * nats[open_] + tuning.SWEEP_STEP_NATS) / rate
        # The background may be misjudged at first, so no sweep adds much more than went before.
        most_s = tuning.SWEEP_GROWTH * self._seen_s + self._grid.rig.min_gate_s
        yield from self._expose(np.minimum(gate_s, most_s))

    def _expose(self, gate_s: Floats) -> Script[None]:
        stride = self._template.stride
        shift = np.array(_LATTICE_SHIFTS[self._sweeps % len(_LATTICE_SHIFTS)]) % np.minimum(
            gate_s.shape, stride
        )
        self._sweeps += 1
        nodes = np.argwhere(gate_s[shift[0] :: stride, shift[1] :: stride]) * stride + shift
        yield from self._grid.expose(nodes + self._corner, gate_s[tuple(nodes.T)])

    def _positions(self, nodes: Nodes) -> Floats:
        return self._grid.positions(nodes + self._corner)

    def _darkest_quadrant_cps(self) -> Floats:
        """The mean rate of the darkest of four wide squares that meet at each node."""
        half = round(tuning.SQUARE_FWHMS * self._fwhm / 2)
        # Later exposures crowd round what is bright, and would weigh it too much.
        unexplained = self._first_counts - self._known_cps * self._first_gate_s
        counts, gate_s = (
            ndimage.uniform_filter(each, 2 * half + 1, mode="constant")
            for each in (unexplained, self._first_gate_s)
        )
        mean_cps = np.maximum(counts, 0) / np.maximum(gate_s, 1e-12)
        padded, (rows, columns) = np.pad(mean_cps, half, mode="edge"), mean_cps.shape
        shifts = [(dy, dx) for dy in (0, 2 * half) for dx in (0, 2 * half)]
        return np.asarray(
            np.min([padded[y : y + rows, x : x + columns] for y, x in shifts], axis=0)
        )

    def _background(self, rate_cps: Floats, time_s: Floats) -> Floats:
        """The light that runs on past each node in some straight line.

        Glow, slopes, edges and ridges do, and a spot does not. With few photons that estimate is
        low, and the wide squares' mean stands in as far as shot noise allows.
        """
        angles = np.arange(tuning.LINE_DIRECTIONS) * (np.pi / tuning.LINE_DIRECTIONS)
        headings = np.column_stack([np.sin(angles), np.cos(angles)])
        near, far = tuning.LINE_NEAR_FWHMS, tuning.LINE_FAR_FWHMS
        lines = headings[:, None, :] * (self._fwhm * np.array([-far, -near, near, far]))[:, None]
        line_cps = _survey.brightest_line(rate_cps, lines.round().astype(np.intp))
        floor_cps = self._darkest_quadrant_cps()
        noise_cps = np.sqrt(floor_cps / time_s)
        floor_cps = np.minimum(floor_cps, line_cps + tuning.SQUARE_ERRORS * noise_cps)
        least_cps = tuning.LEAST_BACKGROUND_SHARE * self._template.rate_cps
        return np.asarray(np.maximum(np.maximum(line_cps, floor_cps), least_cps))


def _cap_for_total(values: Floats, total: float) -> float:
    """The cap on `values` that brings their sum down to `total`."""
    ordered = np.sort(values)
    below = ordered.cumsum() - ordered
    caps = (total - below) / np.arange(len(ordered), 0, -1)
    return float(caps[np.argmax(caps <= ordered)])
