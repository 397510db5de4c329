"""An image in the units of its file, and the steps that make it a Scan."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.block import Floats
from ..core.errors import InputError
from ..files.labels import UM_PER_UNIT, UNSCALED_UNITS, rate_scale, stated_um_per, um_per
from .scan import PIXEL_RANGE_UM, MissingScanDetail, Scan, ScanSource, check_size

# A photon every 0.1 ns, far past any counter, so more means a wrong unit or a wrong array.
_HIGHEST_RATE_CPS = 1e10
# A thousandth wider than the range, so that rounding refuses no pixel at either end of it.
_FINEST_PIXEL_UM, _COARSEST_PIXEL_UM = PIXEL_RANGE_UM[0] * 0.999, PIXEL_RANGE_UM[1] * 1.001


class Axis(NamedTuple):
    """The centres of the first and last pixels, in `unit`, which is empty if it is unknown."""

    first: float
    last: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Image:
    """`values[row, column]`, with y along the rows, and as much as the file says about them."""

    values: Floats
    x: Axis | None = None
    y: Axis | None = None
    unit: str = ""
    remarks: tuple[str, ...] = ()
    # The arrays or columns that the file offers, this one among them.
    choices: tuple[str, ...] = ()

    def remarking(self, *remarks: str) -> "Image":
        """A copy that also tells the user of these assumptions."""
        return dataclasses.replace(self, remarks=(*self.remarks, *remarks))


@np.errstate(all="ignore")
def calibrate(image: Image, source: ScanSource) -> Scan:
    """The image in micrometres and counts/s, with both axes ascending."""
    name = Path(source.path).name
    rows, columns = image.values.shape
    check_size(name, rows, columns)
    rate_cps, remarks = _rates(image, source, name)
    # Qudi states the unit on x only.
    unit = next((axis.unit for axis in (image.x, image.y) if axis and axis.unit), "")
    x_um = _positions_um(image.x, columns, unit, source, name)
    y_um = _positions_um(image.y, rows, unit, source, name)
    if x_um[0] > x_um[-1]:
        x_um, rate_cps = x_um[::-1].copy(), rate_cps[:, ::-1]
    if y_um[0] > y_um[-1]:
        y_um, rate_cps = y_um[::-1].copy(), rate_cps[::-1]
    if image.x is None or image.y is None:
        remarks.append("The first value is at (0, 0); columns run along x and rows along y.")
    return Scan(np.ascontiguousarray(rate_cps), x_um, y_um, (*image.remarks, *remarks))


def _rates(image: Image, source: ScanSource, name: str) -> tuple[Floats, list[str]]:
    remarks = []
    scale = 1 / source.pixel_s if source.pixel_s else rate_scale(image.unit)
    if scale is None:
        values = f"The values, whose unit is {image.unit[:30]!r}," if image.unit else "The values"
        remarks.append(f"{values} are taken as counts/s; if they are counts, give the pixel time.")
    blank = np.count_nonzero(np.isnan(image.values))
    if blank:
        remarks.append(f"{blank:,} of the {image.values.size:,} pixels hold no value.")
    if blank == image.values.size:
        raise InputError(f"{name} holds no measured pixel: every value is blank or nan.")
    rate_cps = np.multiply(image.values, scale or 1.0, dtype=np.float64)
    lowest, highest = np.nanmin(rate_cps), np.nanmax(rate_cps)
    if highest > _HIGHEST_RATE_CPS or highest < 0:
        raise InputError(
            f"The brightest pixel of {name} has {highest:g} counts/s, but rates must lie "
            f"between 0 and {_HIGHEST_RATE_CPS:g}."
        )
    if lowest < 0:
        negative = rate_cps < 0
        rate_cps[negative] = 0
        remarks.append(f"Negative values are taken as 0 ({np.count_nonzero(negative):,} of them).")
    return rate_cps, remarks


def _positions_um(
    axis: Axis | None, pixels: int, fallback_unit: str, source: ScanSource, name: str
) -> Floats:
    if axis is None:
        if source.pixel_um is None:
            raise MissingScanDetail(f"{name} does not say how large its pixels are", "pixel_um")
        return source.pixel_um * np.arange(pixels, dtype=np.float64)
    unit = source.length_unit or axis.unit or fallback_unit
    scale = stated_um_per(unit) if source.length_unit else um_per(unit)
    if not (np.isfinite(axis[:2]).all() and axis.first != axis.last):
        raise InputError(f"An axis of {name} runs from {axis.first:g} to {axis.last:g}.")
    if source.pixel_um is not None:
        lowest_um = min(axis.first, axis.last) * (scale or 0.0)
        ends_um = [lowest_um, lowest_um + source.pixel_um * (pixels - 1)]
        first_um, last_um = ends_um if axis.first < axis.last else ends_um[::-1]
    elif scale is None:
        raise _missing_scale(axis, pixels, unit, name)
    else:
        first_um, last_um = axis.first * scale, axis.last * scale
    pixel_um = abs(last_um - first_um) / (pixels - 1)
    if not _FINEST_PIXEL_UM <= pixel_um <= _COARSEST_PIXEL_UM:
        problem = f"With positions in {unit}, the pixels of {name} are {pixel_um:.3g} µm wide"
        raise MissingScanDetail(f"{problem}, which is no microscope's", "length_unit", UM_PER_UNIT)
    # Rounding takes off what the change of unit added: 1e-05 m is 10.000000000000002 µm.
    return np.linspace(round(first_um, 10), round(last_um, 10), pixels)


def _missing_scale(axis: Axis, pixels: int, unit: str, name: str) -> MissingScanDetail:
    if unit.lower() in UNSCALED_UNITS:
        return MissingScanDetail(f"The positions in {name} are in {unit}, not a length", "pixel_um")
    lowest, highest = sorted((axis.first, axis.last))
    if not unit and lowest in (0, 1) and highest - lowest == pixels - 1:
        return MissingScanDetail(f"The positions in {name} only number its pixels", "pixel_um")
    fault = f"the unknown unit {unit!r}" if unit else "no unit"
    problem = f"The positions in {name}, {lowest:g} to {highest:g}, have {fault}"
    return MissingScanDetail(problem, "length_unit", UM_PER_UNIT)
