import math
import pickle
import tracemalloc
from fractions import Fraction
from threading import Event

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support_paper import P_VALUE, assert_follows, assert_mean, assert_rate, live_trials

from halflie import InputError, ideal_rig
from halflie.montecarlo import Game, instruction_sets, query_counts, run_trials
from halflie.montecarlo.histogram import Histogram
from halflie.theory import QueryDistribution

TRISECTION = Game(3, 0.99, 1e-10)
# Both sides of each limit of the kernel's 32-bit lanes.
ALPHAS = [0, 0.0009, 0.001, 0.3, 0.99, 0.999, 0.9991, 0.999999]


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize(("q", "precision", "dims"), [(3, 1e-10, 1), (2, 1e-2, 3), (7, 0.01, 2)])
def test_the_fast_kernel_follows_the_exact_distribution(q, alpha, precision, dims):
    queries = query_counts(Game(q, alpha, precision, dims), 500_000, seed=1)
    law = QueryDistribution(q, alpha, precision, dims)
    assert_mean(queries, law.mean)
    assert_follows(queries, law)


@pytest.mark.parametrize("alpha", [0.001, 0.5, 0.99, 0.999, 0.999999])
def test_a_run_of_nulls_has_its_far_tail(alpha):
    histogram = run_trials(Game(2, alpha, 0.5), 30_000_000, seed=2, threads=1)
    law = QueryDistribution(2, alpha, 0.5)
    for rarity in (1e-4, 1e-5, 2e-6, 4e-7):
        first = law.quantile(1 - rarity) // histogram.bin_width
        chance = float(law.sf(first * histogram.bin_width - 1))
        assert_rate(histogram.counts[first:].sum(), histogram.trials, chance)


@pytest.mark.parametrize(("q", "precision"), [(1000, 1e-6), (2**20 + 1, 1e-7), (10**10, 1e-15)])
def test_many_sections(q, precision):
    assert_follows(
        query_counts(Game(q, 0.9, precision), 100_000, 3), QueryDistribution(q, 0.9, precision)
    )


@pytest.mark.parametrize(
    ("alpha", "precision", "trials"),
    [(0, 1e-10, 50_000), (0.5, 1e-10, 50_000), (0.99, 1e-10, 10_000), (0.999999, 0.4, 60)],
)
def test_the_reference_agrees_with_the_fast_kernel_and_the_theory(alpha, precision, trials):
    game, law = Game(3, alpha, precision), QueryDistribution(3, alpha, precision)
    reference = query_counts(game, trials, seed=4, kernel="reference")
    assert stats.ks_2samp(reference, query_counts(game, 100_000, seed=5)).pvalue > P_VALUE
    assert_mean(reference, law.mean)
    if trials > 1000:
        assert_follows(reference, law)


@given(
    st.sampled_from([2, 3, 5, 31, 1023, 1024, 1025, 2**20, 10**15]),
    st.sampled_from([0.3, 1e-3, 1e-10, 1e-15]),
    st.integers(1, 3),
    st.sampled_from([0, 1e-30]),
)
def test_with_no_loss_both_kernels_walk_to_the_same_box(q, precision, dims, alpha):
    game, trials = Game(q, alpha, precision, dims), 2_000 if q < 100 else 10
    assert run_trials(game, 20_000, seed=6).wrong == 0
    if q <= 2**20:
        reference = query_counts(game, trials, seed=6, kernel="reference")
        assert query_counts(game, trials, seed=6).tolist() == reference.tolist()


@pytest.mark.parametrize("at", [(0.0,), (1.0,), (1 / 3,), (0.5, 2 / 9), (0.1, 0.7, 0.999)])
def test_a_placed_emitter_costs_what_it_does_live(at):
    (live,) = live_trials(ideal_rig(0, 1e-10, len(at)), "qsection", 1, at=at, q=3).queries
    for kernel in ("fast", "reference"):
        assert (
            query_counts(Game(3, 0, 1e-10, len(at), at), 2, 0, kernel=kernel).tolist() == [live] * 2
        )


@pytest.mark.parametrize("alpha", ALPHAS)
def test_every_instruction_set_gives_the_same_counts(alpha):
    game = Game(5, alpha, 1e-12, 2)
    fast = query_counts(game, 50_000, seed=7)
    for kernel in instruction_sets():
        np.testing.assert_array_equal(query_counts(game, 50_000, seed=7, kernel=kernel), fast)


@pytest.mark.parametrize(("alpha", "total"), [(0.99, 627_134_090), (0.999999, 6_309_885_942_695)])
def test_a_seed_means_the_same_on_every_machine(alpha, total):
    """Recorded on x86-64. A change here would make saved studies unrepeatable."""
    assert run_trials(Game(3, alpha, 1e-10), 100_000, seed=1).total == total


@pytest.mark.parametrize("alpha", [0.99, 0.999999])
def test_threads_and_cuts_change_nothing(alpha):
    game = Game(3, alpha, 1e-10)
    whole = Histogram.of(query_counts(game, 300_001, seed=8))
    for threads in (1, 2, 5):
        assert run_trials(game, 300_001, seed=8, threads=threads) == whole
    assert run_trials(game, range(77), 8) + run_trials(game, range(77, 300_001), 8) == whole
    assert run_trials(game, 300_001, seed=9) != whole
    assert run_trials(game, range(5, 5), 8) == Histogram()


def test_neighbouring_trials_and_seeds_are_independent():
    first, second = (query_counts(TRISECTION, 500_000, seed) for seed in (0, 1))
    pairs = [(first, second), (first[1:], second[:-1]), *((first[n:], first[:-n]) for n in (1, 16))]
    for pair in pairs:
        assert abs(np.corrcoef(*pair)[0, 1]) < 4 / math.sqrt(len(first))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_cancel_keeps_the_first_trials(threads):
    cancel, seen = Event(), []

    def watch(so_far):
        seen.append(so_far.trials)
        if len(seen) == 2:
            cancel.set()

    part = run_trials(TRISECTION, 10**12, 1, threads=threads, progress=watch, cancel=cancel)
    assert 0 < seen[0] < seen[1] == part.trials
    assert part == run_trials(TRISECTION, part.trials, 1)


def test_memory_does_not_grow_with_the_trials():
    tracemalloc.start()
    try:
        run_trials(Game(2, 0.999999, 0.5), 20_000_000, 1, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * 2**20


def test_a_game_takes_numbers_of_any_kind_and_can_be_sent_to_a_worker():
    game = Game(np.int64(3), Fraction(1, 2), 0.01, 2.0, np.array([0.25, 0.5]))
    assert pickle.loads(pickle.dumps(game)) == Game(3, 0.5, 0.01, 2, (0.25, 0.5))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1, 0.5, 0.1), "q is"),
        ((3, 1, 0.1), "alpha is"),
        ((3, 1 - 1e-15, 0.1), "alpha is"),
        ((3, 0.5, 1e-16), "precision is"),
        ((3, 0.5, 0.1, 2, (0.5,)), "position is"),
        ((3, 0.5, 0.1, 1, (1.5,)), "position is"),
        ((10**15, 0.999, 1e-15), "more than a simulation can count"),
    ],
)
def test_a_bad_game_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Game(*arguments)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"trials": 0}, "trials"),
        ({"trials": range(0, 9, 2)}, "trials"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"kernel": "gpu"}, "kernel"),
    ],
)
def test_a_bad_run_is_refused(bad, cause):
    with pytest.raises(InputError, match=cause):
        run_trials(TRISECTION, **{"trials": 10, "seed": 1, **bad})
