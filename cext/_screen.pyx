"""The kernels of the bayes strategy's screens. halflie.posterior.bayes.screen is the way in."""

import numpy as np

cimport cython
from libc.math cimport NAN, ceil, exp, expf, fabs, floor, isnan, log, log2, logf, sqrt
from window cimport axis_gain, axis_spots

include "evidence.pxi"
include "path.pxi"
include "route.pxi"
