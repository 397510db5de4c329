"""After the find: the points of interest, and holding, refocusing and tracking on one."""

from .panel import PointsPanel

__all__ = ["PointsPanel"]
