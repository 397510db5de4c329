"""The posterior of one emitter under the Poisson model of real optics."""

import math

import numpy as np

from ..core.block import Block, Box, Counts, Floats
from ..core.rig import Rig
from ..core.tally import WindowTally, merge_windows
from .background import Background, measure_background
from .mesh import REACH_SIGMAS, Distribution, Mesh, pitch_sigmas_for
from .posterior import Posterior, absent_from_even_odds

# The mesh's pitch. From 0.4 to 0.96 a search's time changes by 2% at most, but at 1.6 searches
# stall (benchmarks/tuning_strategies.py).
_PITCH_SIGMAS = 0.8
# Keeps the likelihood ratio of a photon finite where the rig states no background.
_LEAST_BACKGROUND_SHARE = 1e-9
# A close-up starts this far round the peak; a fifth more or less changes no search's time. It has
# so many cells a side, by the number of axes: at most 8,000, to be quick between blocks.
_CLOSE_UP_SIGMAS = 4.0
_CLOSE_UP_CELLS = {1: 256, 2: 48, 3: 20}
# Only a bound, since each zoom closes in several times over.
_CLOSE_UP_ZOOMS = 6
# The probability that a zoom may cut from each side: far less than a rig's confidence leaves.
_CLOSE_UP_TAIL = 1e-6
# The same for a picture, where it would not show.
_FOCUS_TAIL = 1e-3
# As far as a spot is brighter than exp(-3 ** 2 / 2) = 1% of its peak.
_RULED_OUT_SIGMAS = 3.0
# So many measure the background to 14%. Fewer could seldom contradict the rig's figure.
_FIRST_BACKGROUND_PHOTONS = 50


