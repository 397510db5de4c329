import numpy as np
import pytest

import halflie
from halflie.run.instrument import open_instrument
from halflie.strategies.preview import PreviewImage

RIG = halflie.load_rig("confocal").within(halflie.Box.of([10, 20], [18, 24]))


def test_the_picture_shows_the_emitter_where_it_is():
    options = {"pixels": [41, 21], "dwell_s": 2e-3}
    plan = halflie.Plan(RIG, "preview", options, specimen=halflie.Specimen.at((12, 23)), seed=0)
    search, image, instrument = (
        plan.new_search(),
        PreviewImage(RIG, **options),
        open_instrument(plan),
    )
    unscanned = []
    while not search.done:
        readout = instrument.run(search.ask(), None)
        image.add(search.record_of(readout))
        search.tell(readout)
        unscanned.append(np.isnan(image.scan().rate_cps).sum())
    scan = image.scan()
    row, column = np.unravel_index(scan.rate_cps.argmax(), scan.rate_cps.shape)
    assert (scan.x_um[column], scan.y_um[row]) == pytest.approx((12, 23))
    assert scan.rate_cps.max() == pytest.approx(105_100, abs=4 * np.sqrt(105_100 / 2e-3))
    assert unscanned[0] > unscanned[-1] == 0
    assert (search.result.outcome, search.result.queries) == ("scanned", 41 * 21)
    assert search.result.time_s == pytest.approx(search.expected_cost.time_s, rel=0.02)


def test_one_number_of_pixels_gives_square_ones():
    assert halflie.Search(RIG, "preview", pixels=81).strategy.choices["pixels"] == [81, 41]


@pytest.mark.parametrize("options", [{"pixels": 1}, {"pixels": [9, 10**6]}, {"dwell_s": 1e-9}])
def test_bad_options_are_refused(options):
    with pytest.raises(halflie.InputError, match=next(iter(options))):
        halflie.Search(RIG, "preview", **options)
