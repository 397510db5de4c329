"""The kernels of the bayes strategy's screens. halflie.posterior.bayes.screen is the way in."""

from math import prod

import numpy as np

cimport cython
from libc.math cimport (
    M_SQRT1_2, NAN, ceil, copysign, erf, exp, expf, fabs, floor, isnan, log, log2, logf, sqrt
)
from motion cimport jump_time_s
from window cimport axis_gain, axis_spots

include "axis.pxi"
include "evidence.pxi"
include "path.pxi"
include "route.pxi"
