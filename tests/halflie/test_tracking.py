import csv
import errno
import os
import pickle
from datetime import UTC, datetime
from threading import Event

import numpy as np
import pytest
from support_core import FIXTURES

import halflie
from halflie import InputError, InstrumentError, LogError, Plan, Specimen, Spot
from halflie.log import open_log
from halflie.tracking import LOST_AFTER, Fix, Track, Tracker, new_track_path, read_track
from halflie_instruments.simulator import Simulator

RIG = halflie.load_rig("confocal")
AT = (25.0, 25.0)
STILL = Plan(RIG, specimen=Specimen.at(AT), seed=0)
FIXTURE = FIXTURES / "v1" / "track.csv"


class Watched(Simulator):
    """Knows whether a shutter would be open, and can fail at its nth block."""

    lit, closed, blocks, fails_at = False, False, 0, None

    def run(self, block, cancel):
        self.lit, self.blocks = True, self.blocks + 1
        if self.blocks == self.fails_at:
            raise InstrumentError("The card is gone.")
        return super().run(block, cancel)

    def rest(self):
        self.lit = False

    def close(self):
        self.lit, self.closed = False, True


def test_it_follows_drift_far_beyond_its_reach_in_three_axes():
    rig, speed = RIG.replace(focus_range_um=(0, 20), focus_um=10), np.array([0.4, -0.2, 0.5])
    plan = Plan(rig, specimen=Specimen.at(AT).replace(drift_um_per_s=tuple(speed)), seed=0)

    class Hasty(Simulator):
        def idle(self, duration_s):
            super().idle(1.0)

    track = Tracker(plan, AT, interval_s=0, opener=Hasty).run(refocuses=8)
    times_s = np.cumsum([1 + fix.microscope_s for fix in track.fixes])
    assert np.all(
        np.abs(track.drift()[1] - np.outer(times_s - times_s[0], speed)) < (0.06, 0.06, 0.16)
    )


def test_refocuses_keep_their_interval_and_a_simulation_drifts_between_them():
    plan = STILL.replace(specimen=STILL.specimen.replace(drift_um_per_s=(0.2, 0)))
    times_s, offsets = Tracker(plan, AT, interval_s=0.4).run(refocuses=3).drift()
    assert np.all(np.diff(times_s) > 0.38)
    np.testing.assert_allclose(offsets, np.outer(times_s - times_s[0], [0.2, 0]), atol=0.045)


