"""What a sweep can vary."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import check_integer, check_number, unknown_choice
from ..core.errors import InputError
from ..core.rig import Rig
from ..core.settings import About, Setting, Span, settings_of
from ..run.plan import Plan
from ..run.settings import specimen_name
from ..run.specimen import Specimen
from ..strategies import Purpose, all_strategies, option_names

# More points than a plot can show apart.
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


class Sweepable(NamedTuple):
    """A setting, what it belongs to, and a range that is worth looking at."""

    setting: Setting
    change: _Change
    span: Span

    @property
    def label(self) -> str:
        """Its title in a list or on an axis."""
        return self.setting.about.title

    @property
    def whole(self) -> bool:
        """Whether it takes only whole numbers."""
        return self.setting.kind == "whole"

    def suits(self, rig: Rig) -> bool:
        """Whether it means something on this kind of rig."""
        return self.setting.suits(rig.is_game)


_FIELD_SIDE = Setting("field_um", About("Field side", above=0, rigs="optics"), (float,), None)


@cache
def sweepables() -> dict[str, Sweepable]:
    """By name: the rig's and the specimen's settings that suggest a range, and numeric options."""
    found = {"field_um": Sweepable(_FIELD_SIDE, _field_side, Span(10.0, 100.0))}
    for name, setting in settings_of(Rig).items():
        if setting.about.sweep:
            found[name] = Sweepable(setting, _of_rig, setting.about.sweep)
    for name, setting in settings_of(Specimen).items():
        if setting.about.sweep:
            found[specimen_name(name)] = Sweepable(setting, _of_specimen, setting.about.sweep)
    for strategy in all_strategies():
        for name, setting in strategy.options.items():
            judged = strategy.purpose in (Purpose.FIND_ONE, Purpose.FIND_ALL)
            if judged and setting.kind in ("whole", "number") and name not in found:
                found[name] = Sweepable(
                    setting, _of_strategy, setting.about.sweep or _round(setting)
                )
    return found


def _round(setting: Setting) -> Span:
    """From half its default to twice that, within its bounds."""
    about, default = setting.about, setting.default
    middle = default if type(default) in (int, float) and 0 < default < math.inf else 1
    return Span(max(middle / 2, about.at_least or 0), min(middle * 2, about.at_most or math.inf))


def setting_named(name: str) -> Sweepable:
    """What a sweep of this name varies, or an InputError that lists the names."""
    if name not in sweepables():
        raise unknown_choice("setting", name, sweepables())
    return sweepables()[name]


def with_setting(plan: Plan, name: str, value: float) -> Plan:
    """The plan at one point of a sweep."""
    swept = setting_named(name)
    if not swept.suits(plan.rig):
        allowed = ", ".join(key for key, each in sweepables().items() if each.suits(plan.rig))
        raise InputError(
            f"The rig {plan.rig.name!r} has no {name} to sweep; choose from {allowed}."
        )
    return swept.change(plan, name, checked_value(name, value))


def checked_value(name: str, value: object) -> float:
    """A plain number, whole if the setting must be. Its range is its owner's to check."""
    whole = setting_named(name).whole
    return check_integer(name, value, at_least=0) if whole else check_number(name, value)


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
