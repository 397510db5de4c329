"""Columns of x, y and rate, in any order of rows, put on their grid."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.block import Counts, Floats
from ..core.errors import InputError
from ..files.labels import Label, rate_scale
from .image import Axis, Image
from .scan import MissingScanDetail, check_size

_SIGNAL = re.compile(r"count|rate|intens|signal|fluor|photon|apd|spcm|\b(pl|cts)\b")
_BOOKKEEPING = re.compile(r"(index|idx|i|j|n|no|id|row|col|column|t|time|timestamp|unnamed 0|)")
# Measured positions wander round their pixel, by at most this share of the pitch.
_WANDER = 0.35
# A judgement: a scan that was stopped early passes, and scattered points do not.
_LEAST_FILLED_SHARE = 0.1


class NotAGrid(InputError):
    """The positions are not those of a raster."""


def image_of_columns(columns: Mapping[str, Floats], array: str | None, name: str) -> Image:
    """`columns` are keyed by heading. Where none is headed x and y, those are the first two."""
    labels = {heading: Label.of(heading) for heading in columns}
    if len(columns) < 2:
        raise NotAGrid(f"{name} has {len(columns)} columns of numbers, but needs x, y and rate.")
    axes = {labels[heading].axis: heading for heading in reversed(list(columns))}
    remarks: tuple[str, ...] = ()
    if "z" in axes and (np.nanmax(columns[axes["z"]]) > np.nanmin(columns[axes["z"]])):
        _refuse_depth_scan({a: columns[h] for a, h in axes.items() if a in ("x", "y")}, name)
    if not {"x", "y"} <= axes.keys():
        axes = dict(zip("xy", columns, strict=False))
        remarks = ("The first two columns are taken as x and y.",)
    rest = [heading for heading in columns if heading not in (axes["x"], axes["y"])]
    x, y = (columns[axes[axis]] for axis in "xy")
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.all():
        lost = ~placed & ~np.logical_and.reduce([np.isnan(each) for each in columns.values()])
        if lost.any() or not placed.any():
            raise NotAGrid(f"Row {lost.argmax() + 1:,} of the numbers in {name} has no position.")
        return image_of_columns({h: each[placed] for h, each in columns.items()}, array, name)
    (column, x_ends), (row, y_ends) = _grid_lines(x, "x", name), _grid_lines(y, "y", name)
    shape = _checked_shape(row, column, name)
    offered = _signals(rest, name)
    chosen = choose(offered if array is None else rest, array, "column", name)
    values = np.full(shape, np.nan)
    values[row, column] = columns[chosen]
    _refuse_repeats(values[row, column], columns[chosen], x, y, name)
    x_axis, y_axis = Axis(*x_ends, labels[axes["x"]].unit), Axis(*y_ends, labels[axes["y"]].unit)
    return Image(values, x_axis, y_axis, labels[chosen].rate_unit, remarks, tuple(offered))


def even_axis(positions: Floats, unit: str = "") -> Axis | None:
    """The axis that has these pixel centres, or None if they are not evenly spaced."""
    if len(positions) < 2 or not np.isfinite(positions).all():
        return None
    first, last = float(positions[0]), float(positions[-1])
    pitch = abs(last - first) / (len(positions) - 1)
    even = np.abs(positions - np.linspace(first, last, len(positions))).max() < _WANDER * pitch
    return Axis(first, last, unit) if even else None


def choose(names: Sequence[str], wanted: str | None, kind: str, name: str) -> str:
    """The one of `names` that is meant. Part of a name will do if it is part of only one."""
    if wanted is None:
        if len(names) == 1:
            return names[0]
        problem = f"{name} holds {len(names):,} {kind}s that could be the scan"
        raise MissingScanDetail(problem, "array", names)
    matches = [n for n in names if wanted == n] or [n for n in names if wanted.lower() in n.lower()]
    if len(matches) != 1:
        many = "more than one" if matches else "no"
        raise MissingScanDetail(f"{name} has {many} {kind} named {wanted!r}", "array", names)
    return matches[0]


def depth_scan(name: str) -> InputError:
    """The error to raise for a scan that has z as one of its two axes."""
    return InputError(f"{name} is a depth scan, along z, but a specimen must be a scan in x and y.")


def _refuse_depth_scan(lateral: Mapping[str, Floats], name: str) -> None:
    if lateral and sum(np.nanmax(at) > np.nanmin(at) for at in lateral.values()) < 2:
        raise depth_scan(name)


def _signals(headings: list[str], name: str) -> list[str]:
    """The columns that may hold the image."""
    labels = {heading: Label.of(heading) for heading in headings}
    if not headings:
        raise InputError(f"{name} has columns of x and y, but none of count rates.")
    signals = [h for h in headings if rate_scale(labels[h].unit) or _SIGNAL.search(h.lower())]
    others = [
        heading
        for heading, label in labels.items()
        if label.axis is None and not _BOOKKEEPING.fullmatch(label.name)
    ]
    # Many programs head the third column z, whatever it holds.
    return signals or others or headings


def _grid_lines(positions: Floats, axis: str, name: str) -> tuple[Counts, tuple[float, float]]:
    """Which line of pixels each position is on, and where the first and last lines are."""
    distinct, which = np.unique(positions, return_inverse=True)
    if len(distinct) < 2:
        raise NotAGrid(f"Every {axis} in {name} is {distinct[0]:g}: it is a line, not an image.")
    gaps = np.diff(distinct)
    # Most of the span lies between the lines, however many small gaps there are within them.
    ordered = np.sort(gaps)
    pitch = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    line = np.concatenate([[0], np.cumsum(np.round(gaps / pitch))]).astype(np.int64)[which]
    first, last = (float(np.median(positions[line == end])) for end in (0, line.max()))
    pitch = (last - first) / line.max()
    if not np.abs(positions - first - pitch * line).max() <= _WANDER * pitch:
        raise NotAGrid(f"The {axis} positions in {name} are not evenly spaced, as a raster's are.")
    return line, (first, last)


def _checked_shape(row: Counts, column: Counts, name: str) -> tuple[int, int]:
    rows, columns = int(row.max()) + 1, int(column.max()) + 1
    if len(row) < _LEAST_FILLED_SHARE * rows * columns or len(row) <= max(rows, columns):
        raise NotAGrid(
            f"The {len(row):,} rows of {name} do not form a raster; a scan is a matrix, or "
            "columns of x, y and rate."
        )
    check_size(name, rows, columns)
    return rows, columns


def _refuse_repeats(kept: Floats, given: Floats, x: Floats, y: Floats, name: str) -> None:
    lost = (kept != given) & ~np.isnan(given)
    if lost.any():
        at = int(np.argmax(lost))
        raise NotAGrid(
            f"{name} has more than one value at ({x[at]:g}, {y[at]:g}); save one frame or plane "
            "to a file."
        )
