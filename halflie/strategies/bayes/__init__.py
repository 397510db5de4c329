"""Search on real optics: sweep lightly, return to what shows promise, then look closely."""

from collections.abc import Mapping
from typing import Any

from ...core.checks import check_number
from ...core.errors import InputError
from ...core.rig import Rig
from ..base import Strategy
from .posterior.prior import parse_prior
from .strategy import Bayes

__all__ = ["GENTLE_DOSE_WEIGHT", "create"]

# A millisecond of dose is worth ten seconds. A higher weight buys little for the time.
GENTLE_DOSE_WEIGHT = 10_000.0


def create(
    rig: Rig, *, dose_weight: float = 0.0, prior: Mapping[str, Any] | None = None
) -> Strategy:
    """`dose_weight` is the seconds of search that one second of dose on the emitter is worth."""
    if rig.is_game:
        raise InputError(
            "bayes needs an optical rig, such as confocal; in the paper's game use planned."
        )
    dose_weight = check_number("dose_weight", dose_weight, at_least=0, at_most=1e12)
    return Bayes(rig, dose_weight, parse_prior(rig, prior))
