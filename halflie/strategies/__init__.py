"""The strategies, by name."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from ..core.checks import unknown_choice
from ..core.rig import Rig
from .base import Cost, Estimate, Strategy

__all__ = [
    "SEARCH_STRATEGIES",
    "Cost",
    "Estimate",
    "Strategy",
    "check_options",
    "make_strategy",
    "option_names",
]

# Those that look for one emitter. The rest are the operator's other jobs.
SEARCH_STRATEGIES = ("auto", "qsection", "planned", "bayes", "raster", "bisect")
# Each is a module of this package with a factory `create(rig, *, options...)`.
_STRATEGIES = (*SEARCH_STRATEGIES, "survey", "refocus", "preview")


def _factory(name: str) -> Callable[..., Strategy]:
    if name not in _STRATEGIES:
        raise unknown_choice("strategy", name, _STRATEGIES)
    factory: Callable[..., Strategy] = import_module(f".{name}", __name__).create
    return factory


@cache
def option_names(name: str) -> tuple[str, ...]:
    """The options that the strategy `name` takes."""
    parameters = inspect.signature(_factory(name)).parameters.values()
    return tuple(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


def check_options(name: str, options: Mapping[str, Any]) -> None:
    allowed = option_names(name)
    for option in options:
        if option not in allowed:
            raise unknown_choice(f"{name} option", option, allowed)


def make_strategy(rig: Rig, name: str, options: Mapping[str, Any]) -> Strategy:
    check_options(name, options)
    return _factory(name)(rig, **options)
