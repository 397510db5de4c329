"""Search on real optics: sweep lightly, return to what shows promise, then test it closely."""

from ...core.checks import check_number
from ...core.errors import InputError
from ...core.rig import Rig
from ..base import Strategy
from ..options import DoseWeight, PriorOption
from ..registry import described
from .posterior.prior import parse_prior
from .strategy import Bayes

__all__ = ["GENTLE_DOSE_WEIGHT", "InputError", "check_number", "create"]

# A millisecond of dose is worth ten seconds. A higher weight buys little for the time.
GENTLE_DOSE_WEIGHT = 10_000.0


@described("Bayesian", rigs="optics")
def create(
    rig: Rig, *, dose_weight: DoseWeight = 0.0, prior: PriorOption | None = None
) -> Strategy:
    """Follows a posterior, and goes where a second teaches most."""
    return Bayes(rig, dose_weight, parse_prior(rig, prior))
