"""Where the counts of a spot peak, which for a lopsided or lumpy one is not its centre."""

import math

import numpy as np

from ..core.block import Floats
from .model import NOTABLE_MISFIT, Model
from .patch import SMOOTHING, Patch

# Lumps move a peak by about their share of its height, times its length. Up to this many PSF
# widths, the centre is the better guess. A judgement: it is 10 nm on the presets, about a
# refocus's error.
_MOST_IGNORED_SHIFT = 0.07
# What is this many PSFs long and this far from round is no image of a point, so it is not taken
# to be Gaussian even where the counts are too few to show otherwise. A judgement.
_EXTENDED_LENGTH, _EXTENDED_ASPECT = 2.5, 1.5
# The peak is sought as far as the spot has a third of its height, in steps of a quarter width.
_REACH_WIDTHS, _STEPS = 1.5, 13


def highest_point(patch: Patch, model: Model, index: int, misfit: float) -> tuple[Floats, Floats]:
    """The peak of one of the model's spots, and its error on each axis beyond the fit's own.

    It is the middle of the places that might be the highest, so a flat top gives a wide error.
    """
    centre, (minor, major) = model.centres[index], model.axes
    extended = major > max(_EXTENDED_LENGTH, _EXTENDED_ASPECT * minor)
    if misfit < NOTABLE_MISFIT and not extended:
        return centre, np.zeros(model.dims)
    steps = [np.linspace(-_REACH_WIDTHS, _REACH_WIDTHS, _STEPS)] * model.dims
    offsets = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, model.dims)
    offsets = offsets[np.linalg.norm(offsets, axis=1) <= _REACH_WIDTHS]
    places = centre + offsets @ np.linalg.inv(model.whitening).T
    width = max(SMOOTHING, minor / 2)
    fitted = model.rate_cps(patch.at) * patch.gate_s
    fitted_cps, noise_cps = patch.smoothed_cps(places, fitted, width)
    excess_cps = patch.smoothed_cps(places, patch.counts, width)[0] - fitted_cps
    seen = np.isfinite(excess_cps)
    if not seen.any():
        return centre, np.zeros(model.dims)
    places, excess_cps, noise_cps = places[seen], excess_cps[seen], noise_cps[seen]
    lumps_cps = math.sqrt(max(float(np.mean(excess_cps**2 - noise_cps**2)), 0))
    share = lumps_cps / model.rates_cps[index]
    if share * major < _MOST_IGNORED_SHIFT and not extended:
        return centre, share * np.sqrt(model.spread.diagonal())
    height_cps = model.spots_cps(places)[index] + excess_cps
    error_cps = math.hypot(float(np.median(noise_cps)), lumps_cps)
    weights = np.exp(-0.5 * ((height_cps.max() - height_cps) / error_cps) ** 2)
    peak = np.average(places, axis=0, weights=weights)
    return peak, np.sqrt(np.average((places - peak) ** 2, axis=0, weights=weights))
