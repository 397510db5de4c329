"""A measured scan, and where it came from."""

from dataclasses import dataclass

from ..block import Box, Floats


@dataclass(frozen=True, kw_only=True)
class ScanSource:
    """A scan file, with what the user stated because the file does not say it."""

    path: str
    pixel_um: float | None = None
    length_unit: str | None = None
    array: str | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """Count rates on a regular grid: `rate_cps[row, column]` is at `(x_um[column], y_um[row])`.

    Both axes ascend and have at least two pixels. A pixel that was not scanned holds nan.
    """

    rate_cps: Floats
    x_um: Floats
    y_um: Floats

    @property
    def extent(self) -> Box:
        """From the centre of the first pixel to that of the last."""
        return Box.of([self.x_um[0], self.y_um[0]], [self.x_um[-1], self.y_um[-1]])
