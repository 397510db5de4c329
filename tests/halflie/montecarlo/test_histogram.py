import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halflie import InputError
from halflie.montecarlo import Game, run_trials
from halflie.montecarlo.histogram import MOST_BINS, Histogram
from halflie.theory import QueryDistribution

counts = st.lists(
    st.integers(0, 300) | st.integers(2**17, 2**29) | st.integers(2**62, 2**63 - 1), max_size=30
)


@given(counts, counts)
def test_merging_equals_counting_together_and_sums_are_exact(first, second):
    both = first + second
    merged = Histogram.of(first) + Histogram.of(second)
    assert (
        merged
        == Histogram.of(both)
        == Histogram.from_dict(json.loads(json.dumps(merged.to_dict())))
    )
    assert (merged.total, merged.total_of_squares) == (sum(both), sum(n * n for n in both))
    assert len(merged.counts) <= MOST_BINS
    binned = np.array(both, dtype=np.int64) // merged.bin_width
    np.testing.assert_array_equal(merged.counts, np.bincount(binned))


def test_bins_widen_in_the_middle_of_a_run():
    values = np.geomspace(1, 1e15, 5000).astype(np.int64)
    histogram = Histogram.of(values)
    assert MOST_BINS // 2 < len(histogram.counts) <= MOST_BINS
    np.testing.assert_array_equal(histogram.counts, np.bincount(values // histogram.bin_width))
    assert histogram.total_of_squares == sum(n * n for n in values.tolist())


def test_statistics_match_numpy():
    values = np.random.default_rng(1).integers(0, 5000, 1001)
    histogram = Histogram.of(values, wrong=3)
    assert (histogram.trials, histogram.wrong) == (1001, 3)
    assert histogram.mean == pytest.approx(values.mean())
    assert histogram.std == pytest.approx(values.std(ddof=1))
    for share in (0, 0.1, 0.5, 1):
        assert histogram.quantile(share) == np.quantile(values, share, method="inverted_cdf")


@pytest.mark.parametrize("alpha", [0, 0.99, 0.999999])
def test_the_mode_is_not_led_astray_by_noise(alpha):
    law = QueryDistribution(3, alpha, 1e-6)
    histogram = run_trials(Game(3, alpha, 1e-6), 10**6, seed=1)
    # The paper's tallest bins are off by up to 0.3 standard deviations.
    assert abs(histogram.mode - law.mode) < 0.06 * law.std


def test_the_mode_stays_among_the_counts():
    assert 440_000 < Histogram.of([*range(0, 459_000, 50), *[459_000] * 500]).mode <= 459_000


def test_no_searches_and_one():
    empty, one = Histogram.of([]), Histogram.of([7])
    assert all(map(math.isnan, (empty.mean, empty.std, empty.median, empty.mode)))
    assert (one.mean, one.std, one.median, one.mode) == (7, 0, 7, 7)


@pytest.mark.parametrize("queries", [[-1], [1.5], [2**63]])
def test_impossible_counts_are_refused(queries):
    with pytest.raises(InputError, match="whole numbers"):
        Histogram.of(queries)


@pytest.mark.parametrize(
    "damage",
    [{"bins": [1]}, {"counts": None}, {"bin_width": 3}, {"wrong": 9}, {"total_of_squares": 1}],
)
def test_a_damaged_record_is_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        Histogram.from_dict(Histogram.of([1, 2, 2]).to_dict() | damage)
