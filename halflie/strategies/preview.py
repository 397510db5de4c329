"""A plain raster of the focal plane, to orient by."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.block import Block, Counts, Exposures, Floats
from ..core.checks import check_integer, check_number
from ..core.errors import InputError
from ..core.result import Outcome
from ..core.rig import Rig
from ..motion.painting import DEFAULT_PITCH_SIGMAS
from ..scans import Scan
from ..spots.probes import whole_gates_s
from .base import Cost, Estimate, Strategy

__all__ = ["PreviewImage", "create"]

MAX_PIXELS = 4096
_MOST_PIXELS_UNASKED = 400
_PEAK_PHOTONS_UNASKED = 25
_BLOCK_PIXELS = 20_000


def create(
    rig: Rig, *, pixels: int | Sequence[int] | None = None, dwell_s: float | None = None
) -> Strategy:
    """`pixels` is the number along the longer axis, or [x, y]. `dwell_s` is each one's gate."""
    return _Preview(rig, _axes_um(rig, pixels), _dwell_s(rig, dwell_s))


class PreviewImage:
    """The picture that a preview's records add up to. It takes the preview's own options."""

    def __init__(
        self, rig: Rig, *, pixels: int | Sequence[int] | None = None, dwell_s: float | None = None
    ) -> None:
        self.dwell_s = _dwell_s(rig, dwell_s)
        self._x_um, self._y_um = _axes_um(rig, pixels)
        self._rate_cps = np.full((len(self._y_um), len(self._x_um)), np.nan)

    def add(self, exposures: Exposures) -> None:
        rows, columns = _pixels(exposures.first_query, len(exposures), len(self._x_um))
        self._rate_cps[rows, columns] = exposures.counts / exposures.block.gate_s

    def scan(self) -> Scan:
        """A copy of the picture so far, with nan where the beam has not yet been."""
        return Scan(self._rate_cps.copy(), self._x_um, self._y_um)


class _Preview(Strategy):
    def __init__(self, rig: Rig, axes_um: tuple[Floats, Floats], dwell_s: float) -> None:
        super().__init__(rig)
        self._x_um, self._y_um = axes_um
        self._dwell_s = dwell_s
        self._total = len(self._x_um) * len(self._y_um)
        self._done = 0
        self.choices = {"pixels": [len(self._x_um), len(self._y_um)], "dwell_s": dwell_s}

    def ask(self) -> Block:
        count = min(self._total - self._done, _BLOCK_PIXELS)
        rows, columns = _pixels(self._done, count, len(self._x_um))
        points = np.tile(self.rig.field.centre, (count, 1))
        points[:, 0], points[:, 1] = self._x_um[columns], self._y_um[rows]
        return Block.points(points, self._dwell_s)

    def tell(self, block: Block, counts: Counts) -> None:
        self._done += len(block)
        if self._done == self._total:
            self.outcome = Outcome.SCANNED

    def estimate(self) -> Estimate:
        size = f"{len(self._x_um)} × {len(self._y_um)} pixels"
        share = "" if self.outcome else f"{self._done / self._total:.0%} of "
        return Estimate(self.rig.field, 0.0, message=f"Scanned {share}{size}.")

    def expected_cost(self) -> Cost:
        rig, pitch_um = self.rig, float(self._x_um[1] - self._x_um[0])
        move_s = rig.move_s + pitch_um / rig.move_speed_um_per_s
        pixel_s = self._dwell_s + (move_s if pitch_um > rig.free_move_um else 0)
        return Cost(self._total, self._total * pixel_s + rig.block_s)


def _pixels(first: int, count: int, width: int) -> tuple[Counts, Counts]:
    """The rows and columns of consecutive pixels of a serpentine raster."""
    rows, along = np.divmod(np.arange(first, first + count), width)
    return rows, np.where(rows % 2, width - 1 - along, along)


def _axes_um(rig: Rig, pixels: int | Sequence[int] | None) -> tuple[Floats, Floats]:
    if rig.is_game or rig.dims < 2:
        raise InputError(f"A preview needs optics with x and y, like confocal, not {rig.name!r}.")
    spans_um = rig.field.width[:2]
    if pixels is None:
        resolving = math.ceil(spans_um.max() / (DEFAULT_PITCH_SIGMAS * rig.sigma[0])) + 1
        pixels = min(max(resolving, 50), _MOST_PIXELS_UNASKED)
    if isinstance(pixels, list | tuple) and len(pixels) == 2:
        counts = [_checked_pixels(each) for each in pixels]
    else:
        steps = (_checked_pixels(pixels) - 1) * spans_um / spans_um.max()
        counts = [max(round(each), 1) + 1 for each in steps]
    x_um, y_um = map(np.linspace, rig.field_lo, rig.field_hi, counts)
    return x_um, y_um


def _checked_pixels(value: object) -> int:
    return check_integer("pixels", value, at_least=2, at_most=MAX_PIXELS)


def _dwell_s(rig: Rig, dwell_s: float | None) -> float:
    if dwell_s is None:
        return float(whole_gates_s(rig, _PEAK_PHOTONS_UNASKED / max(rig.signal_cps, 1.0)))
    return check_number("dwell_s", dwell_s, at_least=rig.min_gate_s, at_most=10)
