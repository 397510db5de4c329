"""The exact distribution of the number of queries that q-sectioning takes.

Over k levels the count is q M + S. M, the lost photons, is negative binomial, and each costs a
whole pass. S, the queries of the last passes, is a sum of k uniforms on 1..q. S spans fewer than
k passes, so any probability is a sum of about k terms, however large q and alpha are.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.block import Floats
from ..core.checks import check_number
from ..core.errors import InputError
from .arguments import checked_q, exact_alpha, log_alpha
from .sectioning import level_cost, level_count

# Some 4,500 roundings of a double. A tail this near a share, relatively, is settled in fractions.
_ROUNDING = 1e-12
# Past this the fractions grow slow, and no count meets a share exactly anyway.
_MOST_EXACT_PASSES = 400
# Bounds the memory of the (points, levels) tables.
_POINTS_AT_ONCE = 4096


class QueryDistribution:
    """How many queries one search takes. `pmf`, `cdf` and `sf` take a number or an array."""

    def __init__(self, q: int, alpha: float, precision: float, dims: int = 1) -> None:
        self.q = checked_q(q)
        self.levels = level_count(q, precision, dims)
        self._alpha = exact_alpha(alpha)

    @property
    def mean(self) -> float:
        """In queries: the levels times the mean cost of one."""
        return float(self.levels * level_cost(self.q, self._alpha))

    @property
    def std(self) -> float:
        """In queries. The variances of the lost passes and of the last ones add."""
        passes = self.q**2 * self._alpha / (1 - self._alpha) ** 2
        return math.sqrt(self.levels * (12 * passes + self.q**2 - 1) / 12)

    @cached_property
    def median(self) -> int:
        """The least count that half of all searches do not exceed."""
        return self.quantile(0.5)

    @cached_property
    def mode(self) -> int:
        """The likeliest count, or the least of several that tie."""
        # Smoothing by S keeps M's single peak, and moves it by no more than S's range.
        peak = math.floor((self.levels - 1) * self._alpha / (1 - self._alpha))
        least = self.q * max(peak - 1, 0) + self.levels
        return _first(self._falls_after, least, self.q * (peak + self.levels))

    def quantile(self, share: float) -> int:
        """The least count that `share` of all searches do not exceed."""
        checked = check_number("The quantile", share, above=0, below=1)
        beyond = 1 - Fraction(repr(checked))

        def reaches(queries: int) -> bool:
            more = float(self.sf(queries))
            if abs(more - beyond) < _ROUNDING * beyond and queries < self.q * _MOST_EXACT_PASSES:
                return self._exactly_more_than(queries) <= beyond
            return more <= beyond

        # Cantelli's inequality.
        most = math.ceil(self.mean + self.std * math.sqrt(checked / beyond)) + 1
        return _first(reaches, self.levels, most)

    def pmf(self, queries: ArrayLike) -> Floats:
        """The probability of exactly this many queries."""
        return self._evaluate(self._equal_to, queries)

    def cdf(self, queries: ArrayLike) -> Floats:
        """The probability of this many queries or fewer."""
        return 1 - self.sf(queries)

    def sf(self, queries: ArrayLike) -> Floats:
        """The probability of more queries than this, with full precision in the far tail."""
        return self._evaluate(self._more_than, queries)

    def _evaluate(self, formula: Callable[[NDArray[Any]], Floats], queries: ArrayLike) -> Floats:
        counts = np.asarray(queries)
        if counts.dtype.kind not in "iufO" or not np.isfinite(counts.astype(np.float64)).all():
            raise InputError(f"The query counts are {queries!r}, but must be finite numbers.")
        # Python's integers, because q times the passes may not fit in 64 bits.
        flat = counts.ravel().astype(object)
        starts = range(0, len(flat), _POINTS_AT_ONCE)
        parts = [formula(flat[start : start + _POINTS_AT_ONCE]) for start in starts]
        return np.concatenate([np.empty(0), *parts]).reshape(counts.shape)[()]

    def _equal_to(self, queries: NDArray[Any]) -> Floats:
        weights = self._last_pass_shares(queries, self._ways_to_equal)
        chances = (weights * self._loss_pmf_below(queries)).sum(axis=1)
        return np.where(queries % 1 == 0, chances, 0.0)

    def _more_than(self, queries: NDArray[Any]) -> Floats:
        weights = self._last_pass_shares(queries, self._ways_to_exceed)
        chances = (weights * self._loss_pmf_below(queries)).sum(axis=1) + self._loss_sf(queries)
        return np.where(queries < self.levels, 1.0, np.minimum(chances, 1.0))

    def _exactly_more_than(self, queries: int) -> Fraction:
        """`sf` as a fraction, for where it is too near a share for floats to say which side."""
        k, alpha, (passes, offset) = self.levels, self._alpha, divmod(queries, self.q)
        exceeding = self._ways_to_exceed(offset)
        ways_within = sum(
            (self.q**k - exceeding[min(passes - lost, k)])
            * math.comb(lost + k - 1, lost)
            * alpha**lost
            for lost in range(passes + 1)
        )
        return 1 - ways_within * ((1 - alpha) / self.q) ** k

    def _last_pass_shares(self, queries: NDArray[Any], ways: Callable[[int], list[int]]) -> Floats:
        """`ways` as probabilities, in one row for each count."""
        offsets, total = [int(offset) for offset in queries % self.q], self.q**self.levels
        rows = {offset: [count / total for count in ways(offset)] for offset in set(offsets)}
        return np.array([rows[offset] for offset in offsets])

    def _ways_to_exceed(self, offset: int) -> list[int]:
        return _ways_to_exceed(self.q, self.levels, offset)

    def _ways_to_equal(self, offset: int) -> list[int]:
        pairs = zip(self._ways_to_exceed(offset - 1), self._ways_to_exceed(offset), strict=True)
        return [before - after for before, after in pairs]

    def _loss_pmf_below(self, queries: NDArray[Any]) -> Floats:
        """P(M = passes - i) for i from 0 to k, where `passes` whole ones fit in the count."""
        k, passes = self.levels, (queries // self.q).astype(np.float64)[:, None]
        losses = passes - np.arange(k + 1)
        if self._alpha == 0:
            return np.asarray(losses == 0, dtype=np.float64)
        possible = np.maximum(losses, 0)
        log_ways = np.log1p(possible[:, :1] / np.arange(1, k)).sum(axis=1, keepdims=True)
        steps = np.log1p((k - 1) / np.maximum(possible, 1))
        log_ways = log_ways - (steps.cumsum(axis=1) - steps)
        log_chance = k * math.log(1 - self._alpha) + possible * log_alpha(self._alpha)
        return np.where(losses >= 0, np.exp(log_ways + log_chance), 0.0)

    def _loss_sf(self, queries: NDArray[Any]) -> Floats:
        """P(M > passes): fewer than k photons arrive out of passes + k."""
        if self._alpha == 0:
            return np.zeros(len(queries))
        sent = np.maximum((queries // self.q).astype(np.float64), 0)[:, None] + self.levels
        seen = np.arange(self.levels)
        steps = np.log((sent - seen) / (seen + 1))
        log_chance = seen * math.log(1 - self._alpha) + (sent - seen) * log_alpha(self._alpha)
        return np.asarray(np.exp(steps.cumsum(axis=1) - steps + log_chance).sum(axis=1))

    def _falls_after(self, queries: int) -> bool:
        """Whether the next count is no likelier, in integers: near alpha 1 floats cannot tell."""
        k, (passes, offset) = self.levels, divmod(queries, self.q)
        lost, sent = self._alpha.as_integer_ratio()
        reach = min(passes, k)
        here, after = self._ways_to_equal(offset), self._ways_to_equal(offset + 1)
        rise = sum(
            (after[i] - here[i])
            * math.comb(passes - i + k - 1, k - 1)
            * lost ** (reach - i)
            * sent**i
            for i in range(reach + 1)
        )
        return bool(rise <= 0)


@lru_cache(maxsize=64)
def _ways_to_exceed(q: int, k: int, offset: int) -> list[int]:
    """In how many ways S exceeds offset + i q, for i from 0 to k."""
    # Inclusion and exclusion over the uniforms that would pass q is a k-fold difference.
    unbounded = [math.comb(max(offset + i * q, 0), k) for i in range(-k, k + 1)]
    return list(q**k - np.diff(np.array(unbounded, dtype=object), k))


def _first(holds: Callable[[int], bool], least: int, most: int) -> int:
    """The first integer of least..most from which `holds` is true. `bisect` stops at 2**63."""
    while least < most:
        middle = (least + most) // 2
        least, most = (least, middle) if holds(middle) else (middle + 1, most)
    return least
