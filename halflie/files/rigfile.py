"""Rig files: TOML with units in the key names."""

import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from ..core.checks import unknown_choice
from ..core.errors import InputError
from ..core.rig import Rig, ideal_rig
from .textfile import PathLike, read_text

FORMAT_VERSION = 1
_Model = TypeVar("_Model", bound=BaseModel)


class Table(BaseModel):
    """A table of a rig file. Unknown keys are mistakes, and text is not taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class _Game(Table):
    alpha: float
    precision: float = 1e-3
    dims: int = 1


class _Field(Table):
    lo_um: list[float]
    hi_um: list[float]


class _Beam(Table):
    shape: str = "fixed"
    fwhm_um: float
    axial_fwhm_um: float | None = None
    headroom_spots: float | None = None
    max_width_um: float | None = None


class _Counts(Table):
    signal_cps: float
    background_cps: float = 0.0
    dark_cps: float = 0.0


class _Answer(Table):
    precision_um: float
    confidence: float = 0.99


class _Timing(Table):
    min_gate_s: float | None = None
    free_move_um: float | None = None
    move_s: float | None = None
    move_speed_um_per_s: float | None = None
    resize_s: float | None = None
    block_s: float | None = None


class _Focus(Table):
    range_um: list[float]
    rest_um: float


class _File(Table):
    format_version: int = FORMAT_VERSION
    name: str | None = None


class _GameFile(_File):
    game: _Game


class _OpticalFile(_File):
    instrument: str = "simulator"
    field: _Field
    beam: _Beam
    counts: _Counts
    answer: _Answer
    timing: _Timing = _Timing()
    focus: _Focus | None = None
    hardware: dict[str, Any] = {}


def preset_names() -> list[str]:
    names = [entry.name for entry in (files("halflie_resources") / "rigs").iterdir()]
    stems = sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))
    reference = ["paper", "confocal", "shaped"]
    return reference + [stem for stem in stems if stem not in reference]


def preset_text(name: str) -> str:
    if name not in preset_names():
        raise unknown_choice("rig preset", name, preset_names())
    return (files("halflie_resources") / "rigs" / f"{name}.toml").read_text(encoding="utf-8")


def load_rig(source: PathLike) -> Rig:
    """The rig of a preset's name, or of a TOML file."""
    if isinstance(source, str) and source in preset_names():
        return parse_rig(preset_text(source), source)
    path = Path(source)
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise unknown_choice("rig", str(source), [*preset_names(), "or name a .toml file"])
    return parse_rig(read_text(path), str(path))


def parse_rig(text: str, source_name: str) -> Rig:
    """The rig that `text` describes. `source_name` heads any error, and names an unnamed rig."""
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Text copied from a web page brings these, and nobody can see them.
        hint = "; it holds no-break spaces, so retype them" if "\xa0" in text else ""
        raise InputError(f"{source_name} is not valid TOML: {error}{hint}.") from None
    try:
        return _rig_of(values, Path(source_name).stem)
    except InputError as error:
        raise InputError(f"{source_name}: {error}") from None


def _rig_of(values: Mapping[str, Any], default_name: str) -> Rig:
    version = values.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, but this Halflie reads version {FORMAT_VERSION}; "
            "a newer file needs a newer Halflie."
        )
    if "game" in values:
        game_file = validate_table(_GameFile, values)
        return ideal_rig(**game_file.game.model_dump()).replace(name=game_file.name or default_name)
    file = validate_table(_OpticalFile, values)
    _check_magnitudes(file)
    focus: dict[str, Any] = {}
    if file.focus:
        if len(file.focus.range_um) != 2:
            raise InputError(f"focus.range_um is {file.focus.range_um}, but must be [low, high].")
        focus = {"focus_range_um": tuple(file.focus.range_um), "focus_um": file.focus.rest_um}
    beam = file.beam.model_dump(exclude_none=True)
    return Rig(
        name=file.name or default_name,
        instrument=file.instrument,
        hardware=file.hardware,
        field_lo=tuple(file.field.lo_um),
        field_hi=tuple(file.field.hi_um),
        precision=file.answer.precision_um,
        confidence=file.answer.confidence,
        beam=beam.pop("shape"),
        **beam,
        **file.counts.model_dump(),
        **file.timing.model_dump(exclude_none=True),
        **focus,
    )


def _check_magnitudes(file: _OpticalFile) -> None:
    """Catch a length in the wrong unit, which would otherwise pass as a tiny or a huge one."""
    lengths_um = {
        "field.hi_um": max(map(abs, file.field.lo_um + file.field.hi_um), default=0),
        "beam.fwhm_um": file.beam.fwhm_um,
        "beam.axial_fwhm_um": file.beam.axial_fwhm_um,
        "beam.max_width_um": file.beam.max_width_um,
        "answer.precision_um": file.answer.precision_um,
        "timing.free_move_um": file.timing.free_move_um,
        "focus.range_um": file.focus and max(map(abs, file.focus.range_um), default=0),
    }
    for key, length in lengths_um.items():
        smallest_um = 1e-2 if key == "field.hi_um" else 1e-3
        if length and 0 < length < smallest_um:
            raise InputError(
                f"{key} is {length:g}, which looks like metres; the key is in micrometres, "
                f"so did you mean {length * 1e6:g}?"
            )
    if file.beam.fwhm_um >= 100:
        raise InputError(
            f"beam.fwhm_um is {file.beam.fwhm_um:g}, which looks like nanometres; the key is in "
            f"micrometres, so did you mean {file.beam.fwhm_um / 1e3:g}?"
        )


def validate_table(model: type[_Model], values: Mapping[str, Any], prefix: str = "") -> _Model:
    """Check a table against its model. An error names the key, after `prefix`, and the remedy."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the more useful news.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    path = [part for part in error["loc"] if isinstance(part, str)]
    head = [prefix.rstrip(".")] if prefix else []
    key = ".".join(head + path)
    if error["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a known key; {_suggestion(model, path, head)}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing; add it.")
    reason = error["msg"].removeprefix("Value error, ").rstrip(".")
    reason += "" if reason.endswith("?") else "."
    if error["type"] == "model_type":
        reason = f"Input should be a table, headed [{key}]."
    elif isinstance(error["input"], dict):
        raise InputError(f"{key}: {reason}")
    raise InputError(f"{key} is {error['input']!r}, but {reason.replace('Input', 'it', 1)}")


def _key_paths(model: type[BaseModel]) -> list[list[str]]:
    paths = []
    for name, field in model.model_fields.items():
        paths.append([name])
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                paths += [[name, *below] for below in _key_paths(kind)]
    return paths


def _suggestion(model: type[BaseModel], path: list[str], head: list[str]) -> str:
    known = _key_paths(model)
    siblings = [each[-1] for each in known if each[:-1] == path[:-1]]
    elsewhere = [each for each in known if each[-1] == path[-1]]
    nearest = [[*path[:-1], name] for name in get_close_matches(path[-1], siblings, n=1)]
    if candidates := elsewhere or nearest:
        return f"did you mean {'.'.join(head + candidates[0])}?"
    return f"the keys here are {', '.join(siblings)}."
