"""The raster of a real microscope: the baseline that every other strategy is measured against."""

import math

import numpy as np

from ... import motion
from ...core.block import MAX_BLOCK_S, Block, Counts, Floats
from ...core.errors import InputError
from ...core.result import Outcome
from ...core.rig import Rig
from ...motion.orders import serpentine_indices
from ..base import Cost, Estimate, Strategy
from . import tuning
from .dwell import doubtful_share, tuned_pattern
from .image import Fit, Image
from .pattern import Pattern

# The fit needs about 35 bytes a point, so this is 1 GB.
MOST_POINTS = 30_000_000
# Bounds a block's memory, at under 4 MB.
_MAX_BLOCK_LENGTH = 2**16


class OpticalRaster(Strategy):
    """One serpentine pass with the bare spot, then a likelihood fit.

    The dwell is only long enough for an emitter to be the best spot of the image, and an empty
    field has a best spot too. So a doubtful one gets one more exposure, which tells them apart.
    """

    def __init__(
        self, rig: Rig, dwell_s: float | None, pitch_um: float | None, stop_early: bool
    ) -> None:
        super().__init__(rig)
        pitch_sigmas = None if pitch_um is None else pitch_um / float(rig.sigma[0])
        if dwell_s is None:
            self._pattern = tuned_pattern(rig, pitch_sigmas)
        else:
            self._pattern = Pattern(rig, pitch_sigmas or tuning.USUAL_PITCH_SIGMAS, dwell_s)
        if self._pattern.size > MOST_POINTS:
            raise InputError(
                f"A raster of this field has {self._pattern.size:,} points, but may have at most "
                f"{MOST_POINTS:,}; search a region of it."
            )
        self._stop_early = stop_early
        self._early_doubt = tuning.EARLY_ERROR_SHARE * (1 - rig.confidence)
        self._image = Image(self._pattern)
        self._block_length = max(
            min(int(MAX_BLOCK_S / self._pattern.dwell_s), _MAX_BLOCK_LENGTH), 1
        )
        # The steps of the pass that are left, if a resumed run has made some needless.
        self._lacking: Counts | None = None
        # How far along the pass the beam has come.
        self._scanned = 0
        self._scanned_at_look = 0
        self._fitted: Fit | None = None
        self.choices = {"dwell_s": self._pattern.dwell_s, "pitch_um": float(self._pattern.pitch[0])}

    def expected_cost(self) -> Cost:
        sample = self._block(np.arange(min(self._block_length, self._pattern.size)))
        point_s = (motion.elapsed_s(self.rig, sample).sum() - self.rig.block_s) / len(sample)
        points = float(self._pattern.size)
        points_a_block = max(min(MAX_BLOCK_S // point_s, self._block_length), 1)
        if self._stop_early:
            between_looks = min(max(points_a_block, points / tuning.MOST_EARLY_LOOKS), points)
            to_the_end = doubtful_share(self._pattern, self._early_doubt)
            points -= (1 - to_the_end) * (points - between_looks) / 2
        blocks = math.ceil(points / points_a_block)
        turns_s = points / self._pattern.shape[0] * motion.turn_s(self.rig)
        return Cost(float(points), float(points * point_s + turns_s + blocks * self.rig.block_s))

    def ask(self) -> Block:
        if self._scanned < self._pattern.size:
            return self._block(self._next_steps(self._block_length))
        empty, peak = self._pattern.mean_counts
        # The Bhattacharyya distance between the counts of one dwell with and without the emitter.
        nats = (math.sqrt(empty + tuning.SECOND_LOOK_GAIN * peak) - math.sqrt(empty)) ** 2 / 2
        dwells = math.ceil(tuning.SECOND_LOOK_NATS / nats)
        return Block.points([self._fit().position], dwells * self._pattern.dwell_s)

    def _next_steps(self, most: int) -> Counts:
        if self._lacking is not None:
            return self._lacking[:most]
        return np.arange(self._scanned, min(self._scanned + most, self._pattern.size))

    def _block(self, steps: Counts) -> Block:
        pixels = serpentine_indices(steps, self._pattern.shape)
        points = np.column_stack([self._pattern.centres(*each) for each in enumerate(pixels)])
        return Block.points(points, self._pattern.dwell_s)

    def tell(self, block: Block, counts: Counts) -> None:
        self._fitted = None
        if self._scanned == self._pattern.size:
            self._image.add_second_look(block.lo[0], float(block.gate_s[0]), int(counts[0]))
            self.outcome = Outcome.NOTHING_THERE if self._fit().absent > 0.5 else Outcome.FOUND
            return
        self._image.add(
            serpentine_indices(self._next_steps(len(counts)), self._pattern.shape), counts
        )
        if self._lacking is not None:
            self._lacking = self._lacking[len(counts) :]
        self._move_on(len(counts))

    def resume_from(self, windows: Block, counts: Floats) -> None:
        """Pass over the pixels that have had their dwell."""
        pattern, lacking = self._pattern, self._image.take_in(windows, counts)
        self._lacking = np.flatnonzero(
            lacking[serpentine_indices(np.arange(pattern.size), pattern.shape)]
        )
        self._move_on(0)

    def _move_on(self, steps: int) -> None:
        if self._lacking is None:
            self._scanned += steps
        else:
            self._scanned = int(self._lacking[0]) if len(self._lacking) else self._pattern.size
        if self._scanned == self._pattern.size:
            self.outcome = Outcome.FOUND if self._fit().real >= self.rig.confidence else None
        elif self._stop_early and self._has_passed_emitter():
            self.outcome = Outcome.FOUND

    def _has_passed_emitter(self) -> bool:
        pattern, before = self._pattern, self._scanned_at_look
        if self._scanned - before < pattern.size / tuning.MOST_EARLY_LOOKS:
            return False
        self._scanned_at_look = self._scanned
        line_length = pattern.size // pattern.shape[-1]
        line = self._scanned // line_length
        if not self._image.may_show_emitter(before // line_length, line):
            return False
        fit = self._fit()
        # Once the scan has left the spot behind, the rest cannot place it any better.
        left_behind = fit.position[-1] < pattern.centres(-1, np.array(line - pattern.reach[-1]))
        doubt = 1 - (fit.real if left_behind else fit.inside)
        return doubt <= self._early_doubt

    def _fit(self) -> Fit:
        if self._fitted is None:
            self._fitted = self._image.fit()
        return self._fitted

    def estimate(self) -> Estimate:
        if not self._scanned:
            return Estimate(self.rig.field, 0.5)
        fit = self._fit()
        if self.outcome is Outcome.NOTHING_THERE:
            message = (
                f"The image shows no emitter as bright as {self.rig.signal_cps:,.0f} counts/s."
            )
            return Estimate(self.rig.field, fit.absent, message=message)
        doubtful = self.outcome is Outcome.FOUND and fit.inside < self.rig.confidence
        message = "This image leaves doubt; a longer dwell would settle it." if doubtful else ""
        return Estimate(fit.box, fit.inside, fit.position, message)
