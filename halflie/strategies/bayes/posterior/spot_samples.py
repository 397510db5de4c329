"""The posterior of one spot of unknown brightness and width, on an unknown background."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._kernels._spot_samples import sample
from ....core.block import Box, Flags, Floats
from ....core.rig import Rig
from .. import tuning

# Draws are normal with one of these widths, so that they reach the posterior's long tails. The
# widths are a judgement; test_kernels.py checks the result against an integral on a grid.
_DRAW_WIDTHS = (1.0, 1.3, 2.2)
# Multiples of the roots of primes fill a cube evenly. There is one for each value fitted in 3-D.
_PRIMES = (2, 3, 5, 7, 11, 13)
# Wild draws are cut to this logarithm, so that products of their values do not overflow.
_LOG_CEILING = 100
# A share of the weight, or a number of photons, that is as good as none.
_NEGLIGIBLE = 1e-9
# Newton's method starts from above the root of a concave score, so it never overshoots.
_NEWTON_STEPS, _NEWTON_TOLERANCE = 30, 1e-6


class SpotPrior(NamedTuple):
    """What is thought beforehand: where the spot is, how surely, and the count rate without it."""

    position: Floats
    spread: Floats
    empty_cps: float


@dataclass(frozen=True, eq=False)
class SpotSamples:
    """Weighted samples of the posterior, whose `weights` add up to 1.

    `log_ratio` is the log of the odds that the counts give a spot over an even glow. `outside` is
    the chance that the spot lies clearly beyond the field; the samples are given that it is in it.
    `stretch` and `unevenness` are chi-squares, of 2 and of up to 8 degrees of freedom.
    """

    weights: Floats
    positions: Floats
    rates_cps: Floats
    widths: Floats
    backgrounds_cps: Floats
    log_ratio: float
    outside: float
    stretch: float
    unevenness: float

    def chance(self, holds: Flags) -> float:
        """The probability of a claim, given whether it `holds` in each sample."""
        return float(self.weights @ holds)

    def inside(self, box: Box) -> float:
        """The probability that the spot's centre is in `box`."""
        within = (box.lo <= self.positions) & (self.positions <= box.hi)
        return float(self.weights @ within.all(axis=1))


def wide_axes(rig: Rig) -> Flags:
    """The axes on which the field shows more than a spot."""
    return np.asarray(rig.field.width >= tuning.SPOT_SIZED_SIGMAS * rig.sigma)


def is_spot_sized(rig: Rig) -> bool:
    """Whether the field is all spot, so that its background has to be taken on trust."""
    return not wide_axes(rig).any()


def sample_spot(
    rig: Rig, points: Floats, gate_s: Floats, counts: Floats, prior: SpotPrior
) -> SpotSamples:
    """The posterior of a spot among `points`."""
    at = points / rig.sigma
    total_s = float(gate_s.sum())
    middle, spread = prior.position / rig.sigma, prior.spread / rig.sigma
    mean = np.array([math.log(prior.empty_cps), math.log(rig.signal_cps), 0, *middle])
    background_sd = tuning.TRUSTED_LOG_SD if is_spot_sized(rig) else tuning.BACKGROUND_LOG_SD
    sds = np.array([background_sd, tuning.RATE_LOG_SD, tuning.WIDTH_LOG_SD, *spread])
    draws, log_density = _draws(len(mean))
    values, logs, stretch, unevenness = sample(at, gate_s, counts, mean, sds, draws)
    # A draw whose likelihood is not a number gets no weight.
    logs = np.fmax(logs - log_density, -np.inf)
    highest = float(logs.max())
    weights = np.exp(logs - highest)
    anywhere = float(weights.sum())
    # NumPy is several times quicker with the long axis innermost.
    values = np.asfortranarray(values)
    positions = values[:, 3:] * rig.sigma
    beyond = np.maximum(rig.field.lo - positions, positions - rig.field.hi) / rig.sigma
    kept = weights * (beyond <= 0).all(axis=1)
    astray = ((beyond > tuning.BORDER_SIGMAS) & wide_axes(rig)).any(axis=1)
    within = float(kept.sum())
    backgrounds_cps, rates_cps, widths = np.exp(np.minimum(values[:, :3], _LOG_CEILING)).T
    log_even = _log_even_glow(total_s, float(counts.sum()), mean[0], sds[0])
    return SpotSamples(
        kept / within if within > _NEGLIGIBLE else weights / anywhere,
        positions,
        rates_cps,
        widths,
        backgrounds_cps,
        highest + math.log(anywhere / len(logs)) - log_even,
        float(weights @ astray) / anywhere,
        stretch,
        unevenness,
    )


def _log_even_glow(total_s: float, photons: float, log_expected_cps: float, log_sd: float) -> float:
    """The log likelihood of one rate everywhere, averaged over its prior by Laplace's method."""
    stiffness = log_sd**-2
    log_cps = max(log_expected_cps, math.log((photons + _NEGLIGIBLE) / total_s))
    for _ in range(_NEWTON_STEPS):
        mean = math.exp(log_cps) * total_s
        step = (photons - mean - stiffness * (log_cps - log_expected_cps)) / (mean + stiffness)
        log_cps += step
        if abs(step) < _NEWTON_TOLERANCE:
            break
    strain = stiffness * (log_cps - log_expected_cps) ** 2
    return photons * log_cps - mean - (strain + math.log1p(mean / stiffness)) / 2


@cache
def _draws(size: int) -> tuple[Floats, Floats]:
    """Evenly spread draws and their log density. They are fixed, so a search can be repeated."""
    turns = (np.arange(1, tuning.DRAWS // 2 + 1)[:, np.newaxis] * np.sqrt(_PRIMES)) % 1
    radii, angles = np.sqrt(-2 * np.log(turns[:, :3])), 2 * np.pi * turns[:, 3:]
    normal = np.hstack([radii * np.cos(angles), radii * np.sin(angles)])[:, :size]
    widths = np.array(_DRAW_WIDTHS)
    half = normal * np.resize(widths, len(normal))[:, np.newaxis]
    draws = np.vstack([half, -half])
    radius2 = (draws**2).sum(axis=1, keepdims=True)
    return draws, np.log((np.exp(-radius2 / (2 * widths**2)) / widths**size).mean(axis=1))
