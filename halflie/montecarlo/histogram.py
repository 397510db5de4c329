"""A summary of the query counts of many searches, of bounded size and the same in any order."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import _montecarlo
from ..core.block import Counts
from ..core.checks import check_integer, check_number
from ..core.errors import InputError

# 2 MiB of counts.
MOST_BINS = 2**18
# In bandwidths. The Gaussian is cut off where it has fallen to 3e-4 of its peak.
_SMOOTHING_REACH = 4
# Merging bins to this fineness keeps the smoothing quick, and blurs far less than it does.
_BINS_PER_BANDWIDTH = 64
# The bandwidth's prefactor, a choice of order 1: less leaves noise, more shifts a skewed peak.
_BANDWIDTH_STDS = 0.7
# A few roundings of a double, so that 0.07 of 100 searches is the seventh and not the eighth.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[i]` searches took from `i * bin_width` up to, not including, the next bin's start.

    Bins are one query wide until more than `MOST_BINS` would be needed, and then double as often
    as they must. The mean and the standard deviation come from exact sums and never suffer from
    that. `a + b` merges two histograms. The statistics of an empty one are NaN.
    """

    counts: Counts = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)
    bin_width: int = 1
    total: int = 0
    total_of_squares: int = 0
    wrong: int = 0

    @classmethod
    def of(cls, queries: ArrayLike, wrong: int = 0) -> "Histogram":
        """The histogram of these query counts, of which `wrong` ended in a wrong answer."""
        values = np.asarray(queries).ravel()
        if values.size == 0:
            return cls()
        if values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= 2**63:
            raise InputError("The query counts must be whole numbers from 0 to 2**63 - 1.")
        bins = _montecarlo.Bins(MOST_BINS)
        bins.add(np.ascontiguousarray(values, dtype=np.int64))
        return cls(*bins.contents(), check_integer("wrong", wrong, at_least=0, at_most=values.size))

    def __add__(self, other: "Histogram") -> "Histogram":
        width = max(self.bin_width, other.bin_width)
        shorter, longer = sorted((self.counts_at(width), other.counts_at(width)), key=len)
        counts = longer.copy()
        counts[: len(shorter)] += shorter
        return Histogram(
            counts,
            width,
            self.total + other.total,
            self.total_of_squares + other.total_of_squares,
            self.wrong + other.wrong,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Histogram) and self.to_dict() == other.to_dict()

    def counts_at(self, bin_width: int) -> Counts:
        """The counts in bins from 0 of a width that is a multiple of this histogram's."""
        group, rest = divmod(bin_width, self.bin_width)
        if rest or group < 1:
            raise InputError(
                f"bin_width is {bin_width}, but must be a multiple of {self.bin_width}."
            )
        if group == 1 or not len(self.counts):
            return self.counts
        return np.add.reduceat(self.counts, np.arange(0, len(self.counts), group))

    @cached_property
    def trials(self) -> int:
        """How many searches it holds, the wrong ones included."""
        return int(self.counts.sum())

    @property
    def mean(self) -> float:
        """Queries a search, exact whatever the width of the bins."""
        return self.total / self.trials if self.trials else math.nan

    @property
    def std(self) -> float:
        """The sample standard deviation, which is 0 for a single search."""
        if self.trials < 2:
            return 0.0 if self.trials else math.nan
        spread = self.trials * self.total_of_squares - self.total**2
        return math.sqrt(spread / (self.trials * (self.trials - 1)))

    @property
    def median(self) -> float:
        """The least count that half of the searches did not exceed, to within a bin."""
        return self.quantile(0.5)

    def quantile(self, share: float) -> float:
        """The least count that `share` of the searches did not exceed, to within a bin."""
        check_number("The quantile", share, at_least=0, at_most=1)
        if not self.std > 0:
            return self.mean
        reached = self.counts.cumsum()
        rank = max(math.ceil(share * self.trials * (1 - _ROUNDING)), 1)
        index = int(reached.searchsorted(rank))
        within = 1 - (reached[index] - rank + 0.5) / self.counts[index]
        return float(index * self.bin_width + math.floor(within * self.bin_width))

    @cached_property
    def mode(self) -> float:
        """The peak once counting noise is smoothed out.

        The tallest single bin wanders by hundreds of queries even after a million searches.
        """
        if not self.std > 0:
            return self.mean
        # The rate that minimises a kernel estimate's error in the place of a peak.
        bandwidth = _BANDWIDTH_STDS * self.std * self.trials ** (-1 / 7)
        group = max(int(bandwidth / self.bin_width / _BINS_PER_BANDWIDTH), 1)
        width = group * self.bin_width
        counts = self.counts_at(width)
        first = int(np.flatnonzero(counts)[0])
        peak = first + _smoothed_peak(counts[first:], bandwidth / width)
        # The middle of a group of bins may lie past the last search in it.
        least, most = (int(at) * self.bin_width for at in np.flatnonzero(self.counts)[[0, -1]])
        return float(min(max(peak * width + (width - 1) // 2, least), most))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with the empty bins left out."""
        filled = np.flatnonzero(self.counts)
        return {
            "bin_width": self.bin_width,
            "bins": filled.tolist(),
            "counts": self.counts[filled].tolist(),
            "total": self.total,
            "total_of_squares": self.total_of_squares,
            "wrong": self.wrong,
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Histogram":
        """The inverse of `to_dict`, refusing values that no searches could have given."""
        try:
            filled = {
                check_integer("A bin", index, at_least=0, at_most=MOST_BINS - 1): check_integer(
                    "A bin's count", count, at_least=1, at_most=2**62 // MOST_BINS
                )
                for index, count in zip(values["bins"], values["counts"], strict=True)
            }
            width, total, squares, wrong = (
                check_integer(name, values[name], at_least=0, at_most=2**200)
                for name in ("bin_width", "total", "total_of_squares", "wrong")
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The stored histogram is damaged: {error}") from None
        trials = sum(filled.values())
        if width.bit_count() != 1 or wrong > trials or trials * squares < total**2:
            raise InputError("The stored histogram is damaged: its sums and bins disagree.")
        counts = np.zeros(max(filled, default=-1) + 1, dtype=np.int64)
        counts[list(filled)] = list(filled.values())
        return cls(counts, width, total, squares, wrong)


def _smoothed_peak(counts: Counts, bandwidth_bins: float) -> int:
    reach = math.ceil(_SMOOTHING_REACH * bandwidth_bins)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth_bins) ** 2)
    # Dividing by the part of the kernel that lies on the data lets a peak sit at either end.
    sums, weights = (
        np.convolve(values, kernel)[reach:-reach] for values in (counts, np.ones(len(counts)))
    )
    return int(np.argmax(sums / weights))
