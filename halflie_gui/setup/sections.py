"""Every setting: its section, its name among the values, its label and its field."""

from halflie.core.rig import FINEST_PRECISION
from halflie.run.plan import MAX_SEED

from ..live.maps import MOST_IMAGE_PIXELS
from ..widgets import NumberField, length_field
from .fields import Choice, Flag, PointsField, ScanField

Field = NumberField | Choice | Flag | PointsField | ScanField
Section = dict[str, tuple[str, Field]]

SPECIMEN = "Simulated specimen"
STRATEGY_TITLES = {
    "auto": "Best for the rig",
    "qsection": "q-sectioning",
    "planned": "Planned sections",
    "bayes": "Bayesian",
    "raster": "Raster",
    "bisect": "Plain bisection",
}
# Simulated seconds a real second. JSON has no infinity, so 0 stands for no limit.
_SPEEDS = {"0.01 ×": 0.01, "0.1 ×": 0.1, "Real time": 1, "10 ×": 10, "100 ×": 100, "Full speed": 0}


def sections() -> dict[str, Section]:
    """The first is always in sight. The rest are folded away under their titles."""
    return {
        "": _everyday(),
        "Strategy options": _options(),
        "Budget": _budget(),
        "Optics and preview": _optics(),
        SPECIMEN: _specimen(),
    }


def _count(blank: str, tooltip: str, minimum: int = 1, maximum: int = 10**15) -> NumberField:
    return NumberField(
        "", None, minimum=minimum, maximum=maximum, blank=blank, integer=True, tooltip=tooltip
    )


def _seconds(blank: str, tooltip: str) -> NumberField:
    return NumberField("s", None, minimum=0, blank=blank, tooltip=f"{tooltip}, in seconds")


def _rate(tooltip: str, blank: str | None = None) -> NumberField:
    return NumberField("cps", None, minimum=0, blank=blank, tooltip=f"{tooltip}, in counts/s")


def _everyday() -> Section:
    precision = "The widest box that is an answer: in µm on optics, else a share of the field"
    loss = "The chance that a photon is lost, from 0 to below 1"
    region = "Two corners in µm. Or drag a region on the field."
    seed = "The same seed gives the same specimen and the same photons"
    return {
        "strategy": ("Strategy", Choice({}, "How the next exposures are chosen")),
        "q": ("Sections q", _count("cheapest", "Sections a level: 3 is trisection", minimum=2)),
        "dims": ("Axes", Choice({}, "The axes along which to search")),
        "precision": ("Precision", NumberField(minimum=FINEST_PRECISION, tooltip=precision)),
        "alpha": ("Loss α", NumberField(minimum=0, tooltip=loss)),
        "signal_cps": ("Brightness", _rate("The rough peak rate of the emitters sought")),
        "region": ("Region", PointsField("µm", "whole field", region, count=2)),
        "seed": ("Seed", _count("new at each Start", seed, minimum=0, maximum=MAX_SEED)),
        "speed": ("Speed", Choice(_SPEEDS, "The pace of a simulation. It changes no result.")),
    }


def _options() -> Section:
    gentle = "Seconds of search that one second of dose is worth. More spares the emitter."
    sure = "How sure an answer must be, from 0.5 to below 1"
    near = "A prior: where the emitter last was, in µm"
    moved = "How far it may have moved since, as a standard deviation in µm"
    likely = "A prior: two corners of where the emitter probably is, in µm"
    pitch = "The distance between the raster's points, in µm"
    return {
        "confidence": ("Confidence", NumberField(minimum=0.5, tooltip=sure)),
        "dwell": ("Dwell", _count("automatic", "Queries on each window")),
        "dwell_s": ("Dwell", _seconds("automatic", "The gate of each exposure")),
        "pitch_um": ("Pitch", length_field(None, minimum=0, blank="automatic", tooltip=pitch)),
        "stop_early": ("Stop early", Flag("End the raster at the emitter")),
        "verify": ("Verify", Flag("Go round until a photon verifies a cell")),
        "gentle": ("Gentle", Flag("Spare the emitter light, at some cost in time")),
        "dose_weight": ("Dose weight", NumberField(minimum=0, blank="standard", tooltip=gentle)),
        "near": ("Last seen at", PointsField("µm", "unknown", near, count=1)),
        "near_sigma_um": ("Moved by", length_field(None, minimum=0, blank="1 µm", tooltip=moved)),
        "prior_region": ("Likely region", PointsField("µm", "anywhere", likely, count=2)),
        "prior_scan": ("Earlier scan", ScanField("A prior: look first where this scan is bright")),
    }


def _budget() -> Section:
    return {
        "queries": ("Queries", _count("100 × expected", "The most queries to spend")),
        "time_s": ("Time", _seconds("no limit", "The most microscope time to spend")),
        "dose_s": ("Dose", _seconds("no limit", "The most full beam that any point may take")),
    }


def _optics() -> Section:
    width = "The spot's full width at half maximum, in µm"
    pixels = _count("automatic", "Pixels along a preview's longer side", 2, MOST_IMAGE_PIXELS)
    return {
        "background_cps": ("Background", _rate("The rate from one lit spot of empty specimen")),
        "fwhm_um": ("Spot FWHM", length_field(minimum=0, tooltip=width)),
        "preview_pixels": ("Pixels", pixels),
        "preview_dwell_s": ("Pixel time", _seconds("automatic", "The gate of a preview's pixel")),
    }


def _specimen() -> Section:
    count = "How many emitters to place at random. 0 is an empty field."
    places = "Where the emitters are, with a semicolon between them: in µm on optics"
    return {
        "emitters": ("Emitters", _count("1, or none on a scan", count, minimum=0, maximum=2000)),
        "positions": ("Positions", PointsField("µm", "at random", places)),
        "scan": ("Scan", ScanField("A measured scan to search. It sets the field.")),
        "true_signal_cps": ("True rate", _rate("The emitters' real peak rate", "as stated")),
        "blink_on_s": ("Blinks: on", _seconds("steady", "The mean time that an emitter stays on")),
        "blink_off_s": ("Blinks: off", _seconds("steady", "The mean time that it stays off")),
        "bleach_dose_s": ("Bleach dose", _seconds("never", "The mean full beam that bleaches it")),
        "drift": ("Drift", PointsField("µm/s", "none", "The speed on each axis, in µm/s", count=1)),
    }
