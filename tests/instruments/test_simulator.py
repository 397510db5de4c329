import math
from threading import Event

import numpy as np
import pytest
from support_core import CONFOCAL, ERRORS, SHAPED, assert_mean, model_rate_cps

from halflie import Block, Emitter, InputError, Plan, Specimen, ideal_rig
from halflie.scans import ScanSource
from halflie_instruments.simulator import Simulator

HERE = (5.0, 5.0)
DARK_ROOM = CONFOCAL.replace(background_cps=0, dark_cps=0)


def simulator(rig, specimen, seed=1):
    return Simulator(Plan(rig, specimen=specimen, seed=seed))


def repeated(lo, hi, gate_s, times):
    return Block.of(np.tile(lo, (times, 1)), np.tile(hi, (times, 1)), gate_s)


def staring(gate_s, times):
    return repeated(HERE, HERE, gate_s, times)


def test_the_game_loses_photons_but_never_invents_one():
    game = simulator(ideal_rig(0.9), Specimen.at((0.3,)))
    counts = game.expose(repeated([0.0], [0.5], 1e-3, 50_000))
    assert counts.max() == 1
    assert_mean(counts, 0.1, 0.09)
    assert not game.expose(repeated([0.5], [1.0], 1e-3, 50_000)).any()


def test_a_block_ends_at_the_photon_only_when_asked_to():
    game = simulator(ideal_rig(0.0), Specimen.at((0.5,)))
    lo, hi = [[0.0], [0.4], [0.8]], [[0.4], [0.8], [1.0]]
    assert game.run(Block.of(lo, hi, 1e-3, True), Event()).counts.tolist() == [0, 1]
    assert game.run(Block.of(lo, hi, 1e-3), Event()).counts.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("lo", "hi"),
    [([5.1, 4.9], [5.1, 4.9]), ([4, 4], [6, 6]), ([5, 0], [25, 20]), ([9, 9], [12, 12])],
)
def test_counts_are_poisson_at_the_models_rate(lo, hi):
    counts = simulator(SHAPED, Specimen.at(HERE)).expose(repeated(lo, hi, 2e-4, 20_000))
    mean = 2e-4 * model_rate_cps(SHAPED, lo, hi, HERE)
    assert_mean(counts, mean, mean)
    assert_mean((counts - mean) ** 2, mean, mean + 2 * mean**2)


def test_emitters_add_and_an_empty_field_shows_only_background():
    pair = Specimen(emitters=(Emitter(HERE, 30e3), Emitter((5.175, 5.0), 40e3)))
    assert_mean(simulator(DARK_ROOM, pair).expose(staring(1e-4, 20_000)), 5, 5)
    assert_mean(simulator(CONFOCAL, Specimen.at()).expose(staring(1e-3, 20_000)), 5.1, 5.1)


def test_one_seed_gives_one_history():
    runs = [simulator(CONFOCAL, Specimen(), seed) for seed in (7, 7, 8)]
    counts = [run.expose(staring(1e-3, 100)).tolist() for run in runs]
    assert counts[0] == counts[1] != counts[2]
    assert np.array_equal(runs[0].true_positions(), runs[1].true_positions())


def test_blinking_has_its_duty_cycle_and_correlation_time():
    on_s, off_s, gate_s, lag = 3e-3, 1e-3, 1e-5, 50
    blinker = Specimen(emitters=(Emitter(HERE, 1e8),), blink_on_s=on_s, blink_off_s=off_s)
    is_on = simulator(DARK_ROOM, blinker).expose(staring(gate_s, 1_000_000)) > 500
    # Stretches far longer than the correlation time are independent.
    stretches = is_on.reshape(100, -1)
    duty = on_s / (on_s + off_s)
    assert_mean(stretches.mean(axis=1), duty)
    both_on = duty**2 + duty * (1 - duty) * math.exp(-lag * gate_s * (1 / on_s + 1 / off_s))
    assert_mean((stretches[:, lag:] & stretches[:, :-lag]).mean(axis=1), both_on)


def test_bleaching_is_exponential_in_dose_and_not_in_time():
    crowd = Specimen(emitters=(Emitter((5.175, 5.0), 100.0),) * 4000, bleach_dose_s=0.01)
    model = simulator(DARK_ROOM, crowd)
    model.idle(100.0)
    assert not model.bleached().any()
    photons = model.expose(staring(1e-3, 20)).sum()
    assert model.true_doses_s() == pytest.approx(0.01)
    survives = math.exp(-1)
    assert_mean(~model.bleached(), survives, survives * (1 - survives))
    # An emitter shines for the lesser of its fatal dose and the dose given.
    mean, variance = 1 - survives, 1 - 2 * survives - survives**2
    assert abs(photons - 4000 * mean) < ERRORS * math.sqrt(4000 * (mean + variance))


def test_drift_carries_the_emitter_out_of_the_spot():
    model = simulator(DARK_ROOM, Specimen.at(HERE).replace(drift_um_per_s=(1e-3, 0.0)))
    model.idle(175.0)
    assert model.true_positions()[0] == pytest.approx([5.175, 5.0])
    assert_mean(model.expose(staring(1e-5, 10_000)), 0.5, 0.5)


def test_dead_time_follows_the_non_paralysable_law():
    slow = Specimen(emitters=(Emitter(HERE, 5e6),), dead_time_s=1e-7)
    counts = simulator(DARK_ROOM, slow).expose(staring(1e-4, 5000))
    assert_mean(counts, 1e-4 * 5e6 / (1 + 5e6 * 1e-7))


@pytest.mark.parametrize("dead_time_s", [0.0, 1e-6])
def test_afterpulses_multiply_the_counts(dead_time_s):
    echoing = Specimen.at(HERE).replace(afterpulse_probability=0.2, dead_time_s=dead_time_s)
    counts = simulator(DARK_ROOM, echoing).expose(staring(1e-3, 5000))
    per_photon = 1 / (1 - 0.2)
    assert_mean(counts, 1e-3 * per_photon / (1 / 1e5 + per_photon * dead_time_s))


def test_a_scan_is_the_specimen_with_x_and_y_the_right_way_round(tmp_path):
    rows = [f"{x},{y},{1000 + 4000 * x + 500 * y}" for y in range(6) for x in range(9)]
    (tmp_path / "ramp.csv").write_text("\n".join(["x_um,y_um,rate_cps", *rows]), encoding="utf-8")
    model = simulator(CONFOCAL, Specimen(scan=ScanSource(path=str(tmp_path / "ramp.csv"))))
    assert len(model.true_positions()) == 0
    mean = 1e-3 * (1000 + 4000 * 6.5 + 500 * 1.25)
    assert_mean(model.expose(repeated([6.5, 1.25], [6.5, 1.25], 1e-3, 5000)), mean, mean)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"blink_on_s": 1.0}, "blink_off_s"),
        ({"bleach_dose_s": 0}, "bleach_dose_s is 0"),
        ({"afterpulse_probability": 1}, "afterpulse_probability is 1"),
        ({"emitters": -1}, "-1"),
        ({"drift_um_per_s": (math.nan, 0)}, "drift_um_per_s is nan"),
    ],
)
def test_an_impossible_specimen_is_refused(values, named):
    with pytest.raises(InputError, match=named):
        Specimen(**values)
