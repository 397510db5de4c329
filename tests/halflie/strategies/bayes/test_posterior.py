import dataclasses
import math

import numpy as np
import pytest
from scipy import stats
from support_bayes import SMALL, SMALL_SHAPED, plan_for, recorded, trials
from support_core import CONFOCAL, SHAPED

from halflie import Box, InputError, Search, Specimen
from halflie.scans import ScanSource
from halflie.strategies.bayes.tuning import PRIOR_DOUBT

RIGS = {
    "fixed": SMALL,
    "square": SMALL_SHAPED,
    "line": SHAPED.replace(field_lo=(0.0,), field_hi=(100.0,)),
    "volume": SMALL.replace(field_lo=(0.0,) * 3, field_hi=(4.0,) * 3),
}


def fresh(rig, **options):
    return Search(rig, "bayes", **options).strategy.new_posterior()


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
def test_it_starts_flat_at_even_odds(rig):
    posterior = fresh(rig)
    assert posterior.bits() == pytest.approx(0, abs=1e-4)
    assert posterior.absent_probability() == 0.5
    assert np.all(posterior.focus().width > 0.95 * rig.field.width)
    assert posterior.density(rig.field, (7,) * rig.dims) == pytest.approx(7.0**-rig.dims, rel=1e-4)


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
@pytest.mark.parametrize("signal_cps", [1e5, 3.4e4])
def test_the_records_rebuild_the_answer_however_they_are_split(rig, signal_cps):
    search, block, counts = recorded(plan_for(rig, Specimen(signal_cps=signal_cps)))
    result, shape = search.result, (9,) * rig.dims
    whole, parts = fresh(rig), fresh(rig)
    whole.update(block, counts)
    for start in range(0, len(block), 97):
        parts.update(block[start : start + 97], counts[start : start + 97])
        assert parts.density(rig.field, shape).sum() == pytest.approx(1, abs=1e-4)
        assert 0 <= parts.absent_probability() <= 1
        assert parts.focus().width.min() > 0
        assert math.isfinite(parts.bits())
    assert parts.density(result.box, shape) == pytest.approx(whole.density(result.box, shape))
    assert whole.density(result.box, shape).sum() > 0.98
    assert whole.focus().holds(result.position)
    assert whole.bits() > math.log2(np.prod(rig.field.width / rig.precision))
    assert whole.absent_probability() < 0.01


def test_an_empty_field_shows_as_absent():
    _, block, counts = recorded(plan_for(SMALL, Specimen.at()))
    posterior = fresh(SMALL)
    posterior.update(block, counts)
    assert posterior.absent_probability() > 0.99


def test_a_last_known_position_is_a_normal_prior_with_some_doubt():
    posterior = fresh(SMALL, prior={"position": [2.0, 4.0], "sigma_um": 0.5})
    sigma = math.hypot(0.5, SMALL.sigma[0] / 2)
    within = (1 - PRIOR_DOUBT) * (2 * stats.norm.cdf(1 / sigma) - 1) ** 2 + PRIOR_DOUBT * 4 / 36
    assert posterior.density(Box.of([1, 3], [3, 5]), (1, 1)) == pytest.approx(within, abs=0.01)


def test_a_region_is_an_even_prior_with_some_doubt():
    posterior = fresh(SMALL, prior={"region": {"lo": [0, 3], "hi": [3, 6]}})
    expected = PRIOR_DOUBT / 4 + np.array([[0, 1 - PRIOR_DOUBT], [0, 0]])
    assert posterior.density(SMALL.field, (2, 2)) == pytest.approx(expected, abs=0.03)


@pytest.fixture
def earlier_scan(tmp_path):
    x, y = np.meshgrid(*[np.arange(251) * 0.2] * 2)
    rate_cps = 5e3 + 1e5 * np.exp(-((x - 40.3) ** 2 + (y - 12.2) ** 2) / (2 * 0.15**2))
    np.save(tmp_path / "scan.npy", np.random.default_rng(1).poisson(rate_cps * 1e-3) * 1e3)
    return dataclasses.asdict(ScanSource(path=tmp_path / "scan.npy", pixel_um=0.2))


@pytest.mark.parametrize("rig", [CONFOCAL, SHAPED], ids=["fixed", "square"])
def test_a_good_prior_of_any_kind_saves_most_of_the_time(rig, earlier_scan):
    flat_s = Search(rig, "bayes").expected_cost.time_s
    region = {"lo": [38, 10], "hi": [44, 15]}
    for prior in ({"position": [40, 12]}, {"region": region}, {"scan": earlier_scan}):
        runs = trials(rig, 10, Specimen.at((40.5, 12.3)), prior=prior)
        assert runs.found.all()
        assert np.median(runs.time_s) < flat_s / 2


def test_a_mistaken_prior_only_costs_time():
    runs = trials(SMALL, 20, Specimen.at((5.5, 5.5)), prior={"position": [1, 1], "sigma_um": 0.2})
    assert runs.found.all()
    assert runs.wrong.sum() <= 1
    empty = trials(SMALL, 1, Specimen.at(), prior={"position": [1, 1]})
    assert empty.outcome[0] == "nothing there"


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ("near", "must give a position"),
        ({}, "just one of"),
        ({"postion": [1, 1]}, "did you mean 'position'"),
        ({"position": [1, 1], "region": {}}, "just one of"),
        ({"position": 3}, "list of 2 numbers"),
        ({"position": [1, 60]}, "must lie in the field"),
        ({"position": [1, "a"]}, "finite number"),
        ({"position": [1, 1], "sigma_um": 0}, "above 0"),
        ({"region": [0, 0, 1, 1]}, "corners lo and hi"),
        ({"region": {"lo": [2, 2], "hi": [1, 3]}}, "is empty"),
        ({"scan": "scan.npy"}, "must give a path"),
        ({"scan": {"path": "missing.npy"}}, "missing.npy"),
    ],
)
def test_a_bad_prior_is_refused_by_its_cause(prior, cause):
    with pytest.raises(InputError, match=cause):
        Search(SMALL, "bayes", prior=prior)


def test_a_scan_of_another_place_is_refused(earlier_scan):
    elsewhere = SMALL.replace(field_lo=(60.0, 60.0), field_hi=(70.0, 70.0))
    with pytest.raises(InputError, match="does not overlap"):
        Search(elsewhere, "bayes", prior={"scan": earlier_scan})
