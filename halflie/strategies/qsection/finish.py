"""The end of q-sectioning on optics: pinning the emitter down, or ruling it out."""

import math
from statistics import NormalDist

import numpy as np

from ...core.block import Block, Floats
from ...core.rig import Rig
from ...evidence.mesh import Mesh
from ...motion.orders import by_runs
from ...motion.painting import DEFAULT_PITCH_SIGMAS
from ..base import Cost
from . import tuning
from .levels import is_noiseless, usable_gate_s
from .shape import ShapeCheck


def _pinning_gate_s(rig: Rig) -> float:
    """The gate on each flank that meets the precision, as far as photon noise goes."""
    z = NormalDist().inv_cdf(1 - (1 - rig.confidence) / (2 * rig.dims))
    photons_per_axis = (2 * z * rig.sigma.max() / rig.precision / tuning.FLANK_SIGMAS) ** 2
    flank_cps = rig.signal_cps * math.exp(-(tuning.FLANK_SIGMAS**2) / 2)
    noise = 1 + (rig.background_cps + rig.dark_cps) / flank_cps
    return float(photons_per_axis * noise / (2 * flank_cps))


def flank_block(rig: Rig, aim: Floats, exposures_so_far: int) -> Block:
    """Points either side of `aim` on each axis, taking up the round where it was left."""
    steps = np.diag(tuning.FLANK_SIGMAS * rig.sigma)
    points = np.clip(aim + np.vstack([steps, -steps]), *rig.field)
    points = np.roll(points, -exposures_so_far, axis=0)
    return Block.points(points, usable_gate_s(rig, _pinning_gate_s(rig) / tuning.PINNING_ROUNDS))


def leftover_block(rig: Rig, mesh: Mesh) -> Block:
    """Points on every place where the log likelihood ratio in `mesh` has not ruled out an emitter.

    These are the edges of windows and of the field, which get less light, and chance photons.
    """
    steps = np.ceil(rig.field.width / (DEFAULT_PITCH_SIGMAS * rig.sigma)).astype(int)
    axes = [np.linspace(lo, hi, count + 1) for lo, hi, count in zip(*rig.field, steps, strict=True)]
    nats = math.log(1 - rig.confidence)
    index = np.argwhere(mesh.highest_near(axes) > nats)
    points = np.column_stack([at[index[:, axis]] for axis, at in enumerate(axes)])
    # The floor keeps the logarithm finite on a rig that states no background.
    empty_cps = max(rig.background_cps + rig.dark_cps, 1e-9 * rig.signal_cps)
    added_cps = tuning.LEFTOVER_GAIN * rig.signal_cps
    nats_per_s = added_cps - empty_cps * math.log1p(added_cps / empty_cps)
    return Block.points(points[by_runs(index)], usable_gate_s(rig, -nats / nats_per_s))


def pinning_cost(rig: Rig) -> Cost:
    """The mean cost of all that follows the last level: the shape check and the flanks."""
    flanks, rounds = 2 * rig.dims, tuning.PINNING_ROUNDS
    queries, time_s = float(rounds * flanks), flanks * _pinning_gate_s(rig) + rounds * rig.block_s
    if not is_noiseless(rig):
        check = ShapeCheck(rig, rig.field.centre).ask()
        queries, time_s = queries + len(check), time_s + float(check.gate_s.sum())
    return Cost(queries, time_s)
