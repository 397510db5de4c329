"""The strategy that picks another for the rig."""

from ..rig import Rig
from . import make_strategy
from .base import Strategy


def create(rig: Rig, *, q: int | str | None = None) -> Strategy:
    strategy = make_strategy(rig, "qsection", {} if q is None else {"q": q})
    strategy.choices = {"strategy": "qsection", **strategy.choices}
    return strategy