class OpticalPosterior(Posterior):
    """Every count and every null, for an emitter of the rig's signal and width.

    The background is the rig's until the counts contradict it. It is measured again each time the
    photons double, and if it has departed, the whole history is weighed against the new one.
    """

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.background = Background(rig, rig.background_cps)
        self.mesh = Mesh(rig.field)
        self._pitch = pitch_sigmas_for(rig.field.width / rig.sigma, _PITCH_SIGMAS) * rig.sigma
        self._tally = WindowTally(rig)
        self._photons = 0
        self._measure_at_photons = _FIRST_BACKGROUND_PHOTONS
        self._ruled_out: list[Box] = []
        self._cached: Distribution | None = None

    def update(self, block: Block, counts: Counts) -> None:
        windows, summed = merge_windows(block, counts.astype(np.float64))
        self._tally.add(windows, summed)
        self._photons += int(summed.sum())
        self.mesh.resolve(windows.lo, windows.hi, self.rig.sigma, self._pitch)
        self._weigh(self.mesh, windows, summed)
        self._cached = None
        if self._photons >= self._measure_at_photons:
            self.remeasure_background()

    def remeasure_background(self) -> None:
        """Measure it from all exposures so far, and weigh them again if it is not as stated."""
        self._measure_at_photons = max(2 * self._photons, _FIRST_BACKGROUND_PHOTONS)
        history = self._tally.merged()
        was_as_stated = self.background.as_stated
        self.background = measure_background(self.rig, *self._away_from_peak(*history))
        if not (was_as_stated and self.background.as_stated):
            self.mesh.values[...] = 0
            self._weigh(self.mesh, *history)
            self._forbid(self.mesh)
            self._cached = None

    def _away_from_peak(self, windows: Block, counts: Floats) -> tuple[Block, Floats]:
        """The history without the small windows on the likeliest spot, whose light is its own."""
        peak, reach = self.peak(), REACH_SIGMAS * self.rig.sigma
        away = np.any((windows.lo < peak - reach) | (windows.hi > peak + reach), axis=1)
        for glow in self._ruled_out:
            away |= np.all((windows.lo >= glow.lo) & (windows.hi <= glow.hi), axis=1)
        if not away.any():
            return windows, counts
        return Block(windows.lo[away], windows.hi[away], windows.gate_s[away]), counts[away]

    def rule_out(self, position: Floats) -> None:
        """Take it as known that what shines at `position` is no emitter."""
        box = Box(position, position).grown(_RULED_OUT_SIGMAS * self.rig.sigma, self.rig.field)
        self._ruled_out.append(box)
        self._forbid(self.mesh)
        self._cached = None

    def _forbid(self, mesh: Mesh) -> None:
        for box in self._ruled_out:
            spans = enumerate(zip(*box, strict=True))
            mesh.values[np.ix_(*(mesh.share_inside(i, *span) > 0 for i, span in spans))] = -np.inf

    def _weigh(self, mesh: Mesh, windows: Block, counts: Floats) -> None:
        """Add the log likelihood ratio of an emitter in each cell against none."""
        empty_cps, signal_cps = self.background.rates_cps(windows)
        contrast = signal_cps / np.maximum(empty_cps, _LEAST_BACKGROUND_SHARE * signal_cps)
        expected = signal_cps * windows.gate_s
        mesh.add_blurred(windows.lo, windows.hi, self.rig.sigma, -expected, counts, contrast)

    def distribution(self) -> Distribution:
        """The probability of each cell of the mesh, given that there is an emitter."""
        if self._cached is None:
            self._cached = self.mesh.distribution()
        return self._cached

    def probability(self, box: Box) -> float:
        """That there is an emitter and that `box` holds it, to the mesh's pitch."""
        inside = self.mesh.mass_inside(self.distribution().mass, box)
        return min(inside, 1.0) * (1 - self.absent_probability())

    def miss_probability(self) -> float:
        """The highest likelihood ratio: it bounds the chance of a miss wherever an emitter is."""
        return math.exp(min(float(self.mesh.values.max()), 0))

    def peak(self) -> Floats:
        """The centre of the cell with the highest likelihood."""
        cell = np.unravel_index(self.mesh.values.argmax(), self.mesh.values.shape)
        return np.array([self.mesh.centres(axis)[index] for axis, index in enumerate(cell)])

    def close_up(self, region: Box) -> tuple[Mesh, Floats]:
        """A fine mesh over the likely part of `region`, and the mass of its cells."""
        windows, counts = self._tally.touching(
            region.grown(REACH_SIGMAS * self.rig.sigma, self.rig.field)
        )
        cells = _CLOSE_UP_CELLS[self.rig.dims]
        for _ in range(_CLOSE_UP_ZOOMS):
            mesh = Mesh(region)
            for axis, (lo, hi) in enumerate(zip(*region, strict=True)):
                mesh.split(axis, np.linspace(lo, hi, cells + 1)[1:-1])
            self._weigh(mesh, windows, counts)
            self._forbid(mesh)
            mass = mesh.distribution().mass
            likely = mesh.bounding_box(mass, _CLOSE_UP_TAIL).grown(region.width / cells, region)
            if np.all(likely.width > region.width / 2):
                break
            region = likely
        return mesh, mass

    def best_box(self) -> tuple[Box, Floats, float]:
        """A box of the rig's precision on the highest peak, its mean position and probability."""
        rig, peak = self.rig, self.peak()
        region = Box(peak, peak).grown(_CLOSE_UP_SIGMAS * rig.sigma, rig.field)
        mesh, mass = self.close_up(region)
        mean = np.array(
            [mesh.marginal(mass, axis) @ mesh.centres(axis) for axis in range(rig.dims)]
        )
        box = rig.answer_box(mean)
        return box, mean, min(mesh.mass_inside(mass, box), 1.0) * self.probability(region)

    def bits(self) -> float:
        return self.distribution().bits

    def absent_probability(self) -> float:
        return absent_from_even_odds(self.distribution().log_mean)

    def focus(self) -> Box:
        box = self.mesh.bounding_box(self.distribution().mass, _FOCUS_TAIL)
        return box.grown(self._pitch, self.rig.field)

    def density(self, box: Box, shape: tuple[int, ...]) -> Floats:
        focus = self.focus()
        if np.all(focus.width <= 2 * _CLOSE_UP_SIGMAS * self.rig.sigma) and self._photons:
            mesh, mass = self.close_up(focus)
            return mesh.resample(mass, box, shape)
        return self.mesh.resample(self.distribution().mass, box, shape)
