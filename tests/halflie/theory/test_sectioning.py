import math
from collections import Counter
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from halflie import InputError, theory


@pytest.mark.parametrize(("q", "levels"), [(5, 3), (5, 6), (2, 29), (3, 5), (7, 14), (2, 49)])
def test_levels_are_exact_at_powers(q, levels):
    assert theory.level_count(q, 1 / q**levels) == levels
    assert theory.level_count(q, 1 / (q**levels + 1)) == levels + 1
    assert theory.nearness(q, 1 / q**levels) == 0


def test_a_decimal_precision_is_exact_past_what_a_float_counts():
    assert [theory.level_count(10, float(f"1e-{k}")) for k in range(1, 91)] == list(range(1, 91))


def test_the_mean_is_the_papers_formula():
    assert theory.mean_queries(3, 0.99, 1e-10) == 6279
    assert theory.mean_queries(4, 1 / 35, 1e-10) == 44.5
    assert theory.mean_queries(3, 0.99, 1e-10, dims=3) == 3 * 6279
    assert theory.mean_queries(1000, 0, 1e-3) == 500.5


@given(st.integers(2, 20), st.integers(2, 10**9))
def test_nearness_is_the_distance_of_the_logarithm_from_a_whole_number(q, cells):
    levels = math.log(cells, q)
    assert theory.nearness(q, 1 / cells) == pytest.approx(abs(levels - round(levels)), abs=1e-9)


def winners_one_by_one(alpha, cells):
    means = {}
    for q in range(2, 40):
        levels = next(k for k in range(1, 999) if q**k >= cells)
        means[q] = levels * (q * (1 / (1 - alpha) - 1) + Fraction(q + 1, 2))
    least = min(means.values())
    return tuple(q for q, mean in means.items() if mean == least)


@pytest.mark.parametrize("alpha", [Fraction(0), Fraction(1, 3), Fraction(3, 5), Fraction(99, 100)])
def test_break_points_count_the_same_winners_as_one_by_one(alpha):
    each = {cells: winners_one_by_one(alpha, cells) for cells in range(2, 401)}
    spans = theory.best_q_spans(float(alpha), 400)
    assert {n: s.winners for s in spans for n in range(s.first_cells, s.last_cells + 1)} == each
    counts = theory.count_winners(float(alpha), 400)
    assert counts.optimal == Counter(q for winners in each.values() for q in winners)
    assert counts.unique == Counter(winners[0] for winners in each.values() if len(winners) == 1)


def test_ties_are_all_given():
    assert theory.best_q(0.6, 1 / 100) == (2, 5)
    assert theory.best_q(0, 1 / 5_000_000) == (3, 4, 5)
    assert theory.best_q(0, 1e-3, among=[5, 2]) == (2, 5)


def test_the_map_tells_neighbours_apart_far_past_2_to_the_49():
    spans = theory.best_q_spans(0.05, 2**80)
    assert sum(span.size for span in spans) == 2**80 - 1
    assert spans[-8].first_cells > 2**60
    for span in spans[-8:]:
        for cells in (span.first_cells, span.last_cells):
            assert winners_one_by_one(Fraction(1, 20), cells) == span.winners
            assert theory.best_q_for_cells(0.05, cells) == span.winners


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((1, 0.5, 0.1), "q"),
        ((2.5, 0.5, 0.1), "q"),
        ((10**400, 0.5, 0.1), "q"),
        ((2, 1, 0.1), "alpha"),
        ((2, math.nan, 0.1), "alpha"),
        ((2, 0.5, 0), "precision"),
        ((2, 0.5, 1), "precision"),
        ((2, 0.5, 0.1, 4), "dims"),
    ],
)
def test_bad_numbers_are_named(arguments, named):
    with pytest.raises(InputError, match=f"^{named} is"):
        theory.mean_queries(*arguments)
