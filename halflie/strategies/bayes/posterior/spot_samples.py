"""The posterior of one spot of unknown brightness and width, on an unknown background."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._kernels._spot_samples import sample
from ....core.block import Box, Flags, Floats
from ....core.rig import Rig

# The priors' standard deviations, of the logarithms of the background, the rate and the width.
_LOG_SDS = (1.0, 0.8, 0.25)
# A field narrower than this is all spot, so its background has to be taken on trust.
_CRAMPED_SIGMAS = 5.0
_TRUSTED_LOG_SD = 0.2
# An emitter this near the field's edge cannot be told from one on it.
_EDGE_SIGMAS = 0.5
_DRAWS = 384
# Draws are normal with one of these widths, so that they reach the posterior's long tails.
_DRAW_WIDTHS = (1.0, 1.3, 2.2)
_PRIMES = (2, 3, 5, 7, 11, 13)


class Hint(NamedTuple):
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
        return float(self.weights @ holds)

    def inside(self, box: Box) -> float:
        within = (box.lo <= self.positions) & (self.positions <= box.hi)
        return float(self.weights @ within.all(axis=1))


def roomy_axes(rig: Rig) -> Flags:
    """The axes on which the field shows more than a spot."""
    return np.asarray(rig.field.width >= _CRAMPED_SIGMAS * rig.sigma)


def is_cramped(rig: Rig) -> bool:
    return not roomy_axes(rig).any()


def take_glance(
    rig: Rig, points: Floats, gate_s: Floats, counts: Floats, hint: Hint
) -> SpotSamples:
    """The posterior of a spot among `points`."""
    at = points / rig.sigma
    total_s = float(gate_s.sum())
    middle, spread = hint.position / rig.sigma, hint.spread / rig.sigma
    mean = np.array([math.log(hint.empty_cps), math.log(rig.signal_cps), 0, *middle])
    sds = np.array([_TRUSTED_LOG_SD if is_cramped(rig) else _LOG_SDS[0], *_LOG_SDS[1:], *spread])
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
    astray = ((beyond > _EDGE_SIGMAS) & roomy_axes(rig)).any(axis=1)
    within = float(kept.sum())
    backgrounds_cps, rates_cps, widths = np.exp(np.minimum(values[:, :3], 100)).T
    log_even = _log_even_glow(total_s, float(counts.sum()), mean[0], sds[0])
    return SpotSamples(
        kept / within if within > 1e-9 else weights / anywhere,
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
    log_cps = max(log_expected_cps, math.log((photons + 1e-9) / total_s))
    for _ in range(30):
        mean = math.exp(log_cps) * total_s
        step = (photons - mean - stiffness * (log_cps - log_expected_cps)) / (mean + stiffness)
        log_cps += step
        if abs(step) < 1e-6:
            break
    strain = stiffness * (log_cps - log_expected_cps) ** 2
    return photons * log_cps - mean - (strain + math.log1p(mean / stiffness)) / 2


@cache
def _draws(size: int) -> tuple[Floats, Floats]:
    """Evenly spread draws and their log density. They are fixed, so a search can be repeated."""
    turns = (np.arange(1, _DRAWS // 2 + 1)[:, np.newaxis] * np.sqrt(_PRIMES)) % 1
    radii, angles = np.sqrt(-2 * np.log(turns[:, :3])), 2 * np.pi * turns[:, 3:]
    normal = np.hstack([radii * np.cos(angles), radii * np.sin(angles)])[:, :size]
    widths = np.array(_DRAW_WIDTHS)
    half = normal * np.resize(widths, len(normal))[:, np.newaxis]
    draws = np.vstack([half, -half])
    radius2 = (draws**2).sum(axis=1, keepdims=True)
    return draws, np.log((np.exp(-radius2 / (2 * widths**2)) / widths**size).mean(axis=1))
