"""What a sweep can vary."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core.checks import check_integer, check_number, unknown_choice
from ..core.errors import InputError
from ..core.rig import Rig
from ..run.plan import Plan
from ..strategies import option_names

MAX_VALUES = 200
_Change = Callable[[Plan, str, Any], Plan]


def _of_rig(plan: Plan, name: str, value: float) -> Plan:
    return plan.replace(rig=plan.rig.replace(**{name: value}))


def _of_specimen(plan: Plan, name: str, value: float) -> Plan:
    return plan.replace(specimen=plan.specimen.replace(**{name.removeprefix("true_"): value}))


def _of_strategy(plan: Plan, name: str, value: float) -> Plan:
    """A strategy without this option stays as it is, and serves as a baseline."""
    if name not in option_names(plan.strategy):
        return plan
    return plan.replace(options={**plan.options, name: value})


def _field_side(plan: Plan, name: str, value: float) -> Plan:
    """The first two axes take this length, from the same lower corner."""
    lo, hi = plan.rig.field_lo, plan.rig.field_hi
    side_um = check_number(name, value, above=0)
    field_hi = (*(start + side_um for start in lo[:2]), *hi[2:])
    return plan.replace(rig=plan.rig.replace(field_hi=field_hi))


class Setting(NamedTuple):
    """`first` to `last` is a range worth looking at, in even or logarithmic steps."""

    label: str
    unit: str
    rigs: Literal["game", "optics", "both"]
    change: _Change
    first: float
    last: float
    logarithmic: bool = True
    whole: bool = False

    def suits(self, rig: Rig) -> bool:
        return self.rigs != ("optics" if rig.is_game else "game")


SETTINGS = {
    "alpha": Setting("Loss α", "", "game", _of_rig, 0.0, 0.95, logarithmic=False),
    "field_um": Setting("Field side", "µm", "optics", _field_side, 10.0, 100.0),
    "precision": Setting("Precision", "", "both", _of_rig, 1e-2, 1e-12),
    "q": Setting("Sections q", "", "both", _of_strategy, 2, 10, logarithmic=False, whole=True),
    "dwell": Setting("Dwell in queries", "", "game", _of_strategy, 1, 1000, whole=True),
    "signal_cps": Setting("Signal", "counts/s", "optics", _of_rig, 2e4, 1e6),
    "background_cps": Setting("Background", "counts/s", "optics", _of_rig, 1e2, 3e4),
    "dark_cps": Setting("Dark counts", "counts/s", "optics", _of_rig, 1e1, 1e4),
    "block_s": Setting("Block latency", "s", "optics", _of_rig, 1e-4, 3e-2),
    "move_s": Setting("Move time", "s", "optics", _of_rig, 1e-5, 1e-2),
    "fwhm_um": Setting("Spot FWHM", "µm", "optics", _of_rig, 0.2, 0.8, logarithmic=False),
    "headroom_spots": Setting("Headroom in spots", "", "optics", _of_rig, 1.0, 1e4),
    "confidence": Setting("Confidence", "", "optics", _of_rig, 0.8, 0.999, logarithmic=False),
    "dwell_s": Setting("Dwell", "s", "optics", _of_strategy, 1e-5, 3e-4),
    "dose_weight": Setting("Dose weight", "", "optics", _of_strategy, 1.0, 1e3),
    "true_signal_cps": Setting("True signal", "counts/s", "optics", _of_specimen, 3e4, 3e5),
    "bleach_dose_s": Setting("Bleaching dose", "s", "both", _of_specimen, 1e-3, 10.0),
}


def setting_named(name: str) -> Setting:
    if name not in SETTINGS:
        raise unknown_choice("setting", name, SETTINGS)
    return SETTINGS[name]


def with_setting(plan: Plan, name: str, value: float) -> Plan:
    setting = setting_named(name)
    if not setting.suits(plan.rig):
        allowed = ", ".join(key for key, each in SETTINGS.items() if each.suits(plan.rig))
        raise InputError(
            f"The rig {plan.rig.name!r} has no {name} to sweep; choose from {allowed}."
        )
    return setting.change(plan, name, checked_value(name, value))


def checked_value(name: str, value: object) -> float:
    """A plain number, whole if the setting must be. Its range is the rig's to check."""
    whole = setting_named(name).whole
    return check_integer(name, value, at_least=1) if whole else check_number(name, value)


def check_has_effect(plans: tuple[Plan, ...], name: str) -> None:
    """Refuse to sweep an option that none of the strategies takes."""
    if setting_named(name).change is _of_strategy and not any(
        name in option_names(plan.strategy) for plan in plans
    ):
        strategies = ", ".join(dict.fromkeys(plan.strategy for plan in plans))
        raise InputError(f"Sweeping {name} would change nothing: it is no option of {strategies}.")


def spaced_values(
    name: str, first: float, last: float, points: float, logarithmic: bool
) -> tuple[float, ...]:
    """Steps from `first` to `last`, in round numbers and without repeats."""
    count = check_integer("The number of points", points, at_least=2, at_most=MAX_VALUES)
    for end in (first, last):
        if logarithmic:
            check_number("An end of a logarithmic sweep", end, above=0)
        check_number("An end of the sweep", end)
    steps = (np.geomspace if logarithmic else np.linspace)(first, last, count)
    whole = setting_named(name).whole
    # Enough digits that rounding moves no value by more than a twentieth of a step.
    largest = np.maximum(np.abs(steps[1:]), np.abs(steps[:-1])).clip(min=1e-300)
    digits = math.ceil(2 - math.log10(max((np.abs(np.diff(steps)) / largest).min(), 1e-13)))
    values = [first, *(float(f"{at:.{max(digits, 3)}g}") for at in steps[1:-1]), last]
    return tuple(dict.fromkeys(round(at) if whole else at for at in values))
