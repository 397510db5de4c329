"""A close look at one candidate, for as long as the verdict is in doubt."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import ndtri

from ...core.block import Floats
from ...spots import Shape, SpotFit, fit_spot
from ...spots.fit import MAX_MAJOR_WIDTH, MAX_MINOR_WIDTH, STANDING_OUT
from ...spots.patch import Patch
from ...spots.surroundings import levelled, over_grain
from ..scripted import Script
from .grid import SurveyMap
from .sequential_test import Candidate

# In shares of the faintest rate sought: what is listed, and what surely should not be.
_CUT, _SURELY_DIM = 0.8, 0.65
# In standard errors.
_SURE = 3.0
# In PSF widths. What is sharper than the optics allow is a burst of counts or a hot pixel, so
# below SHARP a spot is credited with its light and not its height.
SHARP, _SHARPEST = 0.7, 0.42
_FIRST_PHOTONS = 90
# What the faintest emitter would give beside one that is listed, so that it is not absorbed.
_COMPANION_PHOTONS = 110
_ROUNDS = 8
_GROWTH, _MOST_GROWTHS = 2.2, 5
_CORE_SIGMAS, _REACH_SIGMAS = 2.9, 6.0
_TIGHT_REACH_SIGMAS, _TIGHT_WIDEST = 4.2, 1.4
# A stretched spot may be a pair, which takes this significance to resolve.
_RESOLVING = 75.0
# A spot fainter than its background must top that background's grain, measured this far round it.
_GRAIN_REACH_SIGMAS, _OVER_GRAIN = 18.0, 4.5
# What is left of a step or a ridge is no emitter unless it is this round, and in PSFs this narrow.
_LEVELLED_ASPECT, _LEVELLED_WIDEST = 1.6, 2.0
_LEVELLED_REACH_SIGMAS = 8.0
# The significance at which such a remnant earns more light.
_PROMISING = 4.5
# The structure is measured with about a quarter of the light that the spot has.
_LEVELLING_DOUBT = 2.0


class SpotKind(Enum):
    EMITTER = auto()
    DIM = auto()
    TEXTURE = auto()
    SPECK = auto()
    STRUCTURE = auto()


@dataclass(frozen=True, eq=False)
class InspectedSpot:
    fit: SpotFit
    verdict: SpotKind


@dataclass(frozen=True, eq=False)
class Inspector:
    """The rig's PSF is the standard of shape, but the field's own spots may amend it.

    `leeway` multiplies the greatest width of an emitter, and `sharpness` the least.
    """

    grid: SurveyMap
    faintest_cps: float
    leeway: float = 1.0
    sharpness: float = 1.0

    @property
    def widest_fwhm_um(self) -> float:
        return self.leeway * MAX_MINOR_WIDTH * self.grid.rig.fwhm_um

    def inspect(self, candidate: Candidate) -> Script[list[InspectedSpot]]:
        """What lies at a candidate: one thing, or each member of a cluster."""
        looks = yield from self._looks(candidate, MAX_MAJOR_WIDTH, _REACH_SIGMAS)
        at_it = [any(self._is_at(each, candidate) for each in findings) for findings in looks]
        if at_it[-1]:
            return looks[-1]
        spots = []
        if any(at_it):
            # As the frame grew, the fit slid off a spot and on to the glow or the edge beside it.
            close = (yield from self._looks(candidate, 1.0, _TIGHT_REACH_SIGMAS))[-1]
            widest = _TIGHT_WIDEST * self.grid.rig.sigma
            spots = [e for e in close if self._is_at(e, candidate) and all(e.fit.sigma < widest)]
        # Levelling would carve a sharp spot out of the flank of a wide, round one.
        if not spots and not any(_is_round_glow(each.fit) for each in looks[-1]):
            spots = yield from self._on_structure(candidate)
        return looks[-1] + spots

    def _on_structure(self, candidate: Candidate) -> Script[list[InspectedSpot]]:
        """The emitter, if any, that a step, a ridge or stripes hid from the fit."""
        at, sigma_um = candidate.position, float(self.grid.rig.sigma[0])
        fit = self._levelled_fit(at)
        if fit is None or fit.significance < _PROMISING or _distance(fit, at) > 2 * sigma_um:
            return []
        rate_cps = max(fit.rate_cps, self.faintest_cps)
        peak_s, murk = _GROWTH * _FIRST_PHOTONS / rate_cps, fit.background_cps / rate_cps
        yield from self._top_up(at, sigma_um, _LEVELLED_REACH_SIGMAS * sigma_um, peak_s, murk)
        fit = self._levelled_fit(at)
        if fit is None or fit.aspect > _LEVELLED_ASPECT:
            return []
        finding = InspectedSpot(fit, self._judge(fit))
        narrow = all(fit.sigma < _LEVELLED_WIDEST * sigma_um)
        return [finding] if narrow and self._is_at(finding, candidate) else []

    def _levelled_fit(self, at: Floats) -> SpotFit | None:
        sigma, seen = self.grid.rig.sigma, self._patch(at, _LEVELLED_REACH_SIGMAS)
        if (level := levelled(seen)) is None:
            return None
        points = at + seen.at * sigma
        fit = fit_spot(points, level.gate_s, level.counts, sigma=sigma, start=at)
        nearest = np.argmin(np.linalg.norm(points - fit.position, axis=1))
        added_cps = float((level.counts - seen.counts)[nearest] / seen.gate_s[nearest])
        return replace(
            fit,
            background_cps=max(fit.background_cps - added_cps, 0.0),
            peak_uncertainty=_LEVELLING_DOUBT * fit.peak_uncertainty,
        )

    def _patch(self, centre: Floats, reach_sigmas: float) -> Patch:
        sigma = self.grid.rig.sigma
        points, gate_s, counts = self.grid.exposures(centre, reach_sigmas * float(sigma[0]))
        return Patch((points - centre) / sigma, gate_s, counts)

    def _is_at(self, finding: InspectedSpot, candidate: Candidate) -> bool:
        """Whether this is an emitter that accounts for the candidate."""
        offsets = (finding.fit.position - candidate.position) / finding.fit.sigma
        return finding.verdict is SpotKind.EMITTER and float(np.linalg.norm(offsets)) < 2

    def _looks(
        self, candidate: Candidate, most_widths: float, reach_sigmas: float
    ) -> Script[list[list[InspectedSpot]]]:
        """The findings of each round, as the frame follows the spot and the light grows."""
        rig, faintest_cps = self.grid.rig, self.faintest_cps
        psf_um = self.leeway * float(rig.sigma[0])
        centre, width, looks = candidate.position, 1.0, []
        rate_cps, background_cps = max(candidate.rate_cps, faintest_cps), candidate.background_cps
        peak_s = _FIRST_PHOTONS / rate_cps * (1 if most_widths > 1 else _GROWTH**2)
        growths = 0
        for _ in range(_ROUNDS):
            reach_um = psf_um * (reach_sigmas + 3.5 * (width - 1))
            murk = background_cps / rate_cps
            yield from self._top_up(centre, width * psf_um, reach_um, peak_s, murk)
            fit = self._fit(centre, reach_um)
            # A member far out is poorly seen from here, and will be a candidate in its turn.
            near = (m for m in fit.members if _distance(m, centre) < 0.85 * reach_um)
            fits = list(near) or [fit]
            looks.append(findings := [InspectedSpot(each, self._judge(each)) for each in fits])
            fit = min(fits, key=lambda each: _distance(each, centre))
            fitted = min(float(fit.sigma.max()) / psf_um, most_widths)
            moved_um = _distance(fit, centre)
            follow = fit.shape is not Shape.NOTHING and fit.aspect < 4 and most_widths > 1
            framed = not follow or (fitted < 1.35 * width and moved_um < 1.5 * width * psf_um)
            listed = any(each.verdict is SpotKind.EMITTER for each in findings)
            least_s = listed * _COMPANION_PHOTONS / faintest_cps
            sure = all(self._is_sure(each, growths) for each in findings)
            if (framed and sure and peak_s >= least_s) or growths == _MOST_GROWTHS:
                break
            if follow and moved_um < 2 * fitted * psf_um:
                centre = np.clip(fit.position, *rig.field)
            if follow:
                width = max(fitted, width)
                rate_cps = max(min(each.rate_cps for each in fits), faintest_cps)
                background_cps = min(fit.background_cps, max(background_cps, rate_cps))
            if framed and not sure:
                peak_s, growths = _GROWTH * peak_s, growths + 1
            peak_s = max(peak_s, least_s, _FIRST_PHOTONS / rate_cps)
        return looks

    def _top_up(
        self, centre: Floats, sigma_um: float, reach_um: float, peak_s: float, murk: float
    ) -> Script[None]:
        """Bring a spot's light up to the worth of `peak_s` on its peak, and expose round it too.

        `murk` is the background over the spot's rate, and calls for more.
        """
        grid = self.grid
        nodes, distance_um = grid.around(centre, reach_um)
        spot_nodes = (math.sqrt(2 * math.pi) * sigma_um / grid.pitch_um) ** grid.rig.dims
        on_spot = distance_um <= _CORE_SIGMAS * sigma_um
        wanted_s = peak_s / spot_nodes * np.where(on_spot, 1 + 3 * murk, 0.25 + 2 * murk)
        lacking_s = wanted_s - grid.gate_s[tuple(nodes.T)]
        short = lacking_s > 0.2 * wanted_s
        yield from grid.expose(nodes[short], lacking_s[short])

    def _fit(self, centre: Floats, reach_um: float) -> SpotFit:
        grid = self.grid
        sigma = self.leeway * grid.rig.sigma
        exposures = grid.exposures(centre, reach_um)
        fit = fit_spot(*exposures, sigma=sigma, start=centre)
        if fit.members or self._outside_sigmas(fit) <= 0:
            return fit
        # Half a spot fits a wider one further out as well, so the PSF's width is tried.
        held = fit_spot(*exposures, sigma=sigma, start=centre, vary_width=False)
        as_good = fit.significance**2 - held.significance**2 < _SURE**2
        return held if as_good and held.shape is Shape.SPOT else fit

    def _outside_sigmas(self, fit: SpotFit) -> float:
        """How far the centre lies beyond the field's edge: negative if it is inside."""
        field = self.grid.rig.field
        return float(
            (np.maximum(field.lo - fit.position, fit.position - field.hi) / fit.sigma).max()
        )

    def _credited_cps(self, fit: SpotFit) -> float:
        rig = self.grid.rig
        # Where one side is bright, some of the fitted height is that side's: all of it, for a
        # lump that has not the PSF's shape.
        share = 1 / 3 if np.all(fit.sigma < _TIGHT_WIDEST * rig.sigma) else 1.0
        height_cps = (1 - share) * fit.rate_cps + share * max(fit.prominence_cps, 0)
        return (
            height_cps * min(fit.fwhm_um / (SHARP * self.sharpness * rig.fwhm_um), 1.0) ** rig.dims
        )

    def _judge(self, fit: SpotFit) -> SpotKind:
        if fit.shape is Shape.NOTHING:
            return SpotKind.TEXTURE
        if fit.shape is not Shape.SPOT or self._outside_sigmas(fit) > 0.6:
            return SpotKind.STRUCTURE
        too_sharp = fit.fwhm_um < _SHARPEST * self.sharpness * self.grid.rig.fwhm_um
        noise_cps = max(fit.roughness_cps, fit.rate_error_cps / fit.misfit)
        if too_sharp or fit.rate_cps < STANDING_OUT * noise_cps:
            return SpotKind.TEXTURE
        if self._credited_cps(fit) < _CUT * self.faintest_cps:
            return SpotKind.DIM
        return SpotKind.TEXTURE if self._is_grain(fit) else SpotKind.EMITTER

    def _is_grain(self, fit: SpotFit) -> bool:
        if fit.rate_cps > fit.background_cps:
            return False
        patch = self._patch(fit.position, _GRAIN_REACH_SIGMAS)
        return over_grain(patch, fit.background_cps) < _OVER_GRAIN

    def _is_sure(self, finding: InspectedSpot, growths: int) -> bool:
        rig, fit = self.grid.rig, finding.fit
        # Poisson errors are even in the square root of the rate.
        doubt = _SURE * fit.rate_error_cps / (2 * fit.misfit * fit.rate_cps)
        if finding.verdict is not SpotKind.EMITTER:
            # Noise that widens a fit lowers its peak.
            widened = np.clip(fit.fwhm_um / rig.fwhm_um, 1, 1.2)
            if widened * fit.rate_cps * (1 + doubt) ** 2 < self.faintest_cps:
                return True
            spot_like = fit.aspect < 2 and fit.fwhm_um < 2 * self.leeway * rig.fwhm_um
            return growths >= (1 if fit.significance > 15 and not spot_like else 3)
        z = ndtri(1 - (1 - rig.confidence) / (2 * rig.dims))
        placed = 2 * z * fit.uncertainty.max() / fit.misfit <= rig.precision
        least_cps = self._credited_cps(fit) * max(1 - doubt, 0) ** 2
        plain = (
            fit.aspect < 1.4
            and fit.prominence_cps > 0.75 * fit.rate_cps
            and fit.fwhm_um > SHARP * rig.fwhm_um
            and self._outside_sigmas(fit) < -1
        )
        settled = plain or growths >= 3 or fit.significance > _RESOLVING
        return bool(placed and settled and least_cps > _SURELY_DIM * self.faintest_cps)


def _is_round_glow(fit: SpotFit) -> bool:
    return fit.shape is Shape.GLOW and fit.aspect < _LEVELLED_ASPECT


def _distance(fit: SpotFit, position: Floats) -> float:
    return float(np.linalg.norm(fit.position - position))
