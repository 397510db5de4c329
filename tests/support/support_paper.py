"""Statistical checks, each of which a correct sample fails about once in 15,000 seeds."""

import math

import numpy as np
from scipy import stats

from halflie import Emitter, Plan, Specimen
from halflie.studies.trials import run_trials

STANDARD_ERRORS = 4
P_VALUE = 2 * stats.norm.sf(STANDARD_ERRORS)


def assert_mean(values, expected):
    error = np.std(values) / math.sqrt(len(values))
    assert abs(np.mean(values) - expected) <= STANDARD_ERRORS * error + 1e-9


def assert_rate(events, trials, chance):
    assert stats.binomtest(int(events), trials, chance).pvalue > P_VALUE, (events, trials * chance)


def assert_follows(queries, law):
    """A chi-squared test whose outermost bins each expect ten searches, so that tails count."""
    tails = np.geomspace(10 / len(queries), 0.1, 8)
    shares = np.concatenate([tails, np.linspace(0.15, 0.85, 15), 1 - tails])
    edges = np.unique([law.quantile(float(share)) for share in shares])
    observed = np.bincount(edges.searchsorted(queries), minlength=len(edges) + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * len(queries)
    possible = expected > 1e-6
    assert not observed[~possible].any()
    assert stats.chisquare(observed[possible], expected[possible]).pvalue > P_VALUE


def live_trials(rig, strategy, trials, *, at=None, specimen=None, **options):
    """Searches through `ask` and `tell`, against the simulator."""
    specimen = specimen or Specimen(emitters=None if at is None else (Emitter(at),))
    return run_trials(Plan(rig, strategy, options, specimen=specimen, seed=11), trials, workers=1)
