"""What one query can tell, and the fewest queries that this allows."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.block import Floats
from ..core.checks import check_integer, check_number
from ..core.errors import InputError
from .arguments import cells_of, checked_dims, checked_precision, exact_alpha, log_alpha


def mutual_information_bits(boundary: ArrayLike, alpha: ArrayLike) -> Floats:
    """The information in one query that lights the share `boundary` of a flat prior.

    Both arguments run from 0 to 1 and broadcast against each other.
    """
    lit, lost = _shares("boundary", boundary), _shares("alpha", alpha)
    seen = 1 - lost
    with np.errstate(divide="ignore", invalid="ignore"):
        photon = np.where(lit > 0, seen * lit * np.log(lit), 0.0)
        null = np.where(seen * lit < 1, (1 - seen * lit) * np.log1p(-seen * lit), 0.0)
        loss = np.where(lost > 0, lost * lit * np.log(lost), 0.0)
    return np.asarray(np.maximum(loss - photon - null, 0.0) / math.log(2))


def optimal_boundary(alpha: float) -> float:
    """The share to light for the most information: 1/2 with no loss, and 1/e in the limit of 1."""
    if check_number("alpha", alpha, at_least=0, at_most=1) == 1:
        return 1 / math.e
    seen, weight = _seen_and_weight(alpha)
    return weight / (1 + seen * weight)


def capacity_bits(alpha: float) -> float:
    """The most information that one query can give."""
    seen, weight = _seen_and_weight(alpha)
    return math.log1p(seen * weight) / math.log(2)


def floor_queries(alpha: float, precision: float, dims: int = 1) -> float:
    """The mean number of queries that no strategy can beat: the bits needed over the capacity."""
    return -checked_dims(dims) * math.log2(checked_precision(precision)) / capacity_bits(alpha)


def estimated_optimal_queries(alpha: float, precision: float, dims: int = 1) -> int:
    """The paper's "estimated optimal" count, which is the floor rounded up."""
    return math.ceil(floor_queries(alpha, precision, dims))


def rivest_bound(precision: float, lies: int = 1, dims: int = 1) -> int:
    """The queries needed against up to `lies` half-lies, without the O(E log E) term.

    This is the bound of Rivest and others as the paper uses it. The term left out is 0 for one lie.
    """
    bits = checked_dims(dims) * math.log2(cells_of(precision))
    return math.ceil(bits + check_integer("lies", lies, at_least=0) * math.log2(bits))


def _seen_and_weight(alpha: float) -> tuple[float, float]:
    """1 - alpha, and alpha ** (alpha / (1 - alpha)) without losing digits near 1."""
    lost = exact_alpha(alpha)
    seen = float(1 - lost)
    return seen, math.exp(float(lost) * log_alpha(lost) / seen) if lost else 1.0


def _shares(name: str, values: ArrayLike) -> Floats:
    try:
        shares = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {values!r}, but must be numbers from 0 to 1.") from None
    for extreme in (shares.min(initial=0.0), shares.max(initial=0.0)):
        check_number(name, extreme, at_least=0, at_most=1)
    return shares
