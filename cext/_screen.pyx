"""The kernels of the bayes strategy's screens. halflie.posterior.bayes.screen is the way in."""

import numpy as np

from libc.math cimport NAN, ceil, exp, fabs, floor, isnan, log, log2, pow, sqrt
from window cimport axis_gain, axis_spots

include "evidence.pxi"
include "route.pxi"
