"""The flags that describe a plan, shared by the commands that take one."""

import dataclasses
import inspect
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .. import scans
from ..core.block import Box
from ..core.budget import Budget
from ..core.errors import InputError
from ..core.rig import Rig, ideal_rig
from ..files.rigfile import load_rig
from ..run.instrument import Mode, mode_of
from ..run.plan import Plan, fresh_seed
from ..run.specimen import Emitter, Specimen
from .numbers import counted

Number = float | None
Text = str | None

_NEAR_SIGMA_UM = 1.0
# Flags that only qualify another, and the flags that they may qualify.
_QUALIFIERS = {
    "near_sigma": ("near",),
    **dict.fromkeys(
        ("pixel_size", "length_unit", "pixel_time", "array"), ("specimen", "prior_scan")
    ),
}


def _flag(help_text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help_text, metavar=metavar, show_default=False)


@dataclass(frozen=True, kw_only=True)
class RigFlags:
    rig: Annotated[
        str,
        Option(
            help="A preset (paper, confocal, shaped, virtual-ni) or a TOML file.",
            metavar="NAME|FILE",
        ),
    ] = "paper"
    alpha: Annotated[Number, _flag("Paper's game: the chance that a photon is lost.")] = None
    precision: Annotated[Number, _flag("The widest box that is an answer (um on optics).")] = None
    dims: Annotated[int | None, _flag("The number of axes, 1 to 3.")] = None
    confidence: Annotated[Number, _flag("Optics: how sure an answer must be.")] = None
    signal: Annotated[Number, _flag("Rough peak rate of the emitters sought, counts/s.")] = None
    background: Annotated[Number, _flag("Background from one lit spot, counts/s.")] = None
    fwhm: Annotated[Number, _flag("The spot's full width at half maximum, um.")] = None
    region: Annotated[Text, _flag("Search only between two corners.", metavar="X0,Y0,X1,Y1")] = None

    def whole_rig(self) -> Rig:
        """The rig with these flags applied, apart from the region."""
        rig = load_rig(self.rig)
        optical = {
            "confidence": self.confidence,
            "signal_cps": self.signal,
            "background_cps": self.background,
            "fwhm_um": self.fwhm,
        }
        if rig.alpha is not None:
            for name in _given(optical):
                flag = name.split("_")[0]
                raise InputError(f"--{flag} needs an optical rig, such as --rig confocal.")
            stated = {"alpha": rig.alpha, "precision": rig.precision, "dims": rig.dims}
            asked = _given({name: getattr(self, name) for name in stated})
            game: dict[str, Any] = stated | asked
            return ideal_rig(**game).replace(name=rig.name)
        if self.alpha is not None:
            raise InputError(f"--alpha is for the paper's game; on {rig.name}, give --signal.")
        if self.dims is not None:
            rig = rig.with_dims(self.dims)
        return rig.replace(**_given(optical | {"precision": self.precision}))

    def narrowed(self, rig: Rig) -> Rig:
        return rig.within(_corners("--region", self.region, rig)) if self.region else rig


