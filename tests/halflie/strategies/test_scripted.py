import numpy as np
import pytest

from halflie import Block, Outcome, load_rig
from halflie.strategies import Cost, Estimate
from halflie.strategies.scripted import ScriptedStrategy

LENGTHS = (25_000, 3)


class Recorder(ScriptedStrategy):
    def script(self):
        self.heard = []
        for length in LENGTHS:
            self.heard.append((yield Block.points(np.zeros((length, 2)), np.arange(length))))
        return Outcome.SCANNED

    def estimate(self):
        return Estimate(self.rig.field, 0)

    def expected_cost(self):
        return Cost(sum(LENGTHS), 1)


@pytest.mark.parametrize("most_at_once", [2, 7_000, 10**6])
def test_a_script_hears_each_block_whole_however_it_is_cut(most_at_once):
    strategy = Recorder(load_rig("confocal"))
    while strategy.outcome is None:
        block = strategy.ask()[:most_at_once]
        strategy.tell(block, block.gate_s.astype(np.int64))
    assert strategy.outcome is Outcome.SCANNED
    assert [counts.tolist() for counts in strategy.heard] == [list(range(n)) for n in LENGTHS]
