import numpy as np
import pytest
from scipy.special import expit

import halflie
from halflie._kernels import _survey
from halflie.spots import Shape, fit_spot, probe_points
from halflie.spots.patch import Patch
from halflie.spots.surroundings import levelled

RIG = halflie.load_rig("confocal")
SIGMA = RIG.sigma[0]
CENTRE = np.array([25.0, 25.0])
POINTS = probe_points(RIG, CENTRE)
X, Y = (POINTS - CENTRE).T / SIGMA


def gaussian(x=0.0, y=0.0, width=1.0):
    return 1e5 * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


def fitted(rate_cps, gate_s=1e-3, seed=0, **options):
    counts = np.random.default_rng(seed).poisson((rate_cps + 5e3) * gate_s)
    return fit_spot(POINTS, gate_s, counts, sigma=RIG.sigma, start=CENTRE, **options)


@pytest.mark.parametrize(
    ("rate_cps", "shapes"),
    [
        (gaussian(), {Shape.SPOT}),
        (gaussian(width=2), {Shape.SPOT}),
        (gaussian() + 2e5 * expit(2 * (X - 4.5)), {Shape.SPOT}),
        (gaussian(width=4), {Shape.GLOW}),
        (1e5 * np.exp(-(X**2) / 2), {Shape.EDGE}),
        # The tilted background alone sometimes explains a soft step.
        (1e5 * expit(X), {Shape.EDGE, Shape.GLOW, Shape.NOTHING}),
        (gaussian(x=7.5) * 30, {Shape.EDGE, Shape.NOTHING}),
        (gaussian(x=-1.3) + gaussian(x=1.3), {Shape.CLUSTER}),
        (0 * X, {Shape.NOTHING}),
    ],
    ids=["spot", "wide", "by edge", "glow", "line", "edge", "flank", "pair", "flat"],
)
def test_shape(rate_cps, shapes):
    assert {fitted(rate_cps, seed=seed).shape for seed in range(3)} <= shapes


def test_a_cluster_resolves_into_its_members_brightest_first():
    members = fitted(gaussian(x=-1.3) + 0.6 * gaussian(x=1.3), gate_s=1e-2).members
    offsets = [(member.position - CENTRE) / SIGMA for member in members]
    np.testing.assert_allclose(offsets, [[-1.3, 0], [1.3, 0]], atol=0.15)


def test_the_peak_of_a_lopsided_spot_is_where_the_counts_are_highest():
    comet = 1e5 * np.exp(-0.5 * (Y**2 + (X / np.where(X > 0, 3.0, 1.0)) ** 2))
    fit = fitted(comet, gate_s=1e-2)
    fit = fit.members[0] if fit.members else fit
    assert abs(fit.position[0] - CENTRE[0]) > 5 * fit.uncertainty[0]
    assert abs(fit.peak[0] - CENTRE[0]) < abs(fit.position[0] - CENTRE[0])
    assert np.all(np.abs(fit.peak - CENTRE) < 3 * fit.peak_uncertainty)


def test_the_peak_of_a_gaussian_is_its_centre():
    fit = fitted(gaussian(0.3, -0.2, width=1.5), gate_s=1e-2)
    np.testing.assert_array_equal(fit.peak, fit.position)
    np.testing.assert_allclose(fit.peak_uncertainty, fit.uncertainty, rtol=0.2)


@pytest.mark.parametrize("angle", [0.0, 0.7, np.pi / 2])
def test_levelling_takes_away_a_straight_step_and_leaves_a_curved_one(angle):
    at = 0.84 * np.mgrid[-9:10, -9:10].reshape(2, -1).T
    spot = 1e5 * np.exp(-0.5 * (at**2).sum(axis=1))
    heading = np.array([np.cos(angle), np.sin(angle)])
    straight = 1e5 * expit(at @ heading - 1)
    curved = 1e5 * expit(np.linalg.norm(at - 4 * heading, axis=1) - 4)
    level = levelled(Patch(at, np.ones(len(at)), spot + straight))
    assert np.std(level.counts - spot) < 0.1 * np.std(straight)
    assert levelled(Patch(at, np.ones(len(at)), spot + curved)) is None


def test_position_errors_are_as_stated_and_at_the_information_bound():
    trials, gate_s, spot = 150, 5e-4, gaussian(0.3, -0.2)
    fits = [fitted(spot, gate_s, seed, vary_width=False) for seed in range(trials)]
    errors = np.array([fit.position for fit in fits]) - CENTRE - SIGMA * np.array([0.3, -0.2])
    stated = np.array([fit.uncertainty for fit in fits])
    assert np.std(errors / stated) == pytest.approx(1, abs=4 / np.sqrt(4 * trials))
    bound = SIGMA / np.sqrt(gate_s * np.sum((spot * (X - 0.3)) ** 2 / (spot + 5e3)))
    assert np.median(stated) == pytest.approx(bound, rel=0.1)
    rates = [fit.rate_cps for fit in fits]
    assert np.mean(rates) == pytest.approx(1e5, abs=4 * np.std(rates) / np.sqrt(trials))


@pytest.mark.parametrize(
    ("points", "gate_s", "counts"),
    [([], 1e-3, []), ([[0, 0]], 1e-3, [1, 2]), ([[0, 0]], 0, [1]), ([[0, np.nan]], 1e-3, [1])],
)
def test_bad_exposures_are_refused(points, gate_s, counts):
    with pytest.raises(halflie.InputError):
        fit_spot(points, gate_s, counts, sigma=RIG.sigma)


def test_probes_stay_in_the_field():
    assert all(RIG.field.holds(point) for point in probe_points(RIG, [0.1, 50]))


def test_photon_evidence_matches_its_definition():
    rng = np.random.default_rng(0)
    counts, background = rng.poisson(1, (5, 6)).astype(float), rng.uniform(1, 2, (5, 6))
    ring_cps, ring_of = np.array([9.0, 4, 2]), np.array([[2, 1, 2], [1, 0, 1], [2, 1, 2]], np.intp)
    expected = np.zeros((7, 8))
    for (dy, dx), ring in np.ndenumerate(ring_of):
        expected[dy : dy + 5, dx : dx + 6] += counts * np.log1p(ring_cps[ring] / background)
    evidence = _survey.photon_evidence(counts, background, ring_cps, ring_of)
    np.testing.assert_allclose(evidence, expected[1:-1, 1:-1])


def test_brightest_line_matches_its_definition():
    rng = np.random.default_rng(0)
    rate, lines = rng.random((6, 7)), rng.integers(-2, 3, (4, 3, 2)).astype(np.intp)
    padded = np.pad(rate, 2)
    along = [[padded[2 + y : 8 + y, 2 + x : 9 + x] for y, x in line] for line in lines]
    np.testing.assert_array_equal(_survey.brightest_line(rate, lines), np.min(along, 1).max(0))
