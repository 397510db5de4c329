"""Measuring a spot against its local background, and telling it from what is not one.

The figures beside the constants are from benchmarks/tuning_survey.py, which fits 32 spots, 32 pairs
and 32 other things. "Flat" means that halving and doubling, or else the range given, changed the
outcome of one fit at most, and the error in position by no more than two standard errors. A
"judgement" guards against the case named, and no measurement singles out its value.
"""

from .fit import Shape, SpotFit, fit_spot
from .probes import probe_points

__all__ = ["Shape", "SpotFit", "fit_spot", "probe_points"]
