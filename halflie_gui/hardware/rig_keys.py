"""The keys of a rig file that the editor has a field for, and the page that each is on."""

from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from halflie.core.rig import Beam
from halflie_instruments.ni import settings

Kind = Literal["number", "numbers", "choice", "name"]


@dataclass(frozen=True)
class Key:
    """`hint` shows in an empty field: the default, or that there is none."""

    name: str
    label: str
    help: str
    kind: Kind = "number"
    hint: str = "required"
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Section:
    title: str
    table: str
    keys: tuple[Key, ...]
    optional: bool = False


_LABELS = {
    "device": "Card",
    "server": "Server",
    "channel": "Output",
    "um_per_v": "Scale (µm/V)",
    "zero_v_um": "Position at 0 V",
    "min_v": "Lowest voltage",
    "max_v": "Highest voltage",
    "park_v": "Park voltage",
    "position_um": "Positions (µm)",
    "width_um": "Widths (µm)",
    "power_mw": "Powers (mW)",
    "volts": "Voltages (V)",
    "spot_mw": "Spot power (mW)",
    "max_slew_v_per_s": "Slew limit",
    "settle_s": "Settling time",
    "max_rate_cps": "Rate limit",
    "delay_s": "Opening time",
    "watchdog_s": "Watchdog",
}


def _hardware(title: str, name: str, model: type[BaseModel], optional: bool = False) -> Section:
    # In the order of the labels, which keeps a calibration's two lists together.
    order = {key: place for place, key in enumerate(_LABELS)}
    names = sorted(model.model_fields, key=lambda key: order.get(key, -1))
    keys = [_key_of(model, each) for each in names]
    return Section(title, f"hardware.{name}".rstrip("."), tuple(keys), optional)


def _key_of(model: type[BaseModel], name: str) -> Key:
    field = model.model_fields[name]
    annotation: Any = field.annotation
    kind: Kind = "number"
    if get_origin(annotation) is Literal:
        kind = "choice"
    elif get_origin(annotation) is list:
        kind = "numbers"
    elif annotation is str or name == "server":
        kind = "name"
    label = _LABELS.get(name) or name.removesuffix("_s").removesuffix("_um").replace("_", " ")
    hint = "required" if field.is_required() else f"{field.default}"
    if field.default is None:
        hint = "this computer" if name == "server" else "automatic"
    choices = get_args(annotation) if kind == "choice" else ()
    return Key(name, label[0].upper() + label[1:], field.description or "", kind, hint, choices)


_INSTRUMENT = Key(
    "instrument",
    "Instrument",
    "ni drives the real card. virtual-ni rehearses the same wiring. simulator ignores the wiring.",
    "name",
    "simulator",
    ("ni", "virtual-ni", "simulator"),
)
_FIELD = (
    Key("lo_um", "From (µm)", "The lower corner: x, or x and y, or x, y and z.", "numbers"),
    Key("hi_um", "To (µm)", "The upper corner.", "numbers"),
)
_BEAM = (
    Key(
        "shape",
        "Shape",
        "Square needs one size output, rectangle two.",
        "choice",
        "fixed",
        (*Beam,),
    ),
    Key("fwhm_um", "FWHM", "The spot's full width at half maximum."),
    Key("axial_fwhm_um", "Axial FWHM", "The same along z.", hint="1.0"),
    Key("headroom_spots", "Headroom (spots)", "The area lit at full intensity.", hint="unlimited"),
    Key("max_width_um", "Widest beam", "The widest window that it can make.", hint="unlimited"),
)
_COUNTS = (
    Key("signal_cps", "Signal", "An emitter's peak rate."),
    Key("background_cps", "Background", "From one lit spot of empty specimen.", hint="0"),
    Key("dark_cps", "Dark rate", "With the light off.", hint="0"),
)
_ANSWER = (
    Key("precision_um", "Precision", "The widest box that is an answer."),
    Key("confidence", "Confidence", "How often the box must hold the emitter.", hint="0.99"),
)
_TIMING = (
    Key("min_gate_s", "Shortest gate", "Also the tick of the card's clock.", hint="10e-6"),
    Key("free_move_um", "Longest swept step", "A longer move is a jump.", hint="0"),
    Key("move_s", "Settling after a jump", "The least that a jump is given.", hint="0"),
    Key("move_speed_um_per_s", "Jump speed (µm/s)", "Within the slew limits.", hint="unlimited"),
    Key("resize_s", "Resizing time", "To change the beam's width.", hint="0"),
    Key("block_s", "Restart latency", "To start each block. Check measures it.", hint="0"),
)
_FOCUS = (
    Key("range_um", "Range (µm)", "The lowest and the highest focus.", "numbers"),
    Key("rest_um", "Resting focus", "Where a search of the plane holds it."),
)

# Each page is a list of columns.
PAGES: dict[str, list[list[Section]]] = {
    "Card": [
        [
            _hardware("Card", "", settings.Connection),
            _hardware("Detector", "detector", settings.Detector),
        ],
        [
            Section("What this rig drives", "", (_INSTRUMENT,)),
            _hardware("Shutter", "shutter", settings.Shutter, optional=True),
        ],
    ],
    "Mirrors": [
        [_hardware("x", "x", settings.Mirror), _hardware("Dynamics", "mirrors", settings.Mirrors)],
        [_hardware("y", "y", settings.Mirror, optional=True)],
    ],
    "Optics": [
        [
            Section("Field", "field", _FIELD),
            Section("Beam", "beam", _BEAM),
            Section("Answer", "answer", _ANSWER),
        ],
        [Section("Count rates", "counts", _COUNTS), Section("Timing", "timing", _TIMING)],
    ],
    "Focus and power": [
        [
            Section("Focus range", "focus", _FOCUS, optional=True),
            _hardware("Focus drive", "z", settings.Focus, optional=True),
        ],
        [_hardware("Laser power", "power", settings.Power, optional=True)],
    ],
    "Beam size": [
        [_hardware("Width", "size", settings.Size, optional=True)],
        [_hardware("Height, for a rectangle", "size_y", settings.Size, optional=True)],
    ],
}
