"""`raster` and `bisect` in the paper's game: live, in the kernels and by formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_paper import assert_mean, assert_rate, live_trials

from halflie import InputError, Search, Specimen, ideal_rig, load_rig, theory
from halflie.montecarlo import BisectGame, RasterGame, query_counts, run_trials
from halflie.motion.orders import serpentine_indices, serpentine_step

KERNELS = ("fast", "reference")


def assert_kernels_cost(game, cost):
    for kernel in KERNELS:
        assert_mean(query_counts(game, 100_000, 1, kernel=kernel), cost.mean_queries)
        assert_rate(run_trials(game, 100_000, 1, kernel=kernel).wrong, 100_000, cost.error_rate)


@pytest.mark.parametrize("stop_early", [False, True])
@pytest.mark.parametrize("dims", [1, 2])
def test_a_raster_costs_and_misses_as_the_formula_says(stop_early, dims):
    rig, cost = (
        ideal_rig(0.7, 0.2, dims),
        theory.raster_cost(0.7, 0.2, 4, dims, stop_early=stop_early),
    )
    assert cost.error_rate == pytest.approx(0.7**4)
    trials = live_trials(rig, "raster", 500, dwell=4, stop_early=stop_early)
    assert_mean(trials.queries, cost.mean_queries)
    assert_rate((~trials.found).sum(), 500, cost.error_rate)
    assert not trials.wrong.any()
    assert_kernels_cost(RasterGame(4, 0.7, 0.2, dims, stop_early=stop_early), cost)


def test_rastering_with_verification_is_sectioning_in_one_level():
    mean = theory.mean_queries(20, 0.8, 0.05)
    trials = live_trials(ideal_rig(0.8, 0.05), "raster", 400, verify=True)
    assert trials.found.all()
    assert not trials.wrong.any()
    assert_mean(trials.queries, mean)
    assert Search(
        ideal_rig(0.8, 0.05), "raster", verify=True
    ).expected_cost.queries == pytest.approx(mean)
    assert_kernels_cost(RasterGame(1, 0.8, 0.05, verify=True), theory.Unverified(mean, 0))


def test_the_default_dwell_is_the_least_that_sees_99_percent():
    assert Search(ideal_rig(0.99), "raster").strategy.choices == {"dwell": 459}
    assert 0.99**459 < 0.01 < 0.99**458
    assert [theory.dwell_for(alpha, 0.99) for alpha in (0, 0.1)] == [1, 2]


@pytest.mark.parametrize(("options", "confidence"), [({"dwell": 3}, 0.875), ({"verify": True}, 1)])
def test_a_raster_of_an_empty_field_says_so(options, confidence):
    trials = live_trials(ideal_rig(0.5, 0.1), "raster", 1, specimen=Specimen(emitters=0), **options)
    assert trials.outcome.tolist() == ["nothing there"]
    assert trials.confidence[0] == pytest.approx(confidence, abs=1e-9)


@pytest.mark.parametrize("at", [(0.0,), (1.0,), (0.3, 0.3), (0.9, 0.1, 0.3)])
def test_the_raster_kernel_reaches_a_placed_emitter_when_the_live_one_does(at):
    rig = ideal_rig(0, 0.2, len(at))
    live = live_trials(rig, "raster", 1, at=at, dwell=3, stop_early=True)
    game = RasterGame(3, 0, 0.2, len(at), at, stop_early=True)
    assert query_counts(game, 1, 0).tolist() == live.queries.tolist()


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_a_serpentine_visits_every_cell_by_single_steps(shape):
    steps = np.arange(np.prod(shape))
    path = np.column_stack(serpentine_indices(steps, shape))
    assert (np.abs(np.diff(path, axis=0)).sum(axis=1) == 1).all()
    assert [serpentine_step(cell, shape) for cell in path.tolist()] == steps.tolist()


@pytest.mark.parametrize(("alpha", "dwell", "dims"), [(0, 1, 1), (0.1, 1, 1), (0.6, 4, 2)])
def test_bisection_costs_and_errs_as_the_formula_says(alpha, dwell, dims):
    cost = theory.bisect_cost(alpha, 0.02, dwell, dims)
    assert cost.error_rate == pytest.approx(1 - (1 - alpha**dwell / 2) ** (6 * dims))
    trials = live_trials(ideal_rig(alpha, 0.02, dims), "bisect", 400, dwell=dwell)
    assert trials.found.all()
    assert_mean(trials.queries, cost.mean_queries)
    assert_rate(trials.wrong.sum(), 400, cost.error_rate)
    assert_kernels_cost(BisectGame(dwell, alpha, 0.02, dims), cost)


def test_bisection_states_the_exact_posterior_of_its_box():
    search, centres = Search(ideal_rig(0.5, 1 / 32), "bisect", dwell=2), (np.arange(32) + 0.5) / 32
    weights = np.ones(32)
    for count in (0, 0, 0, 1, 0, 0, 0, 0, 0, 0):
        block = search.ask()
        chance = 0.5 * ((block.lo[0, 0] < centres) & (centres < block.hi[0, 0]))
        weights *= chance if count else 1 - chance
        search.tell([count])
    (cell,) = np.flatnonzero((search.result.lo < centres) & (centres < search.result.hi))
    assert search.result.confidence == pytest.approx(weights[cell] / weights.sum())


@pytest.mark.parametrize(
    ("rig", "strategy", "options", "cause"),
    [
        ("paper", "raster", {"dwell": 0}, "dwell is 0"),
        ("paper", "bisect", {"dwell": 1.5}, "dwell is 1.5"),
        ("paper", "raster", {"dwell_s": 1e-3}, "no dwell_s"),
        ("paper", "raster", {"stop_early": "yes"}, "true or false"),
        ("confocal", "raster", {"dwell": 3}, "give dwell_s"),
        ("confocal", "raster", {"verify": True}, "only in the paper's game"),
        ("confocal", "raster", {"dwell_s": 1e-9}, "dwell_s is"),
        ("confocal", "raster", {"pitch_um": 5}, "pitch_um is"),
    ],
)
def test_options_that_do_not_apply_are_refused(rig, strategy, options, cause):
    with pytest.raises(InputError, match=cause):
        Search(load_rig(rig), strategy, **options)
