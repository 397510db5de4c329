"""The images that Qudi saves, old and new."""

import dataclasses
import re

from ..core.block import Floats
from ..core.errors import InputError
from ..files.labels import Label
from .columns import depth_scan
from .image import Image
from .settings import Settings, number_in, placed

_UNIT = "counts/s"


def qudi_image(values: Floats, settings: Settings, name: str) -> Image | None:
    """The image, if `settings` are those of Qudi."""
    by_name = {Label.of(key).name: value for key, value in settings.items()}
    scanned = [m[1] for key in by_name if (m := re.fullmatch(r"(\w+) axis resolution", key))]
    if scanned:
        return _new_image(values, settings, by_name, scanned, name)
    if any(key.startswith("depth image at") for key in by_name):
        raise depth_scan(name)
    if any(re.match(r"xy? image |xy resolution", key) for key in by_name):
        return _classic_image(values, settings, by_name, name)
    return None


def _classic_image(values: Floats, settings: Settings, by_name: Settings, name: str) -> Image:
    """The first row is the lowest y, although the header speaks of the upper left."""
    rows, columns = values.shape
    image = placed(values, settings)
    x, y = image.x, image.y
    resolution = _count(by_name, "xy resolution")
    if x and y and resolution and x.last > x.first and y.last > y.first:
        # The resolution is that of the longer side, and the pixels are square.
        width, height = x.last - x.first, y.last - y.first
        longest = max(width, height)
        due_rows, due_columns = resolution * height / longest, resolution * width / longest
        if abs(columns - due_columns) <= 1 and rows + 1 <= due_rows - 1e-9:
            raise _cut_off(name, rows, due_rows)
    return dataclasses.replace(image, unit=_UNIT)


def _new_image(
    values: Floats, settings: Settings, by_name: Settings, scanned: list[str], name: str
) -> Image:
    """Rows run along the first axis, although the header says that the columns do."""
    if "z" in scanned:
        raise depth_scan(name)
    if len(scanned) != 2:
        raise InputError(f"{name} is a scan along {', '.join(scanned)}, not an image in x and y.")
    due = tuple(_count(by_name, f"{axis} axis resolution") for axis in scanned)
    if values.shape != due and values.shape[::-1] == due:
        values = values.T
    elif values.shape != due and None not in due:
        raise _cut_off(name, len(values), due[0] or 0)
    image = (
        placed(values, settings) if scanned == ["y", "x"] else placed(values.T, settings, scanned)
    )
    return dataclasses.replace(image, unit=_UNIT)


def _count(by_name: Settings, key: str) -> float | None:
    number = number_in(by_name.get(key, ""))
    return number[0] if number else None


def _cut_off(name: str, rows: int, due: float) -> InputError:
    return InputError(
        f"The {rows:,} rows of {name} do not match its header, which promises {due:,.0f}; "
        "the file may be cut off."
    )
