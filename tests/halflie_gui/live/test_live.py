"""From records to pictures, in bounded memory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halflie import Block, Exposures, Plan, ideal_rig
from halflie.log import LogWriter
from halflie.scans import Scan
from halflie_gui.live import feeds
from halflie_gui.live.evidence import Evidence
from halflie_gui.live.maps import MOST_IMAGE_PIXELS, FieldImage
from halflie_gui.live.traces import CountsRequest, TableRequest, WindowsRequest
from halflie_gui.views.ruler import Ruler

PLAN = Plan(ideal_rig(0.9999), "qsection", {"q": 3})


def cycling(first, length):
    """Trisection's three windows in turn, with a photon in the first at every 30,000th query."""
    query = np.arange(first, first + length)
    lo = (query % 3 / 3)[:, None]
    counts = (query % 30_000 == 0).astype(np.int64)
    return Exposures(0, first, Block.of(lo, lo + 1 / 3, 1e-3), counts, (query + 1) * 1e-3)


def test_two_million_exposures_leave_memory_as_it_was_and_the_totals_exact():
    evidence, size = Evidence(PLAN, PLAN.new_search().strategy), 2**13
    tracemalloc.start()
    for first in range(0, 2_000_000, size):
        evidence.add(cycling(first, size))
    kept_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept_bytes < evidence.queries / 2
    photons = -(-evidence.queries // 30_000)
    assert CountsRequest(None).picture(evidence).photons.sum() == photons
    windows = WindowsRequest(None, 0, False, 300, 90).picture(evidence)
    assert len(windows.detection_queries) == photons
    # A thinned history must not lock onto one of the three windows.
    assert windows.shades.min() > 0
    assert TableRequest(None, 10, False).picture(evidence).rows.query[-1] == evidence.queries - 1


def test_records_that_hardware_gives_too_fast_to_queue_come_from_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(feeds, "_MOST_QUEUED", 250)
    writer = LogWriter(tmp_path / "a.halflie", PLAN)
    for first in range(0, 2000, 100):
        writer.record(cycling(first, 100))
    writer.close()
    feed, taken = feeds.LiveFeed(writer.path), []
    for first in range(0, 2000, 100):
        feed.record(cycling(first, 100))
        assert len(feed._queue) <= 3
        if first % 700 == 600:
            taken += feed.batch(len(taken)).end_s.tolist()
    while batch := feed.batch(len(taken)):
        taken += batch.end_s.tolist()
    assert taken == cycling(0, 2000).end_s.tolist()


def test_a_large_scan_is_drawn_small_without_losing_a_spot():
    rates = np.ones((3, 5000))
    rates[1, 4001] = 99
    image = FieldImage.of_scan(Scan(rates, np.arange(5000.0), np.arange(3.0)), (0, 100))
    assert image.values.shape == (MOST_IMAGE_PIXELS, 3)
    assert image.value_at(np.array([4001.0, 1.0])) == 99


@given(st.floats(0, 1), st.floats(-15, 0))
def test_ticks_have_few_digits_and_give_back_the_position_at_any_zoom(lo, decades):
    hi = lo + 3 * 10**decades
    ruler = Ruler.spanning(lo, hi)
    first, last = ruler.tick(lo), ruler.tick(hi)
    assert last - first > abs(last) / 1000
    assert float(ruler.origin) + first / 10**ruler.power == pytest.approx(lo, abs=1e-15)
