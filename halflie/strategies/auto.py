"""The strategy that picks another for the rig. `halflie.advice` explains the pick."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from ..core.errors import InputError
from ..core.rig import Rig
from .base import Strategy
from .options import DoseWeight, PriorOption, Q
from .registry import described, make_strategy

BAYES_OPTIONS = ("dose_weight", "prior")


@described("Best for the rig")
def create(
    rig: Rig,
    *,
    q: Q | None = None,
    dose_weight: DoseWeight | None = None,
    prior: PriorOption | None = None,
) -> Strategy:
    """The strategy that the advice picks for this rig."""
    given = {"q": q, "dose_weight": dose_weight, "prior": prior}
    options = {name: value for name, value in given.items() if value is not None}
    name = choose(rig, options)
    strategy = make_strategy(rig, name, options)
    strategy.choices = {"strategy": name, **strategy.choices}
    return strategy


def choose(rig: Rig, options: Mapping[str, Any]) -> str:
    """The strategy that one of the options belongs to, or else the quickest on this rig."""
    for_bayes = [name for name in BAYES_OPTIONS if options.get(name) is not None]
    if options.get("q") is not None:
        if for_bayes:
            raise InputError(f"q is for qsection and {for_bayes[0]} for bayes; give only one.")
        return "qsection"
    if for_bayes and rig.is_game:
        option = for_bayes[0].replace("_", " ")
        raise InputError(f"A {option} needs an optical rig, such as confocal.")
    if for_bayes:
        return "bayes"
    if rig.is_game:
        return "planned"
    return _quickest_on_optics(rig)


@lru_cache(maxsize=64)
def _quickest_on_optics(rig: Rig) -> str:
    adaptive_s = make_strategy(rig, "bayes", {}).expected_cost().time_s
    # No raster is quicker than its shortest gate on each point, which settles most rigs at once.
    if adaptive_s < (rig.field.width / (2 * rig.sigma)).prod() * rig.min_gate_s:
        return "bayes"
    try:
        raster_s = make_strategy(rig, "raster", {}).expected_cost().time_s
    except InputError:
        return "bayes"
    return "raster" if raster_s < adaptive_s else "bayes"
