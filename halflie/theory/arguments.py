"""The checked, exact form of the numbers that every formula takes."""

import math
from fractions import Fraction

from ..core.cells import cells_needed
from ..core.checks import check_integer, check_number
from ..core.errors import InputError

# Far past any microscope, and low enough that a raster's queries in three axes still fit a float.
_FINEST_PRECISION = 1e-90
# As many sections as the finest precision has cells.
_MOST_Q = 10**90
# Covers a loss typed with up to nine decimals.
_MOST_DENOMINATOR = 10**9


def exact_alpha(alpha: float) -> Fraction:
    """The loss as it was meant: 0.99 is 99/100 and 1/35 is 1/35, so that ties stay ties."""
    checked = check_number("alpha", alpha, at_least=0, below=1)
    simple = Fraction(checked).limit_denominator(_MOST_DENOMINATOR)
    return simple if float(simple) == checked else Fraction(checked)


def log_alpha(alpha: Fraction) -> float:
    """The logarithm of a loss above 0, to full precision at both ends."""
    return math.log(alpha) if alpha < 0.5 else math.log1p(alpha - 1)


def checked_precision(precision: float) -> float:
    """A share of the field's width from 1e-90 to below 1, or else InputError."""
    return check_number("precision", precision, at_least=_FINEST_PRECISION, below=1)


def cells_of(precision: float) -> int:
    """The cells of one axis. A precision that rounds to 1 still needs one split."""
    checked = checked_precision(precision)
    # Past 2**53 a float cannot tell neighbouring counts apart, and its decimal form is the intent.
    decimal = 1 / Fraction(repr(checked))
    return int(decimal) if decimal.denominator == 1 else max(cells_needed(checked), 2)


def checked_cells(cells: int) -> int:
    """A whole number of 2 or more, however large, or else InputError."""
    return check_integer("The number of cells", cells, at_least=2)


def checked_q(q: int) -> int:
    """A whole number of sections from 2 to 1e90, or else InputError."""
    checked = check_integer("q", q, at_least=2)
    if checked > _MOST_Q:
        raise InputError("q is above 1e90, but must be a whole number from 2 to 1e90.")
    return checked


def checked_dims(dims: int) -> int:
    """1, 2 or 3 axes, or else InputError."""
    return check_integer("dims", dims, at_least=1, at_most=3)
