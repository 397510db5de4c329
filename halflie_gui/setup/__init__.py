"""The settings of the next search."""

from .panel import SetupPanel

__all__ = ["SetupPanel"]
