"""What the plots of a study draw. Nothing here touches Qt, so it runs off the interface thread."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from halflie.core.block import Floats
from halflie.montecarlo.histogram import Histogram
from halflie.studies import Study, Summary

# By taste: the fewest and most bins, and between them how many to the root of the searches.
_BINS = (30, 90)
_BINS_PER_ROOT = 3
# The quantiles that the axis spans, by taste, so that a long tail does not squeeze the peak.
_SHOWN_SHARES = (0.0005, 0.998)
# Figures that differ by more than this ratio need a logarithmic axis.
WIDE_RATIO = 20


class Shares(NamedTuple):
    """The share of a strategy's searches below each edge. It is NaN where nothing is known."""

    label: str
    simulated: Floats
    exact: Floats


class Distributions(NamedTuple):
    """Queries in the paper's game, with edges between whole numbers, and seconds on optics."""

    edges: Floats
    in_queries: bool
    logarithmic: bool
    floor: float | None
    shares: list[Shares]


def distributions(summaries: Sequence[Summary], logarithmic: bool | None) -> Distributions | None:
    """All the strategies on the same bins. With None, the axis is logarithmic if it has to be."""
    in_queries = all(summary.plan.rig.is_game for summary in summaries)
    scaled = [(each.queries, 1.0) if in_queries else each.times for each in summaries]
    filled = [(histogram, unit) for histogram, unit in scaled if histogram.trials]
    if not filled:
        return None
    medians = [histogram.median * unit for histogram, unit in filled]
    if logarithmic is None:
        logarithmic = max(medians) > WIDE_RATIO * min(medians)
    floor = summaries[0].floor if in_queries else None
    ends = [each.quantile(share) * unit for each, unit in filled for share in _SHOWN_SHARES]
    ends += [floor] if floor else []
    fewest = min(histogram.trials for histogram, _ in filled)
    bins = int(np.clip(_BINS_PER_ROOT * math.sqrt(fewest), *_BINS))
    edges = _edges(min(ends), max(ends), bins, in_queries, logarithmic)
    unknown = np.full(len(edges), np.nan)
    shares = []
    for summary, (histogram, unit) in zip(summaries, scaled, strict=True):
        cdf = summary.exact.cdf if in_queries and summary.exact else None
        simulated = _share_below(histogram, edges / unit) if histogram.trials else unknown
        shares.append(Shares(summary.label, simulated, cdf(np.floor(edges)) if cdf else unknown))
    return Distributions(edges, in_queries, logarithmic, floor, shares)


def _edges(least: float, most: float, bins: int, whole: bool, logarithmic: bool) -> Floats:
    """Round numbers, so that the bins hold still while the searches come in."""
    if logarithmic:
        least = max(least, 1.0 if whole else 1e-6)
        low, high = (math.log10(end) * 4 for end in (least, max(least, most)))
        edges = np.logspace((math.ceil(low) - 1) / 4, (math.floor(high) + 1) / 4, bins + 1)
        return np.unique(np.floor(edges)) + 0.5 if whole else edges
    rough = max(most - least, most / 5, 1e-6) / bins
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(decade * size for size in (1, 2, 5, 10) if decade * size >= rough)
    step = max(step, 1.0) if whole else step
    first = max(math.floor(least / step) - 2, 0)
    edges = np.arange(first, math.floor(most / step) + 4, dtype=np.float64) * step
    return edges - 0.5 if whole else edges


def _share_below(histogram: Histogram, edges: Floats) -> Floats:
    if histogram.std == 0:
        return np.asarray(edges > histogram.mean, dtype=np.float64)
    reached = np.concatenate([[0], histogram.counts.cumsum()]) / histogram.trials
    in_bins = (edges + 0.5) / histogram.bin_width
    return np.asarray(np.interp(in_bins, np.arange(len(reached)), reached))


class Estimate(NamedTuple):
    """A figure of one summary, its standard error, and what theory gives. NaN is unknown."""

    value: float
    error: float = math.nan
    exact: float = math.nan
    floor: float = math.nan


def _mean_queries(summary: Summary) -> Estimate:
    queries, exact = summary.queries, summary.exact
    error = queries.std / math.sqrt(summary.trials or 1)
    return Estimate(
        queries.mean, error, exact.mean if exact else math.nan, summary.floor or math.nan
    )


def _over_floor(summary: Summary) -> Estimate:
    return Estimate(*(figure / (summary.floor or math.nan) for figure in _mean_queries(summary)))


def _mean_time(summary: Summary) -> Estimate:
    times, unit_s = summary.times
    return Estimate(summary.mean_time_s, times.std * unit_s / math.sqrt(summary.trials or 1))


def _percentage(count: int, summary: Summary, exact_share: float = math.nan) -> Estimate:
    share = count / summary.trials if summary.trials else math.nan
    error = math.sqrt(share * (1 - share) / (summary.trials or 1))
    return Estimate(100 * share, 100 * error, 100 * exact_share)


def _errors(summary: Summary) -> Estimate:
    exact_share = summary.exact.error_rate if summary.exact else math.nan
    return _percentage((summary.wrong or 0) + summary.not_found, summary, exact_share)


Measure = Callable[[Summary], Estimate]
GAME_MEASURES: dict[str, Measure] = {
    "Mean queries over the floor": _over_floor,
    "Mean queries": _mean_queries,
    "Wrong or not found (%)": _errors,
}
OPTICAL_MEASURES: dict[str, Measure] = {
    "Mean time (s)": _mean_time,
    "Mean dose on the emitter (s)": lambda summary: Estimate(summary.mean_dose_s),
    "Wrong or not found (%)": _errors,
    "Bleached (%)": lambda summary: _percentage(summary.bleached, summary),
    "Mean queries": _mean_queries,
}


def trends(study: Study) -> dict[str, Floats]:
    """For each measure of a sweep, its `Estimate`s as an array of shape (4, plans, values)."""
    if study.setting is None:
        return {}
    is_game = all(plan.rig.is_game for plan in study.plans)
    shape = (len(study.values), len(study.plans), len(Estimate._fields))
    return {
        name: np.array([measure(summary) for summary in study.summaries]).reshape(shape).T
        for name, measure in (GAME_MEASURES if is_game else OPTICAL_MEASURES).items()
    }
