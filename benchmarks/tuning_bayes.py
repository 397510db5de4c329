"""What halving and doubling the constants in halflie/strategies/bayes/tuning.py does.

Each constant is tried on the kind of search that leans on it. Errors are wrong boxes and misses.
All of it takes about a quarter of an hour; name some constants to try only those.
"""

import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from bayes_support import CONFOCAL, SEED, SHAPED
from scipy.special import expit
from tuning_support import Measure, main

from halflie import Budget, Plan, Rig, Runner, Specimen
from halflie.core.rig import FWHM_PER_SIGMA
from halflie.scans import ScanSource
from halflie.strategies.bayes import GENTLE_DOSE_WEIGHT, tuning
from halflie.studies.trials import run_range, trial_plan

SMALL = CONFOCAL.replace(field_hi=(6.0, 6.0))
SMALL_SHAPED = SHAPED.replace(field_hi=(30.0, 30.0))
GLOW_EMITTER = (2.2, 0.8)
Figures = dict[str, Sequence[float]]
scans = tempfile.TemporaryDirectory()


def searches(
    rig: Rig, count: int, specimen: Specimen, budget_s: float | None = None, **options: object
) -> Figures:
    """The figures of `count` searches, on the same seeds at every call."""
    plan = Plan(rig, "bayes", options, Budget(dose_s=budget_s), specimen, SEED)
    runs = run_range(plan, range(count), None)
    return {"time": runs.time_s, "dose": runs.dose_s, "errors": runs.wrong | ~runs.found}


def plain() -> Figures:
    """A fixed beam on 6 um, where the candidate test is much of the time."""
    return searches(SMALL, 300, Specimen())


def large() -> Figures:
    """Most of the time goes on the sweep."""
    return searches(CONFOCAL.replace(field_hi=(16.0, 16.0)), 250, Specimen())


def shaped() -> Figures:
    """A square beam on 30 um, which zooms before it tests."""
    return searches(SMALL_SHAPED, 160, Specimen())


def gentle() -> Figures:
    """The dose weight of gentle mode, which makes rounds hollow."""
    return searches(SMALL, 400, Specimen(), dose_weight=GENTLE_DOSE_WEIGHT)


def mild() -> Figures:
    """A dose weight at which a photon from the emitter is worth about a block."""
    return searches(SMALL, 200, Specimen(), dose_weight=300.0)


def fine() -> Figures:
    """A box of 0.1 um, so that placing the emitter takes more light than seeing it."""
    return searches(SMALL.replace(precision=0.1), 150, Specimen())


def budget() -> Figures:
    """A dose budget that most searches would pass if they did not plan for it."""
    return searches(SMALL, 80, Specimen(), 350e-6)


def dim() -> Figures:
    """An emitter of a third of the stated signal, the faintest that is promised."""
    return searches(SMALL, 80, Specimen(signal_cps=SMALL.signal_cps / 3))


def blinking() -> Figures:
    """An emitter that is dark half the time, for 50 ms, under a square beam."""
    return searches(SMALL_SHAPED, 120, Specimen(blink_on_s=0.05, blink_off_s=0.05))


def background() -> Figures:
    """A hundred times the background that the rig states."""
    return searches(SMALL_SHAPED, 30, Specimen(background_cps=100 * SHAPED.background_cps))


def pair() -> Figures:
    """Two emitters 1.3 FWHM apart, so that a box between them is wrong."""
    return searches(SMALL, 80, Specimen.at((3.0, 3.0), (3.45, 3.0)))


def outside() -> Figures:
    """An emitter just outside the field, and none in it."""
    plan = Plan(SMALL, "bayes", specimen=Specimen.at((6.2, 3.0)), seed=SEED)
    runs = run_range(plan, range(20), None)
    return {"time": runs.time_s, "errors": runs.outcome != "nothing there"}


def empty() -> Figures:
    """Nothing, in a field that takes longer to rule out than it must be watched."""
    plan = Plan(CONFOCAL.replace(field_hi=(16.0, 16.0)), "bayes", specimen=Specimen.at(), seed=SEED)
    runs = run_range(plan, range(10), None)
    return {"time": runs.time_s, "errors": runs.outcome != "nothing there"}


@cache
def glowing_specimen() -> Specimen:
    """An emitter, a patch of glow and a bright edge, in 4 um squared."""
    x, y = np.meshgrid(*[np.arange(51) * 0.08] * 2)

    def blob(at: tuple[float, float], fwhm_um: float) -> np.ndarray:
        return np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / (fwhm_um / FWHM_PER_SIGMA) ** 2 / 2)

    shares = blob(GLOW_EMITTER, 0.35) + 1.2 * blob((1, 3), 1.5) + 0.9 * expit((x - 3.5) / 0.1)
    path = Path(scans.name) / "glow.npy"
    np.save(path, 5e3 + 1e5 * shares)
    return Specimen(scan=ScanSource(path=path, pixel_um=0.08))


