"""Numbers on the command line, read and written alike by every command."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import get_args

from typer import BadParameter
from typer.models import OptionInfo

# Beyond any count, and short of what would take long to write out.
_MOST_DIGITS = 100


def whole_number(text: str) -> int | None:
    """The value of 1000000 or 1e6, with every digit, or None if it is not whole."""
    with suppress(ArithmeticError):
        number = Decimal(text)
        if number.is_finite() and number.adjusted() < _MOST_DIGITS and number == int(number):
            return int(number)
    return None


def counted(count: int, one: str, many: str = "") -> str:
    """Such as "1 block" or "2 blocks". `many` is for an irregular plural."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def read_numbers_of(command: Callable[..., None]) -> None:
    """Give the numeric flags of `command` parsers that name the value that they refuse."""
    for parameter in inspect.signature(command).parameters.values():
        kind, *extras = get_args(parameter.annotation) or (None,)
        for option in extras:
            if not isinstance(option, OptionInfo) or option.parser:
                continue
            if kind in (float, float | None, list[float] | None):
                option.parser, option.metavar = _real, option.metavar or "NUMBER"
            elif kind in (int, int | None):
                option.parser, option.metavar = _whole, option.metavar or "N"


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a number, such as 0.5 or 1e5.") from None


def _whole(text: str) -> int:
    if (number := whole_number(text)) is None:
        raise BadParameter(f"{text!r} is not a whole number, such as 3 or 1e6.")
    return number
