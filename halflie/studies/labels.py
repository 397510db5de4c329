"""A strategy with its options, as one short piece of text: `qsection q=3`."""

import json
from collections.abc import Mapping
from typing import Any

from ..core.errors import InputError
from ..core.settings import parse_value
from ..run.plan import Plan


def strategy_label(plan: Plan) -> str:
    """The inverse of `with_strategy`."""
    return f"{plan.strategy} {options_text(plan.options)}".rstrip()


def options_text(options: Mapping[str, Any]) -> str:
    """The inverse of `parse_options`."""
    return " ".join(
        name if value is True else f"{name}={_value_text(value)}" for name, value in options.items()
    )


def _value_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), default=lambda number: number.tolist())


def parse_options(text: str) -> dict[str, Any]:
    """`q=3 stop_early` as options. A value is JSON or else text, and a bare name is true."""
    options: dict[str, Any] = {}
    for word in text.split():
        name, has_value, value = word.partition("=")
        if not name.isidentifier() or (has_value and not value):
            raise InputError(f"The option {word!r} is not of the form name=value, such as q=3.")
        options[name] = parse_value(value) if has_value else True
    return options


def with_strategy(plan: Plan, label: str) -> Plan:
    """The plan with the strategy and options that `label` spells."""
    name, _, options = label.strip().partition(" ")
    return plan.replace(strategy=name, options=parse_options(options))
