"""What many searches came to, in a size that does not grow with their number."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.block import Floats
from ..core.result import Outcome
from ..montecarlo.histogram import Histogram
from ..run.plan import Plan
from .exact import Exact, exact_of, floor_of
from .labels import strategy_label
from .trials import Trials

_NS_PER_S = 10**9
# Times need no exact median, and a sweep keeps hundreds of these histograms.
_MOST_TIME_BINS = 2**13
# Some centuries: what a 64-bit count of nanoseconds holds.
_LONGEST_S = 9e9


def _time_histogram(times_s: Floats) -> Histogram:
    fine = Histogram.of(np.rint(np.minimum(times_s, _LONGEST_S) * _NS_PER_S).astype(np.int64))
    width = fine.bin_width << (max(len(fine.counts) - 1, 0) // _MOST_TIME_BINS).bit_length()
    return replace(fine, counts=fine.counts_at(width), bin_width=width)


def _total_ns(times_s: Floats) -> int:
    return sum(round(each * _NS_PER_S) for each in times_s.tolist())


@dataclass(frozen=True)
class Totals:
    """Sums in whole numbers, so that they add up the same in any grouping.

    A compiled kernel counts queries and outcomes, and leaves the rest empty.
    """

    queries: Histogram = field(default_factory=Histogram)
    time_ns: Histogram = field(default_factory=Histogram)
    outcomes: Mapping[str, int] = field(default_factory=dict)
    bleached: int = 0
    dose_ns: int = 0
    light_spot_ns: int = 0

    @classmethod
    def of(cls, trials: Trials) -> "Totals":
        """The sums over searches that were simulated one by one."""
        return cls(
            Histogram.of(trials.queries, int(trials.wrong.sum())),
            _time_histogram(trials.time_s),
            dict(Counter(trials.outcome.tolist())),
            int(trials.bleached.sum()),
            _total_ns(trials.dose_s),
            _total_ns(trials.light_spot_s),
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.queries + other.queries,
            self.time_ns + other.time_ns,
            dict(Counter(self.outcomes) + Counter(other.outcomes)),
            self.bleached + other.bleached,
            self.dose_ns + other.dose_ns,
            self.light_spot_ns + other.light_spot_ns,
        )


@dataclass(frozen=True)
class Summary:
    """The searches of one plan. Means are over all of them, found or not, and NaN with none."""

    plan: Plan
    totals: Totals = field(default_factory=Totals, repr=False)

    @property
    def label(self) -> str:
        """The strategy and its options, such as "qsection q=3"."""
        return strategy_label(self.plan)

    @property
    def queries(self) -> Histogram:
        """With `mean`, `median`, `mode`, `std` and `quantile(share)`."""
        return self.totals.queries

    @property
    def trials(self) -> int:
        """How many searches have ended."""
        return self.queries.trials

    @property
    def wrong(self) -> int | None:
        """How many answers held no emitter; None on a measured scan, whose truth is unknown."""
        return self.queries.wrong if self.plan.specimen.scan is None else None

    @property
    def not_found(self) -> int:
        """How many ended in any outcome but "found"."""
        return self.trials - self.totals.outcomes.get(Outcome.FOUND, 0)

    @property
    def bleached(self) -> int:
        """In how many the emitter had bleached by the end."""
        return self.totals.bleached

    @property
    def times(self) -> tuple[Histogram, float]:
        """The histogram of microscope times, and the seconds that one of its units stands for."""
        if self.totals.time_ns.trials:
            return self.totals.time_ns, 1 / _NS_PER_S
        return self.queries, self.plan.rig.min_gate_s

    @property
    def mean_time_s(self) -> float:
        """The mean microscope time of a search."""
        histogram, unit_s = self.times
        return histogram.mean * unit_s

    @property
    def mean_dose_s(self) -> float:
        """The true dose on the emitter, in seconds of the full beam. NaN from a compiled kernel."""
        return self._mean_s(self.totals.dose_ns)

    @property
    def exact(self) -> Exact | None:
        """What theory gives for this plan, where it gives anything."""
        return exact_of(self.plan)

    @property
    def floor(self) -> float | None:
        """The mean queries that no strategy that is never wrong can beat; None on optics."""
        return floor_of(self.plan.rig)

    def _mean_s(self, total_ns: int) -> float:
        timed = self.totals.time_ns.trials
        return total_ns / timed / _NS_PER_S if timed else math.nan

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain JSON values. One that does not exist is None."""
        queries, (times, unit_s), exact = self.queries, self.times, self.exact
        light_spot_s = None if self.plan.rig.is_game else self._mean_s(self.totals.light_spot_ns)
        figures: dict[str, Any] = {
            "rig": self.plan.rig.name,
            "strategy": self.label,
            "seed": self.plan.seed,
            "trials": self.trials,
            "mean": queries.mean,
            "median": queries.median,
            "mode": queries.mode,
            "std": queries.std,
            "exact_mean": exact and exact.mean,
            "floor": self.floor,
            "wrong": self.wrong,
            "not_found": self.not_found,
            "bleached": self.bleached,
            "mean_time_s": self.mean_time_s,
            "median_time_s": times.median * unit_s,
            "std_time_s": times.std * unit_s,
            "mean_dose_s": self.mean_dose_s,
            "mean_light_spot_s": light_spot_s,
        }
        return {
            name: None if isinstance(value, float) and math.isnan(value) else value
            for name, value in figures.items()
        }
