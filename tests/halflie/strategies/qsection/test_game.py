from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_core import assert_mean, is_right, simulated

import halflie
from halflie import Outcome, Specimen, ideal_rig


def played_by_hand(search, position, alpha, rng, overshoot=0):
    """Another program's loop, with closed windows and no part of the simulator."""
    while not search.done:
        block = search.ask()
        inside = np.all((block.lo <= position) & (position <= block.hi), axis=1)
        counts = (inside & (rng.random(len(inside)) >= alpha)).astype(int)
        search.tell(counts[: counts.argmax() + 1 + overshoot] if counts.any() else counts)
    return search.result


@pytest.mark.parametrize(
    ("q", "alpha", "precision", "dims", "levels"),
    [(3, 0.99, 1e-3, 1, 7), (2, 0.5, 1e-3, 2, 20), (5, 0.9, 1 / 125, 3, 9), (40, 0.0, 1e-3, 1, 2)],
)
def test_the_mean_matches_the_papers_formula(q, alpha, precision, dims, levels):
    rng, rig = np.random.default_rng(1), ideal_rig(alpha, precision, dims)
    queries = []
    for position in rng.random((300, dims)):
        result = played_by_hand(halflie.Search(rig, "qsection", q=q), position, alpha, rng)
        assert result.box.holds(position)
        assert result.photons == levels
        queries.append(result.queries)
    mean = levels * (q * alpha / (1 - alpha) + (q + 1) / 2)
    assert halflie.Search(rig, "qsection", q=q).expected_cost.queries == pytest.approx(mean)
    assert_mean(queries, mean, levels * (q**2 * alpha / (1 - alpha) ** 2 + (q**2 - 1) / 12))


on_edges = st.builds(lambda k, n: (k % (n + 1)) / n, st.integers(0), st.sampled_from([8, 27, 1000]))
coordinates = st.floats(0, 1) | on_edges | st.sampled_from([0.0, 1.0, 1 - 2**-53])


@given(
    st.integers(2, 12),
    st.sampled_from([0.0, 0.5, 0.9]),
    st.sampled_from([0.5, 1e-3, 1e-10, 1e-15]),
    st.lists(coordinates, min_size=1, max_size=3),
)
def test_a_search_is_never_wrong(q, alpha, precision, position):
    rig = ideal_rig(alpha, precision, len(position))
    result, simulator = simulated(rig, 1, Specimen.at(tuple(position)), q=q)
    assert is_right(result, simulator)
    assert result.confidence == 1
    # Each edge is rounded once, by at most half a unit in the last place.
    assert np.all(result.box.width <= precision + 2**-53)


def test_edges_are_exact_at_the_finest_precision():
    position = 0.7310585786300049
    result, _ = simulated(ideal_rig(0.5, 1e-15), 1, Specimen.at((position,)), q=3)
    cell = int(Fraction(position) * 3**32)
    assert (result.lo[0], result.hi[0]) == (cell / 3**32, (cell + 1) / 3**32)


def test_exposures_past_the_photon_count_as_cost_and_do_no_harm():
    rng = np.random.default_rng(2)
    search = halflie.Search(ideal_rig(0.0, 1 / 27), "qsection", q=3)
    result = played_by_hand(search, np.array([0.01]), 0.0, rng, overshoot=4)
    assert (result.lo[0], result.hi[0]) == (0, 1 / 27)
    assert result.queries == 9


def test_counts_told_one_at_a_time_give_the_same_windows():
    search, windows = halflie.Search(ideal_rig(0.5, 1 / 9), "qsection", q=3), []
    for count in [0, 0, 0, 0, 1, 0, 0, 1]:
        block = search.ask()
        windows.append(round(block.lo[0, 0] * 9))
        search.tell([count])
    assert windows == [0, 3, 6, 0, 3, 3, 4, 5]
    assert search.result.box.holds([5.5 / 9])


@pytest.mark.parametrize(("precision", "q"), [(1e-10, 3), (1e-3, 4), (1 / 5, 5), (1 / 2, 2)])
def test_auto_picks_the_cheapest_q(precision, q):
    assert halflie.Search(ideal_rig(0.99, precision), "qsection").strategy.choices["q"] == q


def test_a_huge_q_is_a_raster_that_needs_no_huge_block():
    search = halflie.Search(ideal_rig(0.5, 1e-12), "qsection", q=10**12)
    assert len(search.ask()) <= 2**16


def test_an_empty_field_ends_as_nothing_there():
    result, _ = simulated(ideal_rig(0.9), 1, Specimen.at(), q=3)
    assert result.outcome is Outcome.NOTHING_THERE
    assert result.confidence == pytest.approx(1 - 0.9 ** (result.queries / 3), abs=1e-15)
    assert result.confidence > 0.999999


def test_a_bleached_emitter_ends_the_search_in_its_last_box():
    fragile = Specimen(bleach_dose_s=0.02)
    result, simulator = simulated(ideal_rig(0.5, 1e-15), 3, fragile, q=2)
    assert simulator.bleached()[0]
    assert result.outcome is Outcome.NOTHING_THERE
    assert "bleached" in result.message
    assert result.box.holds(simulator.true_positions()[0])
