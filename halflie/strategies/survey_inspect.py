"""A close look at one candidate, for as long as the verdict is in doubt."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.special import ndtri

from ..block import Floats
from ..rig import FWHM_PER_SIGMA
from ..spots import Shape, SpotFit, fit_spot
from ..spots.fit import MAX_MAJOR_WIDTH, STANDING_OUT
from .scripted import Script
from .survey_map import SurveyMap
from .survey_sieve import Candidate

# In shares of the faintest rate sought: what is listed, and what surely should not be.
_CUT, _SURELY_DIM = 0.75, 0.5
_SURE = 2.7
# No optics make a spot much sharper than the PSF: that is a burst of counts or a hot pixel.
_SHARPEST = 0.42
_FIRST_PHOTONS = 90
_ROUNDS = 6
_GROWTH = 2.2
_CORE_SIGMAS, _REACH_SIGMAS = 2.9, 6.0
# A stretched spot may be a pair, which takes this significance to resolve.
_RESOLVING = 75.0


class Verdict(Enum):
    EMITTER = auto()
    DIM = auto()
    TEXTURE = auto()
    STRUCTURE = auto()


@dataclass(frozen=True, eq=False)
class Finding:
    fit: SpotFit
    verdict: Verdict


def inspect(grid: SurveyMap, candidate: Candidate, faintest_cps: float) -> Script[list[Finding]]:
    """What lies at a candidate: one thing, or each member of a cluster."""
    rig = grid.rig
    psf_um = float(rig.sigma[0])
    centre, width = candidate.position, 1.0
    rate_cps, background_cps = max(candidate.rate_cps, faintest_cps), candidate.background_cps
    photons = float(_FIRST_PHOTONS)
    for round_ in range(_ROUNDS):
        reach_um = psf_um * (_REACH_SIGMAS + 3.5 * (width - 1))
        yield from _top_up(grid, centre, width, reach_um, photons, rate_cps, background_cps)
        nodes, _ = grid.around(centre, reach_um)
        nodes = nodes[grid.gate_s[tuple(nodes.T)] > 0]
        gate_s, counts = grid.gate_s[tuple(nodes.T)], grid.counts[tuple(nodes.T)]
        fit = fit_spot(grid.positions(nodes), gate_s, counts, sigma=rig.sigma, start=centre)
        findings = [
            Finding(each, _judge(grid, each, faintest_cps)) for each in fit.members or [fit]
        ]
        fitted = min(float(fit.sigma.max()) / psf_um, MAX_MAJOR_WIDTH)
        moved_um = float(np.linalg.norm(fit.position - centre))
        compact = fit.shape is not Shape.NOTHING and fit.aspect < 4
        framed = not compact or (fitted < 1.35 * width and moved_um < 1.5 * width * psf_um)
        if framed and all(_is_sure(grid, each, faintest_cps, round_) for each in findings):
            break
        if framed:
            photons *= _GROWTH
        if compact and moved_um < 2 * fitted * psf_um:
            centre = np.clip(fit.position, *rig.field)
        if compact:
            width = max(fitted, width)
            rate_cps = max(min(each.fit.rate_cps for each in findings), faintest_cps)
            background_cps = min(fit.background_cps, max(background_cps, rate_cps))
    return findings


def _top_up(
    grid: SurveyMap,
    centre: Floats,
    width: float,
    reach_um: float,
    photons: float,
    rate_cps: float,
    background_cps: float,
) -> Script[None]:
    """Bring the spot's exposure up to the worth of `photons`, and its surroundings' to less."""
    rig = grid.rig
    sigma_um = width * float(rig.sigma[0])
    nodes, distance_um = grid.around(centre, reach_um)
    spot_nodes = (np.sqrt(2 * np.pi) * sigma_um / grid.pitch_um) ** rig.dims
    dark_s = photons / (rate_cps * spot_nodes)
    murk = background_cps / rate_cps
    on_spot = distance_um <= _CORE_SIGMAS * sigma_um
    wanted_s = dark_s * np.where(on_spot, 1 + 3 * murk, 0.15 + 2 * murk)
    lacking_s = wanted_s - grid.gate_s[tuple(nodes.T)]
    short = lacking_s > 0.2 * wanted_s
    yield from grid.expose(nodes[short], lacking_s[short])


def _judge(grid: SurveyMap, fit: SpotFit, faintest_cps: float) -> Verdict:
    rig = grid.rig
    if fit.shape is Shape.NOTHING:
        return Verdict.TEXTURE
    outside_um = np.abs(fit.position - np.clip(fit.position, *rig.field))
    if fit.shape is not Shape.SPOT or np.any(outside_um > 0.5 * fit.sigma + fit.uncertainty):
        return Verdict.STRUCTURE
    if fit.rate_cps < STANDING_OUT * fit.roughness_cps or fit.fwhm_um < _SHARPEST * rig.fwhm_um:
        return Verdict.TEXTURE
    if fit.rate_cps < _CUT * faintest_cps:
        return Verdict.DIM
    return Verdict.EMITTER if fit.prominence_cps > _SURELY_DIM * faintest_cps else Verdict.STRUCTURE


def _is_sure(grid: SurveyMap, finding: Finding, faintest_cps: float, round_: int) -> bool:
    rig, fit = grid.rig, finding.fit
    doubt_cps = _SURE * fit.rate_error_cps / fit.misfit
    if finding.verdict is not Verdict.EMITTER:
        too_dim = fit.rate_cps + doubt_cps < faintest_cps
        return too_dim or round_ >= (1 if fit.significance > 15 else 3)
    placed_um = 2 * ndtri(1 - (1 - rig.confidence) / (2 * rig.dims)) * fit.uncertainty / fit.misfit
    plain = fit.aspect < 1.4 and fit.prominence_cps > 0.75 * fit.rate_cps
    plain = plain and fit.fwhm_um > 2 * _SHARPEST * rig.fwhm_um * 0.8
    return bool(
        fit.rate_cps - doubt_cps > _SURELY_DIM * faintest_cps
        and placed_um.max() <= rig.precision
        and (plain or round_ >= 3 or fit.significance > _RESOLVING)
    )