def on_glow(rig: Rig, count: int) -> Figures:
    """Searches of the glowing specimen. A scan has no truth of its own, so they are judged here."""
    plan = Plan(rig.replace(field_hi=(4.0, 4.0)), "bayes", specimen=glowing_specimen(), seed=SEED)
    results = [Runner(trial_plan(plan, index)).run() for index in range(count)]
    return {
        "time": [result.time_s for result in results],
        "errors": [not (result.found and result.box.holds(GLOW_EMITTER)) for result in results],
    }


def glow() -> Figures:
    """The glowing specimen under a fixed beam."""
    return on_glow(CONFOCAL, 24)


def shaped_glow() -> Figures:
    """The glowing specimen under a square beam, which glow misleads more."""
    return on_glow(SHAPED, 16)


TRIED: dict[Measure, str] = {
    large: "POINT_PITCH_SIGMAS FOOTPRINT_SIGMAS DIM_ODDS PROMISING_SHARE",
    plain: """
        DECISIVE_WEIGHT DEEPEST_NATS BACKGROUND_PHOTONS PLACE_SIGMAS CORE_SIGMAS RIM_SIGMAS
        RIM_SHARE DETECTION_PHOTONS PLACING_BACKGROUND_COST LARGEST_ROUND MOST_MAP_ODDS
        DISMISSED_NATS SEEN_NATS BACKGROUND_LOG_SD RATE_LOG_SD WIDTH_LOG_SD DRAWS
        LEAST_SPREAD_SIGMAS BRIGHT_DOUBT WIDEST_WIDTH
    """,
    shaped: """
        CELLS_ALONG_WINDOW CELLS_ACROSS_WINDOW FALSE_ALARMS TRIP_PLACES ZOOM_FACTOR
        NARROWEST_ZOOM_SIGMAS ABANDONED_SHARE MOST_INHERITED_ODDS LIKELY_SHARE PLACE_WINDOWS
        LIKELY_SDS COVERED_SIGMAS ZOOM_BLOCKS ZOOM_NATS ZOOMED_WINDOWS ZOOM_MARGIN_SIGMAS
    """,
    gentle: """
        SHALLOWEST_NATS PEAK_SIGMAS DARK_SIGMAS SPARING_RIM_SHARE SEEN_CHANCE MOST_ROUNDS
        GENTLE_GROWTH_DIVISOR
    """,
    mild: "DEPTH_BALANCE SPARING_JUMPS",
    fine: "PLACING_MARGIN",
    empty: "BLINK_MARGIN",
    budget: "TIGHT_PHOTON_BLOCKS BUDGET_POWER",
    dim: "GROWTH_DIVISOR NO_BRIGHTER_ODDS DIM_DOUBT BRIGHTNESS_PHOTONS TOO_FAINT_DOUBT",
    blinking: "FLOOR_NATS DARK_CHANCE DARK_ODDS MOST_PASSES",
    background: "REPLAN_FACTOR RESTART_TIME_SHARE",
    pair: "PAIR_FLUX PAIR_DOUBT PAIR_PHOTONS",
    outside: "BORDER_SIGMAS OUTSIDE_DOUBT MAYBE_OUTSIDE_CHANCE",
    glow: """
        TILE_SIGMAS UNEVEN_SDS RULED_OUT_SIGMAS GLOW_FACTOR GLOW_SHARE GLOW_DOUBT GLOW_SDS
        GLOW_PHOTONS INSPECTION_PHOTONS INSPECTION_BACKGROUND_COST INSPECTED_SIGMAS
        MOST_INSPECTIONS NO_SPOT_INSPECTIONS CLEAR_SDS CLOSE_CALL_SDS
    """,
    shaped_glow: "FALSE_LEADS GLOW_NARROWING TILE_WINDOWS",
}
# Half or twice these would make no sense, or would upset their order among the others.
OTHER_VALUES = {
    "POINT_PITCH_SIGMAS": (0.85, 1.7),
    "FOOTPRINT_SIGMAS": (2.3, 4.6),
    "CORE_SIGMAS": (2.2, 3.6),
    "RIM_SIGMAS": (3.6, 6.0),
    "PEAK_SIGMAS": (0.8, 2.2),
    "DARK_SIGMAS": (2.9, 4.0),
    "INSPECTED_SIGMAS": (4.0, 7.0),
    "SEEN_CHANCE": (0.8, 0.95),
    "WIDEST_WIDTH": (1.25, 2.1),
    "PAIR_FLUX": (1.2, 1.8),
    "REPLAN_FACTOR": (1.4, 4.0),
    "RESTART_TIME_SHARE": (0.3, 0.9),
}


def other_values(name: str) -> Sequence[float]:
    """Half and twice the value, rounded down if it is a whole number, unless others are listed."""
    value = getattr(tuning, name)
    return OTHER_VALUES.get(name, (type(value)(value / 2), 2 * value))


if __name__ == "__main__":
    main(
        {
            f"{tuning.__name__}.{name}": (measure, other_values(name))
            for measure, names in TRIED.items()
            for name in names.split()
        }
    )
