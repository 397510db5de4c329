import math

import numpy as np
import pytest
from scipy import optimize, stats

from halflie import InputError, theory


@pytest.mark.parametrize("alpha", [0, 0.2, 0.8, 0.99, 1])
@pytest.mark.parametrize("boundary", [0, 0.1, 0.5, 1])
def test_information_is_the_entropy_of_the_answer_less_that_of_the_loss(boundary, alpha):
    def entropy(chance):
        return stats.entropy([chance, 1 - chance], base=2)

    expected = entropy(boundary * (1 - alpha)) - boundary * entropy(alpha)
    assert theory.mutual_information_bits(boundary, alpha) == pytest.approx(expected, abs=1e-14)


def test_information_broadcasts():
    bits = theory.mutual_information_bits(np.array([[0.25], [0.5]]), [0, 0.5, 1])
    assert bits.shape == (2, 3)
    assert bits[1, 0] == pytest.approx(1)


@pytest.mark.parametrize("alpha", [0, 1e-6, 0.3, 0.99, 0.999999])
def test_the_optimal_boundary_gives_the_capacity(alpha):
    best = optimize.minimize_scalar(
        lambda boundary: -theory.mutual_information_bits(boundary, alpha) / (1 - alpha),
        bounds=(0, 1),
    )
    assert theory.optimal_boundary(alpha) == pytest.approx(best.x, abs=1e-4)
    assert theory.capacity_bits(alpha) == pytest.approx(-best.fun * (1 - alpha), rel=1e-7)


def test_the_limits_of_the_boundary():
    assert theory.optimal_boundary(0) == 0.5
    assert theory.optimal_boundary(1) == 1 / math.e
    assert theory.optimal_boundary(1 - 1e-14) == pytest.approx(1 / math.e, rel=1e-12)


def test_the_floor_and_the_bounds_of_the_main_example():
    capacity = math.log2(1 + 0.01 * 0.99**99)
    assert theory.floor_queries(0.99, 1e-10, 2) == pytest.approx(2 * math.log2(1e10) / capacity)
    assert theory.estimated_optimal_queries(0.99, 1e-10) == 6240
    assert theory.estimated_optimal_queries(0, 2**-29) == 29
    assert [theory.rivest_bound(1e-10, lies) for lies in (0, 1)] == [34, 39]
    assert theory.rivest_bound(2**-8, dims=2) == 16 + 4


@pytest.mark.parametrize(("boundary", "alpha"), [(1.5, 0), (0.5, [0, -1]), (math.nan, 0), ("x", 0)])
def test_shares_outside_0_to_1_are_refused(boundary, alpha):
    with pytest.raises(InputError, match="must be"):
        theory.mutual_information_bits(boundary, alpha)
