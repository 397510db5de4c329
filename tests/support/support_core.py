import math
from pathlib import Path
from threading import Event

import numpy as np
from scipy import stats

from halflie import Budget, Plan, Specimen, load_rig
from halflie_instruments.simulator import Simulator

FIXTURES = Path(__file__).parents[1] / "fixtures"
CONFOCAL = load_rig("confocal")
SHAPED = load_rig("shaped")
SMALL_CONFOCAL = CONFOCAL.replace(field_hi=(8.0, 8.0))
# A seeded statistic may stray this many standard errors from its closed form.
ERRORS = 4.5


def simulated(rig, seed, specimen=None, strategy="qsection", budget=None, **options):
    """The result of one search through ask and tell, and the simulator that answered it."""
    plan = Plan(rig, strategy, options, budget or Budget(), specimen or Specimen(), seed)
    search, simulator = plan.new_search(), Simulator(plan)
    while not search.done:
        search.tell(simulator.run(search.ask(), Event()))
    return search.result, simulator


def is_right(result, simulator):
    return result.found and any(map(result.box.holds, simulator.true_positions()))


def assert_mean(values, expected, variance=None):
    values = np.asarray(values, dtype=float)
    error = math.sqrt((values.var(ddof=1) if variance is None else variance) / len(values))
    assert abs(values.mean() - expected) <= ERRORS * error, (values.mean(), expected, error)


def most_failures(trials, probability):
    """How many failures chance allows, at the level of `ERRORS`."""
    return int(stats.binom.isf(stats.norm.sf(ERRORS), trials, probability))


def model_gain(lo, hi, x, sigma):
    """g(x) on one axis, straight from the model's definition."""
    if hi == lo:
        return np.exp(-0.5 * ((x - lo) / sigma) ** 2)
    peak = 2 * stats.norm.cdf((hi - lo) / (2 * sigma)) - 1
    return (stats.norm.cdf((hi - x) / sigma) - stats.norm.cdf((lo - x) / sigma)) / peak


def model_spots(width, sigma):
    if width == 0:
        return 1.0
    return width / ((2 * stats.norm.cdf(width / (2 * sigma)) - 1) * sigma * math.sqrt(2 * math.pi))


def model_rate_cps(rig, lo, hi, position):
    spots = math.prod(map(model_spots, np.subtract(hi, lo), rig.sigma))
    gain = math.prod(map(model_gain, lo, hi, position, rig.sigma))
    intensity = min(1, rig.headroom_spots / spots)
    return rig.dark_cps + intensity * (rig.background_cps * spots + rig.signal_cps * gain)
