"""Which strategy suits the rig."""

from .panel import AdvicePanel

__all__ = ["AdvicePanel"]
