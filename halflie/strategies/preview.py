"""A plain raster of the focal plane, to orient by."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .. import motion
from ..core.block import Block, Counts, Exposures, Floats
from ..core.checks import check_integer, check_number
from ..core.errors import InputError
from ..core.result import Outcome
from ..core.rig import Rig
from ..core.settings import About
from ..motion.orders import serpentine_indices
from ..motion.painting import DEFAULT_PITCH_SIGMAS, whole_gates_s
from ..scans import Scan
from .base import Cost, Estimate, Strategy
from .registry import Purpose, described

__all__ = ["PreviewImage", "create"]

# A square of these is 134 MB of rates.
MAX_PIXELS = 4096
# Fewer make no picture, and more take over half a minute at the usual gate.
_FEWEST_PIXELS_UNASKED, _MOST_PIXELS_UNASKED = 50, 400
# An emitter's peak pixel then stands five times its own shot noise high.
_PEAK_PHOTONS_UNASKED = 25
# A block's worth of 10 µs gates.
_BLOCK_PIXELS = 20_000


@described("Preview", rigs="optics", purpose=Purpose.IMAGE)
def create(
    rig: Rig,
    *,
    pixels: Annotated[
        int | Sequence[int] | None,
        About("Pixels", "Pixels along the longer side", at_least=2, at_most=MAX_PIXELS),
    ] = None,
    dwell_s: Annotated[
        float | None, About("Pixel time", "The gate of each pixel", above=0, at_most=10)
    ] = None,
) -> Strategy:
    """A plain raster to orient by.

    `pixels` may also be [x, y].
    """
    return _Preview(rig, _Pixels(rig, pixels), _dwell_s(rig, dwell_s))


class _Pixels:
    """The centres of a preview's pixels, which reach the field's edges."""

    def __init__(self, rig: Rig, pixels: int | Sequence[int] | None) -> None:
        if rig.is_game or rig.dims < 2:
            raise InputError(
                f"A preview needs optics with x and y, like confocal, not {rig.name!r}."
            )
        spans_um = rig.field.width[:2]
        if pixels is None:
            resolving = math.ceil(spans_um.max() / (DEFAULT_PITCH_SIGMAS * rig.sigma[0])) + 1
            pixels = min(max(resolving, _FEWEST_PIXELS_UNASKED), _MOST_PIXELS_UNASKED)
        if isinstance(pixels, list | tuple) and len(pixels) == 2:
            counts = [_checked_pixels(each) for each in pixels]
        else:
            steps = (_checked_pixels(pixels) - 1) * spans_um / spans_um.max()
            counts = [max(round(each), 1) + 1 for each in steps]
        self.x_um, self.y_um = map(np.linspace, rig.field_lo, rig.field_hi, counts)
        self.shape = (counts[0], counts[1])
        self._first_um, self.pitch_um = rig.field.lo[:2], spans_um / (np.array(counts) - 1)

    def nearest(self, points: Floats) -> tuple[Counts, Counts]:
        """The row and the column of the pixel that holds each point."""
        columns, rows = np.rint((points[:, :2] - self._first_um) / self.pitch_um).astype(np.int64).T
        return rows, columns


class PreviewImage:
    """The picture that a preview's records add up to. It takes the preview's own options."""

    def __init__(
        self, rig: Rig, *, pixels: int | Sequence[int] | None = None, dwell_s: float | None = None
    ) -> None:
        self.dwell_s = _dwell_s(rig, dwell_s)
        self._pixels = _Pixels(rig, pixels)
        self._rate_cps = np.full(self._pixels.shape[::-1], np.nan)

    def add(self, exposures: Exposures) -> None:
        """Paint each exposure's rate on the pixel that it lies in."""
        block = exposures.block
        self._rate_cps[self._pixels.nearest(block.lo)] = exposures.counts / block.gate_s

    def scan(self) -> Scan:
        """A copy of the picture so far, with nan where the beam has not yet been."""
        return Scan(self._rate_cps.copy(), self._pixels.x_um, self._pixels.y_um)


class _Preview(Strategy):
    def __init__(self, rig: Rig, pixels: _Pixels, dwell_s: float) -> None:
        super().__init__(rig)
        self._pixels, self._dwell_s = pixels, dwell_s
        self._total = math.prod(pixels.shape)
        # The steps of the scan that are still to come.
        self._left: range | Counts = range(self._total)
        self.choices = {"pixels": list(pixels.shape), "dwell_s": dwell_s}

    def ask(self) -> Block:
        steps = self._left[:_BLOCK_PIXELS]
        listed = np.arange(steps.start, steps.stop) if isinstance(steps, range) else steps
        columns, rows = serpentine_indices(listed, self._pixels.shape)
        points = np.tile(self.rig.field.centre, (len(listed), 1))
        points[:, 0], points[:, 1] = self._pixels.x_um[columns], self._pixels.y_um[rows]
        return Block.points(points, self._dwell_s)

    def tell(self, block: Block, counts: Counts) -> None:
        self._leave(self._left[len(block) :])

    def resume_from(self, windows: Block, counts: Floats) -> None:
        """Pass over the pixels that already hold an exposure."""
        dark = np.ones(self._pixels.shape[::-1], dtype=bool)
        dark[self._pixels.nearest(windows.lo)] = False
        columns, rows = serpentine_indices(np.arange(self._total), self._pixels.shape)
        self._leave(np.flatnonzero(dark[rows, columns]))

    def _leave(self, steps: range | Counts) -> None:
        self._left = steps
        if not len(steps):
            self.outcome = Outcome.SCANNED

    def estimate(self) -> Estimate:
        size = " × ".join(map(str, self._pixels.shape))
        share = "" if self.outcome else f"{1 - len(self._left) / self._total:.0%} of "
        return Estimate(self.rig.field, 0.0, message=f"Scanned {share}{size} pixels.")

    def expected_cost(self) -> Cost:
        rig = self.rig
        pixel_s = self._dwell_s + motion.move_s(rig, float(self._pixels.pitch_um[0]))
        turns_s = self._pixels.shape[1] * motion.turn_s(rig)
        return Cost(self._total, self._total * pixel_s + turns_s + rig.block_s)


def _checked_pixels(value: object) -> int:
    return check_integer("pixels", value, at_least=2, at_most=MAX_PIXELS)


def _dwell_s(rig: Rig, dwell_s: float | None) -> float:
    if dwell_s is None:
        return float(whole_gates_s(rig, _PEAK_PHOTONS_UNASKED / max(rig.signal_cps, 1.0)))
    return check_number("dwell_s", dwell_s, at_least=rig.min_gate_s)
