import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support_core import CONFOCAL, SHAPED, model_rate_cps

from halflie import Block, Box, motion
from halflie.core import optics
from halflie.motion.orders import serpentine
from halflie.motion.painting import tiles

widths_um = st.just(0.0) | st.floats(1e-3, 40)


@given(widths_um, widths_um, st.floats(-1, 1), st.floats(-1, 1))
def test_rates_follow_the_model(width_x, width_y, offset_x, offset_y):
    rig = SHAPED.replace(beam="rectangle")
    lo, hi = np.array([20.0, 30.0]), np.array([20 + width_x, 30 + width_y])
    position = [hi[0] + offset_x, lo[1] + offset_y]
    block = Block.of([lo], [hi], 1e-3)
    empty_cps, signal_cps = optics.rates_cps(rig, block)
    rate_cps = empty_cps + signal_cps * optics.gain(rig, block, position)
    assert rate_cps[0] == pytest.approx(model_rate_cps(rig, lo, hi, position), rel=1e-7)


def test_a_point_is_half_as_bright_half_a_width_away():
    gain = optics.gain(CONFOCAL, Block.points([[1.0, 1.0]], 1e-3), [1.175, 1.0])
    assert gain[0] == pytest.approx(0.5)


def test_time_is_gates_plus_moves_plus_the_block():
    points = Block.points([[0, 0], [0.5, 0], [0.5, 10], [3.5, 11]], 1e-4)
    expected_s = [2e-3 + 1e-4, 1e-4, 1e-4 + 3e-4 + 1e-4, 1e-4 + 3e-4 + 3e-5]
    assert motion.elapsed_s(CONFOCAL, points) == pytest.approx(expected_s)


def test_the_move_from_the_last_block_and_a_change_of_width_are_charged():
    before = Block.of([[0, 0]], [[2, 2]], 1e-4)
    block = Block.of([[9, 0], [9.1, 0]], [[13, 4], [13.1, 4]], 1e-4)
    expected_s = [2e-3 + 1e-4 + 3e-4 + 1e-4 + 1e-3, 1e-4]
    assert motion.elapsed_s(SHAPED, block, before) == pytest.approx(expected_s)


def test_a_serpentine_visits_every_point_by_single_steps():
    points = serpentine([np.arange(4.0), np.arange(3.0), np.arange(5.0)])
    assert len(np.unique(points, axis=0)) == 60
    assert np.all(np.abs(np.diff(points, axis=0)).sum(axis=1) == 1)


@given(st.floats(0.5, 30), st.floats(0.5, 30), st.sampled_from(["square", "rectangle"]))
def test_tiles_cover_a_box_with_windows_that_the_beam_can_make(width, height, beam):
    rig, box = SHAPED.replace(beam=beam, max_width_um=7.0), Box.of([5, 5], [5 + width, 5 + height])
    lo, hi = tiles(rig, box)
    assert np.all((lo >= box.lo) & (hi <= box.hi) & (hi - lo <= 7 + 1e-6))
    if beam == "square":
        assert (hi - lo)[:, 0] == pytest.approx((hi - lo)[:, 1])
    for probe in box.lo + np.random.default_rng(0).random((30, 2)) * box.width:
        assert np.any(np.all((lo <= probe) & (probe <= hi), axis=1))
