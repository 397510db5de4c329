import math

import numpy as np
import pytest
from scipy import stats

from halflie import Outcome, Plan, Runner, Search, Specimen, load_rig
from halflie.studies import run_trial, run_trials


def test_on_a_beam_short_of_power_it_beats_one_q_throughout():
    rig, count = load_rig("shaped"), 30
    planned, equal = (
        run_trials(Plan(rig, *how, seed=1), count, workers=1)
        for how in (("planned",), ("qsection", {"q": 4}))
    )
    error_s = math.sqrt((planned.time_s.var() + equal.time_s.var()) / count)
    assert planned.found.all()
    assert planned.wrong.sum() <= stats.binom(count, 1 - rig.confidence).isf(1e-3)
    assert planned.time_s.mean() < equal.time_s.mean() - 3 * error_s


def test_the_first_windows_are_about_what_the_laser_can_fill():
    weak, strong = (
        Search(load_rig("shaped").replace(headroom_spots=spots), "planned").strategy.choices
        for spots in (100, 1e6)
    )
    assert weak["levels"][0] >= 12
    assert strong["levels"][0] <= 4


@pytest.mark.parametrize(
    "changes",
    [
        {"beam": "fixed", "field_hi": (8, 8)},
        {"beam": "rectangle", "field_hi": (40, 10)},
        {"field_lo": (0,), "field_hi": (30,)},
        {"field_lo": (0, 0, 0), "field_hi": (10, 10, 2), "precision": 0.6},
        {"field_hi": (0.5, 0.5)},
        {"field_hi": (30, 30), "precision": 5},
        {"field_hi": (30, 30), "max_width_um": 4},
    ],
    ids=str,
)
def test_it_finds_the_emitter_with_every_beam_and_field(changes):
    rig = load_rig("shaped").replace(confidence=0.999, **changes)
    trials = run_trials(Plan(rig, "planned", seed=4), 3, workers=1)
    assert trials.found.all()
    assert not trials.wrong.any()


def test_an_empty_field_ends_as_nothing_there():
    rig = load_rig("shaped").replace(field_hi=(20, 20))
    trial = run_trial(Plan(rig, "planned", specimen=Specimen.at(), seed=5))
    assert trial.outcome == Outcome.NOTHING_THERE


@pytest.mark.parametrize("name", ["virtual-ni", "virtual-ni-shaped"])
def test_it_runs_through_the_driver_on_the_virtual_card(name):
    emitter = (3.2, 6.1)
    rig = load_rig(name).replace(field_hi=(8, 8))
    result = Runner(Plan(rig, "planned", specimen=Specimen.at(emitter), seed=6)).run()
    assert result.found, result.message
    assert np.abs(result.position - emitter).max() < rig.precision
