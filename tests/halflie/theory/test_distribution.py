import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from halflie import InputError
from halflie.theory import QueryDistribution


def convolved(q, alpha, levels):
    """The probability of every count, by convolving that of one level with itself."""
    length = math.ceil(q * (2 * levels + 60) / (1 - alpha))
    one_level = np.append(0, alpha ** (np.arange(length - 1) // q) * (1 - alpha) / q)
    whole = one_level
    for _ in range(levels - 1):
        whole = np.convolve(whole, one_level)[:length]
    return whole


@given(st.integers(2, 7), st.sampled_from([0, 0.01, 0.1, 0.25, 0.5, 0.7, 0.85]), st.integers(1, 7))
def test_everything_matches_a_convolution(q, alpha, levels):
    law, chances = QueryDistribution(q, alpha, 1 / q**levels), convolved(q, alpha, levels)
    queries = np.arange(len(chances))
    half = len(chances) // 2
    np.testing.assert_allclose(law.pmf(queries), chances, rtol=1e-10, atol=1e-300)
    beyond = chances[::-1].cumsum()[::-1][1:]
    np.testing.assert_allclose(law.sf(queries[:half]), beyond[:half], rtol=1e-8, atol=1e-300)
    assert law.mean == pytest.approx(queries @ chances)
    assert law.std == pytest.approx(math.sqrt((queries - law.mean) ** 2 @ chances))
    assert law.mode == np.argmax(chances >= chances.max() * (1 - 1e-12))
    for share in (0.01, 0.25, 0.5, 0.999):
        assert law.quantile(share) == np.argmax(chances.cumsum() >= share - 1e-13)


def test_the_exact_figures_behind_the_papers_tables():
    assert [QueryDistribution(q, 0.99, 1e-6).mode for q in range(2, 6)] == [3791, 3589, 3587, 3985]
    assert QueryDistribution(2, 0.99, 1e-4).median == 2727
    assert QueryDistribution(3, 0.99, 1 / 30_000).median == 2891


def test_a_loss_near_1_tends_to_the_gamma_distribution():
    law, limit = QueryDistribution(3, 1 - 1e-9, 1e-10, dims=2), stats.gamma(42, scale=3e9)
    for share in (1e-6, 0.5, 1 - 1e-9):
        assert law.quantile(share) == pytest.approx(limit.ppf(share), rel=1e-6)
    assert law.mode == pytest.approx(41 * 3e9, rel=1e-6)


def test_rastering_with_verification_needs_no_array_of_its_cells():
    law = QueryDistribution(10**15, 0.5, 1e-15)
    assert (law.mode, law.median, law.quantile(0.75)) == (1, 10**15, 2 * 10**15)


def test_counts_that_cannot_occur():
    law = QueryDistribution(3, 0.5, 0.01)
    assert law.pmf([-3, 0, 4, 7.5]).tolist() == [0, 0, 0, 0]
    assert law.cdf([-3, 4]).tolist() == [0, 0]
    assert law.cdf(7.5) == law.cdf(7) > 0
    assert law.pmf([]).shape == (0,)
    with pytest.raises(InputError, match="finite"):
        law.pmf(math.inf)
    with pytest.raises(InputError, match="quantile"):
        law.quantile(1)
