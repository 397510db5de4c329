"""Judging a deeply lit candidate by its shape, which tells a spot from glow and edges."""

import math
from dataclasses import replace

import numpy as np

from ....core.block import Block, Box, Floats
from ....core.rig import Rig
from .. import tuning
from .numerics import TINY
from .report import CandidateKind, CandidateReport, claimable, kind_by_rate
from .spot_samples import wide_axes


def inspection_photons(rig: Rig, empty_cps: float) -> float:
    """How many photons of the stated signal it takes to judge a spot's shape."""
    background_cost = tuning.INSPECTION_BACKGROUND_COST * empty_cps / rig.signal_cps
    return tuning.INSPECTION_PHOTONS * (1 + background_cost)


def judge_shape(
    rig: Rig, sampled: CandidateReport, block: Block, counts: Floats, inspections: float
) -> CandidateReport:
    """Replace the `sampled` report, which assumed a round spot on even ground, by a freer fit.

    `inspections` is the light so far, in units of `inspection_photons`.
    """
    # Deferred, because it needs SciPy and a clean specimen never gets here.
    from ....spots import Shape, fit_spot

    axes = wide_axes(rig)
    fit = fit_spot(
        block.lo[:, axes],
        block.gate_s,
        counts,
        sigma=rig.sigma[axes],
        start=sampled.position[axes],
        within=Box(rig.field.lo[axes], rig.field.hi[axes]),
    )
    if fit.shape is Shape.CLUSTER:
        fit = next(member for member in fit.members if member.shape is Shape.SPOT)
    if fit.shape is not Shape.SPOT:
        sure = inspections > tuning.NO_SPOT_INSPECTIONS or fit.significance > tuning.CLEAR_SDS
        kind = CandidateKind.NO_EMITTER if sure else CandidateKind.INSPECT
        return replace(sampled, kind=kind, rate_cps=0.0, real=0.0)
    if not axes.all():
        # Only a spot taken to be round can be placed across a field thinner than itself.
        sure = sampled.confidence >= rig.confidence
        return replace(sampled, kind=kind_by_rate(rig, sampled.rate_cps)) if sure else sampled
    box = rig.answer_box(fit.position)
    fitted = CandidateReport(
        kind=kind_by_rate(rig, fit.rate_cps),
        position=fit.position,
        uncertainty=fit.uncertainty,
        box=box,
        real=sampled.real,
        inside=_normal_inside(rig, box, fit.position, fit.uncertainty),
        rate_cps=fit.rate_cps,
        background_cps=fit.background_cps,
        width=fit.fwhm_um / rig.fwhm_um,
        stretched=fit.aspect > tuning.STRETCHED_ASPECT,
    )
    must_decide = inspections > tuning.MOST_INSPECTIONS
    off_threshold_cps = abs(fit.rate_cps - tuning.BRIGHT_SHARE * rig.signal_cps)
    close_call = off_threshold_cps < tuning.CLOSE_CALL_SDS * fit.rate_error_cps
    unplaced = fitted.kind is not CandidateKind.NO_EMITTER and fitted.confidence < rig.confidence
    poor_dim_fit = fitted.kind is CandidateKind.DIM and fit.misfit > tuning.MOST_MISFIT
    if unplaced and must_decide and poor_dim_fit:
        return replace(fitted, kind=CandidateKind.NO_EMITTER)
    if unplaced or (close_call and not must_decide):
        return replace(fitted, kind=CandidateKind.INSPECT)
    return fitted


def _normal_inside(rig: Rig, box: Box, position: Floats, uncertainty: Floats) -> float:
    """The share of a normal error's mass in the field that lies in `box`."""
    scale = 1 / (tuning.FIT_ERROR_MARGIN * math.sqrt(2) * uncertainty)
    inside = 1.0
    for edges in ((np.array([*box, *rig.field]) - position) * scale).T.tolist():
        lo, hi, field_lo, field_hi = map(math.erf, edges)
        inside *= (hi - lo) / (field_hi - field_lo + TINY)
    return claimable(rig, inside)
