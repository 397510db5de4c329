"""Where an image lies, from the settings saved with it. They are matched, never evaluated."""

import re
from collections.abc import Iterable, Mapping

from ..labels import Label, is_unit
from .image import Axis

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
# New Qudi writes Python's repr, which for a NumPy scalar is np.float64(1e-06).
_VALUE = re.compile(rf"(?:np\.\w+\()?({_NUMBER})\)?\s*(\S*)")
_LINE = re.compile(r"[\W_]*?([^\W_][^:=\t;,]{0,100})[:=\t;,][\s\"']*(.*)")
_FILLERS = {"image", "axis", "scan", "position", "pos", "of", "the"}
_ROLES = {
    "first": ("min", "minimum", "start", "from", "offset", "origin", "0"),
    "last": ("max", "maximum", "stop", "end", "to"),
    "centre": ("center", "centre"),
    "span": ("range", "size", "width", "length", "span"),
    "pitch": ("pixel size", "pixelsize", "pixel", "pixel width", "pitch", "step", "step size", "d"),
}
_ROLE_OF = {words: role for role, spellings in _ROLES.items() for words in spellings}

Settings = Mapping[str, str]


def settings_in(lines: Iterable[str]) -> dict[str, str]:
    """The keys and values of lines such as "#X image min (m): 0" or "# x axis unit='m'"."""
    matches = (_LINE.fullmatch(line[:1000]) for line in lines)
    return {m[1].strip(' "'): m[2].strip(" \t;,\"'") for m in matches if m}


def number_in(value: str) -> tuple[float, str] | None:
    """The number and the unit of a value such as "0,1 µm"."""
    match = _VALUE.fullmatch(value)
    return (float(match[1].replace(",", ".")), match[2]) if match else None


def axis_from(settings: Settings, axis: str, pixels: int) -> Axis | None:
    """The axis named `axis`, from its ends, or one end or its centre and a span or a pitch."""
    known: dict[str, float] = {}
    units: dict[str, str] = {}
    for key, value in settings.items():
        label = Label.of(key)
        if (role := _role(label, axis)) and (number := number_in(value)):
            known[role], units[role] = number[0], number[1] or label.unit
        elif label.unit == "" and label.name in (f"{axis} axis unit", f"{axis} unit", "unit"):
            units["any"] = value if is_unit(value.lower()) else ""
    # Qudi's "pixel frequency" and a "size" in pixels are no lengths.
    if units.get("span", "") in ("px", "pixel", "pixels"):
        del known["span"], units["span"]
    unit = next(filter(None, units.values()), "")
    if len(set(units.values()) - {""}) > 1 and units.get("pitch"):
        known, unit = {"pitch": known["pitch"]}, units["pitch"]
    if "first" in known and "last" in known:
        return Axis(known["first"], known["last"], unit)
    span = known["pitch"] * (pixels - 1) if "pitch" in known else known.get("span")
    if span is None:
        return None
    first = known["centre"] - span / 2 if "centre" in known else known.get("first", 0.0)
    return Axis(first, first + span, unit)


def _role(label: Label, axis: str) -> str | None:
    name = re.sub(rf"^{axis}(?=min|max|start|stop|end|step|range|0)", f"{axis} ", label.name)
    words = ["d", axis] if name == f"d{axis}" else name.split()
    rest = " ".join(word for word in words if word not in (axis, "xy", *_FILLERS))
    role = _ROLE_OF.get(rest)
    if axis in words or "xy" in words:
        return role
    # A pitch that names no axis holds for both.
    return role if role == "pitch" and rest != "d" and (label.unit or " " in rest) else None
