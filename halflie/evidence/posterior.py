"""What every posterior offers to those who draw it."""

import math
from typing import Protocol

from ..core.block import Block, Box, Counts, Floats


class Posterior(Protocol):
    """Where the emitter is, given the exposures so far.

    It depends on the exposures alone, however they are split between calls, so the window and a
    replay rebuild it from the records.
    """

    def update(self, block: Block, counts: Counts) -> None:
        """Take in the counts of every exposure of `block`."""

    def bits(self) -> float:
        """The information gained on the position: the divergence from the flat prior."""

    def absent_probability(self) -> float:
        """The probability that the field holds no emitter at all, from even odds."""

    def focus(self) -> Box:
        """A box round nearly all of the probability."""

    def density(self, box: Box, shape: tuple[int, ...]) -> Floats:
        """The probability in each pixel of a regular grid over `box`, given an emitter.

        The axes are x, y, z in that order. One pixel on an axis projects along it.
        """


def absent_from_even_odds(log_ratio: float) -> float:
    """The probability of no emitter, given the log likelihood ratio in favour of one."""
    return 1 / (1 + math.exp(min(log_ratio, 700)))
