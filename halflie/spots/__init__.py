"""Measuring a spot against its local background, and telling it from what is not one."""

from .fit import Shape, SpotFit, fit_spot
from .probes import probe_points

__all__ = ["Shape", "SpotFit", "fit_spot", "probe_points"]
