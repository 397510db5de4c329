"""What kind of thing a fit shows, and whether more light could change that."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import ndtri

from ...spots import Shape, SpotFit
from ...spots.fit import MAX_MINOR_WIDTH, MIN_OVER_ROUGHNESS
from ...spots.surroundings import over_grain
from . import tuning
from .grid import SurveyMap


class SpotKind(Enum):
    """An emitter, or the reason why a bright place is not listed as one."""

    EMITTER = auto()
    TOO_DIM = auto()
    TOO_SHARP = auto()
    NOISE_OR_TEXTURE = auto()
    GLOW_OR_EDGE = auto()


@dataclass(frozen=True, eq=False)
class InspectedSpot:
    """A fit, and what the survey takes it for."""

    fit: SpotFit
    kind: SpotKind


@dataclass(frozen=True, eq=False)
class SpotCriteria:
    """The rig's PSF is the standard of shape, but the field's own spots may amend it.

    `max_width_scale` multiplies the greatest width of an emitter, and `min_width_scale` the least.
    """

    grid: SurveyMap
    faintest_cps: float
    max_width_scale: float = 1.0
    min_width_scale: float = 1.0

    @property
    def widest_fwhm_um(self) -> float:
        """The width beyond which a round spot is glow."""
        return self.max_width_scale * MAX_MINOR_WIDTH * self.grid.rig.fwhm_um

    def kind_of(self, fit: SpotFit) -> SpotKind:
        """The first reason to turn a fit down, or else `EMITTER`."""
        if fit.shape is Shape.NOTHING:
            return SpotKind.NOISE_OR_TEXTURE
        if fit.shape is not Shape.SPOT or self.outside_sigmas(fit) > tuning.MAX_OUTSIDE_SIGMAS:
            return SpotKind.GLOW_OR_EDGE
        narrowest_um = tuning.MIN_WIDTH * self.min_width_scale * self.grid.rig.fwhm_um
        noise_cps = max(fit.roughness_cps, fit.rate_error_cps / fit.misfit)
        if fit.fwhm_um < narrowest_um or fit.rate_cps < MIN_OVER_ROUGHNESS * noise_cps:
            return SpotKind.NOISE_OR_TEXTURE
        if self._own_rate_cps(fit) < tuning.LISTED_SHARE * self.faintest_cps:
            return SpotKind.TOO_DIM
        return SpotKind.NOISE_OR_TEXTURE if self._is_grain(fit) else SpotKind.EMITTER

    def is_settled(self, spot: InspectedSpot, increases: int) -> bool:
        """Whether a spot needs no more light, after so many `increases` of it."""
        if spot.kind is SpotKind.EMITTER:
            return self._is_surely_emitter(spot.fit, increases)
        return self._is_surely_not_emitter(spot.fit, increases)

    def outside_sigmas(self, fit: SpotFit) -> float:
        """How far the centre lies beyond the field's edge: negative if it is inside."""
        field = self.grid.rig.field
        beyond_um = np.maximum(field.lo - fit.position, fit.position - field.hi)
        return float((beyond_um / fit.sigma).max())

    def _own_rate_cps(self, fit: SpotFit) -> float:
        """The fitted rate, less what a bright side or too sharp a peak has added to it."""
        rig = self.grid.rig
        is_compact = np.all(fit.sigma < tuning.COMPACT_WIDTH * rig.sigma)
        share = tuning.COMPACT_SIDE_SHARE if is_compact else 1.0
        height_cps = (1 - share) * fit.rate_cps + share * max(fit.prominence_cps, 0)
        sharp_um = tuning.SHARP_WIDTH * self.min_width_scale * rig.fwhm_um
        return height_cps * min(fit.fwhm_um / sharp_um, 1.0) ** rig.dims

    def _is_grain(self, fit: SpotFit) -> bool:
        if fit.rate_cps > fit.background_cps:
            return False
        patch = self.grid.patch(fit.position, tuning.GRAIN_REACH_SIGMAS)
        return over_grain(patch, fit.background_cps) < tuning.MIN_OVER_GRAIN

    def _is_surely_emitter(self, fit: SpotFit, increases: int) -> bool:
        rig = self.grid.rig
        z = ndtri(1 - (1 - rig.confidence) / (2 * rig.dims))
        is_placed = 2 * z * fit.uncertainty.max() / fit.misfit <= rig.precision
        least_cps = self._own_rate_cps(fit) * max(1 - _root_rate_margin(fit), 0) ** 2
        is_bright = least_cps > tuning.SURELY_DIM_SHARE * self.faintest_cps
        shape_is_known = (
            self._is_plain(fit)
            or increases >= tuning.INCREASES_IF_DOUBTFUL
            or fit.significance > tuning.RESOLVING_SIGNIFICANCE
        )
        return bool(is_placed and is_bright and shape_is_known)

    def _is_plain(self, fit: SpotFit) -> bool:
        """Whether nothing hints at a pair, a lump on an edge, a hot pixel or half a spot."""
        return (
            fit.aspect < tuning.PLAIN_ASPECT
            and fit.prominence_cps > tuning.PLAIN_PROMINENCE * fit.rate_cps
            and fit.fwhm_um > tuning.SHARP_WIDTH * self.grid.rig.fwhm_um
            and self.outside_sigmas(fit) < -tuning.PLAIN_INSIDE_SIGMAS
        )

    def _is_surely_not_emitter(self, fit: SpotFit, increases: int) -> bool:
        psf_um = self.grid.rig.fwhm_um
        widening = np.clip(fit.fwhm_um / psf_um, 1, tuning.MAX_NOISE_WIDENING)
        most_cps = widening * fit.rate_cps * (1 + _root_rate_margin(fit)) ** 2
        if most_cps < self.faintest_cps:
            return True
        limit = tuning.SPOT_LIKE_RATIO
        is_spot_like = fit.aspect < limit and fit.fwhm_um < limit * self.max_width_scale * psf_um
        if fit.significance > tuning.STRUCTURE_SIGNIFICANCE and not is_spot_like:
            return increases >= tuning.INCREASES_IF_STRUCTURE
        return increases >= tuning.INCREASES_IF_DOUBTFUL


def _root_rate_margin(fit: SpotFit) -> float:
    """How far the square root of the rate may be off, as a share. Poisson errors are even in it."""
    return tuning.SURE_ERRORS * fit.rate_error_cps / (2 * fit.misfit * fit.rate_cps)
