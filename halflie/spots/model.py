"""Gaussian spots of one shape on a tilted background, fitted to Poisson counts.

Lengths are in PSF widths. Rates and widths are fitted as logarithms, which keeps them positive.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import numpy as np
from scipy.special import xlogy

from ..core.block import Floats
from .patch import Patch

# Less misfit than this is no sign that a spot departs from a Gaussian. A judgement.
NOTABLE_MISFIT = 1.1
# The misfit gives this weight to places off the spots, and leaves out so many standard errors of
# chance. Both flat.
_OFF_SPOT_WEIGHT, _CHANCE_ERRORS = 0.02, 1.5
# Priors that only matter where the counts say next to nothing. The tilt's is flat. Half the
# width's takes other things for spots three times as often, and double is flat.
_TILT_SD = 0.1
_LOG_WIDTH_SD = 0.7
# These are far wider than any patch, and only keep the equations solvable.
_LOG_RATE_SD = 10.0
_CENTRE_SD = 10.0
# Well outside the widths of anything that counts as a spot, so that no fit runs away.
_LOG_WIDTH_LIMITS = (np.log(0.25), np.log(15.0))
# The fit ends when a step would gain this deviance, as one of 0.14 standard errors does. Halving
# or doubling either changes the error in position by 1% at most.
_MAX_STEPS, _CONVERGED = 40, 0.02
# Marquardt's usual start and rise. It falls more slowly, and a failed step brings it to where it
# has an effect. These set the number of steps, and hardly the answer.
_FIRST_DAMPING, _DAMPING_RISE, _DAMPING_FALL, _DAMPING_AFTER_FAILURE = 1e-3, 10, 5, 0.05


class Widths(Enum):
    """How much of the spots' shape is fitted."""

    FIXED = auto()
    ROUND = auto()
    ELLIPSE = auto()


