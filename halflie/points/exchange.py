"""Points to and from files, in whichever format those are."""

from collections.abc import Iterable
from pathlib import Path

from ..core.checks import unknown_choice
from ..core.errors import InputError
from ..files.spreadsheet import read_start
from ..files.textfile import PathLike, read_text, write_text
from . import native, qudi, table
from .point import Point

POINT_SUFFIXES = (".csv", ".dat", ".json", ".tsv", ".txt")
POINT_FILTERS = f"CSV table (*.csv);;Qudi POI list (*{qudi.NAME_ENDING});;Halflie points (*.json)"
# Some 670 bytes for each point of the longest list.
MAX_BYTES = 64 * 2**20
# Room for the 200 lines that may precede a table's headings, at 80 characters each.
_START_BYTES = 2**14


def export_points(
    points: Iterable[Point], path: PathLike, overwrite: bool = False, focus_um: float = 0.0
) -> Path:
    """Write .csv, .json, or .dat for Qudi, and return the file's path.

    Qudi loads only names that end in _poi_list.dat, so that ending is added if it is missing.
    There, a point without z is put at `focus_um`.
    """
    path, listed = Path(path), tuple(points)
    suffix = path.suffix.lower()
    if suffix not in POINT_SUFFIXES[:3]:
        raise unknown_choice("point list format", path.suffix or path.name, POINT_SUFFIXES[:3])
    if not listed:
        raise InputError("There are no points to export.")
    if suffix == ".dat":
        roi_name = path.stem.removesuffix("_poi_list")
        named = path.with_name(roi_name + qudi.NAME_ENDING)
        # Leave to overwrite was given for the name that was asked for, and for no other.
        write_text(named, qudi.to_poi_list(listed, roi_name, focus_um), overwrite and named == path)
        return named
    write_text(
        path, table.to_csv(listed) if suffix == ".csv" else native.to_json(listed), overwrite
    )
    return path


def read_points(path: PathLike, length_unit: str | None = None) -> tuple[Point, ...]:
    """The points of our own file, of a POI list of Qudi, or of a table headed x and y.

    `length_unit` overrides the unit of a table, and answers MissingLengthUnit.
    """
    text, name = read_text(path, MAX_BYTES), Path(path).name
    if _is_json(text):
        return native.from_json(text, name)
    return table.from_table(text, name, length_unit)


def is_point_list(path: PathLike) -> bool:
    """Whether the file begins as a list of named points does, and not as a scan."""
    text = read_start(path, _START_BYTES)
    if _is_json(text):
        return native.FORMAT_NAME in text
    heading = table.find_heading(text.split("\n"))
    if heading is None:
        return False
    # A scan's rows may be numbered, but are never named. Its third column is a rate.
    named = "name" in heading.columns and heading.columns["name"][1].name != "id"
    return named or heading.width == 2


def _is_json(text: str) -> bool:
    return text.lstrip().startswith("{")