@dataclass(frozen=True, kw_only=True)
class PlanFlags(RigFlags):
    strategy: Annotated[
        Text,
        _flag("auto (the default), qsection, planned, bayes, raster or bisect.", metavar="NAME"),
    ] = None
    q: Annotated[Text, _flag("qsection: sections a level.", "--q", metavar="N|auto")] = None
    dwell: Annotated[int | None, _flag("raster, bisect in the game: queries on a window.")] = None
    dwell_s: Annotated[Number, _flag("raster, qsection on optics: the gate in seconds.")] = None
    stop_early: Annotated[bool, _flag("raster: end at the emitter.", "--stop-early")] = False
    dose_weight: Annotated[Number, _flag("bayes: seconds of search worth one of dose.")] = None
    near: Annotated[Text, _flag("bayes: a last known position.", metavar="X,Y")] = None
    near_sigma: Annotated[Number, _flag("How far from --near it may be, um; 1 by default.")] = None
    prior_scan: Annotated[Path | None, _flag("bayes: an earlier scan.", metavar="FILE")] = None
    option: Annotated[list[str] | None, _flag("Any other strategy option.", metavar="KEY=JSON")] = (
        None
    )
    max_queries: Annotated[int | None, _flag("A budget of queries.")] = None
    max_time: Annotated[Number, _flag("A budget of microscope time, seconds.")] = None
    max_dose: Annotated[Number, _flag("A budget of dose on any point, seconds.")] = None
    seed: Annotated[int | None, _flag("Makes a simulation repeatable.")] = None
    emitter: Annotated[
        list[str] | None, _flag("Where a simulated emitter is; repeat it for more.", metavar="X,Y")
    ] = None
    emitters: Annotated[int | None, _flag("How many to place at random; 0 is an empty field.")] = (
        None
    )
    bleach_dose: Annotated[Number, _flag("Mean dose that bleaches an emitter, seconds.")] = None
    blink: Annotated[Text, _flag("Mean seconds on and off.", metavar="ON,OFF")] = None
    drift: Annotated[Text, _flag("The specimen's drift, um/s.", metavar="VX,VY")] = None
    specimen: Annotated[
        Path | None, _flag("A measured scan to search; it sets the field.", metavar="FILE")
    ] = None
    pixel_size: Annotated[Number, _flag("The scan's pixel in um, if its file lacks it.")] = None
    length_unit: Annotated[Text, _flag("The unit of the scan's positions.", metavar="UNIT")] = None
    pixel_time: Annotated[Number, _flag("Seconds a pixel, if the scan holds counts.")] = None
    array: Annotated[Text, _flag("Which of the file's arrays is the scan.", metavar="NAME")] = None

    def to_plan(self, find_all: bool = False) -> Plan:
        if find_all and self.strategy not in (None, "auto", "bayes", "survey"):
            raise InputError(
                f"--all has a method of its own; leave out --strategy {self.strategy}."
            )
        self._refuse_idle_flags()
        rig, specimen = self.whole_rig(), self._specimen()
        if mode_of(rig) is Mode.LIVE and specimen != Specimen():
            raise InputError(
                f"The rig {rig.name} is live hardware, so it takes no simulated specimen; "
                "leave out --emitter, --specimen and the like."
            )
        if specimen.scan is not None:
            rig = rig.over(_read_aloud(specimen.scan).extent)
            if self.dims not in (None, rig.dims):
                raise InputError(f"--dims is {self.dims}, but a measured scan has {rig.dims} axes.")
        if self.prior_scan and self.prior_scan != self.specimen:
            _read_aloud(self._scan_source(self.prior_scan))
        for emitter in specimen.emitters if isinstance(specimen.emitters, tuple) else ():
            if rig.is_game and self.dims is None and rig.dims != (axes := len(emitter.position)):
                raise InputError(
                    f"--emitter is {emitter.position}, but the field has "
                    f"{counted(rig.dims, 'axis', 'axes')}; give --dims {axes} to change that."
                )
            rig.check_emitter("--emitter", emitter.position)
        return Plan(
            self.narrowed(rig),
            "survey" if find_all else self.strategy or "auto",
            self._options(),
            Budget(queries=self.max_queries, time_s=self.max_time, dose_s=self.max_dose),
            specimen,
            fresh_seed() if self.seed is None else self.seed,
        )

    def _refuse_idle_flags(self) -> None:
        for name, needed in _QUALIFIERS.items():
            if getattr(self, name) is not None and not any(getattr(self, n) for n in needed):
                flag, *others = (f"--{each.replace('_', '-')}" for each in (name, *needed))
                raise InputError(f"{flag} would change nothing without {' or '.join(others)}.")

    def _scan_source(self, path: Path) -> scans.ScanSource:
        return scans.ScanSource(
            path=str(path.absolute()),
            pixel_um=self.pixel_size,
            length_unit=self.length_unit,
            array=self.array,
            pixel_s=self.pixel_time,
        )

    def _specimen(self) -> Specimen:
        if self.emitter and self.emitters is not None:
            raise InputError("--emitter and --emitters both say what is there; give only one.")
        placed = tuple(Emitter(_numbers("--emitter", text)) for text in self.emitter or ())
        on_s, off_s = _numbers("--blink", self.blink, 2) if self.blink else (None, None)
        return Specimen(
            emitters=placed or self.emitters,
            scan=self._scan_source(self.specimen) if self.specimen else None,
            blink_on_s=on_s,
            blink_off_s=off_s,
            bleach_dose_s=self.bleach_dose,
            drift_um_per_s=_numbers("--drift", self.drift) if self.drift else (),
        )

    def _options(self) -> dict[str, Any]:
        options = _given(
            {
                "q": None if self.q is None else _json_or_text(self.q),
                "dwell": self.dwell,
                "dwell_s": self.dwell_s,
                "stop_early": self.stop_early or None,
                "dose_weight": self.dose_weight,
            }
        )
        if self.near and self.prior_scan:
            raise InputError("--near and --prior-scan are both priors; give only one.")
        if self.near:
            position = list(_numbers("--near", self.near))
            sigma_um = _NEAR_SIGMA_UM if self.near_sigma is None else self.near_sigma
            options["prior"] = {"position": position, "sigma_um": sigma_um}
        if self.prior_scan:
            options["prior"] = {"scan": dataclasses.asdict(self._scan_source(self.prior_scan))}
        for text in self.option or ():
            key, equals, value = text.partition("=")
            if not equals:
                raise InputError(f"--option is {text!r}, but must be KEY=VALUE.")
            options[key] = _json_or_text(value)
        return options


def takes_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's first parameter, a `RigFlags` or `PlanFlags`, into its flags."""
    first, *own = inspect.signature(command, eval_str=True).parameters.values()
    shared = inspect.signature(first.annotation).parameters
    parameters = [*shared.values(), *(each.replace(kind=each.KEYWORD_ONLY) for each in own)]

    @wraps(command)
    def with_flags(**values: Any) -> None:
        command(first.annotation(**{name: values.pop(name) for name in shared}), **values)

    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags


AllFlag = Annotated[bool, Option("--all", help="Find every emitter, not just one.")]
JsonFlag = Annotated[bool, Option("--json", help="Print JSON in place of text.")]


def emit_json(values: Mapping[str, Any]) -> None:
    print(json.dumps(values, allow_nan=False))


def _read_aloud(source: scans.ScanSource) -> scans.Scan:
    """Read a scan, and say what was assumed in doing so."""
    scan = scans.read_scan(source)
    for remark in scan.remarks:
        print(f"halflie: {remark}", file=sys.stderr)
    return scan


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _numbers(flag: str, text: str, count: int | None = None) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if len(numbers) not in ((count,) if count else (1, 2, 3)):
        raise InputError(
            f"{flag} is {text!r}, but must be {count or 'one to three'} numbers between commas."
        )
    return numbers


def _corners(flag: str, text: str, rig: Rig) -> Box:
    numbers = _numbers(flag, text, 2 * rig.dims)
    pairs = list(zip(numbers[: rig.dims], numbers[rig.dims :], strict=True))
    return Box.of([min(pair) for pair in pairs], [max(pair) for pair in pairs])