@dataclass(frozen=True, eq=False)
class Model:
    """`values` holds the log background, its tilt on each axis, the log width on each axis, the
    shear of x with y, and then each spot's log rate and centre."""

    dims: int
    values: Floats

    @classmethod
    def of(
        cls, background_cps: float, rates_cps: Floats, centres: Floats, width: float = 1.0
    ) -> "Model":
        """Round spots of one width on a level background."""
        dims = centres.shape[1]
        shared = [np.log(background_cps), *[0.0] * dims, *[np.log(width)] * dims, 0.0]
        spots = np.column_stack([np.log(rates_cps), centres])
        return cls(dims, np.concatenate([shared, spots.ravel()]))

    @property
    def first_spot(self) -> int:
        """The index in `values` at which the spots' own begin."""
        return 2 * self.dims + 2

    @property
    def rates_cps(self) -> Floats:
        """Each spot's peak rate above the background."""
        return np.exp(self.values[self.first_spot :: self.dims + 1])

    @property
    def centres(self) -> Floats:
        """One row for each spot."""
        return self.values[self.first_spot :].reshape(-1, self.dims + 1)[:, 1:]

    @property
    def whitening(self) -> Floats:
        """The matrix that turns an offset from a spot's centre into standard deviations."""
        matrix = np.diag(np.exp(-self.values[self.dims + 1 : self.first_spot - 1]))
        if self.dims > 1:
            matrix[0, 1] = self.values[self.first_spot - 1]
        return matrix

    @property
    def spread(self) -> Floats:
        """A spot's covariance matrix."""
        inverse = np.linalg.inv(self.whitening)
        return np.asarray(inverse @ inverse.T)

    @property
    def axes(self) -> tuple[float, float]:
        """The least and the greatest width in the focal plane."""
        widths = np.sqrt(np.abs(np.linalg.eigvalsh(self.spread[:2, :2])))
        return float(widths[0]), float(widths[-1])

    def background_cps(self, at: Floats) -> Floats:
        """The rate at each place without the spots. The tilt is in its logarithm."""
        exponent = self.values[0] + at @ self.values[1 : self.dims + 1]
        # A wild trial step must not overflow.
        return np.asarray(np.exp(np.minimum(exponent, 50)))

    def spots_cps(self, at: Floats) -> Floats:
        """The rate of each spot (row) at each place (column)."""
        return self._spots(at)[2]

    def rate_cps(self, at: Floats) -> Floats:
        """The rate at each place, of background and spots together."""
        return np.asarray(self.background_cps(at) + self.spots_cps(at).sum(axis=0))

    def rate_and_slopes(self, at: Floats) -> tuple[Floats, Floats]:
        """The rate at each place, and its derivative by each of `values` (rows)."""
        dims, whitening = self.dims, self.whitening
        offsets, scaled, spots = self._spots(at)
        pull = scaled * spots[:, None, :]
        slopes = np.zeros((len(self.values), len(at)))
        slopes[0] = self.background_cps(at)
        slopes[1 : dims + 1] = slopes[0] * at.T
        slopes[dims + 1 : 2 * dims + 1] = (pull * offsets).sum(0) * whitening.diagonal()[:, None]
        if dims > 1:
            slopes[2 * dims + 1] = -(pull[:, 0] * offsets[:, 1]).sum(axis=0)
        each = slopes[self.first_spot :].reshape(len(spots), dims + 1, len(at))
        each[:, 0] = spots
        each[:, 1:] = whitening.T @ pull
        return slopes[0] + spots.sum(axis=0), slopes

    def _spots(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        offsets = at.T - self.centres[:, :, None]
        scaled = self.whitening @ offsets
        # The floor avoids underflow, which is slow.
        exponent = np.maximum(-0.5 * (scaled * scaled).sum(axis=1), -60)
        return offsets, scaled, self.rates_cps[:, None] * np.exp(exponent)


@dataclass(frozen=True, eq=False)
class Solution:
    """`errors` are the standard errors of the model's values from shot noise alone."""

    model: Model
    errors: Floats
    deviance: float


def solve(patch: Patch, start: Model, widths: Widths) -> Solution:
    """The most likely model near `start`, by Fisher scoring with Levenberg's damping."""
    free, stiffness = _freedom(start.dims, len(start.centres), widths)
    anchor = start.values.copy()
    anchor[1 : start.first_spot] = 0
    saturated = float(np.sum(xlogy(patch.counts, patch.counts) - patch.counts))

    def assess(model: Model) -> tuple[float, float, Floats, Floats]:
        rate_cps, slopes = model.rate_and_slopes(patch.at)
        mean = rate_cps * patch.gate_s + 1e-12
        slopes *= patch.gate_s
        deviance = 2 * (saturated + float(mean.sum() - patch.counts @ np.log(mean)))
        strain = model.values - anchor
        score = slopes @ (patch.counts / mean - 1) - stiffness * strain
        information = (slopes / mean) @ slopes.T + np.diag(stiffness)
        cost = deviance + float(stiffness @ strain**2)
        return cost, deviance, free.T @ score, free.T @ information @ free

    model, damping = start, _FIRST_DAMPING
    cost, deviance, score, information = assess(model)
    for _ in range(_MAX_STEPS):
        step = np.linalg.solve(information + damping * np.diag(information.diagonal()), score)
        if step @ score < _CONVERGED * max(1.0, deviance / len(patch.at)):
            break
        values = model.values + free @ step / max(1.0, np.abs(step).max())
        log_widths = values[start.dims + 1 : start.first_spot - 1]
        np.clip(log_widths, *_LOG_WIDTH_LIMITS, out=log_widths)
        trial = Model(start.dims, values)
        assessed = assess(trial)
        if assessed[0] < cost:
            model, damping = trial, damping / _DAMPING_FALL
            cost, deviance, score, information = assessed
        else:
            damping = max(damping * _DAMPING_RISE, _DAMPING_AFTER_FAILURE)
    variances = np.diag(free @ np.linalg.inv(information) @ free.T)
    return Solution(model, np.sqrt(np.abs(variances)), deviance)


def misfit_of(patch: Patch, model: Model) -> float:
    """The scatter of the counts on the spots over shot noise, less what chance would give."""
    mean = model.rate_cps(patch.at) * patch.gate_s
    on_spots = (model.spots_cps(patch.at) / model.rates_cps[:, None]).sum(axis=0)
    weights = (on_spots + _OFF_SPOT_WEIGHT) / (mean + 1)
    expected = weights @ mean
    chance = math.sqrt(weights**2 @ (2 * mean**2 + mean)) / expected
    variance_ratio = weights @ (patch.counts - mean) ** 2 / expected
    return math.sqrt(max(1.0, variance_ratio - _CHANCE_ERRORS * chance))


@cache
def _freedom(dims: int, spots: int, widths: Widths) -> tuple[Floats, Floats]:
    """A column for each direction in which the values may move, and their priors' precisions."""
    sds = [_LOG_RATE_SD, *[_TILT_SD] * dims, *[_LOG_WIDTH_SD] * (dims + 1)]
    sds += [_LOG_RATE_SD, *[_CENTRE_SD] * dims] * spots
    unit = np.eye(len(sds))
    x_width, shear = dims + 1, 2 * dims + 1
    shape = list(unit[x_width:shear]) if widths is not Widths.FIXED else []
    if dims > 1 and widths is Widths.ROUND:
        shape[:2] = [shape[0] + shape[1]]
    if dims > 1 and widths is Widths.ELLIPSE:
        shape.append(unit[shear])
    return np.array([*unit[:x_width], *shape, *unit[shear + 1 :]]).T, np.array(sds) ** -2.0
