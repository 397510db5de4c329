import numpy as np
from numpy.typing import NDArray

from ..core.block import Floats

def photon_evidence(
    counts: Floats, background_cps: Floats, ring_cps: Floats, ring_of: NDArray[np.intp]
) -> Floats: ...
def brightest_line(rate_cps: Floats, lines: NDArray[np.intp]) -> Floats: ...