def test_each_fix_is_on_disk_and_the_shutter_closed_when_it_is_delivered(tmp_path):
    path, instrument, seen = tmp_path / "track.csv", Watched(STILL), []
    name = "NV α,=1+1"
    tracker = Tracker(STILL, AT, name=name, interval_s=0, path=path, opener=lambda _: instrument)
    tracker.run(deliver=lambda t: seen.append((read_track(path) == t, instrument.lit)), refocuses=3)
    assert seen == [(True, False)] * 3
    assert instrument.closed
    cells = next(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert not any(cell.strip().startswith("=") for cell in cells)


def test_cancelling_does_not_wait_for_the_interval():
    cancel = Event()
    assert len(Tracker(STILL, AT, interval_s=1e5).run(cancel, lambda _: cancel.set()).fixes) == 1


def test_a_fault_closes_the_instrument_and_keeps_the_rows(tmp_path):
    path, instrument = tmp_path / "track.csv", Watched(STILL)
    instrument.fails_at = 8
    with pytest.raises(InstrumentError, match="gone"):
        Tracker(STILL, AT, interval_s=0, path=path, opener=lambda _: instrument).run(refocuses=9)
    assert instrument.closed
    assert read_track(path).fixes


def test_a_full_disk_ends_tracking_in_the_dark(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    instrument = Watched(STILL)
    tracker = Tracker(STILL, AT, interval_s=0, path=tmp_path / "t.csv", opener=lambda _: instrument)
    with pytest.raises(LogError, match="No space left"):
        tracker.run(deliver=lambda _: monkeypatch.setattr(os, "fsync", full), refocuses=3)
    assert instrument.closed


def test_a_bleached_emitter_is_given_up():
    plan = STILL.replace(specimen=STILL.specimen.replace(bleach_dose_s=0.05))
    tracker = Tracker(plan, AT, interval_s=0)
    found = [fix.spot is not None for fix in tracker.run(refocuses=500).fixes]
    assert found[-LOST_AFTER - 1 :] == [True] + [False] * LOST_AFTER
    assert "No spot" in tracker.message


def test_the_budget_binds_each_refocus():
    tracker = Tracker(STILL.replace(budget=halflie.Budget(dose_s=1e-3)), AT, interval_s=0)
    (fix,) = tracker.run(refocuses=3).fixes
    assert fix.spot is None
    assert fix.dose_s <= 1e-3
    assert "budget" in tracker.message


def test_a_stated_rate_changes_the_search_and_not_the_specimen():
    (fix,) = Tracker(STILL, AT, signal_cps=3e4).run(refocuses=1).fixes
    assert fix.spot.rate_cps == pytest.approx(1e5, rel=0.25)


def test_on_the_virtual_card():
    plan = Plan(halflie.load_rig("virtual-ni"), specimen=Specimen.at((5, 5)), seed=0)
    track = Tracker(plan, (5.2, 5.1), interval_s=0).run(refocuses=2)
    np.testing.assert_allclose([fix.spot.position for fix in track.fixes], [(5, 5)] * 2, atol=0.03)
    assert track.mode == "rehearsal"


def test_bad_input_is_refused_before_the_instrument_opens(tmp_path):
    def opener(_):
        raise AssertionError("opened")

    (taken := tmp_path / "taken.csv").write_text("mine", encoding="utf-8")
    for cause, position, options in [
        ("in the field", (99, 1), {}),
        ("interval", AT, {"interval_s": -1}),
        ("already exists", AT, {"path": taken}),
        ("Cannot write", AT, {"path": tmp_path / "no" / "t.csv"}),
    ]:
        with pytest.raises(InputError, match=cause):
            Tracker(STILL, position, opener=opener, **options).run(refocuses=1)
    with pytest.raises(InputError, match="a way to end"):
        Tracker(STILL, AT, opener=opener).run()
    assert taken.read_text(encoding="utf-8") == "mine"


def test_new_names_never_clash():
    (first := new_track_path("a/b: c")).touch()
    assert new_track_path("a/b: c") != first


def test_version_1_opens_whole():
    assert read_track(FIXTURE) == Track(
        name="NV α, left",
        rig="confocal",
        mode="simulation",
        started=datetime(2026, 12, 21, 15, tzinfo=UTC),
        dims=2,
        fixes=(
            Fix(0, 0.028, 0.007, Spot((5.875, 7.75), (0.0078, 0.0075), 110e3, 0.348, 3700)),
            Fix(10, 1.05, 0.02, None),
            Fix(20, 0.031, 0.008, Spot((6, 7.5), (0.007, 0.0071), 98e3, 0.352, 5200)),
        ),
    )
    np.testing.assert_equal(read_track(FIXTURE).drift()[1], [[0, 0], [np.nan] * 2, [0.125, -0.25]])


def edited(tmp_path, change):
    path = tmp_path / "track.csv"
    path.write_text(change(FIXTURE.read_text(encoding="utf-8")), encoding="utf-8")
    return path


@pytest.mark.parametrize(("lost", "fixes"), [(1, 3), (2, 2), (3, 2), (6, 2), (30, 2)])
def test_a_row_cut_short_by_a_crash_is_left_out(tmp_path, lost, fixes):
    assert len(read_track(edited(tmp_path, lambda text: text[:-lost])).fixes) == fixes


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "newer Halflie"),
        ("halflie-track", "other", "not a Halflie track"),
        ("x_um", "x_mm", "columns"),
        ("5.875", "far", "row 1"),
        ("5.875,", "", "row 1"),
        ("2026-12", "soon", "header"),
    ],
)
def test_damage_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_track(edited(tmp_path, lambda text: text.replace(old, new)))


def test_all_refocuses_go_into_one_log_but_it_tracks_without_one(halflie_home, monkeypatch):
    tracker = pickle.loads(pickle.dumps(Tracker(STILL, AT, interval_s=0)))
    track = tracker.run(cancel := Event(), refocuses=3)
    assert not cancel.is_set()
    (path,) = (halflie_home / "data" / "logs").iterdir()
    with open_log(path) as log:
        assert log.time_s == pytest.approx(track.fixes[-1].time_s + track.fixes[-1].microscope_s)
        assert log.result.dose_s == pytest.approx(sum(fix.dose_s for fix in track.fixes))
    monkeypatch.setenv("HALFLIE_HOME", str(path))
    assert tracker.run(refocuses=1).fixes[0].spot
