"""Where an image lies, from the settings saved with it. They are matched, never evaluated."""

import re
from collections.abc import Iterable, Mapping, Sequence

from ..core.block import Floats
from ..files.labels import Label, is_unit, um_per
from .image import Axis, Image

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
# New Qudi writes Python's repr, which for a NumPy scalar is np.float64(1e-06).
_VALUE = re.compile(rf"(?:np\.\w+\()?({_NUMBER})\)?\s*(\S*)")
_LINE = re.compile(r"[\W_]*?([^\W_][^:=\t;,]{0,100})[:=\t;,][\s\"']*(.*)")
_FILLERS = {"image", "axis", "scan", "position", "pos", "of", "the"}
_ROLES = {
    "first": ("min", "minimum", "start", "from", "origin", "0"),
    "offset": ("offset",),
    "last": ("max", "maximum", "stop", "end", "to"),
    "centre": ("center", "centre"),
    "span": ("range", "size", "width", "length", "span"),
    "pitch": ("pixel size", "pixelsize", "pixel", "pixel width", "pitch", "step", "step size"),
}
_ROLE_OF = {words: role for role, spellings in _ROLES.items() for words in spellings}
_JOINED_TO_AXIS = "min|max|start|stop|end|step|range|offset|size|0"

Settings = Mapping[str, str]


def settings_in(lines: Iterable[str]) -> dict[str, str]:
    """The keys and values of lines such as "#X image min (m): 0" or "# x axis unit='m'"."""
    matches = (_LINE.fullmatch(line[:1000]) for line in lines)
    return {m[1].strip(' "'): m[2].strip(" \t;,\"'") for m in matches if m}


def number_in(value: str) -> tuple[float, str] | None:
    """The number and the unit of a value such as "0,1 µm"."""
    match = _VALUE.fullmatch(value)
    return (float(match[1].replace(",", ".")), match[2]) if match else None


def limits_of(label: Label, pair: Sequence[float]) -> dict[str, str]:
    """The settings that a pair of numbers such as "x_range_um" stands for, if it names an axis."""
    unit = f" ({label.unit})" if label.unit else ""
    ends = zip(("min", "max"), pair, strict=True) if label.axis else ()
    return {f"{label.axis} {end}{unit}": repr(value) for end, value in ends}


def placed(values: Floats, settings: Settings, axes: str | Sequence[str] = "xy") -> Image:
    """`values` where the settings put them. `axes` names those of the columns and of the rows."""
    rows, columns = values.shape
    x_known, y_known = (_known(settings, axis, rows == columns) for axis in axes)
    image = Image(values, _axis(x_known, columns), _axis(y_known, rows))
    if image.x and "offset" in x_known and not x_known.keys() & {"first", "centre"}:
        return image.remarking("The header's offset is taken as the position of the first pixel.")
    return image


def _known(settings: Settings, axis: str, square: bool) -> dict[str, tuple[float, str]]:
    """The number and the unit of each role. One that names the axis outranks one that does not."""
    named: dict[str, tuple[float, str]] = {}
    shared: dict[str, tuple[float, str]] = {}
    common_unit = ""
    for key, value in settings.items():
        label = Label.of(key)
        role, names_axis = _role(label, axis)
        if role and (number := number_in(value)):
            unit = number[1] or label.unit
            if names_axis:
                named[role] = number[0], unit
            # "Step" or "range" alone may be of anything, unless it is a length.
            elif (role == "pitch" and (um_per(unit) or " " in label.name)) or (
                role == "span"
                and square
                and um_per(unit)
                and label.name.endswith(("range", "size"))
            ):
                shared[role] = number[0], unit
        elif label.name in (f"{axis} axis unit", f"{axis} unit", "unit") and is_unit(value.lower()):
            common_unit = value
    if named.keys() & {"span", "last"} and "first" in named:
        shared.clear()
    return {role: (at, unit or common_unit) for role, (at, unit) in (shared | named).items()}


def _axis(stated: Mapping[str, tuple[float, str]], pixels: int) -> Axis | None:
    """From its ends, or from one end or its centre and a span or a pitch."""
    # A "size" that is the number of pixels is no length.
    stated = {
        role: (at, unit)
        for role, (at, unit) in stated.items()
        if not (role == "span" and not um_per(unit) and at == pixels)
    }
    units = [unit for _, unit in stated.values() if unit]
    unit = next((each for each in units if um_per(each)), units[0] if units else "")
    if scale := um_per(unit):
        scales = {role: um_per(own or unit) for role, (_, own) in stated.items()}
        known = {role: stated[role][0] * by / scale for role, by in scales.items() if by}
    else:
        known = {role: at for role, (at, _) in stated.items()}
    if "first" in known and "last" in known:
        return Axis(known["first"], known["last"], unit)
    span = known["pitch"] * (pixels - 1) if "pitch" in known else known.get("span")
    if span is None:
        return None
    first = known["centre"] - span / 2 if "centre" in known else known.get("offset", 0.0)
    first = known.get("first", first)
    return Axis(first, first + span, unit)


def _role(label: Label, axis: str) -> tuple[str | None, bool]:
    """What a setting says of an axis, and whether it names this axis."""
    name = re.sub(rf"^{re.escape(axis)}(?={_JOINED_TO_AXIS})", f"{axis} ", label.name)
    words = ["step", axis] if name == f"d{axis}" else name.split()
    rest = " ".join(word for word in words if word not in (axis, "xy", *_FILLERS))
    return _ROLE_OF.get(rest), axis in words or "xy" in words
