"""What a strategy is, and how one is found by its name."""

from .base import Cost, Estimate, Strategy
from .registry import (
    Purpose,
    StrategyInfo,
    all_strategies,
    check_options,
    described,
    locates_one,
    make_strategy,
    option_names,
    purpose_of,
    search_strategies,
    strategy_info,
)
from .scripted import Script, ScriptedStrategy

__all__ = [
    "Cost",
    "Estimate",
    "Purpose",
    "Script",
    "ScriptedStrategy",
    "Strategy",
    "StrategyInfo",
    "all_strategies",
    "check_options",
    "described",
    "locates_one",
    "make_strategy",
    "option_names",
    "purpose_of",
    "search_strategies",
    "strategy_info",
]
