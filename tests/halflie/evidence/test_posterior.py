import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support_core import SHAPED, model_rate_cps

from halflie import Block, Box, ideal_rig
from halflie.core import optics
from halflie.core.tally import WindowTally
from halflie.evidence import model_posterior


def told(rig, lo, hi, counts, gate_s=1e-3):
    posterior = model_posterior(rig)
    posterior.update(Block.of(lo, hi, gate_s), np.array(counts))
    return posterior


def test_a_null_weights_its_window_by_alpha():
    rig = ideal_rig(0.8)
    posterior = told(rig, [[0.0], [0.0], [0.25]], [[0.5], [0.25], [0.75]], [0, 0, 0])
    weights = np.array([0.8**2, 0.8**2, 0.8, 1])
    assert posterior.density(rig.field, (4,)) == pytest.approx(weights / weights.sum())
    assert posterior.absent_probability() == pytest.approx(1 / (1 + weights.mean()))
    assert posterior.bits() == pytest.approx(2 - stats.entropy(weights, base=2))


def test_a_photon_rules_out_the_rest():
    rig = ideal_rig(0.5, dims=2)
    posterior = told(rig, [[0.5, 0.0], [0.5, 0.0]], [[1.0, 0.5], [0.75, 1.0]], [1, 0])
    expected = np.array([[0, 0], [0, 0], [1 / 3, 0], [2 / 3, 0]])
    assert posterior.density(rig.field, (4, 2)) == pytest.approx(expected)
    assert posterior.absent_probability() == 0


def test_the_posterior_keeps_its_digits_at_the_finest_precision():
    lo, width = 1 - 2.0**-46, 2.0**-48
    posterior = told(ideal_rig(0.5, 1e-15), [[lo], [lo]], [[lo + 2 * width], [lo + width]], [1, 0])
    assert posterior.density(posterior.focus(), (2,)) == pytest.approx([1 / 3, 2 / 3])
    assert posterior.bits() == pytest.approx(48 - stats.entropy([1, 2], base=2))


windows = st.lists(st.lists(st.integers(0, 8), min_size=2, max_size=2, unique=True), min_size=1)


@given(windows, st.integers(0, 7), st.integers(0, 2**16), st.integers(0, 5))
def test_the_games_posterior_is_bayes_rule_however_it_is_told(spans, cell, luck, cut):
    rig, edges = ideal_rig(0.7), np.sort(spans, axis=1)
    covers = (edges[:, :1] <= np.arange(8)) & (np.arange(8) < edges[:, 1:])
    counts = (covers[:, cell] & (np.random.default_rng(luck).random(len(edges)) > 0.7)).astype(int)
    weights = np.where(counts[:, None], 0.3 * covers, 1 - 0.3 * covers).prod(axis=0)
    block, posterior = Block.of(edges[:, :1] / 8, edges[:, 1:] / 8, 1e-3), model_posterior(rig)
    for part in (slice(None, cut), slice(cut, None)):
        if len(counts[part]):
            posterior.update(block[part], counts[part])
    assert posterior.density(rig.field, (8,)) == pytest.approx(weights / weights.sum())


def test_the_optical_posterior_is_the_poisson_likelihood():
    rig = SHAPED.replace(field_lo=(0.0,), field_hi=(4.0,), background_cps=5000.0)
    lo, hi, counts = [[0.0], [2.0], [1.0]], [[2.0], [4.0], [1.0]], [3, 1, 1]
    posterior = told(rig, lo, hi, counts, gate_s=2e-5)
    x = (np.arange(4000) + 0.5) / 1000

    def likelihood(at):
        rates_cps = [model_rate_cps(rig, *window, [at]) for window in zip(lo, hi, strict=True)]
        return math.prod(map(stats.poisson.pmf, counts, 2e-5 * np.array(rates_cps)))

    weights = likelihood(x)
    expected = weights.reshape(4, -1).sum(axis=1) / weights.sum()
    assert posterior.density(Box.of([0], [4]), (4,)) == pytest.approx(expected, abs=0.01)
    odds = weights.mean() / likelihood(100.0)
    assert posterior.absent_probability() == pytest.approx(1 / (1 + odds), rel=0.01)


def test_a_tally_of_ever_new_points_is_bounded_by_the_field_and_keeps_their_dose():
    rig, rng = SHAPED.replace(field_hi=(5.0, 5.0)), np.random.default_rng(0)
    tally, dose_s = WindowTally(rig), 0.0
    for _ in range(40):
        block = Block.points(5 * rng.random((10_000, 2)), 1e-5)
        tally.add(block, np.ones(len(block)))
        dose_s += block.gate_s @ optics.gain(rig, block, [2.0, 3.0])
    windows, counts = tally.merged()
    assert len(windows) <= 100_000
    assert counts.sum() == 400_000
    assert windows.gate_s @ optics.gain(rig, windows, [2.0, 3.0]) == pytest.approx(dose_s, rel=0.02)
